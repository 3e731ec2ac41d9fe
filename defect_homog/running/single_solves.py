"""Solve one supercell and keep its fields, for `solve_fields`, `solve_two_scale` and the command `fields`.

All ranks share the solve. It uses the `fem` engine, or for an image the `voxel` engine if that is cheaper.
"""

import logging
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
from defect_homog.results.run_data import RunData
from defect_homog.running.preparation import prepare
from defect_homog.running.world import on_root, resources_of
from defect_homog.study.allocation import allocate
from defect_homog.study.packing_plan import packing_plan
from defect_homog.study.schema import Study

if TYPE_CHECKING:
    from mpi4py import MPI

    from defect_homog.engines.fem.solver.engine import FemEngine
    from defect_homog.engines.fem.solver.two_scale import Source

log = logging.getLogger(__name__)

#: The time that importing DOLFINx takes. The voxel engine does not need it.
IMPORT_SECONDS = 1.0


def fields_of(study: Study, states: ArrayLike | None, boundary: Boundary, comm: "MPI.Comm") -> Fields:
    _, medium = _prepare_and_warn(study, comm)
    fields = fields_in(medium, study.solver, states, boundary, comm, everywhere=True)
    assert fields is not None
    return fields


def _prepare_and_warn(study: Study, comm: "MPI.Comm") -> tuple[RunData, Medium]:
    """Mesh the cell. No result will hold the warnings of that, so rank 0 logs them."""
    data, media = on_root(comm, lambda: prepare(study))
    for notice in data.notices if comm.rank == 0 else ():
        log.warning("%s", notice)
    return data, on_root(comm, lambda: packing_plan(data.study).medium(0, 0.0)) if study.packing else media["reference"]


def fields_in(
    medium: Medium, solver: Solver, states: ArrayLike | None, boundary: Boundary, comm: "MPI.Comm", everywhere: bool
) -> Fields | None:
    """The fields of this arrangement of states. Unless `everywhere`, ranks other than the first may get None."""
    d, kinds = medium.mesh.dimension, len(medium.rows) - 1
    grid: Ints = np.zeros((1,) * d, dtype=int) if states is None else np.asarray(states)
    if grid.ndim != d or len(set(grid.shape)) > 1 or not grid.size or not np.isin(grid, range(kinds + 1)).all():
        raise InputError(f"states: should have {d} axes of one length N, and hold whole numbers from 0 to {kinds}")
    if boundary not in get_args(Boundary.__value__):
        raise InputError(f"boundary: should be periodic, dirichlet or neumann, not '{boundary}'")
    grid, supercell = grid.astype(int), Arrangement(N=len(grid), d=d, weights=(), boundary=boundary)
    if _prefers_voxel_engine(medium, supercell, solver, comm):
        memory = _memory_for("voxel", medium, supercell, solver, comm)
        return VoxelCostModel(medium, _tightened(solver)).engine(boundary, comm, memory).fields(grid, everywhere)
    fields = _fem_engine(medium, boundary, supercell.N, solver, comm).fields(grid)
    if isinstance(medium.mesh, VoxelMesh):
        return ImageFields(**vars(fields), grid=Grid(medium.mesh, supercell.N), arrangement=grid)
    return fields


def two_scale_of(study: Study, N: int, source: "Source", comm: "MPI.Comm") -> TwoScale:
    from defect_homog.engines.fem.solver.two_scale import solve_two_scale

    data, reference = _prepare_and_warn(study, comm)

    def engine_for(medium: Medium, boundary: Boundary) -> "FemEngine":
        return _fem_engine(medium, boundary, N, study.solver, comm)

    engine_for(reference, "periodic")  # refuses a size that does not fit, before its arrangement is made
    states = data.plan.samples()[0].states(0) if study.monte_carlo else data.plan.supercells()[0].states()
    return solve_two_scale(reference, states, source, engine_for)


def _prefers_voxel_engine(medium: Medium, supercell: Arrangement, solver: Solver, comm: "MPI.Comm") -> bool:
    resources = resources_of(comm)
    voxel = VoxelCostModel(medium, _tightened(solver)).cost(supercell, resources.per_rank)
    if voxel is None or solver.engine in ("fem", "voxel"):
        return voxel is not None and solver.engine == "voxel"
    fem = FemCostModel(medium, _tightened(solver)).cost(supercell, resources.per_rank)
    if fem is None or fem.memory > resources.for_one_solve(fem, comm.size):
        return True
    return voxel.seconds(1) < fem.seconds(1) + IMPORT_SECONDS


def _fem_engine(medium: Medium, boundary: Boundary, N: int, solver: Solver, comm: "MPI.Comm") -> "FemEngine":
    from defect_homog.engines.fem.solver.engine import FemEngine

    supercell = Arrangement(N=N, d=medium.mesh.dimension, weights=(), boundary=boundary)
    memory = _memory_for("fem", medium, supercell, solver, comm)
    return FemEngine(medium, boundary, _tightened(solver).tolerance, solver.petsc, comm, memory)


def _memory_for(engine: str, medium: Medium, supercell: Arrangement, solver: Solver, comm: "MPI.Comm") -> float:
    """The bytes that the solve may use. Raises InputError if it does not fit."""
    together = solver.model_copy(update={"engine": engine, "ranks_per_solve": comm.size})
    (allocation,) = allocate([supercell], {"reference": medium}, together, resources_of(comm))
    return allocation.memory


def _tightened(solver: Solver) -> Solver:
    """The solver with its tolerance squared, since a field's relative error is the square root of its tensor's."""
    return solver.model_copy(update={"tolerance": max(solver.tolerance**2, 1e-16)})
