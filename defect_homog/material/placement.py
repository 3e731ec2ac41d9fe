"""Work out what a study leaves open about its shapes: a centre that is omitted or named, and a size by `fraction`.

A study keeps its shapes as they were written, so that `--set`, sweeps and scatter can change any key. The states of the
cell, which are all that the mesher sees, have every coordinate.
"""

from itertools import product
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.model import BadKey
from defect_homog.material.cell import Cell, unit_cell
from defect_homog.material.interfaces import Cap, Crack
from defect_homog.material.lattices import COINCIDENT_POINTS, UnitCell
from defect_homog.material.shapes import CORNER, Ball, Box, Cylinder, Ellipsoid, Polygon, Shape

#: Periodic images are looked for this many cells away, which is as far as a shape may reach.
_FARTHEST_IMAGE = 4
_BISECTIONS = 30
_POINT_KEYS = ("center", "lower", "upper", "start", "end")


def fraction_of(shape: Shape) -> float | None:
    """The shape's `fraction`, if it gives one. A table has no such key."""
    return getattr(shape, "fraction", None)


def with_defaults(shape: Shape, cell: Cell) -> Shape:
    """The shape with a value for every key that it omits. It keeps its `fraction`, which `sized` applies."""
    open_points = {key: value for key, value in shape if key in _POINT_KEYS and value in (None, CORNER)}
    if not (open_points or fraction_of(shape)):
        return shape
    outline = unit_cell(cell)
    centre, half_period = outline.centre, outline.lattice[-1] / 2
    half_side = 1e-3 * outline.volume ** (1 / outline.dimension)  # any cube serves that does not span the cell
    defaults = {"center": centre, "start": centre - half_period, "end": centre + half_period}
    defaults |= {"lower": centre - half_side, "upper": centre + half_side}
    filled = {key: _as_tuple(outline.corner if name else defaults[key]) for key, name in open_points.items()}
    shape = shape.model_copy(update=filled)
    if isinstance(shape, Ball | Cylinder) and shape.fraction:
        radius = dict(sized(shape.model_copy(update={"radius": 1.0}), outline))["radius"]
        return shape.model_copy(update={"radius": radius})
    return shape


def sized(shape: Shape, outline: UnitCell) -> Shape:
    """The shape without its `fraction`, scaled about its middle so that it has that share of the cell's volume."""
    if (fraction := fraction_of(shape)) is None:
        return shape
    ratio = fraction * outline.volume / shape.volume
    size: dict[str, Any]
    match shape:
        case Ball():
            size = {"radius": shape.radius * ratio ** (1 / shape.dimension)}
        case Cylinder():
            size = {"radius": shape.radius * ratio**0.5}
        case Ellipsoid():
            size = {"radii": _as_tuple(np.multiply(shape.radii, ratio ** (1 / shape.dimension)))}
        case Polygon():
            middle = shape.corners.mean(axis=0)
            size = {"vertices": _as_tuple(middle + (shape.corners - middle) * ratio**0.5)}
        case Box():  # a side that spans the cell stays, so that a layer remains a layer
            sides = np.subtract(shape.upper, shape.lower)
            grows = sides < np.abs(outline.lattice).max(axis=0) * (1 - COINCIDENT_POINTS)
            grows |= not grows.any()
            growth = grows * sides * (ratio ** (1 / grows.sum()) - 1) / 2
            size = {"lower": _as_tuple(shape.lower - growth), "upper": _as_tuple(shape.upper + growth)}
    return shape.model_copy(update=size | {"fraction": None})


def completed(cell: Cell) -> Cell:
    """A cell whose shapes have their defaults, with those shapes sized, and each open cap laid on the first ball."""
    if any(map(fraction_of, cell.shapes)):
        outline = unit_cell(cell)
        cell = cell.model_copy(update={"shapes": tuple(sized(shape, outline) for shape in cell.shapes)})
    if not any(map(lacks_a_ball, cell.cracks)):
        return cell
    first = next(shape for shape in cell.shapes if isinstance(shape, Ball))
    ball = {"center": first.center, "radius": first.radius}
    cracks = (crack.model_copy(update=ball) if lacks_a_ball(crack) else crack for crack in cell.cracks)
    return cell.model_copy(update={"cracks": tuple(cracks)})


def lacks_a_ball(crack: Crack) -> bool:
    return isinstance(crack, Cap) and crack.center is None


def check_fraction(shape: Shape, cell: Cell) -> None:
    """Raise BadKey if the shape would overlap its periodic images, and so fall short of its `fraction`."""
    if (wanted := fraction_of(shape)) is None:
        return
    shape, outline = with_defaults(shape, cell), unit_cell(cell)

    def fits(fraction: float) -> bool:
        return fraction <= 1 and not _overlaps_images(
            sized(shape.model_copy(update={"fraction": fraction}), outline), outline
        )

    if fits(wanted):
        return
    low, high = 0.0, min(wanted, 1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    limit = np.floor(1e4 * high) / 1e4
    advice = f"; write {wanted:g} % as {wanted / 100:g}" * (wanted > 1)
    if not limit:
        raise BadKey("fraction", f"cannot be reached, since this {shape.type} is longer than the cell; shorten it")
    raise BadKey(
        "fraction",
        f"{wanted:g} cannot be reached: the limit is {limit:g}, where this {shape.type} touches those of the "
        f"next cells{advice}",
    )


def _overlaps_images(shape: Shape, outline: UnitCell) -> bool:
    """Whether the shape's convex hull overlaps a periodic image, that is, whether no plane separates the two."""

    def width(direction: Floats) -> float:
        return shape.reach(direction) + shape.reach(-direction)

    d = outline.dimension
    offsets = np.array(list(product(range(-_FARTHEST_IMAGE, _FARTHEST_IMAGE + 1), repeat=d))) @ outline.lattice
    near = offsets[offsets.any(axis=1) & (np.abs(offsets) < [*map(width, np.eye(d))]).all(axis=1)]
    return any(
        all(abs(offset @ normal) < width(normal) * (1 - COINCIDENT_POINTS) for normal in normals if normal.any())
        for offset in near
        for normals in [_separating_normals(shape, offset)]
    )


def _separating_normals(shape: Shape, offset: Floats) -> Floats:
    """(n, d): if any plane separates the shape from its copy at this offset, one with such a normal does."""
    match shape:
        case Ball():
            return offset[None]
        case Ellipsoid():
            return (shape.rotation @ (offset @ shape.rotation / np.square(shape.radii)))[None]
        case Box():
            return np.eye(len(offset))
        case Cylinder():
            axis = np.subtract(shape.end, shape.start)
            return np.array([axis, np.cross(axis, np.cross(axis, offset))])
        case Polygon():
            from scipy.spatial import ConvexHull

            sides = ConvexHull(shape.corners).equations[:, :2]
            return sides if shape.z is None else np.vstack([np.pad(sides, [(0, 0), (0, 1)]), [0, 0, 1]])


def _as_tuple(array: Floats) -> Any:
    return tuple(map(_as_tuple, array)) if array.ndim > 1 else tuple(array.tolist())
