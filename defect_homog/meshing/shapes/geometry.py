"""The shapes and cracks of all the states of a material, and which of them each mesh conforms to.

The states are divided into *groups*, and each group gets one mesh. A state joins the group of another if that one
has all of its shapes and cracks, as when a defect only removes a shape or changes its phase. Whatever touches the
cell's boundary is part of every group, so that all the meshes can have the same boundary.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell, unit_cell
from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.material.interfaces import Bond, Cap, Crack
from defect_homog.material.lattices import COINCIDENT_POINTS, UnitCell, ranges_along
from defect_homog.material.scatter import ball_under
from defect_homog.material.shapes import Ball, Shape
from defect_homog.meshing.cell_mesh import ABSENT
from defect_homog.meshing.shapes.surfaces import Surfaces, boundary_of, length, plane, surfaces_of_crack

#: The extent of a shape or a crack, in cells. Outside this range, the unit of length is surely wrong.
SHAPE_EXTENT = (1e-5, 4)
#: The widest gap that gets special meshing, in `Geometry.unit`. So periodic images this close to the cell count too.
MARGIN = 0.04
#: The entry of `ImplicitSurfaces.owners` for the cell's faces, which belong to no shape or crack.
CELL = -1


@dataclass(frozen=True)
class Geometry:
    """Shapes and cracks together are its *features*. They and `cell` are in the user's unit of length."""

    cell: UnitCell
    shapes: tuple[Shape, ...]  #: without their phases, so that states which differ only in phases share them
    cracks: tuple[Crack, ...]  #: without their compliances, for the same reason
    groups: tuple[frozenset[Shape | Crack], ...]  #: the features that each group's mesh conforms to

    @classmethod
    def of(cls, material: Material) -> Self:
        cell, by_state = unit_cell(material.cell), [_features(state) for state in states_of(material)]
        features = list(dict.fromkeys(feature for features in by_state for feature in features))
        for feature in features:
            _check_extent(cell, feature)
        shared = {feature for feature in features if len(by_state) > 1 and not _is_interior(cell, feature)}
        shared |= {ball_of(feature) for feature in shared if isinstance(feature, Cap)}
        sets = list(dict.fromkeys(frozenset(shared.union(features)) for features in by_state))
        return cls(
            cell,
            tuple(feature for feature in features if not isinstance(feature, Bond)),
            tuple(feature for feature in features if isinstance(feature, Bond)),
            tuple(one for one in sets if not any(one < other for other in sets)),
        )

    @property
    def dimension(self) -> int:
        return self.cell.dimension

    @cached_property
    def unit(self) -> float:
        """The length of the longest lattice vector. The mesher works in this unit."""
        return float(length(self.cell.lattice).max())

    @property
    def edges(self) -> Floats:
        """The lattice vectors, in `unit`."""
        return self.cell.lattice / self.unit

    @cached_property
    def membership(self) -> Mask:
        """(features + 1, groups): whether a group has each shape, then each crack, and last the cell's faces."""
        rows = [[feature in group for group in self.groups] for feature in (*self.shapes, *self.cracks)]
        return np.array([*rows, [True] * len(self.groups)])

    def group_of(self, state: Cell) -> int:
        features = set(_features(state))
        return next(number for number, group in enumerate(self.groups) if features <= group)

    def cracks_of(self, state: Cell) -> dict[int, int]:
        """A map from each crack's index in `state.cracks` to its index in `self.cracks`."""
        return {
            i: self.cracks.index(_without_law(crack, state)) for i, crack in enumerate(state.cracks) if _has_area(crack)
        }

    def bounds(self, shape: Shape) -> Floats:
        """(2, d): the shape's least and greatest fractional coordinates."""
        return ranges_along(np.linalg.inv(self.cell.lattice).T, shape.reach)

    def offsets(self, shape: Shape, margin: float) -> Floats:
        """(n, d): the lattice vectors that bring a shape to within `margin` times `unit` of the cell."""
        return self.cell.shifts(shape.reach, margin * self.unit) @ self.cell.lattice

    def offsets_of_points(self, points: Floats, margin: float) -> Floats:
        """As `offsets`, for the convex hull of points (n, d). The points and the result are in `unit`."""
        shifts = self.cell.shifts(lambda direction: self.unit * (points @ direction).max(), margin * self.unit)
        return shifts @ self.edges

    def paint(self, material: Material, holders: Ints, groups: Ints) -> Ints:
        """The phase (states, n) of n elements in each state, where later shapes cover earlier ones.

        `holders` and `groups` are as in `LinearMesh`.
        """
        states, rows = states_of(material), {shape: row for row, shape in enumerate(self.shapes)}
        phases = np.empty((len(states), len(holders)), dtype=np.int32)
        for state_phases, state in zip(phases, states, strict=True):
            names = [state.background or "", *(shape.phase for shape in state.shapes)]
            numbers = {name: phase_index(material, name) for name in set(names)}
            order = np.zeros(len(self.shapes) + 1, dtype=np.int64)  # the last entry is for the padding
            for place, shape in enumerate(state.shapes, start=1):
                order[rows[_without_phase(shape)]] = place
            state_phases[:] = np.array([numbers[name] for name in names])[order[holders].max(axis=1)]
            state_phases[groups != self.group_of(state)] = ABSENT
        return phases


