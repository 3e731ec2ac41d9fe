"""Estimate the time and memory of the fem engine for a task set, without loading DOLFINx."""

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

#: The fixed seconds of each solve and of each set-up, and by dimension the seconds of set-up per unknown.
SOLVE_OVERHEAD, SETUP_OVERHEAD, SETUP_PER_UNKNOWN = 1e-3, 0.05, {1: 3e-6, 2: 7e-6, 3: 25e-6}
#: Factors on the time: for multigrid at the tighter tolerance of clusters, and for moduli that are not symmetric.
CLUSTER_SLOWDOWN, UNSYMMETRIC_SLOWDOWN = 1.5, 3


@dataclass(frozen=True)
class FemCostModel:
    medium: Medium
    solver: Solver
    setup_seconds = 0.0

    def cost(self, task_set: TaskSet, memory: float) -> Cost | None:
        if isinstance(task_set, Coherent):
            return None
        medium = self.medium
        n, c = node_count(medium, task_set.N), medium.kinematics.components
        seconds, peak_bytes = multigrid_cost(medium, task_set.N)
        if prefers_direct(medium, task_set.N, memory):
            seconds, peak_bytes = factorization_seconds(medium, task_set.N), factorization_bytes(medium, task_set.N)
        elif isinstance(task_set, Interactions):
            seconds *= CLUSTER_SLOWDOWN
        seconds = (seconds + SOLVE_OVERHEAD) * (1 if medium.symmetric else UNSYMMETRIC_SLOWDOWN)
        setup = SETUP_OVERHEAD + c * n * SETUP_PER_UNKNOWN[task_set.d]
        return Cost("fem", c * n, setup, seconds, 1, peak_bytes, distributed=True, fits_indices=c * n <= MAX_UNKNOWNS)

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        from defect_homog.engines.fem.solver.engine import FemEngine

        return FemEngine(self.medium, boundary, self.solver.tolerance, self.solver.petsc, comm, memory)
