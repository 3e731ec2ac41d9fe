"""Solve a periodic supercell of an image for each arrangement of states. The ranks of a communicator share a solve."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints, Mask, symmetric_part
from defect_homog.base.errors import ComputationError
from defect_homog.engines.connectivity import supported_loads
from defect_homog.engines.medium import Medium
from defect_homog.engines.solved import SolvedImage
from defect_homog.engines.voxel.conjugate_gradients import ConjugateGradients
from defect_homog.engines.voxel.element import energy_matrices, imposed_modes
from defect_homog.engines.voxel.fields import VoxelFields
from defect_homog.engines.voxel.grid import Grid, WindowGrid, smallest_grid, tiled
from defect_homog.engines.voxel.iteration import Equilibrium, Iteration, Operators, Orthomin
from defect_homog.engines.voxel.kernels import Precision, load_on_all
from defect_homog.engines.voxel.mirror import MirroredInverse
from defect_homog.engines.voxel.phases import VoxelPhases
from defect_homog.engines.voxel.preconditioner import PeriodicInverse, ReferenceInverse
from defect_homog.engines.voxel.residual_estimate import energy_drop
from defect_homog.engines.voxel.slab import Slab
from defect_homog.engines.voxel.stencil import Stencil
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.clusters import Clusters
from defect_homog.methods.whole_supercells import WholeSupercells, cluster_tolerance

log = logging.getLogger(__name__)

SECONDS_PER_REPORT = 10
#: Below this fraction of the weakest solid's modulus, a porous sample's is set to 0: it is a mechanism.
ZERO_MODULUS = 1e-13


@dataclass(frozen=True, eq=False)
class Solution:
    tensor: Floats  #: (loads, loads), in the user's unit
    grid: Grid
    slab: Slab
    fluctuations: dict[int, Floats]  #: the corrector of each load, with ghost planes, in the grid's unit of length


class VoxelEngine:
    """An Engine for periodic supercells of an image with uniform moduli in each phase, symmetric if there are pores."""

    def __init__(self, medium: Medium, phases: VoxelPhases, tolerance: float, comm: MPI.Comm) -> None:
        assert isinstance(medium.mesh, VoxelMesh)
        self.medium, self.mesh, self.phases = medium, medium.mesh, phases
        self._tolerance, self._comm = tolerance, comm
        self._operators: Operators | None = None
        self._operators_key: tuple[type, int] | None = None
        self._clusters: WholeSupercells | None = None
        self._next_report = math.inf

    def tensors(self, states: Ints, probabilities: Floats) -> Floats:
        return np.array([self.solve(arrangement).tensor for arrangement in states])

    def interactions(self, N: int, clusters: Clusters) -> Floats:
        if self._clusters is None or self._clusters.N != N:
            d = self.mesh.dimension
            tolerance = cluster_tolerance(self._tolerance, N**d)
            self._clusters = WholeSupercells(N, d, lambda states: self.solve(states, tolerance).tensor)
        return self._clusters.interactions(clusters)

    def solved(self, states: Ints, probabilities: Floats, tightening: float) -> Iterator[SolvedImage]:
        for one in states:  # `tightening` is ignored: the error of stepped boundaries far exceeds the solver's
            fields = self.fields(one, everywhere=True)
            assert fields is not None
            yield SolvedImage(self.medium, fields)

    def fields(self, states: Ints, everywhere: bool) -> VoxelFields | None:
        """Collective. Ranks other than the first get them only if `everywhere`."""
        solution = self.solve(states, for_fields=True)
        self.release()
        grid, slab, correctors = solution.grid, solution.slab, []
        for load in sorted(solution.fluctuations):
            whole = slab.whole(solution.fluctuations.pop(load)[1:-1], everywhere)
            if len(whole):
                whole *= grid.length
                correctors.append(grid.as_image(whole))
        return VoxelFields(self.medium, grid, states, solution.tensor, correctors) if correctors else None

    @property
    def measurements(self) -> dict[str, float]:
        return {}

    def swapped(self) -> "VoxelEngine":
        return VoxelEngine(
            self.medium.swapped(), replace(self.phases, shares=self.phases.shares[::-1]), self._tolerance, self._comm
        )

    def release(self) -> None:
        self._operators = None

    def solve(self, states: Ints, tolerance: float | None = None, for_fields: bool = False) -> Solution:
        """Solve one arrangement. Unless `for_fields`, skip unsupported loads, and use a mirrored image's symmetry."""
        grid, phases = (Grid if for_fields else smallest_grid)(self.mesh, len(states)), self.phases
        porous = bool(phases.shares[np.unique(states), phases.pore].any())
        supported = self._supported_loads(states) if porous else np.eye(self.medium.kinematics.loads)
        loads = np.flatnonzero(supported.any(axis=0) | for_fields).tolist()
        slab = self._operators_for(grid).slab
        labels = grid.labels(self.medium.rows, phases, states, range(slab.own.start - 1, slab.own.stop))
        try:
            tensor, fluctuations = self._equilibrate(grid, labels, porous, loads, tolerance or self._tolerance)
        except ComputationError as error:
            cure = "lower the contrast or loosen solver.tolerance"
            raise ComputationError(f"voxel engine, N = {grid.N}: {error}; {cure}") from None
        if porous:
            tensor = symmetric_part(supported @ tensor @ supported)
            vanishing = np.diag(tensor) <= ZERO_MODULUS * phases.weakest
            tensor[vanishing], tensor[:, vanishing] = 0, 0
            self._warn_of_zeros(vanishing, oblique=bool(round(np.trace(supported)) < (~vanishing).sum()))
        if self.medium.subtracts_residual and fluctuations:
            drop = energy_drop(
                grid, self._operators_for(grid), self.medium.kinematics, phases.moduli, labels, fluctuations
            )
            tensor -= supported @ drop @ supported
        return Solution(self.medium.scale * tensor, grid, slab, fluctuations)

    def _equilibrate(
        self, grid: Grid, labels: Ints, porous: bool, loads: list[int], tolerance: float
    ) -> tuple[Floats, dict[int, Floats]]:
        """The tensor and the correctors. The tensor is a(u, adjoint), so its error is quadratic in the fields'."""
        operators, phases, voxels = self._operators_for(grid), self.phases, grid.voxel_count
        imposed = imposed_modes(self.medium.kinematics, grid.edges)
        tensor, fluctuations, least = np.zeros((len(imposed),) * 2), dict[int, Floats](), phases.spectrum[0]
        signs = grid.signs(self.medium.kinematics)[1]
        self._next_report = time.monotonic() + SECONDS_PER_REPORT

        def solve(iteration: Iteration, load: int, kind: str = "load") -> Equilibrium:
            report = partial(self._report, f"{kind} {loads.index(load) + 1} of {len(loads)}", tolerance)
            if isinstance(operators.inverse, MirroredInverse):
                operators.inverse.set_parity(signs[load])
            return iteration.solve(imposed[load], tolerance, report)

        if phases.symmetric:
            zero_energy = (
                porous * ZERO_MODULUS / 10 * phases.weakest * voxels
            )  # below the cutoff, to allow for rounding
            iteration: Iteration = ConjugateGradients(operators, labels, least, zero_energy)
            adjoints = fluctuations
        else:
            transposed = replace(operators, exact=self._stencil(phases.moduli.mT, grid, operators.slab, np.float64))
            adjoints = {a: solve(Orthomin(transposed, labels, least), a, "adjoint load").field for a in loads}
            iteration = Orthomin(operators, labels, least)
        for b in loads:
            found = solve(iteration, b)
            for a, adjoint in adjoints.items():
                if np.array_equal(signs[a], signs[b]):  # otherwise mirror symmetry makes this entry zero
                    tensor[a, b] = imposed[a] @ found.modal_forces + iteration.work_on(adjoint)
            if phases.symmetric:
                tensor[b], tensor[b, b] = tensor[:, b], found.energy
            fluctuations[b] = found.field
        return tensor / voxels, fluctuations

    def _stencil(self, moduli: Floats, grid: Grid, slab: Slab, precision: Precision) -> Stencil:
        return Stencil(energy_matrices(moduli, self.medium.kinematics, grid.edges), slab, precision)

    def _operators_for(self, grid: Grid) -> Operators:
        if self._operators is None or self._operators_key != (type(grid), grid.N):
            self.release()
            self._operators_key = type(grid), grid.N
            kinematics, phases = self.medium.kinematics, self.phases
            # Where there are more ranks than planes, the grid is tiny, and each solves it alone.
            slab = Slab(
                grid.shape, kinematics.components, self._comm if self._comm.size <= grid.shape[0] else MPI.COMM_SELF
            )
            precision: Precision = np.float32 if phases.allow_single_precision else np.float64
            load_on_all(self._comm, precision)
            reference = energy_matrices(phases.reference, kinematics, grid.edges)
            inverse: ReferenceInverse = (
                MirroredInverse(reference, slab, precision, grid.signs(kinematics)[0])
                if isinstance(grid, WindowGrid)
                else PeriodicInverse(reference, slab, precision)
            )
            exact, working = (self._stencil(phases.moduli, grid, slab, one) for one in (np.float64, precision))
            self._operators = Operators(slab, precision, exact, working, inverse)
        return self._operators

    def _supported_loads(self, states: Ints) -> Floats:
        from defect_homog.engines.voxel.percolation import links_across_faces, links_of_window

        supported = None
        if self._comm.rank == 0:
            mesh, on_window = self.mesh, self.mesh.mirrored and len(states) == 1
            voxels = (slice(0, n // 2 if on_window else n, mesh.split) for n in mesh.shape)
            rows = tiled(self.medium.rows.reshape(-1, *mesh.shape)[:, *voxels], states)
            links = (links_of_window if on_window else links_across_faces)(
                (self.phases.codes != self.phases.pore)[rows]
            )
            supported = supported_loads(links, mesh.unit_lattice, self.medium.kinematics)
        return self._comm.bcast(supported)

    def _warn_of_zeros(self, vanishing: Mask, oblique: bool) -> None:
        physics = self.medium.physics
        rows = [name for name, zero in zip(physics.axes(self.mesh.dimension), vanishing, strict=False) if zero]
        where = [f"in row and column {', '.join(rows)}"] * bool(rows) + ["in an oblique direction"] * oblique
        if where:
            log.warning(f"a sample does not percolate: its pores leave it no {physics.noun} {' and '.join(where)}")

    def _report(self, load: str, tolerance: float, steps: int, error: float) -> None:
        if self._comm.rank == 0 and time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + SECONDS_PER_REPORT
            log.info("voxel engine: %s, step %d, error about %.0e, aiming at %.0e", load, steps, error, tolerance)
