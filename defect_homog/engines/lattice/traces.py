"""From the lattice engine's solution on the cells' boundaries to the fields within them."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.condensation import SchurComplement
from defect_homog.engines.medium import Medium
from defect_homog.engines.probes import Extension
from defect_homog.engines.solved import Probes

#: An extension of up to this many numbers is kept as a matrix. For the others, this many factorizations are kept.
_SMALL, _KEPT_FACTORS = 2e6, 3


def probes_of(medium: Medium, cell: CondensedCell) -> Probes:
    """For coordinates that are the cell's local dofs."""
    problem = CellProblem(medium)
    complement = lru_cache(_KEPT_FACTORS)(lambda state: SchurComplement(problem, state))

    def extension_of(state: int) -> Extension:
        def solve(traces: Floats) -> Floats:
            return complement(state).extend(traces if cell.basis is None else traces @ cell.basis.T).T

        local, dofs = len(cell.dofmap.imposed), len(medium.dofmap.states[state].sources) * medium.kinematics.components
        matrix = cache(lambda: solve(np.eye(local)))
        return solve if local * dofs > _SMALL else lambda traces: matrix() @ traces.T

    return Probes(medium, extension_of)


def traces_of(cell: CondensedCell, start: Floats, masters: Floats, mean_strain: Floats) -> Callable[[Ints], Floats]:
    """Gives the local dofs of some cells, from the solution `start` (local, loads) + `masters` (loads, m, N, ..., N).

    A cell's rigid motion causes no stress, and is removed since it would cost digits in single precision.
    """
    dofmap = cell.dofmap
    boundary = dofmap.spread(np.moveaxis(np.tensordot(mean_strain, masters, 1), 0, -1)).reshape(-1, len(dofmap.masters))
    rigid = np.linalg.qr(dofmap.rigid)[0]

    def of_cells(cells: Ints) -> Floats:
        traces = np.tile(start @ mean_strain, (len(cells), 1))
        traces[:, : boundary.shape[1]] += boundary[cells]
        return traces - traces @ rigid @ rigid.T

    return of_cells
