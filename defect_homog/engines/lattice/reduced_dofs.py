"""The values per cell on which the Green function acts."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell


@dataclass(frozen=True, eq=False)
class ReducedDofs:
    """A cell's local value j is channel `index[j]` of the cell that lies `shifts[j]` further on.

    The channels are either the m periodic classes, whose local values are the boundary dofs, or the r modes
    through which defects act, which a cell shares with no neighbour.
    """

    index: Ints  #: (shared,); any further local values are carried loads
    shifts: Ints  #: (shared, d)
    changes: Floats  #: (states, local, local): S_s - S_0 in local values
    modes: Floats | None = None  #: (the cell's own local values, r)

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def local_count(self) -> int:
        return self.changes.shape[1]

    def local(self, boundary_values: Floats) -> Floats:
        return boundary_values if self.modes is None else self.modes.T @ boundary_values

    @cached_property
    def runs(self) -> list[tuple[slice, slice, tuple[int, ...]]]:
        """Stretches of local values with one shift and consecutive channels: rows, channels and shift."""
        breaks = (np.diff(self.index) != 1) | np.diff(self.shifts, axis=0).any(axis=1)
        ends = [0, *(1 + np.flatnonzero(breaks)), len(self.index)]
        return [
            (slice(a, b), slice(self.index[a], self.index[b - 1] + 1), tuple(self.shifts[a])) for a, b in pairwise(ends)
        ]


def master_dofs(cell: CondensedCell) -> ReducedDofs:
    return ReducedDofs(cell.dofmap.masters, cell.dofmap.shifts, cell.exact - cell.exact[0])


def modal_dofs(cell: CondensedCell, tolerance: float) -> ReducedDofs:
    modes = cell.few_modes(tolerance)
    rank = len(modes.sizes)
    return ReducedDofs(
        np.arange(rank), np.zeros((rank, cell.dofmap.dimension), dtype=np.int64), modes.changes, modes.vectors
    )
