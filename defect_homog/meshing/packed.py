"""Mesh one realization of a [packing], as a periodic cell of balls.

In state s of that mesh, all the particles are in state s. engines/packed/ gives each particle a state of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material, phase_index, replacements
from defect_homog.material.packing import Particles, default_count, particles
from defect_homog.material.shapes import Ball
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.settings import Mesh

#: If meshing fails, the periodic arrangement is moved by these shares of the side, which changes no property.
_SHIFTS = np.array([[0, 0, 0], [0.382, 0.236, 0.146], [0.618, 0.854, 0.472], [0.146, 0.528, 0.764]])
#: It is also moved if flattening folded elements changed the phase of more than this share of the cell.
_MOST_FLATTENED = 1e-4


@dataclass(frozen=True, eq=False)
class MeshedParticles:
    mesh: NodalMesh
    particles: Particles  #: as they lie in the mesh

    def owners(self) -> Ints:
        """(elements,): the particle that each element is in, or else near."""
        return self.particles.owners(self.mesh.fractional[self.mesh.elements].mean(axis=1))


def default_resolution(count: int, d: int) -> int:
    """Elements about as large as the particles' spacing. They are smaller wherever a surface or a gap needs that."""
    return math.ceil(count ** (1 / d))


def exact_phase_volumes(material: Material) -> Floats:
    """(states, phases): the volume fractions that every realization has, with all of its particles in each state."""
    assert material.packing is not None
    background, own = (phase_index(material, name or "") for name in (material.cell.background, material.packing.phase))
    missing = [False, *(defect.shapes == () for defect in material.defects)]
    fills = [
        background if gone else table.get(own, own) for gone, table in zip(missing, replacements(material), strict=True)
    ]
    phases, fraction = np.eye(len(material.phases)), material.packing.fraction
    return (1 - fraction) * phases[background] + fraction * phases[fills]


def mesh_particles(
    material: Material, settings: Mesh, index: int, mesh_cell: Callable[[Material, Mesh], NodalMesh]
) -> MeshedParticles:
    """The realization of this index, by a function that meshes a cell of shapes. Raises InputError if it cannot be."""
    packing, d = material.packing, material.cell.dimension
    assert packing is not None
    assert d is not None
    count = packing.count or default_count(packing, d)
    side, centres, radii = particles(packing, d, count, index)
    settings = settings.model_copy(update={"resolution": settings.resolution or default_resolution(count, d)})
    meshed: list[MeshedParticles] = []
    for shift in _SHIFTS:
        moved = (centres + side * shift[:d]) % side
        shapes = tuple(Ball(center=x, radius=r, phase=packing.phase) for x, r in zip(moved, radii, strict=True))
        cell = material.cell.model_copy(update={"shapes": shapes, "lattice": tuple(map(tuple, side * np.eye(d)))})
        try:
            mesh = mesh_cell(material.model_copy(update={"cell": cell, "packing": None}), settings)
        except InputError as error:
            if not str(error).startswith("cell.shapes"):
                raise
            cause = str(error).removeprefix("cell.shapes: ").partition(";")[0]
        else:
            meshed.append(MeshedParticles(mesh, Particles(side, moved, radii)))
            if mesh.flattened <= _MOST_FLATTENED:
                break
    if meshed:
        return min(meshed, key=lambda one: one.mesh.flattened)
    raise InputError(
        f"packing: realization {index} {cause}, and to leave it out would bias the mean; raise packing.gap, or "
        "change mesh.resolution"
    )
