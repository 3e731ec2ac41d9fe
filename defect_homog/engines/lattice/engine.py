"""The lattice engine: the same discrete problem as `fem`, solved through its structure."""

from functools import cached_property

import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.lattice.arrangements import ArrangementSolver
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.channels import Channels, fewest_channels
from defect_homog.engines.lattice.scattering import ClusterSolver, cluster_method
from defect_homog.methods.clusters import Clusters
from defect_homog.methods.whole_supercells import WholeSupercells


class LatticeEngine:
    """An Engine for periodic supercells. It keeps the set-up of the last supercell, and of no other."""

    def __init__(self, cell: CondensedCell, scale: float, tolerance: float, memory: float) -> None:
        # Once glibc has seen a block this large freed, it recycles smaller ones instead of unmapping them.
        # That spares the iterations a page fault for every 4 kB of every temporary.
        np.empty(30_000_000, dtype=np.uint8)
        self.cell, self._scale = cell, scale
        self._tolerance, self._memory = tolerance, memory
        self._arrangements: ArrangementSolver | None = None
        self._prepared_for: tuple[float, ...] = ()
        self._clusters: ClusterSolver | WholeSupercells | None = None

    @cached_property
    def _channels(self) -> Channels:
        return fewest_channels(self.cell, self._tolerance)

    def tensors(self, states: Ints, probabilities: Floats) -> Floats:
        N = states.shape[1]
        if (N, *probabilities) != self._prepared_for:
            self.release()
            self._arrangements = self._arrangement_solver(N, probabilities)
            self._prepared_for = (N, *probabilities)
        assert self._arrangements is not None
        return self._scale * self._arrangements.tensors(states)

    def interactions(self, N: int, clusters: Clusters) -> Floats:
        if self._clusters is None or self._clusters.N != N:
            self.release()
            self._clusters = self._cluster_solver(N)
        return self._scale * self._clusters.interactions(clusters)

    @property
    def measurements(self) -> dict[str, float]:
        return {}

    def swapped(self) -> "LatticeEngine":
        return LatticeEngine(self.cell.swapped(), self._scale, self._tolerance, self._memory)

    def release(self) -> None:
        self._arrangements, self._clusters, self._prepared_for = None, None, ()

    def _arrangement_solver(self, N: int, probabilities: Floats) -> ArrangementSolver:
        return ArrangementSolver(self.cell, self._channels, N, probabilities, self._tolerance, self._memory)

    def _cluster_solver(self, N: int) -> ClusterSolver | WholeSupercells:
        if method := cluster_method(*self.cell.sensitivity, N**self.cell.layout.dimension, self._tolerance):
            return ClusterSolver(self.cell, self._channels, N, self._tolerance, method)
        states = len(self.cell.exact)
        solver = self._arrangement_solver(N, np.full(states, 1 / states))
        return WholeSupercells(N, self.cell.layout.dimension, lambda one: solver.tensors(one[None])[0])
