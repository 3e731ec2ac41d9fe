"""The moduli of every state on the cell mesh: all that an engine needs to know of a material."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.base.model import BadKey
from defect_homog.engines.connectivity import Connectivity
from defect_homog.engines.oriented_phases import with_turned_moduli
from defect_homog.engines.reflections import with_reflected_moduli
from defect_homog.engines.scattered_phases import with_a_phase_per_value
from defect_homog.material.composite import Material, law_of
from defect_homog.meshing.cell_mesh import ABSENT, CellMesh, NodalMesh
from defect_homog.meshing.dofmap import CellDofmap
from defect_homog.meshing.elements import quadrature
from defect_homog.meshing.facets import facet_quadrature
from defect_homog.meshing.jumps import JumpFacets, find_jumps
from defect_homog.meshing.settings import Mesh
from defect_homog.meshing.voxel_mesh import VoxelMesh, phase_shares
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.phases import Law, is_pore, varies
from defect_homog.physics.protocol import Physics

log = logging.getLogger(__name__)

#: Beyond this ratio of moduli, double precision cannot tell the weakest phase from nothing.
MAX_CONTRAST = 1e13
#: The ersatz modulus, which replaces a void where 0 would be singular, as a fraction of the least modulus.
STAND_IN = 1e-8
#: The relative shift of a singular matrix's diagonal: above rounding, and far below the stiffness of slender parts.
_SHIFT = 1e-14


@dataclass(frozen=True, eq=False)
class Medium:
    """In state s, element e has the moduli scale * table[rows[s, e]]: one matrix, or one per quadrature point.

    A pore's moduli are 0, and its elements get no dofs, except in an image, which keeps its whole grid.

    If the phases expand with temperature, that is one more load, the last. With a = alpha / strain_unit, their
    moduli are then [[C, -C a], [-a C, a C a + c]], and the last column of any effective tensor is the thermal
    stress -C* alpha* / strain_unit. The constant c only makes the matrix definite: no result depends on it.
    """

    mesh: CellMesh
    physics: Physics
    table: Floats  #: (rows, 1 or points, loads, loads), of order one whatever the user's unit
    pores: Mask  #: (rows,), the rows of pores, which hold 0 or the ersatz modulus
    rows: Ints  #: (states, elements); ABSENT for an element that is not in the state's mesh
    jumps: tuple[JumpFacets, ...]  #: the interfaces and cracks of each state
    scale: float
    strain_unit: float  #: the thermal strain per degree that counts as 1; 0 without thermal expansion
    quadrature_degree: int
    is_swapped: bool = False
    least_tolerance: float = 0.0  #: a floor on the solver's tolerance, for a mesh that only serves an error estimate
    is_mesh_level: bool = False  #: whether only a few small supercells are solved, so that a long set-up does not pay
    subtracts_residual: bool = False  #: whether tensors are lowered as in engines/voxel/residual_estimate.py
    packed: tuple[Material, Mesh] | None = None  #: if this is a packing's first realization: how to mesh the others

    @classmethod
    def of(cls, material: Material, mesh: CellMesh) -> Self:
        stated, jumps = mesh, find_jumps(material, mesh)
        material, mesh = with_a_phase_per_value(material, mesh)
        used = np.flatnonzero(mesh.phase_volumes.any(axis=0)).tolist()
        uniform = not any(varies(material.phases[mesh.phase_names[index]]) for index in used)
        degree = mesh.quadrature_degree if uniform else 2 * mesh.degree + 2
        if uniform:  # a row for each phase, so that an image's labels serve as they are
            rows, places = mesh.phases, dict.fromkeys(used, mesh.origin[None, None])
        else:
            rows, places = _row_per_element(mesh, used, degree)
        blocks, strain_unit = _moduli(material, mesh, places)
        ordered = [blocks.get(index, blocks[used[0]]) for index in range(len(mesh.phase_names))] if uniform else None
        table = np.concatenate(ordered or list(blocks.values()))
        physics = PHYSICS[material.physics]
        if mesh.orientations is not None:
            table, rows = with_turned_moduli(table, rows, material, mesh)
        if isinstance(mesh, VoxelMesh) and mesh.mirrored:
            table, rows = with_reflected_moduli(table, rows, mesh, _kinematics(physics, mesh, table))
        pores = np.abs(table).max(axis=(1, 2, 3)) == 0
        scale = 2.0 ** np.floor(np.log2(np.abs(table).max()))  # a power of two, so that scaling is exact
        table = table / scale
        medium = cls(stated, physics, table, pores, rows, jumps, float(scale), strain_unit, degree)
        if (contrast := medium.contrast) > MAX_CONTRAST:
            raise InputError(
                f"phases: the contrast is {contrast:.0e}, and the limit is {MAX_CONTRAST:.0e}; write a pore as 0, "
                "and a perfect conductor or a rigid body as 1e6 times the other phases"
            )
        return medium

    def swapped(self) -> Self:
        """The medium with the reference cell and the one kind of defect exchanged."""
        return replace(self, rows=self.rows[::-1], jumps=self.jumps[::-1], is_swapped=not self.is_swapped)

    def untied(self) -> Self:
        """The medium for one cell under tractions, where opposite faces with unmatched meshes need not be tied."""
        assert isinstance(self.mesh, NodalMesh)
        return replace(self, mesh=replace(self.mesh, unmatched=()))

    def check_neumann(self) -> None:
        """Raise InputError if a uniform traction on the cell's boundary would act on a hole in the mesh."""
        if self.mesh.fills_cell:
            return
        mesh = self.untied().mesh
        free = np.setdiff1d(np.flatnonzero(mesh.facet_neighbours < 0), mesh.outer_facets[0])
        if mesh.on_boundary[mesh.nodes_of_facets(free)].any():
            raise InputError(
                "boundary: the mesh's holes reach the cell's boundary, and bear no traction there, so the Neumann "
                'tensor would be 0; use "periodic" or "dirichlet"'
            )

    def with_stand_in(self) -> Self:
        """The medium with the ersatz modulus in its pores, for problems that holes would make singular."""
        table = np.where(self.pores[:, None, None, None], self.stand_in * np.eye(self.table.shape[-1]), self.table)
        return replace(self, table=table)

    @property
    def stand_in(self) -> float:
        """The ersatz modulus, in the table's unit."""
        return self.weakest * max(STAND_IN, self.contrast / MAX_CONTRAST)

    @cached_property
    def dofmap(self) -> CellDofmap:
        holes = ~self.table.any(axis=(1, 2, 3)) & self.mesh.has_holes
        return CellDofmap.of(self.mesh, (self.rows != ABSENT) & ~holes[self.rows], self.jumps)

    @cached_property
    def has_voids(self) -> bool:
        """Whether there are pores or holes, or surfaces that bear no traction in some direction."""
        is_porous = bool(self.pores.any()) or not self.mesh.fills_cell
        return is_porous or any(np.isinf(one.compliances).any() for one in self.jumps)

    @property
    def pores_reach_faces(self) -> bool:
        mesh = self.untied().mesh if self.mesh.unmatched else self.mesh
        rows = self.rows[:, mesh.outer_facets[0] // mesh.facets_per_element]
        return bool(self.pores[rows[rows != ABSENT]].any())

    @cached_property
    def connectivity(self) -> Connectivity:
        """The connected pieces of the solid. Only needed if the medium `has_voids`."""
        solid = [~self.pores[rows[state.elements]] for rows, state in zip(self.rows, self.dofmap.states, strict=True)]
        return Connectivity(self.dofmap, solid)

    def with_exact_zeros(self, tensors: Floats, states: Ints) -> Floats:
        """The tensors of periodic supercells (n, N, ..., N), with 0 under each load that their solid cannot bear."""
        if not self.has_voids or self.connectivity.is_stable:
            return tensors
        supported = np.array([self.connectivity.supported_loads(one, self.kinematics) for one in states])
        if not np.allclose(supported, np.eye(self.kinematics.loads)):
            log.warning(f"a sample does not percolate: it is cut through, and has no {self.physics.noun} that way")
        return supported @ tensors @ supported

    @cached_property
    def kinematics(self) -> Kinematics:
        return _kinematics(self.physics, self.mesh, self.table)

    @cached_property
    def symmetric(self) -> bool:
        return np.allclose(self.table, self.table.mT, rtol=1e-14, atol=0)

    @cached_property
    def weakest(self) -> float:
        """The least modulus of the solids, in the table's unit."""
        return float(np.linalg.eigvalsh(symmetric_part(self.table[~self.pores])).min())

    @cached_property
    def contrast(self) -> float:
        """The ratio of the largest modulus to the least, without pores."""
        return float(np.linalg.norm(self.table, 2, axis=(2, 3)).max() / self.weakest)

    @cached_property
    def row_volumes(self) -> Floats:
        """(states, rows): each row's volume fraction. Only valid for an image, or with one row for each phase."""
        if isinstance(self.mesh, VoxelMesh):
            return np.array([phase_shares(rows, len(self.table)) for rows in self.rows])
        return self.mesh.phase_volumes[:: -1 if self.is_swapped else 1]

    @cached_property
    def means(self) -> Floats:
        """(states, 2, loads, loads): cell means of the symmetric moduli and of their inverse, in the user's unit.

        The second includes the interfaces' compliance, so its inverse is a lower bound. In it, pores, holes and
        open surfaces have the stiffness `stand_in`.
        """
        table = self.scale * symmetric_part(self.with_stand_in().table)
        both = np.stack([table * ~self.pores[:, None, None, None], np.linalg.inv(table)], axis=2)
        row_per_phase = len(self.table) == len(self.mesh.phase_names)
        if self.table.shape[1] == 1 and (row_per_phase or isinstance(self.mesh, VoxelMesh)):
            means = np.tensordot(self.row_volumes, both[:, 0], 1)
        else:
            weights = self.mesh.weights(self.quadrature_degree)
            weights = weights if self.table.shape[1] > 1 else weights.sum(axis=1, keepdims=True)
            means = np.array(
                [np.tensordot(weights[rows != ABSENT], both[rows[rows != ABSENT]], 2) for rows in self.rows]
            )
        means[:, 1] += [self._compliance_of(jumps) for jumps in self.jumps]
        means[:, 1] += self.mesh.unmeshed_volume / (self.scale * self.stand_in) * np.eye(table.shape[-1])
        return means

    def _compliance_of(self, jumps: JumpFacets) -> Floats:
        """(loads, loads): the mean strain that a state's jumps add under a uniform stress."""
        mesh, total = self.mesh, np.zeros(self.table.shape[2:])
        elements, facets = np.divmod(jumps.facets, mesh.facets_per_element)
        compliances = np.minimum(jumps.compliances / mesh.length, 1 / (self.scale * self.stand_in))
        for local in np.unique(facets):
            chosen = facets == local
            _, normals, weights = facet_quadrature(mesh, elements[chosen], local)
            weights[mesh.facet_neighbours[jumps.facets[chosen]] >= 0] /= 2  # those are listed twice
            law = np.einsum("fq,fk,kfqij->fqij", weights, compliances[chosen], directions_of(self.kinematics, normals))
            tractions = traction_operator(self.kinematics, normals)
            total += (tractions.mT @ law @ tractions).sum(axis=(0, 1))
        return total


def _kinematics(physics: Physics, mesh: CellMesh, table: Floats) -> Kinematics:
    operator = physics.strain(mesh.dimension)
    return Kinematics(np.pad(operator, [(0, table.shape[-1] - len(operator)), (0, 0), (0, 0)]))


def diagonal_shift(medium: Medium, diagonal: Floats) -> Floats:
    """The addition to a stiffness matrix's diagonal that makes it invertible although parts float freely."""
    return _SHIFT * np.where(diagonal > 0, diagonal, medium.weakest)


def traction_operator(kinematics: Kinematics, normals: Floats) -> Floats:
    """(..., c, loads): takes a stress to its traction on unit normals (..., d), or a flux to its normal part."""
    return np.einsum("aij,...j->...ia", kinematics.operator, normals)


def directions_of(kinematics: Kinematics, normals: Floats) -> Floats:
    """(2, ..., c, c): the projectors on a jump's normal and tangential parts. A scalar jump counts as normal."""
    c, d = kinematics.components, normals.shape[-1]
    normals = normals @ np.eye(d, c) if c > 1 else np.ones_like(normals[..., :1])
    normal = normals[..., None] * normals[..., None, :]
    return np.array([normal, np.eye(c) - normal])


def _row_per_element(mesh: CellMesh, used: list[int], degree: int) -> tuple[Ints, dict[int, Floats]]:
    """A row for each element that a phase ever fills; and by phase, the quadrature points (rows, points, d)."""
    points = mesh.positions(quadrature(mesh.cell_type, degree)[0])
    rows, places = np.full(mesh.phases.shape, ABSENT), dict[int, Floats]()
    for index in used:
        present = mesh.phases == index
        elements = present.any(axis=0)
        np.copyto(rows, sum(map(len, places.values())) + np.cumsum(elements) - 1, where=present)
        places[index] = points[elements]
    return rows, places


def _moduli(material: Material, mesh: CellMesh, places: dict[int, Floats]) -> tuple[dict[int, Floats], float]:
    """By phase, the moduli (rows, points, loads, loads) at its places; and the unit of thermal strain."""
    is_oriented, laws = mesh.orientations is not None, dict[int, Law]()
    for index, points in places.items():
        name = mesh.phase_names[index]
        try:
            if not is_pore(material.phases[name]):
                laws[index] = law_of(material, name, points.reshape(-1, mesh.dimension), is_oriented)
        except ValueError as error:
            raise InputError(f"phases.{name}{'.' if isinstance(error, BadKey) else ': '}{error}") from error
    if not laws:
        raise InputError("phases: the cell holds nothing but pores")
    strains = {index: law.eigenstrain for index, law in laws.items() if law.eigenstrain is not None}
    if strains and (lacking := laws.keys() - strains.keys()):
        name = mesh.phase_names[min(lacking)]
        raise InputError(f"phases.{name}: has no alpha, and other phases have one; give it too, if need be as 0")
    largest = max((np.abs(strain).max() for strain in strains.values()), default=0)
    unit = float(2.0 ** np.ceil(np.log2(largest or 1) + 2)) if strains else 0.0  # keeps the thermal entries small
    moduli = {
        index: _with_temperature(law.moduli, strains[index] / unit) if unit else law.moduli
        for index, law in laws.items()
    }
    shape = next(iter(moduli.values())).shape[1:]
    return {
        index: moduli[index].reshape(*points.shape[:2], *shape)
        if index in moduli
        else np.zeros((*points.shape[:2], *shape))
        for index, points in places.items()
    }, unit


def _with_temperature(moduli: Floats, strain: Floats) -> Floats:
    """Extend the moduli by the row and column of the temperature, as `Medium` describes."""
    size = moduli.shape[-1]
    elastic = np.concatenate([np.broadcast_to(np.eye(size), moduli.shape), -strain[..., None]], axis=2)
    whole = symmetric_part(elastic.mT @ moduli @ elastic)
    whole[:, size, size] += np.linalg.eigvalsh(moduli)[:, 0]
    return whole
