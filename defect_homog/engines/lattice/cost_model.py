"""Estimate the time and memory of the lattice engine from the mesh alone, and decide where to use port reduction.

*Training* is the construction of the ports' basis. The *clearance* is the distance from the cell's boundary to the
nearest place where the states differ, as a fraction of the cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np

from defect_homog.base.arrays import Ints, Mask
from defect_homog.engines.cost_model import Cost, CostModel
from defect_homog.engines.lattice.assembly import is_in_pieces, stand_in
from defect_homog.engines.lattice.choices import TRAINING_N, cluster_method, green_sizes, refinements
from defect_homog.engines.lattice.operation_counts import CALL, CellSizes, MeshSizes, factorization_cost
from defect_homog.engines.medium import STAND_IN, Medium
from defect_homog.engines.probes import probe_count
from defect_homog.engines.settings import Solver
from defect_homog.meshing.cell_mesh import ABSENT
from defect_homog.meshing.elements import quadrature, reference_nodes
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.clusters import cluster_count
from defect_homog.methods.engine import Boundary, Engine
from defect_homog.methods.task_sets import Coherent, Interactions, Loaded, TaskSet

if TYPE_CHECKING:
    from mpi4py import MPI

    from defect_homog.engines.lattice.set_up import CellBuilder

#: The choice of ports assumes this many samples, so that asking for more cannot change it, and with it the results.
TYPICAL_SAMPLES = 40
#: Ports are used on a supercell where they save this fraction of the training time. Other supercells repay the rest.
SHARE_OF_TRAINING = 0.2
#: They are used on all supercells if training takes less than this many times as long as condensing without them.
CHEAP_TRAINING = 4.0
#: They are never used if they would keep more than this share of the dofs.
MOST_KEPT = 0.7
#: A study's typical N, by dimension. If ports are used there, their training is charged once for the whole study.
TYPICAL_N = {1: 20, 2: 20, 3: 6}
#: Below this tolerance ports are not used: training needs still tighter solves, which rounding prevents.
LEAST_TOLERANCE = 1e-11
#: Below this clearance, a defect makes the traces on the boundary rougher, so that ports need more functions.
SMOOTH_CLEARANCE = 0.2
#: Pairs reuse the Green function of single defects, unless another rank has it. They are charged this share of it.
SECOND_GREEN = 0.1
#: Ranks share a condensed cell only if it has fewer bytes than the first, and takes longer to build than the second.
SHARED_BYTES, SHARED_SECONDS = 1e9, 0.1
#: While ports are trained, states keep their factorizations up to this many bytes. The others are factorized anew.
KEPT_BYTES = 1e9
#: The seconds for the measures at one probe point, and for each local dof from which its field is computed.
PROBE_SECONDS, PROBE_SECONDS_PER_DOF = 2e-8, 2e-10
#: The seconds that the residuals of one periodic cell take, for each entry of the gradient at a quadrature point.
POINT_SECONDS = 5e-7
#: The seconds of a batch of clusters; and the least and greatest number of values in a batch of arrangements.
BATCH_SECONDS, BATCH_VALUES = 2.0, (4e5, 1e7)


def lattice_cost_model(medium: Medium, solver: Solver) -> CostModel:
    return LatticeCostModel.of(medium, solver) if len(medium.rows) > 1 else PerfectLatticeCostModel(medium, solver)


def _can_solve(medium: Medium, task_set: TaskSet) -> bool:
    return task_set.boundary == "periodic" and not (isinstance(task_set, Loaded) and isinstance(medium.mesh, VoxelMesh))


def _element_entries(medium: Medium) -> int:
    """The entries of all element matrices of one state. An image may be too large to be given elements."""
    mesh, kinematics = medium.mesh, medium.kinematics
    nodes = len(reference_nodes(mesh.cell_type, mesh.degree))
    return mesh.element_count * (kinematics.components * nodes + int(kinematics.generalized.sum())) ** 2


@dataclass(frozen=True)
class PerfectLatticeCostModel:
    """The lattice engine's CostModel for a medium with one state, whose periodic cell is solved once."""

    medium: Medium
    solver: Solver

    @property
    def setup_seconds(self) -> float:
        return self._seconds_and_bytes[0]

    def cost(self, task_set: TaskSet, memory: float) -> Cost | None:
        if not _can_solve(self.medium, task_set):
            return None
        mesh, kinematics = self.medium.mesh, self.medium.kinematics
        probes = len(task_set.loads) * task_set.cells * probe_count(mesh) if isinstance(task_set, Loaded) else 0
        seconds = CALL + probes * (PROBE_SECONDS + kinematics.loads * PROBE_SECONDS_PER_DOF)
        unknowns, needed = kinematics.components * mesh.master_count, self._seconds_and_bytes[1] + 8 * task_set.cells
        return Cost("lattice", unknowns, 0, seconds, 1, needed, fits_indices=_element_entries(self.medium) < 2**31)

    @cached_property
    def _seconds_and_bytes(self) -> tuple[float, float]:
        medium, mesh = self.medium, self.medium.mesh
        points = mesh.element_count * len(quadrature(mesh.cell_type, medium.quadrature_degree)[1])
        d, c = mesh.dimension, medium.kinematics.components
        seconds, needed = factorization_cost(d, mesh.master_count, c, _element_entries(medium), medium.symmetric)
        return seconds + POINT_SECONDS * d * c * points, needed

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        from defect_homog.engines.lattice.perfect_lattice import PerfectLatticeEngine

        return PerfectLatticeEngine(self.medium, self.solver.tolerance)


