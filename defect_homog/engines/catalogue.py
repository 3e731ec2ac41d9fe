"""The cost model of every engine, by the engine's name in the study key `solver.engine`."""

import math
from collections.abc import Callable

from defect_homog.engines.cost_model import CostModel
from defect_homog.engines.fem.cost_model import FemCostModel
from defect_homog.engines.lattice.cost_model import lattice_cost_model
from defect_homog.engines.medium import Medium
from defect_homog.engines.packed.cost_model import PackedCostModel
from defect_homog.engines.settings import Solver
from defect_homog.engines.voxel.cost_model import VoxelCostModel
from defect_homog.methods.task_sets import Arrangement

COST_MODELS: dict[str, Callable[[Medium, Solver], CostModel]] = {
    "lattice": lattice_cost_model,
    "fem": FemCostModel,
    "voxel": VoxelCostModel,
}
#: With `solver.engine = "auto"`, this engine takes over where another misses its tolerance.
LAST_RESORT = "fem"


def cost_models_for(medium: Medium, solver: Solver) -> dict[str, CostModel]:
    """The cost models of the engines that the study's [solver] settings allow."""
    if medium.packed is not None:
        return {"packing": PackedCostModel(medium, solver, _fastest_for_one_cell)}
    solver = solver.model_copy(update={"tolerance": max(solver.tolerance, medium.least_tolerance)})
    names = list(COST_MODELS) if solver.engine == "auto" else [solver.engine]
    if medium.is_mesh_level:  # an image's error is always left to the engine that is by far the fastest for it
        names = ["voxel"] if medium.subtracts_residual else [*names, "voxel"]
    return {name: COST_MODELS[name](medium, solver) for name in dict.fromkeys(names)}


def _fastest_for_one_cell(medium: Medium, solver: Solver) -> CostModel:
    cell = Arrangement(N=1, d=medium.mesh.dimension, weights=())

    def seconds(model: CostModel) -> float:
        return model.setup_seconds + cost.seconds(1) if (cost := model.cost(cell, math.inf)) else math.inf

    return min(cost_models_for(medium, solver).values(), key=seconds)
