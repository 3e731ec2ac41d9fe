"""Average a tensor over the rotations and reflections that leave a random material as it is.

Discs or spheres at random have no preferred direction. So such a material has every symmetry that all its phases have.
"""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.rotations import rotation_about

#: A tensor of rank up to 4 that a turn by this many degrees leaves as it is, is left so by all turns about that axis.
_TURN = 72.0
#: Moduli that change by less than this fraction of their largest entry count as unchanged.
_ROUNDING = 1e-12
#: The mean over the generators of a group, to this power, is the mean over the whole group.
_POWER = 2**12


def symmetry_projector(kinematics: Kinematics, moduli: Floats) -> Floats:
    """(loads, loads, loads, loads): P, such that P_ijkl T_kl is the mean of T over the symmetries of all the moduli.

    Only symmetries about the cell's axes are found. With phases whose axes are oblique, fewer are used.
    """
    n, tolerances = kinematics.loads, _ROUNDING * np.abs(moduli).max(axis=(1, 2), keepdims=True)
    kept = [
        np.kron(one.T, one.T)
        for one in (_on_loads(kinematics, rotation) for rotation in _candidates(kinematics.operator.shape[2]))
        if (np.abs(one.T @ moduli @ one - moduli) <= tolerances).all()
    ]
    projector = np.linalg.matrix_power((np.eye(n * n) + np.mean(kept, axis=0)) / 2, _POWER)
    return np.where(np.abs(projector) < _POWER * _ROUNDING, 0, projector).reshape(n, n, n, n)


def _candidates(d: int) -> Iterator[Floats]:
    """Orthogonal matrices (3, 3) that map the cell's space onto itself: those of the cube, and turns about the axes."""
    for order, signs in product(permutations(range(d)), product((1, -1), repeat=3)):
        yield np.eye(3)[[*order, *range(d, 3)]] * signs
    for axis in range(3) if d == 3 else [2]:
        yield rotation_about(axis, np.array([_TURN]))[0]


def _on_loads(kinematics: Kinematics, rotation: Floats) -> Floats:
    """(loads, loads): how a mean strain changes when the field turns. Generalized loads stay as they are."""
    c, d = kinematics.operator.shape[1:]
    of_field = rotation[:c, :c] if c > 1 else np.ones((1, 1))
    gradients = kinematics.imposed(np.eye(d))
    turned = np.einsum("aij,ik,lkb,jl->ab", kinematics.operator, of_field, gradients, rotation[:d, :d])
    return turned + np.diag(kinematics.generalized)