def mesh_sizes(medium: Medium) -> MeshSizes:
    mesh, kinematics, c = medium.mesh, medium.kinematics, medium.kinematics.components
    d, generalized = mesh.dimension, int(kinematics.generalized.sum())
    if isinstance(mesh, VoxelMesh):  # counted, since an image may be too large to be given nodes
        inner = math.prod(n * mesh.degree - 1 for n in mesh.shape)
        boundary, masters = mesh.node_count - inner, mesh.master_count - inner
        clearance, defect_nodes = _clearance_in_image(medium.rows.reshape(-1, *mesh.shape)), boundary
    else:
        changed, boundary, masters = _changed_elements(medium), medium.dofmap.boundary_count, medium.dofmap.master_count
        inside, outside = (np.isin(np.arange(len(mesh.points)), mesh.elements[part]) for part in (changed, ~changed))
        heights = mesh.unit_cell.face_coordinates(mesh.fractional[inside] @ mesh.lattice)
        clearance = round(max(0.5 - float(np.abs(heights).max(initial=0)), 0), 9)
        defect_nodes = int((inside & (outside | mesh.on_boundary)).sum())  # the nodes through which a defect acts
    contrast = 1 / STAND_IN if medium.has_voids else medium.contrast
    # Model the defect as a disc with this clearance from a circular boundary. The disc returns the share `reflection`
    # of a boundary field, and so changes the boundary's stiffness by the factor `condition`.
    reflection = (1 - 2 * clearance) ** 2 * (contrast - 1) / (contrast + 1)
    condition = (1 + reflection) / (1 - reflection) if clearance > 0 else contrast
    local, modes = c * boundary + generalized, max(c * min(defect_nodes, boundary) + generalized, 1)
    full = CellSizes(d, kinematics.loads, local, c * masters, medium.symmetric, condition, modes, len(medium.rows))
    roughness = max(1 - clearance / SMOOTH_CLEARANCE, 0) + (clearance == 0 and isinstance(mesh, VoxelMesh))
    return MeshSizes(c * mesh.node_count, c, _element_entries(medium), partial(refinements, medium), roughness, full)


