"""Move between channel fields and cell-local values, one cache-sized piece of a batch at a time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.green import BLOCK
from defect_homog.engines.lattice.precision import product
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs

type Move = tuple[tuple[slice, ...], tuple[slice, ...]]  #: a block of local values, and its place in the fields


@dataclass(frozen=True, eq=False)
class CellBlock:
    """Some arrangements of a batch, or some layers of one. Fields are (batch, loads, channels, N, ..., N)."""

    batch: slice
    layers: slice
    shape: tuple[int, ...]  #: (local values, layers, N, ..., N)
    shared: int  #: how many local values are channels; the rest are carried loads, which do not fluctuate
    moves: list[Move]

    def gather(self, fields: Floats, dtype: type | None = None) -> Floats:
        """The local values (local, arrangements, loads, cells), so that one product with a matrix serves them all."""
        part = fields[self.batch]
        local = np.empty((self.shape[0], *part.shape[:2], *self.shape[1:]), dtype or fields.dtype)
        local[self.shared :] = 0
        like_fields = np.moveaxis(local, 0, 2)
        for here, there in self.moves:
            like_fields[here] = part[there]
        return local.reshape(*local.shape[:3], -1)

    def scatter(self, local: Floats, fields: Floats) -> None:
        """Add the transpose of `gather` to the fields."""
        part, like_fields = fields[self.batch], np.moveaxis(local.reshape(*local.shape[:3], *self.shape[1:]), 0, 2)
        for here, there in self.moves:
            part[there] += like_fields[here]

    def of(self, cellwise: np.ndarray) -> np.ndarray:
        """This tile's part of an array (batch, N, ..., N), shaped to multiply local values."""
        part = cellwise[self.batch, self.layers]
        return part.reshape(len(part), 1, -1)


def forces_of(matrix: Floats, local: Floats) -> Floats:
    return product(matrix, local.reshape(len(local), -1)).reshape(local.shape)


def cell_blocks(dofs: ReducedDofs, states: Ints, loads: int, numbers: int = BLOCK) -> list[CellBlock]:
    """Cover a batch of arrangements with tiles of about this many local values."""
    (batch, N), d, local = states.shape[:2], states.ndim - 1, dofs.local_count
    fit = max(1, numbers // (loads * local * N ** (d - 1)))
    group, slabs = max(1, fit // N), -(-N // fit)
    found = []
    for slab in range(slabs):
        start, stop = N * slab // slabs, N * (slab + 1) // slabs
        moves = list(_moves(dofs, [(start, stop), *[(0, N)] * (d - 1)], N))
        shape = (local, stop - start, *(N,) * (d - 1))
        found += [
            CellBlock(slice(i, i + group), slice(start, stop), shape, len(dofs.index), moves)
            for i in range(0, batch, group)
        ]
    return found


def _moves(dofs: ReducedDofs, spans: list[tuple[int, int]], N: int) -> Iterator[Move]:
    every = (slice(None), slice(None))  # arrangement and load
    for rows, columns, shift in dofs.runs:
        for pieces in itertools.product(*(_wrapped(*span, step, N) for span, step in zip(spans, shift, strict=True))):
            here, there = zip(*pieces, strict=True)
            yield (*every, rows, *here), (*every, columns, *there)


def _wrapped(start: int, stop: int, shift: int, N: int) -> list[tuple[slice, slice]]:
    """Where cells start to stop - 1 of one axis find their neighbours at `shift`, 0 or 1, on the torus."""
    inside = min(stop + shift, N) - start - shift
    pieces = [(slice(0, inside), slice(start + shift, start + shift + inside))]
    return pieces if inside == stop - start else [*pieces, (slice(inside, None), slice(0, 1))]


class CellwiseChange:
    """C: in each cell of a batch of arrangements, its own matrix less the reference of the Convolution.

    That reference is the symmetric part of the mean matrix, and `skew` is the rest of the mean.
    """

    def __init__(
        self, dofs: ReducedDofs, states: Ints, loads: int, probabilities: Floats, skew: Floats | None, dtype: type
    ) -> None:
        self._shape, self._dtype = (len(states), loads, dofs.count, *states.shape[1:]), dtype
        self._blocks = cell_blocks(dofs, states, loads)
        #: Pairs of a local matrix and its factor in each cell.
        self._terms: list[tuple[Floats, Floats]] = [
            (dofs.changes[state].astype(dtype), ((states == state) - probabilities[state]).astype(dtype))
            for state in np.flatnonzero(probabilities[1:]) + 1
        ]
        if skew is not None:
            self._terms.append((skew.astype(dtype), np.ones(states.shape, dtype)))

    def __call__(self, fields: Floats) -> Floats:
        forces: Floats = np.zeros(self._shape, self._dtype)
        for block in self._blocks:
            local = block.gather(fields.reshape(self._shape))
            for matrix, factors in self._terms:
                term = forces_of(matrix, local)
                block.scatter(np.multiply(term, block.of(factors), out=term), forces)
        return forces.reshape(fields.shape)

    def on_periodic(self, local: Floats) -> Floats:
        """The product with fields (local, loads) that are the same in every cell."""
        forces: Floats = np.zeros(self._shape, self._dtype)
        for matrix, factors in self._terms:
            term: Floats = (matrix @ local)[:, None, :, None].astype(self._dtype)
            for block in self._blocks:
                block.scatter(term * block.of(factors), forces)
        return forces.reshape(self._shape[0] * self._shape[1], -1)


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
    for block in cell_blocks(dofs, states, loads, BLOCK // 2):
        u = v = block.gather(x.reshape(shape), dtype)
        u += start[:, None, :, None]
        if adjoint is not None:
            v = block.gather(adjoint.reshape(shape), dtype) + start[:, None, :, None]
        here = block.of(states)
        first, *others = np.flatnonzero(np.bincount(here.ravel()))
        forces = forces_of(opposed[first], u)
        for state in others:
            change = forces_of(opposed[state] - opposed[first], u)
            forces += np.multiply(change, (here == state).astype(dtype), out=change)
        tensors[block.batch] -= (v @ forces.mT).sum(axis=0)
        block.scatter(forces, residual)
    return (tensors / states[0].size).astype(float), residual.reshape(x.shape)
