"""The cost of the voxel engine, from the image's shape and its phases alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from defect_homog.engines.cost_model import Cost
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.engines.voxel.grid import WindowGrid, smallest_grid
from defect_homog.engines.voxel.phases import MAX_PHASES, VoxelPhases
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.engine import Boundary
from defect_homog.methods.task_sets import Coherent, Interactions, TaskSet
from defect_homog.methods.whole_supercells import cluster_tolerance

if TYPE_CHECKING:
    from mpi4py import MPI

    from defect_homog.engines.voxel.engine import VoxelEngine

#: The seconds of one iteration in single precision: per unknown, per plane, and for Python's overhead.
SECONDS_PER_UNKNOWN, SECONDS_PER_PLANE, SECONDS_PER_STEP = 1.2e-8, 3e-7, 2e-4
#: In counting iterations, pores act as a contrast of PORE_CONTRAST c^2. Beyond SATURATED_CONTRAST, the count stays.
PORE_CONTRAST, SATURATED_CONTRAST = 500, 2e4
#: For moduli that are not symmetric (solved by Orthomin): the largest contrast allowed, the factor on the time, and the
#: number of further vectors to store.
UNSYMMETRIC_CONTRAST, UNSYMMETRIC_SLOWDOWN, UNSYMMETRIC_VECTORS = 1e3, 6, 11
#: Cosine and sine transforms make a step on the window of a mirrored image slower by this factor.
WINDOW_SLOWDOWN = 1.7
#: The residual on the halved voxels costs as much as this many steps on them.
RESIDUAL_STEPS = 1
#: The cost of setting up the preconditioner, per wave vector of a plane and per entry of its c x c matrices.
SECONDS_PER_ENTRY, BYTES_PER_ENTRY = 2e-6, 200


@dataclass(frozen=True)
class VoxelCostModel:
    medium: Medium
    solver: Solver
    setup_seconds = 0.05

    def cost(self, task_set: TaskSet, memory: float) -> Cost | None:
        medium, mesh = self.medium, self.medium.mesh
        if not isinstance(mesh, VoxelMesh) or mesh.degree > 1 or task_set.boundary != "periodic":
            return None
        if isinstance(task_set, Coherent):
            return None
        if medium.quadrature_degree != mesh.quadrature_degree or len(medium.table) > MAX_PHASES:
            return None  # the quadrature differs if a phase is a function of position
        if not medium.symmetric and (medium.pores.any() or medium.contrast > UNSYMMETRIC_CONTRAST):
            return None
        if not medium.symmetric and medium.subtracts_residual:
            return None
        nx, ny, nz = (grid := smallest_grid(mesh, task_set.N)).shape
        c, loads = medium.kinematics.components, medium.kinematics.loads
        unknowns, entries = c * nx * ny * nz, c**2 * ny * (nz // 2 + 1)
        itemsize = 4 if self._phases.allow_single_precision else 8
        step = SECONDS_PER_UNKNOWN * unknowns * itemsize / 4 + SECONDS_PER_PLANE * c * nx + SECONDS_PER_STEP
        # Memory holds each load's field, the residual, the direction, its forces, a spectrum and the labels twice.
        total_bytes = unknowns * (1 + 2 / nx) * (8 * loads + 4 * itemsize + 4 / c) + BYTES_PER_ENTRY * entries
        step *= WINDOW_SLOWDOWN if isinstance(grid, WindowGrid) else 1
        if not medium.symmetric:
            step, total_bytes = UNSYMMETRIC_SLOWDOWN * step, total_bytes + 8 * unknowns * (loads + UNSYMMETRIC_VECTORS)
        setup = 2e-3 + SECONDS_PER_ENTRY * entries
        steps = self._steps(task_set) + RESIDUAL_STEPS * 2**mesh.dimension * medium.subtracts_residual
        return Cost("voxel", unknowns, setup, loads * steps * step, 1, total_bytes, distributed=True)

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> "VoxelEngine":
        from defect_homog.engines.voxel.engine import VoxelEngine

        return VoxelEngine(self.medium, self._phases, self.solver.tolerance, comm)

    @cached_property
    def _phases(self) -> VoxelPhases:
        return VoxelPhases.of(self.medium)

    def _steps(self, task_set: TaskSet) -> float:
        """The steps for one load, by the classical bound for conjugate gradients. Residual checks cost two more."""
        phases, tolerance = self._phases, self.solver.tolerance
        if isinstance(task_set, Interactions):
            tolerance = cluster_tolerance(tolerance, task_set.cells)
        porous = PORE_CONTRAST * self.medium.kinematics.components**2 * bool(phases.shares[:, phases.pore].any())
        return 2 + math.sqrt(min(max(phases.contrast, porous), SATURATED_CONTRAST)) * math.log(1 / tolerance) / 4
