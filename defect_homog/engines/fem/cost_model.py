"""The cost model of the fem engine."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from defect_homog.engines.cost_model import Cost
from defect_homog.engines.fem.linear_solvers import (
    MAX_UNKNOWNS,
    factorization_bytes,
    factorization_seconds,
    multigrid_cost,
    node_count,
    prefers_direct,
)
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.engine import Boundary, Engine
from defect_homog.methods.task_sets import Coherent, Interactions, TaskSet

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class FemCostModel:
    medium: Medium
    solver: Solver
    setup_seconds = 0.0

    def cost(self, series: TaskSet, memory: float) -> Cost | None:
        if isinstance(series, Coherent):
            return None
        medium = self.medium
        n, c = node_count(medium, series.N), medium.kinematics.components
        each, size = multigrid_cost(medium, series.N)
        if prefers_direct(medium, series.N, memory):
            each, size = factorization_seconds(medium, series.N), factorization_bytes(medium, series.N)
        elif isinstance(series, Interactions):
            each *= 1.5  # solved more tightly
        each = (each + 1e-3) * (1 if medium.symmetric else 3)
        setup = 0.05 + c * n * (3e-6, 7e-6, 25e-6)[series.d - 1]
        return Cost("fem", c * n, setup, each, 1, size, distributed=True, addressable=c * n <= MAX_UNKNOWNS)

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        from defect_homog.engines.fem.solver.engine import FemEngine

        return FemEngine(self.medium, boundary, self.solver.tolerance, self.solver.petsc, comm, memory)
