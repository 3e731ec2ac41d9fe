"""A cell from shapes on a background."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from defect_homog.arrays import Floats, Ints, Mask
from defect_homog.errors import InputError
from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.material.shapes import Shape
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.curvature import Unfolded, unfold
from defect_homog.meshing.isolation import call_gmsh
from defect_homog.meshing.periodicity import check_conforming, periodic_fractions
from defect_homog.meshing.raw_mesh import RawMesh, Recipe
from defect_homog.meshing.settings import DEFAULT_RESOLUTION, Mesh, check_size

#: A shape's extent along each lattice vector, in cells. Outside this range, the unit is surely wrong.
SHAPE_EXTENT = (1e-5, 4)
VARIANTS = 6

#: The last few meshes, for scripts that vary the conductivities or N on one geometry.
_MESHED: dict[Recipe, tuple[RawMesh, Mask]] = {}


def mesh_shapes(material: Material, settings: Mesh, degree: int | None = None) -> NodalMesh:
    """The study's mesh or, with `degree`, the same elements with the nodes of that degree."""
    cell = material.cell
    lattice = np.array(cell.lattice) if cell.lattice else np.eye(cell.known_dimension or 0)
    resolution, degree = settings.resolution or DEFAULT_RESOLUTION, degree or settings.degree or 1
    sides = np.linalg.norm(lattice, axis=1)
    nodes = 1.2 * np.prod(1 + resolution * degree * sides / sides.max())
    check_size(nodes, len(lattice))
    shapes = tuple(dict.fromkeys(_outline(shape) for state in states_of(material) for shape in state.shapes))
    for shape in shapes:
        _check_extent(shape, lattice)

    # Shapes that graze each other defeat OpenCASCADE or Gmsh now and then, or fold curved elements. Another
    # variant of the same geometry usually cures the first, and finer curves the second.
    recipe = Recipe(shapes, tuple(map(tuple, lattice)), resolution, degree, settings.grading, max(resolution, 8), 0)
    finest, deadline = recipe.per_turn * (4 if len(lattice) == 2 else 2), time.monotonic() + 120 + nodes / 200
    best, failure = None, None
    while recipe.variant < VARIANTS and time.monotonic() < deadline:
        try:
            best = _attempt(material, recipe, seconds=(deadline - time.monotonic()) / 2 + 5)
        except InputError as error:
            failure, recipe = error, recipe._replace(variant=recipe.variant + 1)
            if recipe.variant % 2:
                continue
        else:
            if best.is_faithful(resolution) or recipe.per_turn >= finest:
                break
        recipe = recipe._replace(per_turn=min(2 * recipe.per_turn, finest))
    if best is None:
        raise InputError(
            f"cell.shapes: could not be meshed ({str(failure).partition(';')[0]}); change mesh.resolution, or "
            "move shapes that barely touch each other or a face of the cell"
        )
    return best.reported(resolution)


def has_corners(material: Material) -> bool:
    """Whether gradients may blow up somewhere, in some arrangement of the states."""
    states = states_of(material)
    if material.cell.known_dimension == 1:
        return False
    cornered = any(shape.type not in ("ball", "ellipse", "ellipsoid") for state in states for shape in state.shapes)
    return cornered or len({state.background for state in states}) > 1


def _attempt(material: Material, recipe: Recipe, seconds: float) -> Unfolded:
    if recipe not in _MESHED:
        _MESHED[recipe] = call_gmsh("generation.generate", recipe, seconds=seconds)
        if len(_MESHED) > 4:
            del _MESHED[next(iter(_MESHED))]
    raw, inside = _MESHED[recipe]
    lattice, origin = np.array(recipe.lattice), np.zeros(len(recipe.lattice))
    fractions = periodic_fractions(raw, lattice, origin)
    phases = np.array(list(_paint(material, recipe.shapes, inside)))[:, raw.regions]
    mesh = NodalMesh(
        raw.cell_type, raw.degree, lattice, origin, fractions, raw.elements, phases, tuple(material.phases)
    )
    check_conforming(mesh)
    return unfold(mesh)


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


def _paint(material: Material, outlines: Sequence[Shape], inside: Mask) -> Iterator[Ints]:
    """The phase of each region, state by state. Later shapes cover earlier ones."""
    for state in states_of(material):
        phases = np.full(inside.shape[1], phase_index(material, state.background or ""))
        for shape in state.shapes:
            phases[inside[outlines.index(_outline(shape))]] = phase_index(material, shape.phase)
        yield phases


def clear_meshes() -> None:
    _MESHED.clear()
