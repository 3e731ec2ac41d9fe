"""Multiply each cell of a supercell by the matrix of its state, without assembling the supercell.

Fields hold reduced dofs, and have the shape (arrangements * loads, reduced dofs * cells). They are gathered into the
cells' local dofs, multiplied and scattered back, in blocks of cells that fit the processor's cache.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.green import BLOCK
from defect_homog.engines.lattice.precision import product
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs

#: An index into a block's local dofs, and the index of the same values in the fields.
type Move = tuple[tuple[slice, ...], tuple[slice, ...]]


@dataclass(frozen=True, eq=False)
class CellBlock:
    """The cells that are processed together: several whole arrangements, or some layers of cells of one.

    Its methods take fields of shape (arrangements, loads, reduced dofs, N, ..., N).
    """

    batch: slice
    loads: int
    shape: tuple[int, ...]  #: (local dofs, layers, N, ..., N)
    shared: int  #: how many local dofs are unknowns; the rest are generalized dofs, which are prescribed
    moves: list[Move]
    states: Ints  #: (arrangements, 1, cells)

    def gather(self, fields: Floats, dtype: type | None = None) -> Floats:
        """The local dofs (local, arrangements, loads, cells), so that one product with a matrix serves them all."""
        part = fields[self.batch]
        local = np.empty((self.shape[0], *part.shape[:2], *self.shape[1:]), dtype or fields.dtype)
        local[self.shared :] = 0
        like_fields = np.moveaxis(local, 0, 2)
        for in_block, in_fields in self.moves:
            like_fields[in_block] = part[in_fields]
        return local.reshape(*local.shape[:3], -1)

    def scatter(self, local: Floats, fields: Floats) -> None:
        """Add the transpose of `gather` to the fields."""
        part, like_fields = fields[self.batch], np.moveaxis(local.reshape(*local.shape[:3], *self.shape[1:]), 0, 2)
        for in_block, in_fields in self.moves:
            part[in_fields] += like_fields[in_block]

    def multiply(self, matrices: Floats, local: Floats) -> Floats:
        """Each cell's local dofs times its state's matrix. The cells are sorted by state, for one product each."""
        order, inverse, groups = self._sorting
        columns = local.reshape(len(local), -1).take(order, axis=1)
        for state, group in groups:
            columns[:, group] = product(matrices[state], columns[:, group])
        return columns.take(inverse, axis=1).reshape(local.shape)

    @cached_property
    def _sorting(self) -> tuple[Ints, Ints, list[tuple[int, slice]]]:
        states = self.states.repeat(self.loads, axis=1).ravel()
        order, counts = np.argsort(states, kind="stable"), np.bincount(states)
        inverse, ends = np.empty_like(order), counts.cumsum()
        inverse[order] = np.arange(len(order))
        return order, inverse, [(s, slice(ends[s] - counts[s], ends[s])) for s in np.flatnonzero(counts).tolist()]


def cell_blocks(dofs: ReducedDofs, states: Ints, loads: int, numbers: int = BLOCK) -> list[CellBlock]:
    """Divide a batch of arrangements into blocks, each with about `numbers` local values."""
    (batch, N), d, local = states.shape[:2], states.ndim - 1, dofs.local_count
    fit = max(1, numbers // (loads * local * N ** (d - 1)))
    group, slabs = max(1, fit // N), -(-N // fit)
    found = []
    for slab in range(slabs):
        start, stop = N * slab // slabs, N * (slab + 1) // slabs
        moves = list(_moves(dofs, [(start, stop), *[(0, N)] * (d - 1)], N))
        shape = (local, stop - start, *(N,) * (d - 1))
        for part in (slice(first, first + group) for first in range(0, batch, group)):
            in_block = states[part, start:stop]
            found.append(CellBlock(part, loads, shape, len(dofs.index), moves, in_block.reshape(len(in_block), 1, -1)))
    return found


def _moves(dofs: ReducedDofs, spans: list[tuple[int, int]], N: int) -> Iterator[Move]:
    every = (slice(None), slice(None))  # arrangement and load
    for rows, columns, shift in dofs.runs:
        for pieces in itertools.product(
            *(_periodic_slices(*span, step, N) for span, step in zip(spans, shift, strict=True))
        ):
            in_block, in_fields = zip(*pieces, strict=True)
            yield (*every, rows, *in_block), (*every, columns, *in_fields)


def _periodic_slices(start: int, stop: int, shift: int, N: int) -> list[tuple[slice, slice]]:
    """Pairs of slices on one axis: of cells start to stop - 1, and of their periodic neighbours at `shift` (0 or 1)."""
    inside = min(stop + shift, N) - start - shift
    pieces = [(slice(0, inside), slice(start + shift, start + shift + inside))]
    return pieces if inside == stop - start else [*pieces, (slice(inside, None), slice(0, 1))]


class CellwiseChange:
    """The operator C = K - G^-1: a supercell's stiffness minus that of the lattice which preconditions it.

    That lattice has the symmetric part of the states' mean matrix in every cell. `skew` is the antisymmetric part.
    """

    def __init__(
        self, dofs: ReducedDofs, states: Ints, loads: int, probabilities: Floats, skew: Floats | None, dtype: type
    ) -> None:
        self._shape, self._dtype = (len(states), loads, dofs.count, *states.shape[1:]), dtype
        self._blocks = cell_blocks(dofs, states, loads)
        mean = np.tensordot(probabilities, dofs.changes, 1)
        self.matrices: Floats = (dofs.changes - (mean if skew is None else mean - skew)).astype(dtype)
        # The two matrices of two symmetric states are multiples of one, so the cells need no sorting.
        self._multiples = len(probabilities) == 2 and skew is None
        self._difference: Floats = dofs.changes[-1].astype(dtype)
        self._factors: Floats = np.array([-probabilities[-1], probabilities[0]], dtype)

    def __call__(self, fields: Floats) -> Floats:
        forces: Floats = np.zeros(self._shape, self._dtype)
        for block in self._blocks:
            local = block.gather(fields.reshape(self._shape))
            if self._multiples:
                local = (self._difference @ local.reshape(len(local), -1)).reshape(local.shape)
                local *= self._factors[block.states]
            else:
                local = block.multiply(self.matrices, local)
            block.scatter(local, forces)
        return forces.reshape(fields.shape)

    def on_periodic(self, local: Floats) -> Floats:
        """The product with local dofs (local, loads) that are the same in every cell."""
        forces: Floats = np.zeros(self._shape, self._dtype)
        by_state: Floats = (self.matrices @ local).transpose(1, 2, 0).astype(self._dtype)
        for block in self._blocks:
            block.scatter(by_state.take(block.states[:, 0], axis=2).swapaxes(1, 2), forces)
        return forces.reshape(self._shape[0] * self._shape[1], -1)


def evaluate(
    matrices: Floats, dofs: ReducedDofs, states: Ints, start: Floats, x: Floats, adjoint: Floats | None = None
) -> tuple[Floats, Floats]:
    """The tensors (batch, loads, loads) and the residual of u = start + x, in the precision of the matrices.

    The tensor is the mean over cells of v' S u. Here v = start + adjoint solves the transposed problem; without
    `adjoint`, v = u. The tensor's error is the product of the errors of u and v.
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
        forces = block.multiply(opposed, u)
        tensors[block.batch] -= (v @ forces.mT).sum(axis=0)
        block.scatter(forces, residual)
    return (tensors / states[0].size).astype(float), residual.reshape(x.shape)
