"""Solves whose fields are wanted. All ranks share them, on the fem engine or for an image the voxel engine."""

from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.engines.fem.cost_model import FemCostModel
from defect_homog.engines.fields import Fields
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.engines.two_scale import TwoScale
from defect_homog.engines.voxel.cost_model import VoxelCostModel
from defect_homog.engines.voxel.grid import Grid
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.engine import Boundary
from defect_homog.methods.task_sets import Arrangement
from defect_homog.running.preparation import prepare
from defect_homog.running.world import on_root, resources_of
from defect_homog.study.allocation import allocate
from defect_homog.study.schema import Study

if TYPE_CHECKING:
    from mpi4py import MPI

    from defect_homog.engines.fem.solver.engine import FemEngine
    from defect_homog.engines.fem.solver.two_scale import Source

#: What importing DOLFINx takes, which the voxel engine spares.
IMPORT_SECONDS = 1.0


def fields_of(study: Study, states: ArrayLike | None, boundary: Boundary, comm: "MPI.Comm") -> Fields:
    medium = on_root(comm, lambda: prepare(study)[1]["reference"])
    fields = fields_in(medium, study.solver, states, boundary, comm, everywhere=True)
    assert fields is not None
    return fields


def fields_in(
    medium: Medium, solver: Solver, states: ArrayLike | None, boundary: Boundary, comm: "MPI.Comm", everywhere: bool
) -> Fields | None:
    """Unless `everywhere`, only the first rank is sure to get them."""
    d, kinds = medium.mesh.dimension, len(medium.rows) - 1
    grid: Ints = np.zeros((1,) * d, dtype=int) if states is None else np.asarray(states)
    if grid.ndim != d or len(set(grid.shape)) > 1 or not grid.size or not np.isin(grid, range(kinds + 1)).all():
        raise InputError(f"states: should have {d} axes of one length N, and hold whole numbers from 0 to {kinds}")
    if boundary not in get_args(Boundary.__value__):
        raise InputError(f"boundary: should be periodic, dirichlet or neumann, not '{boundary}'")
    grid, series = grid.astype(int), Arrangement(N=len(grid), d=d, weights=(), boundary=boundary)
    if _voxel_wins(medium, series, solver, comm):
        memory = _memory_for("voxel", medium, series, solver, comm)
        return VoxelCostModel(medium, _tightened(solver)).engine(boundary, comm, memory).fields(grid, everywhere)
    fields = _fem_engine(medium, boundary, series.N, solver, comm).fields(grid)
    if isinstance(medium.mesh, VoxelMesh):
        return ImageFields(**vars(fields), grid=Grid(medium.mesh, series.N), arrangement=grid)
    return fields


def two_scale_of(study: Study, source: "Source", comm: "MPI.Comm") -> TwoScale:
    from defect_homog.engines.fem.solver.two_scale import solve_two_scale

    data, media = on_root(comm, lambda: prepare(study))
    (series,) = data.plan.samples()

    def engine_for(medium: Medium, boundary: Boundary) -> "FemEngine":
        return _fem_engine(medium, boundary, series.N, study.solver, comm)

    engine_for(media["reference"], "periodic")  # refuses a size that does not fit, before its cells are drawn
    return solve_two_scale(media["reference"], series.states(0), source, engine_for)


def _voxel_wins(medium: Medium, series: Arrangement, solver: Solver, comm: "MPI.Comm") -> bool:
    resources = resources_of(comm)
    voxel = VoxelCostModel(medium, _tightened(solver)).cost(series, resources.per_rank)
    if voxel is None or solver.engine in ("fem", "voxel"):
        return voxel is not None and solver.engine == "voxel"
    fem = FemCostModel(medium, _tightened(solver)).cost(series, resources.per_rank)
    if fem is None or fem.memory > resources.for_one_solve(fem, comm.size):
        return True
    return voxel.seconds(1) < fem.seconds(1) + IMPORT_SECONDS


def _fem_engine(medium: Medium, boundary: Boundary, N: int, solver: Solver, comm: "MPI.Comm") -> "FemEngine":
    from defect_homog.engines.fem.solver.engine import FemEngine

    series = Arrangement(N=N, d=medium.mesh.dimension, weights=(), boundary=boundary)
    memory = _memory_for("fem", medium, series, solver, comm)
    return FemEngine(medium, boundary, _tightened(solver).tolerance, solver.petsc, comm, memory)


def _memory_for(engine: str, medium: Medium, series: Arrangement, solver: Solver, comm: "MPI.Comm") -> float:
    """Refuses a solve that does not fit."""
    together = solver.model_copy(update={"engine": engine, "ranks_per_solve": comm.size})
    (allocation,) = allocate([series], {"reference": medium}, together, resources_of(comm))
    return allocation.memory


def _tightened(solver: Solver) -> Solver:
    """A field's error is the square root of its tensor's."""
    return solver.model_copy(update={"tolerance": max(solver.tolerance**2, 1e-16)})
