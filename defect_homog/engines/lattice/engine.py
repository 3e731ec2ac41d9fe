"""The lattice engine: the same discrete problem as `fem`, solved with the cell condensed onto its boundary."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache, partial

import numpy as np

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.engines.lattice.arrangements import ArrangementSolver
from defect_homog.engines.lattice.assembly import stand_in
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import cluster_method, scatters_in_modes
from defect_homog.engines.lattice.coherent import coherent_terms
from defect_homog.engines.lattice.reduced_dofs import master_dofs, modal_dofs
from defect_homog.engines.lattice.scattering import ClusterSolver
from defect_homog.engines.lattice.traces import probes_of, traces_of
from defect_homog.engines.medium import Medium
from defect_homog.engines.solved import SolvedCells
from defect_homog.methods.clusters import Clusters
from defect_homog.methods.whole_supercells import WholeSupercells

#: Fields are not tightened beyond this tolerance, which rounding may not allow.
_LEAST_TOLERANCE = 1e-11


class LatticeEngine:
    """An Engine for periodic supercells. It keeps the set-up of the most recent supercell only.

    `cell_for` gives the cell to use for an N and a size of cluster, which is 0 for whole arrangements and None for
    the coherent cell.
    """

    def __init__(
        self,
        cell_for: Callable[[int, int | None], CondensedCell],
        medium: Medium,
        tolerance: float,
        memory: float,
        swap: bool = False,
    ) -> None:
        # Once glibc has seen a block this large freed, it recycles smaller ones instead of unmapping them.
        # That spares the iterations a page fault for every 4 kB of every temporary.
        np.empty(30_000_000, dtype=np.uint8)
        self._cell_for, self._medium, self._scale, self._swap = cell_for, medium, medium.scale, swap
        self._tolerance, self._memory = tolerance, memory
        self._swapped_cell = cache(CondensedCell.swapped)
        self._modes = cache(partial(modal_dofs, tolerance=tolerance))
        self._probes = lru_cache(1)(partial(probes_of, medium))
        self.measurements: Mapping[str, float] = {}  #: figures on the ports and springs of the cell last used
        self._arrangements: ArrangementSolver | None = None
        self._clusters: ClusterSolver | WholeSupercells | None = None
        self._prepared_for: tuple[object, ...] = ()

    def tensors(self, states: Ints, probabilities: Floats) -> Floats:
        N = states.shape[1]
        cell = self._cell(N, 0)
        if self._arrangements is None or self._prepared_for != (cell, N, *probabilities):
            self.release()
            self._arrangements = self._arrangement_solver(cell, N, probabilities)
            self._prepared_for = (cell, N, *probabilities)
        tensors = self._scale * self._arrangements.tensors(states)
        return self._medium.with_exact_zeros(tensors, 1 - states if self._swap else states)

    def interactions(self, N: int, clusters: Clusters) -> Floats:
        cell = self._cell(N, clusters.size)
        if self._clusters is None or self._prepared_for != (cell, N, clusters.size == 3):
            self.release()
            self._clusters = self._cluster_solver(cell, N, clusters.size)
            self._prepared_for = (cell, N, clusters.size == 3)
        values = self._scale * self._clusters.interactions(clusters)
        return symmetric_part(values) if cell.symmetric else values  # most of the rounding is antisymmetric

    def coherent_terms(self, N: int, infinite: bool, probabilities: Floats, order: int = 3) -> Floats:
        cell = self._cell(N, None)
        self.release()
        terms = self._scale * np.array(coherent_terms(cell, N, infinite, probabilities, self._tolerance, order))
        return symmetric_part(terms) if cell.symmetric else terms

    def solved(self, states: Ints, probabilities: Floats, tightening: float) -> Iterator[SolvedCells]:
        N, tolerance = states.shape[1], max(self._tolerance / tightening, min(self._tolerance, _LEAST_TOLERANCE))
        cell = self._cell(N, 0)
        if self._arrangements is None or self._prepared_for != (cell, N, *probabilities, tolerance):
            self.release()
            self._arrangements = ArrangementSolver(cell, None, N, probabilities, tolerance, self._memory)
            self._prepared_for = (cell, N, *probabilities, tolerance)
        tensors, start, masters = self._arrangements.on_masters(states)
        tensors = self._medium.with_exact_zeros(self._scale * tensors, states)
        for one, tensor, x in zip(states, tensors, masters, strict=True):
            yield SolvedCells(self._probes(cell), one, tensor, partial(traces_of, cell, start, x))

    def swapped(self) -> "LatticeEngine":
        return LatticeEngine(self._cell_for, self._medium, self._tolerance, self._memory, not self._swap)

    def release(self) -> None:
        self._arrangements, self._clusters = None, None

    def _cell(self, N: int, size: int | None) -> CondensedCell:
        cell = self._cell_for(N, size)
        ports = {"port_error": cell.port_error or 0.0, "port_unknowns": cell.dofmap.master_count}
        springs = {"stand_in": self._scale * weak} if (weak := stand_in(self._medium)) else {}
        self.measurements = springs if cell.port_error is None else springs | ports
        return self._swapped_cell(cell) if self._swap else cell

    def _arrangement_solver(self, cell: CondensedCell, N: int, probabilities: Floats) -> ArrangementSolver:
        return ArrangementSolver(cell, self._modes(cell), N, probabilities, self._tolerance, self._memory)

    def _cluster_solver(self, cell: CondensedCell, N: int, size: int) -> ClusterSolver | WholeSupercells:
        d, states = cell.dofmap.dimension, len(cell.exact)
        if method := cluster_method(*cell.sensitivity, N**d, self._tolerance, ports=cell.port_error is not None):
            in_modes = scatters_in_modes(method, self._modes(cell).count, cell.dofmap.master_count, N**d, size)
            dofs = self._modes(cell) if in_modes else master_dofs(cell)
            return ClusterSolver(cell, dofs, N, max(size, 2), self._tolerance, method)
        solver = self._arrangement_solver(cell, N, np.full(states, 1 / states))
        return WholeSupercells(N, d, lambda one: solver.tensors(one[None])[0])
