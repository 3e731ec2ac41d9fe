"""The outlines of all the states of a material, drawn on one cell."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.material.shapes import Shape
from defect_homog.meshing.shapes.surfaces import Surfaces, boundary_of, faces_of, length, plane

#: A shape's extent along each lattice vector, in cells. Outside this range, the unit is surely wrong.
SHAPE_EXTENT = (1e-5, 4)
#: Periodic images that come this close to the cell are drawn too. No gap that matters is wider.
MARGIN = 0.04
CELL = -1


@dataclass(frozen=True)
class Geometry:
    """Shapes and `lattice` are in the user's unit of length; all that is derived from them is in `unit`."""

    shapes: tuple[Shape, ...]  #: without their phases: states that differ only in phases need no second cut
    lattice: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, material: Material) -> Self:
        cell = material.cell
        lattice = np.array(cell.lattice) if cell.lattice else np.eye(cell.known_dimension or 0)
        shapes = dict.fromkeys(_outline(shape) for state in states_of(material) for shape in state.shapes)
        geometry = cls(tuple(shapes), tuple(map(tuple, lattice.tolist())))
        for shape in shapes:
            for extent in np.ptp(geometry.bounds(shape), axis=0):
                if not SHAPE_EXTENT[0] <= extent <= SHAPE_EXTENT[1]:
                    raise InputError(
                        f"shapes: a {shape.type} spans {extent:.3g} cells, and should span from {SHAPE_EXTENT[0]:g} "
                        f"to {SHAPE_EXTENT[1]}; give shapes and cell.lattice in the same unit of length"
                    )
        return geometry

    @property
    def dimension(self) -> int:
        return len(self.lattice)

    @property
    def unit(self) -> float:
        """The cell's longest side."""
        return float(np.linalg.norm(self.lattice, axis=1).max())

    @property
    def edges(self) -> Floats:
        """The lattice in `unit`."""
        return np.array(self.lattice) / self.unit

    def bounds(self, shape: Shape) -> Floats:
        """(2, d): the shape's least and greatest coordinates along the lattice vectors."""
        normals = np.linalg.inv(self.lattice).T
        return np.array([[-shape.reach(-normal) for normal in normals], [shape.reach(normal) for normal in normals]])

    def shifts(self, bounds: Floats, margin: float) -> Floats:
        """(n, d): the whole numbers of cells by which a box of these bounds can move to within `margin` of the cell."""
        margins = margin * length(np.linalg.inv(self.edges).T)
        first, last = np.ceil(-bounds[1] - margins).astype(int), np.floor(1 - bounds[0] + margins).astype(int)
        return np.array(list(product(*map(range, first, last + 1))), dtype=float).reshape(-1, self.dimension)

    def offsets(self, shape: Shape, margin: float) -> Floats:
        return self.shifts(self.bounds(shape), margin) @ np.array(self.lattice)

    def paint(self, material: Material, inside: Mask) -> Ints:
        """(states, n): the phases of places that are `inside` (shapes, n). Later shapes cover earlier ones."""
        states, rows = states_of(material), {shape: row for row, shape in enumerate(self.shapes)}
        phases = np.empty((len(states), inside.shape[1]), dtype=np.int64)
        for painted, state in zip(phases, states, strict=True):
            painted[:] = phase_index(material, state.background or "")
            for shape in state.shapes:
                painted[inside[rows[_outline(shape)]]] = phase_index(material, shape.phase)
        return phases


def _outline(shape: Shape) -> Shape:
    return shape.model_copy(update={"phase": ""})


@dataclass(frozen=True, eq=False)
class ImplicitSurfaces(Surfaces):
    """Every surface in or near the cell. Its own faces come first, and the last is no surface, as padding."""

    owners: Ints  #: the shape that each bounds, or CELL
    sides: Ints  #: which of that shape's surfaces it is

    @classmethod
    def of(cls, geometry: Geometry) -> Self:
        zero = np.zeros(geometry.dimension)
        groups = [(CELL, Surfaces.joined(list(faces_of(zero, geometry.edges))))]
        for owner, shape in enumerate(geometry.shapes):
            boundary = Surfaces.joined(list(boundary_of(shape)))
            groups += [(owner, boundary.placed(offset, geometry.unit)) for offset in geometry.offsets(shape, MARGIN)]
        groups.append((CELL, plane(zero, zero, 0.0)))
        joined = Surfaces.joined([group for _, group in groups])
        owners = np.concatenate([np.full(len(group.span), owner) for owner, group in groups])
        sides = np.concatenate([np.arange(len(group.span)) for _, group in groups])
        return cls(joined.stretch, joined.normal, joined.centre, joined.span, owners, sides)