def ball_of(cap: Cap) -> Ball:
    """The ball on which a cap lies. The mesh conforms to all of it."""
    return Ball.model_construct(center=cap.center, radius=cap.radius, phase="")


def _features(state: Cell) -> list[Shape | Crack]:
    cracks = [_without_law(crack, state) for crack in state.cracks if _has_area(crack)]
    balls = [ball_of(crack) for crack in cracks if isinstance(crack, Cap)]
    return [*map(_without_phase, state.shapes), *balls, *cracks]


def _has_area(crack: Crack) -> bool:
    return not isinstance(crack, Cap) or crack.angle > 0


def _without_phase(shape: Shape) -> Shape:
    return shape.model_copy(update={"phase": ""})


def _without_law(crack: Crack, state: Cell) -> Crack:
    """The crack without its law. A cap that misses one of the state's balls only by rounding is put on that ball."""
    changes: dict[str, object] = dict.fromkeys(Bond.KEYS)
    if (ball := ball_under(crack, state)) is not None:
        changes |= state.shapes[ball].model_dump(include={"center", "radius"})
    return crack.model_copy(update=changes)


def _is_interior(cell: UnitCell, feature: Shape | Crack) -> bool:
    """Whether a feature, or one of its periodic images, lies within the cell and does not touch its boundary."""
    moves = cell.shifts(feature.reach, 0) @ cell.lattice @ cell.normals.T
    return bool((np.abs(cell.face_ranges(feature.reach) + moves[:, None]) < 0.5 - COINCIDENT_POINTS).all((1, 2)).any())


def _check_extent(cell: UnitCell, feature: Shape | Crack) -> None:
    extents = np.ptp(ranges_along(np.linalg.inv(cell.lattice).T, feature.reach), axis=0)
    key, extents = ("cracks", extents.max(keepdims=True)) if isinstance(feature, Bond) else ("shapes", extents)
    for extent in extents:
        if not SHAPE_EXTENT[0] <= extent <= SHAPE_EXTENT[1]:
            raise InputError(
                f"{key}: a {feature.type} spans {extent:.3g} cells, and should span from {SHAPE_EXTENT[0]:g} "
                f"to {SHAPE_EXTENT[1]}; give {key} and cell.lattice in the same unit of length"
            )


@dataclass(frozen=True, eq=False)
class ImplicitSurfaces(Surfaces):
    """Every surface in or near the cell, in `Geometry.unit`.

    The cell's faces come first. The last entry is the equation 0 = 0, which constrains no point, so that the index -1
    can pad a list of surfaces.
    """

    owners: Ints  #: the feature that each belongs to, or CELL
    sides: Ints  #: which of that feature's surfaces it is

    @classmethod
    def of(cls, geometry: Geometry) -> Self:
        cell, zero = geometry.cell, np.zeros(geometry.dimension)
        faces = [
            plane(normal, vertices.mean(axis=0), length(vertices - vertices.mean(axis=0)).max())
            for normal, vertices in zip(cell.normals.repeat(2, axis=0), cell.faces, strict=True)
        ]
        parts = [(CELL, faces, zero)]
        for owner, shape in enumerate(geometry.shapes):
            parts += [(owner, list(boundary_of(shape)), offset) for offset in geometry.offsets(shape, MARGIN)]
        for owner, crack in enumerate(geometry.cracks, start=len(geometry.shapes)):
            parts.append((owner, surfaces_of_crack(crack), zero))
        parts.append((CELL, [plane(zero, zero, 0.0)], zero))
        joined = Surfaces.joined([Surfaces.joined(own).placed(offset, geometry.unit) for _, own, offset in parts])
        owners = np.concatenate([np.full(len(own), owner) for owner, own, _ in parts])
        sides = np.concatenate([np.arange(len(own)) for _, own, _ in parts])
        return cls(joined.stretch, joined.normal, joined.centre, joined.span, owners, sides)
