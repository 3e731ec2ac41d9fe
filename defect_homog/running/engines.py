"""Make engines on demand, and keep only one supercell in memory at a time."""

import time
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from defect_homog.arrays import Ints
from defect_homog.engines.fem.solver.cell_matrices import cell_problem
from defect_homog.engines.fem.solver.engine import FemEngine
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.errors import ComputationError
from defect_homog.methods.engine import Engine
from defect_homog.methods.series import View
from defect_homog.results.ledger import Record
from defect_homog.study.allocation import Allocation


class Engines:
    def __init__(self, media: Mapping[View, Medium], solver: Solver, comm: MPI.Comm) -> None:
        self._media, self._solver, self._comm = media, solver, comm
        self._made: dict[tuple[str, View, str], Engine] = {}
        self._current: Engine | None = None

    def compute(self, allocation: Allocation, indices: Ints) -> Record:
        series, name, start = allocation.series, allocation.cost.engine, time.perf_counter()
        try:
            values = series.compute(self._engine_for(allocation), indices)
            if not np.isfinite(values).all():
                raise ComputationError(f"{series.label}: the {name} engine gave a number that is not finite")
        except ComputationError:
            if allocation.fallback is None:
                raise
            return self.compute(allocation.fallback, indices)
        return Record(series.key, indices, values, name, time.perf_counter() - start)

    def _engine_for(self, allocation: Allocation) -> Engine:
        series, solver = allocation.series, self._solver
        key = (allocation.cost.engine, series.view, series.boundary)
        if self._made.get(key) is not self._current:
            self.release()
        if key not in self._made:
            medium = self._media[series.view]
            if allocation.cost.engine == "lattice":
                self._made[key] = LatticeEngine(cell_problem(medium), solver.tolerance, allocation.memory)
            else:
                self._made[key] = FemEngine(
                    medium, series.boundary, solver.tolerance, solver.petsc, self._comm, allocation.memory
                )
        self._current = self._made[key]
        return self._current

    def release(self) -> None:
        if self._current is not None:
            self._current.release()
        self._current = None
