"""Solves whose fields are wanted. They use the fem engine, on all ranks together."""

from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.arrays import Ints
from defect_homog.engines.fem.solver.engine import FemEngine
from defect_homog.engines.fem.solver.fields import solve_fields
from defect_homog.engines.fem.solver.two_scale import Source, solve_two_scale
from defect_homog.engines.fields import Fields
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.engines.two_scale import TwoScale
from defect_homog.errors import InputError
from defect_homog.methods.engine import Boundary
from defect_homog.methods.series import Arrangement
from defect_homog.running.preparation import prepare
from defect_homog.running.world import on_root, resources_of
from defect_homog.study.allocation import allocate
from defect_homog.study.schema import Study

if TYPE_CHECKING:
    from mpi4py import MPI


def fields_of(study: Study, states: ArrayLike | None, boundary: Boundary, comm: "MPI.Comm") -> Fields:
    medium = on_root(comm, lambda: prepare(study)[1]["reference"])
    return fields_in(medium, study.solver, states, boundary, comm)


def fields_in(medium: Medium, solver: Solver, states: ArrayLike | None, boundary: Boundary, comm: "MPI.Comm") -> Fields:
    d, kinds = medium.mesh.dimension, len(medium.rows) - 1
    grid: Ints = np.zeros((1,) * d, dtype=int) if states is None else np.asarray(states)
    if grid.ndim != d or len(set(grid.shape)) > 1 or not grid.size or not np.isin(grid, range(kinds + 1)).all():
        raise InputError(f"states: should have {d} axes of one length N, and hold whole numbers from 0 to {kinds}")
    if boundary not in get_args(Boundary.__value__):
        raise InputError(f"boundary: should be periodic, dirichlet or neumann, not '{boundary}'")
    return solve_fields(_engine(medium, boundary, len(grid), solver, comm), grid.astype(int))


def two_scale_of(study: Study, source: Source, comm: "MPI.Comm") -> TwoScale:
    data, media = on_root(comm, lambda: prepare(study))
    (series,) = data.plan.samples()

    def engine_for(medium: Medium, boundary: Boundary) -> FemEngine:
        return _engine(medium, boundary, series.N, study.solver, comm)

    engine_for(media["reference"], "periodic")  # refuses a size that does not fit, before its cells are drawn
    return solve_two_scale(media["reference"], series.states(0), source, engine_for)


def _engine(medium: Medium, boundary: Boundary, N: int, solver: Solver, comm: "MPI.Comm") -> FemEngine:
    series = Arrangement(N=N, d=medium.mesh.dimension, weights=(), boundary=boundary)
    together = solver.model_copy(update={"engine": "fem", "ranks_per_solve": comm.size})
    (allocation,) = allocate([series], {"reference": medium}, together, resources_of(comm))
    # A field's error is the square root of its tensor's.
    return FemEngine(medium, boundary, max(solver.tolerance**2, 1e-16), solver.petsc, comm, allocation.memory)
