"""Voigt's notation: the order 11, 22, 33, 23, 13, 12, with engineering shear strains."""

import numpy as np

from defect_homog.base.arrays import Floats

PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
#: The Voigt indices of 11, 22 and 12.
IN_PLANE = (0, 1, 5)
#: VTK's order of a symmetric tensor is xx, yy, zz, xy, yz, xz.
VTK_ORDER = (0, 1, 2, 5, 3, 4)

#: (6, 3, 3): strain a is the sum of STRAIN[a, i, j] d_j u_i.
STRAIN = np.array([[[{i, j} == set(pair) for j in range(3)] for i in range(3)] for pair in PAIRS], dtype=float)


def padded_to_3d(values: Floats) -> Floats:
    """Pad vectors (n, d) or matrices (n, d, d) with zeros to three dimensions."""
    return np.pad(values, [(0, 0), *((0, 3 - length) for length in values.shape[1:])])


def von_mises(stress: Floats) -> Floats:
    """The von Mises equivalent of stresses (n, 6)."""
    normal, shear = stress[:, :3], stress[:, 3:]
    return np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2 / 2 + 3 * shear**2).sum(axis=1))


def strain_rotation(rotation: Floats) -> Floats:
    """The matrices (..., 6, 6) that take strains from a body's own axes, the columns of `rotation`, to the cell's."""
    tensors = STRAIN / STRAIN.sum(axis=(1, 2), keepdims=True)
    return np.einsum("aij,...ik,...jl,bkl->...ab", STRAIN, rotation, rotation, tensors, optimize=True)


def orthotropic_compliance(E: Floats, G: Floats, nu: Floats) -> Floats:
    """The compliance (..., 6, 6) from (E1, E2, E3), (G23, G13, G12) and (nu23, nu13, nu12), each along a last axis."""
    compliance = np.zeros((*E.shape[:-1], 6, 6))
    for k, (i, j) in enumerate(PAIRS[3:]):
        compliance[..., k, k], compliance[..., 3 + k, 3 + k] = 1 / E[..., k], 1 / G[..., k]
        compliance[..., i, j] = compliance[..., j, i] = -nu[..., k] / E[..., i]
    return compliance
