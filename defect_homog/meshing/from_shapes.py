"""A cell from shapes on a background."""

from collections.abc import Hashable, Iterator
from functools import lru_cache

import numpy as np

from defect_homog.arrays import Floats, Ints, Mask
from defect_homog.errors import InputError
from defect_homog.material.cell import Material, phase_index, states_of
from defect_homog.material.shapes import Shape
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.curvature import check_untangled, folded, unfold
from defect_homog.meshing.isolation import call_gmsh
from defect_homog.meshing.periodicity import check_conforming, periodic_fractions
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.settings import DEFAULT_RESOLUTION, Mesh, check_size

#: A shape's extent along each lattice vector, in cells. Outside this range, the unit is surely wrong.
SHAPE_EXTENT = (1e-5, 4)


def mesh_shapes(material: Material, settings: Mesh) -> CellMesh:
    cell = material.cell
    lattice = np.array(cell.lattice) if cell.lattice else np.eye(cell.known_dimension or 0)
    d, resolution, degree = len(lattice), settings.resolution or DEFAULT_RESOLUTION, settings.degree or 1
    sides = np.linalg.norm(lattice, axis=1)
    nodes = np.prod(1 + resolution * degree * sides / sides.max())
    check_size(1.2 * nodes, d)
    shapes = list(dict.fromkeys(_outline(shape) for state in states_of(material) for shape in state.shapes))
    for shape in shapes:
        _check_extent(shape, lattice)

    # Where Gmsh fails or curved elements fold, finer curves usually cure it.
    meshes, failure = [], None
    for refinement in (1, 2, 4)[: 3 if d == 2 else 2]:
        arguments = (
            tuple(shapes),
            tuple(map(tuple, lattice)),
            resolution,
            degree,
            settings.grading,
            refinement * max(resolution, 8),
        )
        try:
            raw, inside = _generate(*arguments, seconds=120 + nodes / 500)
            fractions = periodic_fractions(raw, lattice, np.zeros(d))
            phases = np.array(list(_paint(material, shapes, inside)))[:, raw.regions]
            names = tuple(material.phases)
            mesh = CellMesh(raw.cell_type, degree, lattice, np.zeros(d), fractions, raw.elements, phases, names)
            check_conforming(mesh)
            check_untangled(mesh)
        except InputError as error:
            failure = error
            continue
        if not folded(mesh).any():
            return mesh
        meshes.append(mesh)
    if meshes:
        return unfold(meshes[-1])
    raise InputError(
        f"cell.shapes: could not be meshed ({failure}); raise mesh.resolution, or move shapes that "
        "barely touch each other or a face of the cell"
    )


@lru_cache(maxsize=4)
def _generate(*arguments: Hashable, seconds: float) -> tuple[RawMesh, Mask]:
    """Remembered, for scripts that vary the conductivities or N on one geometry."""
    return call_gmsh("generation.generate", *arguments, seconds=seconds)


def _outline(shape: Shape) -> Shape:
    """The shape without its phase: states that differ only in phases need no second cut."""
    return shape.model_copy(update={"phase": ""})


def _check_extent(shape: Shape, lattice: Floats) -> None:
    extents = [shape.reach(normal) + shape.reach(-normal) for normal in np.linalg.inv(lattice).T]
    for extent in extents:
        if not SHAPE_EXTENT[0] <= extent <= SHAPE_EXTENT[1]:
            raise InputError(
                f"shapes: a {shape.type} spans {extent:.3g} cells, and should span from {SHAPE_EXTENT[0]:g} "
                f"to {SHAPE_EXTENT[1]}; give shapes and cell.lattice in the same unit of length"
            )


def _paint(material: Material, outlines: list[Shape], inside: Mask) -> Iterator[Ints]:
    """The phase of each region, state by state. Later shapes cover earlier ones."""
    for state in states_of(material):
        phases = np.full(inside.shape[1], phase_index(material, state.background or ""))
        for shape in state.shapes:
            phases[inside[outlines.index(_outline(shape))]] = phase_index(material, shape.phase)
        yield phases
