"""The fem engine: assemble and solve the whole supercell for each arrangement, with DOLFINx and PETSc under MPI."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError
from defect_homog.engines.fem.linear_solvers import factorization_bytes, prefers_direct
from defect_homog.engines.fem.solver.compilation import CannotCompile
from defect_homog.engines.fem.solver.fields import cell_dofs, fields_from
from defect_homog.engines.fem.solver.linear_system import Options, global_options
from defect_homog.engines.fem.solver.supercell import Solution, Supercell
from defect_homog.engines.fields import Fields
from defect_homog.engines.medium import Medium
from defect_homog.engines.solved import Probes, SolvedCells, SolvedImage
from defect_homog.engines.voxel.grid import Grid
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.clusters import Clusters
from defect_homog.methods.engine import Boundary
from defect_homog.methods.whole_supercells import WholeSupercells, cluster_tolerance

#: The least tolerance that a solve is given when a tighter one than the study's is needed.
_LEAST_TOLERANCE = 1e-16


class FemEngine:
    """An Engine for every boundary condition and any cell. `memory` is that of all ranks in `comm`."""

    def __init__(
        self, medium: Medium, boundary: Boundary, tolerance: float, options: Options, comm: MPI.Comm, memory: float
    ) -> None:
        self.measurements: dict[str, float] = {}
        if boundary == "neumann":
            medium.check_neumann()
        if boundary == "neumann" and medium.has_voids and medium.pores_reach_faces:  # no traction can act on a hole
            medium, self.measurements = medium.with_stand_in(), {"stand_in": medium.scale * medium.stand_in}
        self.medium, self.boundary, self._tolerance = medium, boundary, tolerance
        self._options, self._comm, self._memory = {**global_options(), **options}, comm, memory
        self._supercell: Supercell | None = None
        self._clusters: WholeSupercells | None = None
        self._probes = Probes(medium, lambda state: np.transpose)  # this engine gives probes all of a cell's dofs

    def tensors(self, states: Ints, probabilities: Floats) -> Floats:
        tensors = np.array([self.solve(arrangement).tensor for arrangement in states])
        return self.medium.with_exact_zeros(tensors, states) if self.boundary == "periodic" else tensors

    def interactions(self, N: int, clusters: Clusters) -> Floats:
        if self._clusters is None or self._clusters.N != N:
            d = self.medium.mesh.dimension
            tolerance = cluster_tolerance(self._tolerance, N**d)
            start = self._periodic_start if self.boundary == "dirichlet" else None
            self._clusters = WholeSupercells(N, d, lambda states: self.solve(states, tolerance, start).tensor)
        return self._clusters.interactions(clusters)

    def solved(self, states: Ints, probabilities: Floats, tightening: float) -> Iterator[SolvedCells | SolvedImage]:
        medium, tolerance = self.medium, max(self._tolerance / tightening, _LEAST_TOLERANCE)
        for one in states:
            solution, space = self.solve(one, tolerance), self.supercell(one).space
            correctors = space.collect(solution.fields - space.imposed)
            if isinstance(medium.mesh, VoxelMesh):
                fields = fields_from(medium, space.tiling, solution.tensor, correctors, self.boundary)
                yield SolvedImage(
                    medium, ImageFields(**vars(fields), grid=Grid(medium.mesh, len(one)), arrangement=one)
                )
            else:
                tensor = medium.with_exact_zeros(solution.tensor[None], one[None])[0]
                yield SolvedCells(self._probes, one, tensor, partial(cell_dofs, medium, space.tiling, correctors))

    def fields(self, states: Ints) -> Fields:
        """The fields of one arrangement. All ranks must call it."""
        try:
            solution, space = self.solve(states), self.supercell(states).space
            correctors = space.collect(solution.fields - space.imposed)
        finally:
            self.release()
        return fields_from(self.medium, space.tiling, solution.tensor, correctors, self.boundary)

    def swapped(self) -> "FemEngine":
        return FemEngine(self.medium.swapped(), self.boundary, self._tolerance, self._options, self._comm, self._memory)

    def supercell(self, states: Ints) -> Supercell:
        if self._supercell is None or not self._supercell.serves(states):
            self.release()
            self._supercell = self._make(states, prefers_direct(self.medium, len(states), self._memory))
        return self._supercell

    def solve(
        self, states: Ints, tolerance: float | None = None, start: Callable[[Supercell], Solution] | None = None
    ) -> Solution:
        """Solve one arrangement. Where multigrid fails, factorize, if that fits and the user set no options."""
        N = len(states)

        def attempt(supercell: Supercell) -> Solution:
            return supercell.solve(states, tolerance or self._tolerance, start(supercell) if start else None)

        try:
            try:
                return attempt(self.supercell(states))
            except ComputationError as error:
                fits = factorization_bytes(self.medium, N) < self._memory
                if (
                    isinstance(error, CannotCompile)
                    or self._options
                    or not fits
                    or prefers_direct(self.medium, N, self._memory)
                ):
                    raise
            self.release()
            self._supercell = self._make(states, direct=True)
            return attempt(self._supercell)
        except CannotCompile:
            raise
        except ComputationError as error:
            cure = "check solver.petsc" if self._options else "lower the contrast or loosen solver.tolerance"
            raise ComputationError(f"fem engine, N = {N}: {error}; {cure}") from None

    def response(self, states: Ints, load: Floats) -> Floats:
        """The scalar solution under nodal sources. Both are indexed by the tiling's node ids, and on every rank."""
        try:
            return self.supercell(states).response(states, load, self._tolerance)
        finally:
            self.release()

    def release(self) -> None:
        if self._supercell is not None:
            self._supercell.destroy()
        self._supercell = None

    def _make(self, states: Ints, direct: bool) -> Supercell:
        return Supercell(self.medium, states.copy(), self.boundary, self._comm, direct, self._options)

    def _periodic_start(self, supercell: Supercell) -> Solution:
        """The perfect lattice's solution. As a Dirichlet value, it makes just the defects' perturbation vanish."""
        tensor, correctors = self._cell_correctors
        space = supercell.space
        tiled = correctors[:, :, space.ids % self.medium.dofmap.nodes_per_cell]
        return Solution(tensor, *(space.imposed + space.field(w) for w in tiled))

    @cached_property
    def _cell_correctors(self) -> tuple[Floats, Floats]:
        """The perfect lattice's tensor, and its correctors and their adjoints (2, loads, nodes per cell, c)."""
        cell = FemEngine(self.medium, "periodic", 1e-16, self._options, self._comm, self._memory)
        perfect = np.zeros((1,) * self.medium.mesh.dimension, dtype=np.int8)
        solution, space = cell.solve(perfect), cell.supercell(perfect).space
        by_id = np.array([space.collect(u - space.imposed) for u in (solution.fields, solution.adjoints)])
        used = np.unique(np.concatenate(self._comm.allgather(space.ids)))
        correctors = np.zeros_like(by_id[:, :, : self.medium.dofmap.nodes_per_cell])
        correctors[:, :, space.tiling.periodic_image(used)] = by_id[:, :, used]
        cell.release()
        return solution.tensor, correctors