def _changed_elements(medium: Medium) -> Mask:
    """(elements,): roughly, where the states differ. With separate meshes, all outside the host phase counts."""
    mesh, present = medium.mesh, medium.rows != ABSENT
    if present.all():
        changed = (medium.rows != medium.rows[0]).any(axis=0)
    else:
        outermost = mesh.phases[0, mesh.outer_facets[0] // mesh.facets_per_element]
        changed = (present & (mesh.phases != np.bincount(outermost[outermost != ABSENT]).argmax())).any(axis=0)
    # Where an interface or a crack differs, mark the adjacent element that is farther from the cell's boundary.
    laws = [{*zip(one.facets.tolist(), map(tuple, one.compliances.tolist()), strict=True)} for one in medium.jumps]
    facets = np.array([facet for facet, _ in set.union(*laws) - set.intersection(*laws)], dtype=int)
    if len(facets):
        sides = np.stack([facets, np.where((other := mesh.facet_neighbours[facets]) < 0, facets, other)])
        sides //= mesh.facets_per_element
        touches = mesh.on_boundary[mesh.elements[sides]].sum(axis=2)
        changed[np.where(touches[0] <= touches[1], *sides)] = True
    return changed


def _clearance_in_image(rows: Ints) -> float:
    """The clearance of an image, from each state's rows of moduli (states, *voxels)."""
    clearance = 0.5
    for axis, n in enumerate(rows.shape[1:], start=1):
        for depth in range(math.ceil(clearance * n)):
            if ((layers := rows.take([depth, -1 - depth], axis)) != layers[0]).any():
                clearance = depth / n
                break
    return clearance


@dataclass(frozen=True)
class LatticeCostModel:
    """The lattice engine's CostModel.

    An argument `size` is the number of defects in a cluster, 0 for whole arrangements, or None for the coherent cell.
    """

    medium: Medium
    solver: Solver
    sizes: MeshSizes

    @classmethod
    def of(cls, medium: Medium, solver: Solver) -> Self:
        return cls(medium, solver, mesh_sizes(medium))

    @property
    def setup_seconds(self) -> float:
        return sum(map(self.sizes.seconds, self._typical_ports))

    def cost(self, task_set: TaskSet, memory: float) -> Cost | None:
        if not (_can_solve(self.medium, task_set) and self.sizes.full.masters):
            return None
        N, size, tolerance = task_set.N, _cluster_size(task_set), self.solver.tolerance
        ports = self.port_tolerance(N, size)
        sizes = self.sizes.condensed(ports)
        set_up, per_tensor = self.seconds(sizes, N, size or 0, memory)
        if isinstance(task_set, Coherent):
            states = int((task_set.probabilities > 0).sum())
            seconds = sizes.coherent(green_sizes(N, task_set.infinite), states, task_set.order)
            set_up, per_tensor, batch, needed = 0, seconds / task_set.count, task_set.count, sizes.coherent_bytes(N)
        elif size and (method := cluster_method(sizes.condition, 1, task_set.cells, tolerance)):
            set_up *= SECOND_GREEN if size == 2 else 1
            itemsize = 16 if method == "extended" else 8
            needed = sizes.green_function_bytes(N, sizes.cluster_dofs(N, size, method)[0] + 2, itemsize)
            batch, needed = (
                math.ceil(BATCH_SECONDS / per_tensor),
                needed + 200 * task_set.count + 60 * task_set.cells * size,
            )
        elif sizes.factorizes(N, tolerance, memory):
            batch, needed = 1, sizes.factorization_bytes(N)
        else:
            n, _, itemsize = sizes.iteration_dofs()
            values = sizes.loads * n * task_set.cells
            # Enough right-hand sides to fill the cache, and to share the cost of reading the Green function.
            batch = max(math.ceil(BATCH_VALUES[0] / values), math.ceil(n / (6 * sizes.loads)))
            batch = max(1, min(batch, 256, int(BATCH_VALUES[1] / values), task_set.count))
            vectors = 8 if sizes.symmetric else 22
            needed = sizes.green_function_bytes(N, n, itemsize) + batch * values * (16 + itemsize * vectors)
        if isinstance(task_set, Loaded):
            probes = len(task_set.loads) * task_set.cells * probe_count(self.medium.mesh)
            per_tensor += probes * (PROBE_SECONDS + sizes.local * PROBE_SECONDS_PER_DOF)
        set_up += 0 if ports in self._typical_ports else SHARE_OF_TRAINING * self.sizes.seconds(ports)
        peak = max(self.sizes.bytes(ports, self._kept_states), sizes.bytes + needed)
        return Cost("lattice", sizes.masters * task_set.cells, set_up, per_tensor, batch, peak)

    def seconds(self, sizes: CellSizes, N: int, size: int, memory: float) -> tuple[float, float]:
        """The seconds for a supercell's set-up, and for each of its tensors."""
        method = cluster_method(sizes.condition, 1, N**sizes.d, self.solver.tolerance) if size else None
        return sizes.clusters(N, size, method) if method else sizes.arrangements(N, self.solver.tolerance, memory)

    def port_tolerance(self, N: int, size: int | None) -> float | None:
        """The tolerance of the ports, or None if they are not used.

        It depends only on the medium, the [solver] settings, N and `size`, so that ranks, shards and restarts agree.
        """
        full, tolerance = self.sizes.full, self.solver.tolerance
        if size and full.d == 2 and stand_in(self.medium):  # rounding would force clusters onto whole supercells
            return None
        if is_in_pieces(self.medium):  # ports are fitted to reproduce the rigid modes of one piece only
            return None
        if not self.solver.ports or full.d not in TRAINING_N or tolerance < LEAST_TOLERANCE:
            return None
        if self.sizes.condensed(tolerance).masters > MOST_KEPT * full.masters:
            return None
        training, condensing = self.sizes.seconds(tolerance), self.sizes.seconds(None)
        if size is None or training < CHEAP_TRAINING * condensing:  # the coherent cell inverts the lattice many times
            pays = True
        elif self.medium.is_mesh_level:  # it solves only pairs on a small supercell
            pays = training < condensing + 2 * self._saving(TRAINING_N[full.d], 2)
        else:
            pays = N > 1 and self._saving(N, size) > SHARE_OF_TRAINING * training
        return tolerance if pays else None

    def _saving(self, N: int, size: int) -> float:
        """The seconds that ports save on one supercell."""
        full = self.sizes.full
        size = max(size, 2) if size else 0  # single defects share the Green function of pairs
        count = cluster_count(N, full.d, size, full.states - 1) if size else TYPICAL_SAMPLES
        both = (self.seconds(self.sizes.condensed(ports), N, size, math.inf) for ports in (None, self.solver.tolerance))
        without, with_ports = (set_up + count * per_tensor for set_up, per_tensor in both)
        return without - with_ports

    @cached_property
    def _typical_ports(self) -> set[float | None]:
        """The values of `port_tolerance` in a typical study: None, the tolerance, or both."""
        return {self.port_tolerance(N, 0) for N in (1, TYPICAL_N[self.sizes.full.d])}

    @property
    def _kept_states(self) -> int:
        """How many states keep their factorizations: at least two, which covers one kind of defect."""
        return max(2, int(KEPT_BYTES / self.sizes.state_bytes(self.solver.tolerance)))

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        from defect_homog.engines.lattice.engine import LatticeEngine

        cell_for = cache(lambda N, size: self._builder(self.port_tolerance(N, size), memory).cell())
        return LatticeEngine(cell_for, self.medium, self.solver.tolerance, memory)

    def share_set_up(self, task_sets: Sequence[TaskSet], comm: "MPI.Intracomm", memory: float) -> None:
        for ports in dict.fromkeys(self.port_tolerance(one.N, _cluster_size(one)) for one in task_sets):
            fits = self.sizes.condensed(ports).bytes < min(SHARED_BYTES, memory)
            if fits and self.sizes.seconds(ports) > SHARED_SECONDS:
                self._builder(ports, memory).build_together(comm)

    def _builder(self, ports: float | None, memory: float) -> "CellBuilder":
        from defect_homog.engines.lattice.set_up import CellBuilder

        return CellBuilder(self.medium, ports, self.sizes.bytes(None, 0) < memory, self._kept_states)


def _cluster_size(task_set: TaskSet) -> int | None:
    if isinstance(task_set, Coherent):
        return None
    return task_set.size if isinstance(task_set, Interactions) else 0
