"""The element stiffness matrix of a voxel, in a basis that makes it sparse.

On [-1, 1]^3 a trilinear field is a sum of the monomials 1, z, y, yz, x, xz, xy and xyz. Their coefficients are, up to a
factor of 8, the sums and differences of the corner values along each axis: the voxel's *modes*. Monomials are
orthogonal, so two modes interact only if their derivatives share one. In 3D elasticity, about 45 of 576 entries remain.

A vector of modes lists the 7 that are not constant for each component, and then the generalized plane strain dofs.
"""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.physics.kinematics import Kinematics

MODES = 7
#: The grid always has three axes. These are the ones that a cell of d dimensions fills; the others have length 1.
AXES = {1: (0,), 2: (0, 2), 3: (0, 1, 2)}


def _bits(d: int) -> list[int]:
    """The bit of each of the cell's axes. Mode m - 1 is a difference along the axes whose bits are set in m."""
    return [4 >> axis for axis in AXES[d]]


def strain_matrices(kinematics: Kinematics, edges: Floats) -> Floats:
    """(8, loads, modes): each monomial's coefficient in the strain, for a voxel whose edges (d, d) are rows."""
    c, generalized = kinematics.components, np.flatnonzero(kinematics.generalized)
    along_edges = kinematics.operator @ np.linalg.inv(edges) / 4
    strains = np.zeros((MODES + 1, kinematics.loads, MODES * c + len(generalized)))
    bits = _bits(len(edges))
    for monomial in range(MODES + 1):
        for axis, bit in enumerate(bits):
            if not monomial & bit and not monomial & ~sum(bits):
                strains[monomial, :, MODES * np.arange(c) + (monomial | bit) - 1] = along_edges[..., axis].T
    strains[0, generalized, MODES * c + np.arange(len(generalized))] = 1
    return strains


def energy_matrices(moduli: Floats, kinematics: Kinematics, edges: Floats) -> Floats:
    """(phases, modes, modes): the voxel's mean of strain . moduli . strain, for moduli (phases, loads, loads)."""
    strains = strain_matrices(kinematics, edges)
    return sum(B.T @ moduli @ B / 3 ** monomial.bit_count() for monomial, B in enumerate(strains))  # type: ignore[return-value]


def imposed_modes(kinematics: Kinematics, edges: Floats) -> Floats:
    """(loads, modes): the modes of each load's uniform strain."""
    c = kinematics.components
    modes = np.zeros((kinematics.loads, c, MODES))
    modes[..., np.array(_bits(len(edges))) - 1] = 4 * kinematics.imposed(edges).T
    return np.hstack([modes.reshape(kinematics.loads, -1), np.eye(kinematics.loads)[:, kinematics.generalized]])
