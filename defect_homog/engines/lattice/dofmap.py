"""The dofs on a cell's boundary, and how the cell shares them with its neighbours.

The description holds for any shape of cell. Each boundary dof is a periodic image of a master dof, and has a shift: in
the cell at site j, it takes the value of that master at site j + shift. There are nb boundary dofs and m masters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints

type Shift = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Port:
    """The masters whose images have the same shifts: those of a vertex, or of the inside of an edge or a face."""

    masters: slice
    images: dict[Shift, slice]  #: the local dofs of each periodic image

    @property
    def size(self) -> int:
        return int(self.masters.stop - self.masters.start)

    def offsets_to(self, other: "Port") -> list[Shift]:
        """The offsets at which the other port bounds this one, as a vertex does an edge; empty if it does not.

        For each offset, every cell that holds this port at some shift holds the other at that shift plus the offset.
        """
        if len(other.images) <= len(self.images):
            return []
        own = np.array(list(self.images))
        offsets = np.array(list(other.images)) - own[0]
        return [tuple(step) for step in offsets.tolist() if set(map(tuple, (own + step).tolist())) <= set(other.images)]


@dataclass(frozen=True, eq=False)
class BoundaryDofmap:
    """A cell's local dofs: the nb on its boundary, sorted by shift and by master, and then the generalized ones."""

    masters: Ints  #: (nb,), the same for periodic images; from 0 to m - 1, port by port
    shifts: Ints  #: (nb, d), each in {0, 1}^d
    imposed: Floats  #: (local, loads), the macroscopic fields X
    rigid: Floats  #: (local, n), the fields that have no energy in one cell
    translations: int  #: the number of leading columns of `rigid` that are periodic: the lattice's null space

    @classmethod
    def of(cls, masters: Ints, shifts: Ints, imposed: Floats, rigid: Floats, translations: int) -> tuple[Self, Ints]:
        """From boundary dofs in any order, whose masters have any numbers. Local dof j is the given dof `order[j]`.

        Returns the dofmap and `order`, of shape (nb,). The generalized dofs stay last.
        """
        masters, codes = np.unique(masters, return_inverse=True)[1], shifts @ 2 ** np.arange(shifts.shape[1])
        shift_sets = np.zeros(masters.max() + 1, dtype=np.int64)  # a bit for each shift at which a master has an image
        np.bitwise_or.at(shift_sets, masters, 1 << codes)
        masters = np.argsort(np.lexsort((shift_sets, -np.bincount(masters))))[masters]
        order = np.lexsort((masters, codes))
        rows = np.r_[order, len(order) : len(imposed)]
        return cls(masters[order], shifts[order], imposed[rows], rigid[rows], translations), order

    @property
    def master_count(self) -> int:
        return int(self.masters.max()) + 1

    @property
    def dimension(self) -> int:
        return self.shifts.shape[1]

    @cached_property
    def folding(self) -> sparse.csr_array:
        """(local, m): copies each master's value to its periodic images."""
        rows = np.arange(len(self.masters))
        return sparse.csr_array((np.ones(len(rows)), (rows, self.masters)), (len(self.imposed), self.master_count))

    @cached_property
    def master_translations(self) -> Floats:
        """(m, translations): the null space of the periodic lattice."""
        return self.rigid[np.unique(self.masters, return_index=True)[1], : self.translations]

    @cached_property
    def ports(self) -> list[Port]:
        """The ports, those with the most images first, so that each comes after the ports that bound it."""
        shifts, shift_of = np.unique(self.shifts, axis=0, return_inverse=True)
        dof_of = np.full((self.master_count, len(shifts)), -1)
        dof_of[self.masters, shift_of] = np.arange(len(self.masters))
        starts = np.flatnonzero(np.diff(dof_of >= 0, axis=0, prepend=False).any(axis=1)).tolist()
        ports = []
        for start, stop in zip(starts, [*starts[1:], self.master_count], strict=True):
            firsts = zip(map(tuple, shifts.tolist()), dof_of[start].tolist(), strict=True)
            images = {shift: slice(first, first + stop - start) for shift, first in firsts if first >= 0}
            ports.append(Port(slice(start, stop), images))
        return ports

    @property
    def affine(self) -> Floats:
        """The imposed and the rigid fields side by side."""
        return np.hstack([self.imposed, self.rigid])

    def with_affine(self, fields: Floats) -> Self:
        return replace(self, imposed=fields[:, : self.imposed.shape[1]], rigid=fields[:, self.imposed.shape[1] :])

    def resized(self, sizes: Sequence[int]) -> Self:
        """The same ports with this many dofs each. Its affine fields are zero, and are to be filled in."""
        ends = np.cumsum([0, *sizes])
        pairs = [
            (rows.start, new)
            for number, port in enumerate(self.ports)
            for rows in port.images.values()
            for new in range(ends[number], ends[number + 1])
        ]
        old, masters = np.array(sorted(pairs)).T
        affine = np.zeros((len(old) + len(self.imposed) - len(self.masters), self.affine.shape[1]))
        return replace(self, masters=masters, shifts=self.shifts[old]).with_affine(affine)

    def assemble(self, local: Floats) -> Floats:
        """Sum the cells' values (..., N, ..., N, nb) into those of the masters (..., N, ..., N, m)."""
        total, grid = np.zeros((*local.shape[:-1], self.master_count)), tuple(range(-1 - self.dimension, -1))
        for port in self.ports:
            for shift, rows in port.images.items():
                total[..., port.masters] += np.roll(local[..., rows], shift, grid)
        return total

    def spread(self, values: Floats) -> Floats:
        """Copy the masters' values to the cells' boundary dofs. This is the transpose of `assemble`."""
        local, grid = np.empty((*values.shape[:-1], len(self.masters))), tuple(range(-1 - self.dimension, -1))
        for port in self.ports:
            for shift, rows in port.images.items():
                local[..., rows] = np.roll(values[..., port.masters], np.negative(shift), grid)
        return local
