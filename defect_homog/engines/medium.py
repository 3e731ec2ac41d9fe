"""The moduli of every state on the cell mesh: all that an engine needs to know of a material."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.base.model import BadKey
from defect_homog.material.composite import Material
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import quadrature
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.phases import Law, is_pore, varies
from defect_homog.physics.protocol import Physics

#: Beyond this ratio of moduli, double precision cannot tell the weakest phase from nothing.
MAX_CONTRAST = 1e13
#: A pore's stand-in has this fraction of the least modulus of the other phases.
STAND_IN = 1e-8


@dataclass(frozen=True, eq=False)
class Medium:
    """In state s, element e has the moduli scale * table[rows[s, e]], one or one per quadrature point.

    If the phases expand with temperature, that is one more load, the last. With a = alpha / strain_unit, their
    moduli are then [[C, -C a], [-a C, a C a + c]], and the last column of any effective tensor is the thermal
    stress -C* alpha* / strain_unit. The constant c only makes the matrix definite: no result depends on it.
    """

    mesh: CellMesh
    physics: Physics
    table: Floats  #: (rows, 1 or points, loads, loads), of order one whatever the user's unit
    pores: Mask  #: (rows,), where the table holds a stand-in, which an engine that can bear 0 may ignore
    rows: Ints  #: (states, elements)
    scale: float
    strain_unit: float  #: 0 without thermal expansion
    quadrature_degree: int
    is_swapped: bool = False
    least_tolerance: float = 0.0  #: a mesh that only serves an error estimate need not be solved more tightly
    probed: bool = False  #: only a few small supercells are solved on it, so a long set-up does not pay

    @classmethod
    def of(cls, material: Material, mesh: CellMesh) -> Self:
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
        pores = np.abs(table).max(axis=(1, 2, 3)) == 0
        scale = 2.0 ** np.floor(np.log2(np.abs(table).max()))  # a power of two, so that scaling is exact
        table = table / scale
        weakest, contrast = _weakest_and_contrast(table[~pores])
        if contrast > MAX_CONTRAST:
            raise InputError(
                f"phases: the contrast is {contrast:.0e}, and the limit is {MAX_CONTRAST:.0e}; write a pore as 0, "
                "and a perfect conductor or a rigid body as 1e6 times the other phases"
            )
        table[pores] = weakest * max(STAND_IN, contrast / MAX_CONTRAST) * np.eye(table.shape[-1])
        return cls(mesh, PHYSICS[material.physics], table, pores, rows, float(scale), strain_unit, degree)

    def swapped(self) -> Self:
        """The reference and the one defect kind in each other's place."""
        return replace(self, rows=self.rows[::-1], is_swapped=not self.is_swapped)

    @cached_property
    def kinematics(self) -> Kinematics:
        operator = self.physics.strain(self.mesh.dimension)
        return Kinematics(np.pad(operator, [(0, self.table.shape[-1] - len(operator)), (0, 0), (0, 0)]))

    @cached_property
    def symmetric(self) -> bool:
        return np.allclose(self.table, self.table.mT, rtol=1e-14, atol=0)

    @cached_property
    def contrast(self) -> float:
        """With the stand-ins of pores."""
        return _weakest_and_contrast(self.table)[1]

    @cached_property
    def weights(self) -> Floats:
        """(elements, points): the volume that each quadrature point stands for. They sum to 1."""
        return self.mesh.weights(self.quadrature_degree)

    @cached_property
    def means(self) -> Floats:
        """(states, 2, loads, loads): cell means of the symmetric moduli and of their inverse, in the user's unit."""
        table = self.scale * symmetric_part(self.table)
        both = np.stack([table, np.linalg.inv(table)], axis=2)
        if self.table.shape[1] == 1 and len(self.table) == len(self.mesh.phase_names):  # a row for each phase
            return np.tensordot(self.mesh.phase_volumes[:: -1 if self.is_swapped else 1], both[:, 0], 1)
        weights = self.weights if self.table.shape[1] > 1 else self.weights.sum(axis=1, keepdims=True)
        return np.array([np.tensordot(weights, both[rows], 2) for rows in self.rows])


def _row_per_element(mesh: CellMesh, used: list[int], degree: int) -> tuple[Ints, dict[int, Floats]]:
    """A row for each element that a phase ever fills; and by phase, the quadrature points (rows, points, d)."""
    points = mesh.positions(quadrature(mesh.cell_type, degree)[0])
    rows, places = np.empty(mesh.phases.shape, dtype=np.int64), dict[int, Floats]()
    for index in used:
        present = mesh.phases == index
        elements = present.any(axis=0)
        np.copyto(rows, sum(map(len, places.values())) + np.cumsum(elements) - 1, where=present)
        places[index] = points[elements]
    return rows, places


def _moduli(material: Material, mesh: CellMesh, places: dict[int, Floats]) -> tuple[dict[int, Floats], float]:
    """By phase, the moduli (rows, points, loads, loads) at its places; and the unit of thermal strain."""
    physics, laws = PHYSICS[material.physics], dict[int, Law]()
    for index, points in places.items():
        name = mesh.phase_names[index]
        try:
            if not is_pore(material.phases[name]):
                laws[index] = physics.law(material.phases[name], points.reshape(-1, mesh.dimension))
        except ValueError as error:
            raise InputError(f"phases.{name}{'.' if isinstance(error, BadKey) else ': '}{error}") from error
    if not laws:
        raise InputError("phases: the cell holds nothing but pores")
    strains = {index: law.eigenstrain for index, law in laws.items() if law.eigenstrain is not None}
    if strains and (lacking := laws.keys() - strains.keys()):
        name = mesh.phase_names[min(lacking)]
        raise InputError(f"phases.{name}: has no alpha, and other phases have one; give it too, if need be as 0")
    largest = max((np.abs(strain).max() for strain in strains.values()), default=0)
    unit = float(2.0 ** np.ceil(np.log2(largest or 1) + 2)) if strains else 0.0  # so that no thermal entry leads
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
    size = moduli.shape[-1]
    elastic = np.concatenate([np.broadcast_to(np.eye(size), moduli.shape), -strain[..., None]], axis=2)
    whole = symmetric_part(elastic.mT @ moduli @ elastic)
    whole[:, size, size] += np.linalg.eigvalsh(moduli)[:, 0]
    return whole


def _weakest_and_contrast(table: Floats) -> tuple[float, float]:
    weakest = float(np.linalg.eigvalsh(symmetric_part(table)).min())
    return weakest, float(np.linalg.norm(table, 2, axis=(2, 3)).max() / weakest)
