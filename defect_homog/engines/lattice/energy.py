"""The tensor and the true residual of a supercell, from the condensed matrices themselves."""

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.bloch import BLOCK
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs
from defect_homog.engines.lattice.tiles import forces_of, tiles


def evaluate(
    matrices: Floats, dofs: ReducedDofs, states: Ints, start: Floats, x: Floats, adjoint: Floats | None = None
) -> tuple[Floats, Floats]:
    """The tensors (batch, loads, loads) and the residual of u = start + x, in the precision of the matrices.

    x is (batch * loads, classes * cells). The tensor is the mean over cells of v' S u, where v = start +
    adjoint solves the transposed problem, or is u itself. Its error is the product of the errors of u and v.
    """
    loads, dtype = start.shape[1], matrices.dtype.type
    shape = (len(states), loads, dofs.count, *states.shape[1:])
    tensors, residual = np.zeros((len(states), loads, loads), dtype), np.zeros(shape, dtype)
    opposed = -matrices
    for tile in tiles(dofs, states, loads, BLOCK // 2):
        u = v = tile.gather(x.reshape(shape), dtype)
        u += start[:, None, :, None]
        if adjoint is not None:
            v = tile.gather(adjoint.reshape(shape), dtype) + start[:, None, :, None]
        here = tile.of(states)
        first, *others = np.flatnonzero(np.bincount(here.ravel()))
        forces = forces_of(opposed[first], u)
        for state in others:
            change = forces_of(opposed[state] - opposed[first], u)
            forces += np.multiply(change, (here == state).astype(dtype), out=change)
        tensors[tile.batch] -= (v @ forces.mT).sum(axis=0)
        tile.scatter(forces, residual)
    return (tensors / states[0].size).astype(float), residual.reshape(x.shape)
