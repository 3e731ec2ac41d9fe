"""The cost of a packing's realizations: that of solving the first one, and of generating and meshing another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from defect_homog.engines.cost_model import Cost, CostModel
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.methods.engine import Boundary
from defect_homog.methods.task_sets import Arrangement, ImagedPackings, PackingFields, TaskSet

if TYPE_CHECKING:
    from mpi4py import MPI

#: By dimension, the seconds of meshing for each element, and those of arranging one particle.
_MESHING, _ARRANGING = {2: 1e-4, 3: 4e-4}, 3e-4
#: An image's seconds: for any size, and for each unknown under each load. And its bytes for each of those.
_IMAGE_OVERHEAD, _IMAGE_SECONDS, _IMAGE_BYTES = 8e-3, 1.5e-7, 40
#: Probing the field takes this share of the time of a solve. That solve also gives the realization's tensor.
_PROBING = 0.5


@dataclass(frozen=True)
class PackedCostModel:
    medium: Medium
    solver: Solver
    cost_model_for: Callable[[Medium, Solver], CostModel]  #: of the engine that is to solve one periodic cell
    setup_seconds = 0.0

    def cost(self, task_set: TaskSet, memory: float) -> Cost | None:
        mesh, kinematics = self.medium.mesh, self.medium.kinematics
        if isinstance(task_set, ImagedPackings):
            unknowns = kinematics.components * task_set.voxels**task_set.d
            seconds = _IMAGE_OVERHEAD + _ARRANGING * task_set.N + _IMAGE_SECONDS * unknowns * kinematics.loads
            return Cost("packing", unknowns, 0.0, seconds, 1, _IMAGE_BYTES * unknowns * kinematics.loads)
        if (cost := self._one_cell.cost(Arrangement(N=1, d=task_set.d, weights=()), memory)) is None:
            return None
        seconds = cost.seconds(1) + self._one_cell.setup_seconds
        seconds *= _PROBING if isinstance(task_set, PackingFields) else 1
        seconds += _MESHING[task_set.d] * mesh.element_count + _ARRANGING * task_set.N
        return Cost("packing", cost.unknowns, 0.0, seconds, 1, cost.memory, fits_indices=cost.fits_indices)

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Any:
        """A PackingEngine, which only a packing's task sets can use."""
        from defect_homog.engines.packed.engine import PackedEngine

        return PackedEngine(self.medium, self.solver, self.cost_model_for, memory)

    @cached_property
    def _one_cell(self) -> CostModel:
        medium, mesh = self.medium, self.medium.mesh
        assert isinstance(mesh, NodalMesh)
        mesh = replace(mesh, phases=mesh.phases[:1])
        one_state = replace(medium, mesh=mesh, rows=medium.rows[:1], jumps=medium.jumps[:1], packed=None)
        return self.cost_model_for(one_state, self.solver)
