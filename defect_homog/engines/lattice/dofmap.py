"""Where a cell's local values lie, and how it shares them with its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints, Mask

type Shift = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Port:
    """The cell's vertex, or the inside of one of its edges or faces, with its periodic images."""

    axes: Mask  #: (d,), along which it extends
    masters: slice
    images: dict[Shift, slice]  #: the local values of each

    @property
    def size(self) -> int:
        return int(self.masters.stop - self.masters.start)


@dataclass(frozen=True, eq=False)
class BoundaryDofmap:
    """A cell's local values: nb on its boundary, sorted by shift and then by class, and then the carried loads."""

    masters: Ints  #: (nb,), the same for periodic images; from 0 to m - 1, port by port
    shifts: Ints  #: (nb, d), the cell in {0, 1}^d to which each value belongs
    axes: Mask  #: (nb, d), along which each value's port extends
    imposed: Floats  #: (local, loads), the macroscopic fields X
    rigid: Floats  #: (local, n), the fields of no energy in one cell
    translations: int  #: how many of those, the first, are periodic and so have no energy in the lattice

    @property
    def master_count(self) -> int:
        return int(self.masters.max()) + 1

    @property
    def dimension(self) -> int:
        return self.shifts.shape[1]

    @cached_property
    def folding(self) -> sparse.csr_array:
        """(local, m): copies each class's value to its periodic images."""
        rows = np.arange(len(self.masters))
        return sparse.csr_array((np.ones(len(rows)), (rows, self.masters)), (len(self.imposed), self.master_count))

    @cached_property
    def master_translations(self) -> Floats:
        return self.rigid[np.unique(self.masters, return_index=True)[1], : self.translations]

    @cached_property
    def ports(self) -> list[Port]:
        """The vertex first, and each port after those on its rim."""
        places = np.hstack([self.axes, self.shifts])
        starts = np.flatnonzero(np.diff(places, axis=0, prepend=-1).any(axis=1)).tolist()
        found: dict[int, Port] = {}
        for start, stop in zip(starts, [*starts[1:], len(places)], strict=True):
            first = int(self.masters[start])
            port = found.setdefault(first, Port(self.axes[start], slice(first, first + stop - start), {}))
            port.images[tuple(self.shifts[start].tolist())] = slice(start, stop)
        return [found[first] for first in sorted(found)]

    @property
    def affine(self) -> Floats:
        """The imposed and the rigid fields side by side."""
        return np.hstack([self.imposed, self.rigid])

    def with_affine(self, fields: Floats) -> Self:
        return replace(self, imposed=fields[:, : self.imposed.shape[1]], rigid=fields[:, self.imposed.shape[1] :])

    def resized(self, sizes: Sequence[int]) -> Self:
        """The same ports with this many values each. Its affine fields are zero, and are to be filled in."""
        ends = np.cumsum([0, *sizes])
        pairs = [
            (rows.start, new)
            for number, port in enumerate(self.ports)
            for rows in port.images.values()
            for new in range(ends[number], ends[number + 1])
        ]
        old, masters = np.array(sorted(pairs)).T
        affine = np.zeros((len(old) + len(self.imposed) - len(self.masters), self.affine.shape[1]))
        return replace(self, masters=masters, shifts=self.shifts[old], axes=self.axes[old]).with_affine(affine)

    def assemble(self, local: Floats) -> Floats:
        """Sum the cells' values (..., N, ..., N, nb) into those of the classes (..., N, ..., N, m)."""
        total, grid = np.zeros((*local.shape[:-1], self.master_count)), tuple(range(-1 - self.dimension, -1))
        for port in self.ports:
            for shift, rows in port.images.items():
                total[..., port.masters] += np.roll(local[..., rows], shift, grid)
        return total

    def spread(self, values: Floats) -> Floats:
        """The transpose of `assemble`."""
        local, grid = np.empty((*values.shape[:-1], len(self.masters))), tuple(range(-1 - self.dimension, -1))
        for port in self.ports:
            for shift, rows in port.images.items():
                local[..., rows] = np.roll(values[..., port.masters], np.negative(shift), grid)
        return local
