"""The unknowns per cell of the lattice problem, on which the Green function acts: master dofs, or modes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell


@dataclass(frozen=True, eq=False)
class ReducedDofs:
    """A cell's local dof j is the reduced dof `index[j]` of the cell that lies `shifts[j]` further on.

    The reduced dofs are either the m periodic masters, whose local dofs are the boundary dofs, or the amplitudes of the
    r modes through which defects act, which a cell shares with no neighbour.
    """

    index: Ints  #: (local dofs,), without the generalized ones, which come last and are prescribed
    shifts: Ints  #: (shared, d)
    changes: Floats  #: (states, local, local): S_s - S_0 in local dofs
    modes: Floats | None = None  #: (the condensed cell's local dofs, r); None if the reduced dofs are masters

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def local_count(self) -> int:
        return self.changes.shape[1]

    def local(self, boundary_values: Floats) -> Floats:
        """Convert values on the condensed cell's dofs to these local dofs."""
        return boundary_values if self.modes is None else self.modes.T @ boundary_values

    @cached_property
    def runs(self) -> list[tuple[slice, slice, tuple[int, ...]]]:
        """The ranges of local dofs that have one shift and consecutive reduced dofs, with those dofs and the shift."""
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
