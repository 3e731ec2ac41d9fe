"""The shapes that place phases in a cell, in Cartesian coordinates. Later shapes cover earlier ones.

Each has a method `reach`, its support function: the largest value of x . direction over the shape. A study may
leave out a shape's centre, and give its size as a `fraction`; placement.py then works out its coordinates.
"""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, GetPydanticSchema, PlainSerializer, WrapValidator, model_validator

from defect_homog.base.arrays import Floats
from defect_homog.base.model import (
    DECIMAL_COMMA,
    MAY_BE_OMITTED,
    OMITTED,
    ONE_OR_MANY,
    BadKey,
    Model,
    Name,
    Positive,
    Real,
    Vector,
    suggest,
)
from defect_homog.material.lattices import UNIT_BALL
from defect_homog.material.tables import BallTable

#: The `center` of a shape that lies on a corner of the cell.
CORNER = "corner"


def _coordinates(point: Any) -> int:
    """The number of a point's coordinates, or 0 while it is omitted or named."""
    return len(point) if isinstance(point, tuple) else 0


def _point_or_corner(value: Any, validate: Callable[[Any], Any]) -> Any:
    if not (isinstance(value, str) and value.strip().isalpha()):
        return validate(value)
    if value.strip().lower() != CORNER:
        raise ValueError(f'give its coordinates, or "{CORNER}"; or leave it out for the cell\'s centre')
    return CORNER


_Center = Annotated[Vector, WrapValidator(_point_or_corner), MAY_BE_OMITTED, PlainSerializer(lambda value: value)]
_Corner = Annotated[Vector, MAY_BE_OMITTED]
_End = Annotated[tuple[Real, Real, Real], MAY_BE_OMITTED]
_Radius = Annotated[Positive, MAY_BE_OMITTED]


def _check_one_size(shape: "Ball | Cylinder") -> None:
    if shape.radius is None and shape.fraction is None:
        raise BadKey("radius", "is required; add it, or give the shape's share of the cell as `fraction`")
    if shape.radius is not None and shape.fraction is not None:
        raise BadKey("fraction", "stands in place of `radius`; keep one of the two")


class Ball(Model):
    """An interval, a disc or a ball.

    Args:
        center: 1, 2 or 3 Cartesian coordinates, or "corner" for a corner of the cell. By default, the cell's centre.
        radius: In the cell's unit of length.
        phase: A name in the material's `phases`.
        fraction: In place of `radius`, its share of the cell's volume.

    Example:
        >>> round(dh.Ball([0.5, 0.5], 0.3, "glass").volume, 4)
        0.2827
        >>> fibre = dh.Ball(fraction=0.6, phase="glass")
    """

    type: Literal["ball"] = Field(default="ball", kw_only=True)
    center: _Center = OMITTED
    radius: _Radius = OMITTED
    phase: Name
    fraction: Positive | None = Field(default=None, kw_only=True)

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        _check_one_size(self)
        return self

    @property
    def dimension(self) -> int:
        return _coordinates(self.center)

    @property
    def volume(self) -> float:
        return UNIT_BALL[self.dimension] * self.radius**self.dimension

    def reach(self, direction: Floats) -> float:
        return float(self.center @ direction + self.radius * np.linalg.norm(direction))


class Box(Model):
    """An axis-aligned box.

    Args:
        lower, upper: Opposite corners, each with 1, 2 or 3 coordinates.
        phase: A name in the material's `phases`.
        fraction: Its share of the cell's volume, to which it is scaled about its middle. A side that spans the cell
            stays. Without corners, it is a square or a cube at the cell's centre.

    Example:
        >>> dh.Box([0, 0], [0.5, 1], "layer").volume
        0.5
    """

    type: Literal["box"] = Field(default="box", kw_only=True)
    lower: _Corner = OMITTED
    upper: _Corner = OMITTED
    phase: Name
    fraction: Positive | None = Field(default=None, kw_only=True)

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if self.fraction and self.lower is None and self.upper is None:
            return self
        if self.lower is None or self.upper is None:
            raise BadKey("upper" if self.lower else "lower", "is required; give both corners, or only a `fraction`")
        if len(self.upper) != len(self.lower):
            raise BadKey("upper", f"should have as many coordinates as lower; {DECIMAL_COMMA}")
        if np.any(np.less_equal(self.upper, self.lower)):
            raise BadKey("upper", "should exceed lower in every coordinate")
        return self

    @property
    def dimension(self) -> int:
        return _coordinates(self.lower)

    @property
    def volume(self) -> float:
        return float(np.subtract(self.upper, self.lower).prod())

    def reach(self, direction: Floats) -> float:
        return float(np.maximum(self.lower * direction, self.upper * direction).sum())


class Ellipsoid(Model):
    """An ellipse or an ellipsoid.

    Args:
        center: 2 or 3 Cartesian coordinates, or "corner" for a corner of the cell. By default, the cell's centre.
        radii: The semi-axes along x, y and z, before the rotation.
        phase: A name in the material's `phases`.
        angle: The counterclockwise rotation, in degrees.
        axis: In 3D, the axis of that rotation.
        fraction: Its share of the cell's volume. `radii` then give only its proportions.

    Example:
        >>> flake = dh.Ellipsoid([0.5, 0.5], [0.4, 0.1], "mica", angle=30)
    """

    type: Literal["ellipsoid", "ellipse"] = Field(default="ellipsoid", kw_only=True)
    center: _Center = OMITTED
    radii: Annotated[tuple[Positive, ...], ONE_OR_MANY]
    phase: Name
    angle: Real = 0.0
    axis: tuple[Real, Real, Real] = (0.0, 0.0, 1.0)
    fraction: Positive | None = Field(default=None, kw_only=True)

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        if _coordinates(self.center) not in (0, self.dimension) or self.dimension not in (2, 3):
            raise BadKey("radii", "give 2 or 3 semi-axes, as many as center has coordinates")
        if not any(self.axis):
            raise BadKey("axis", "should not be the zero vector")
        if self.dimension == 2 and self.axis != (0, 0, 1):
            raise BadKey("axis", "an ellipse turns in its plane; remove this key")
        return self

    @property
    def dimension(self) -> int:
        return len(self.radii)

    @property
    def rotation(self) -> Floats:
        """(d, d): the directions of the semi-axes, as columns."""
        cross = np.cross(np.eye(3), np.divide(self.axis, np.linalg.norm(self.axis)))
        angle, d = np.radians(self.angle), self.dimension
        return (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)[:d, :d]

    @property
    def volume(self) -> float:
        return float(UNIT_BALL[self.dimension] * np.prod(self.radii))

    def reach(self, direction: Floats) -> float:
        return float(self.center @ direction + np.linalg.norm(direction @ self.rotation * self.radii))


class Cylinder(Model):
    """A circular cylinder, in 3D.

    Args:
        start, end: The centres of its two end faces. By default it runs through the cell's centre, along the whole of
            the third lattice vector.
        radius: In the cell's unit of length.
        phase: A name in the material's `phases`.
        fraction: In place of `radius`, its share of the cell's volume.

    Example:
        >>> fibre = dh.Cylinder([0.5, 0.5, 0], [0.5, 0.5, 1], 0.3, "glass")
    """

    type: Literal["cylinder"] = Field(default="cylinder", kw_only=True)
    start: _End = OMITTED
    end: _End = OMITTED
    radius: _Radius = OMITTED
    phase: Name
    fraction: Positive | None = Field(default=None, kw_only=True)

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        _check_one_size(self)
        if (self.start is None) != (self.end is None):
            raise BadKey("end" if self.start else "start", "is required; give both ends, or neither")
        if self.start and self.start == self.end:
            raise BadKey("end", "should differ from start")
        return self

    @property
    def dimension(self) -> int:
        return 3

    @property
    def volume(self) -> float:
        return float(np.pi * self.radius**2 * np.linalg.norm(np.subtract(self.end, self.start)))

    def reach(self, direction: Floats) -> float:
        axis = np.subtract(self.end, self.start)
        across = np.linalg.norm(np.cross(axis, direction)) / np.linalg.norm(axis)
        return float(max(self.start @ direction, self.end @ direction) + self.radius * across)


class Polygon(Model):
    """A simple polygon in the xy plane, or in 3D a prism along z.

    Args:
        vertices: The corners [x, y], in order.
        phase: A name in the material's `phases`.
        z: In 3D, the heights of the prism's bottom and top.
        fraction: Its share of the cell's volume, to which it is scaled in its plane, about the mean of its vertices.

    Example:
        >>> dh.Polygon([[0, 0], [1, 0], [0, 1]], "grain").volume
        0.5
    """

    type: Literal["polygon"] = Field(default="polygon", kw_only=True)
    vertices: Annotated[tuple[tuple[Real, Real], ...], Field(min_length=3), ONE_OR_MANY]
    phase: Name
    z: tuple[Real, Real] | None = None
    fraction: Positive | None = Field(default=None, kw_only=True)

    @model_validator(mode="after")
    def _is_simple(self) -> Self:
        if self.z is not None and self.z[1] <= self.z[0]:
            raise BadKey("z", "give the lower height, then a greater one")
        corners = self.corners[:, 0] + 1j * self.corners[:, 1]
        edges = list(zip(corners, np.roll(corners, -1), strict=True))
        for (i, (a, b)), (j, (c, e)) in combinations(enumerate(edges), 2):
            neighbours = j - i in (1, len(edges) - 1)
            if _folds_back(b - a, e - c) if neighbours else _segments_meet(a, b, c, e):
                raise BadKey("vertices", f"edges {i} and {j} meet; list each corner once, in order")
        return self

    @property
    def corners(self) -> Floats:
        """The vertices (n, 2), without a last one that only repeats the first."""
        return np.array(self.vertices[:-1] if self.vertices[0] == self.vertices[-1] else self.vertices)

    @property
    def dimension(self) -> int:
        return 2 if self.z is None else 3

    @property
    def volume(self) -> float:
        x, y = (self.corners - self.corners[0]).T
        area = float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1))) / 2
        return area if self.z is None else area * (self.z[1] - self.z[0])

    def reach(self, direction: Floats) -> float:
        height = 0 if self.z is None else max(z * direction[2] for z in self.z)
        return float((self.corners @ direction[:2]).max() + height)


def _folds_back(first: complex, second: complex) -> bool:
    """Whether two successive edges, as complex numbers, point in opposite directions or have no length."""
    turn = first.conjugate() * second
    return turn.real <= 0 and abs(turn.imag) <= 1e-12 * abs(turn)


def _segments_meet(a: complex, b: complex, c: complex, e: complex) -> bool:
    """Whether the segments ab and ce of the complex plane share a point."""
    if a == b:
        return True
    c, e = (c - a) / (b - a), (e - a) / (b - a)  # ab is now [0, 1]
    if c.imag == e.imag == 0:
        return min(c.real, e.real) <= 1 and max(c.real, e.real) >= 0
    return c.imag * e.imag <= 0 and 0 <= c.real + (e.real - c.real) * c.imag / (c.imag - e.imag) <= 1


TYPES = ("ball", "box", "ellipse", "ellipsoid", "cylinder", "polygon", "table")


def typed_as(noun: str, types: tuple[str, ...]) -> Callable[[Any], Any]:
    """A validator that finds a table's key `type`, in any letter case, and checks that it is one of `types`."""

    def recognise(table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        key = next((key for key in table if str(key).lower() == "type"), "type")
        name = str(table.get(key, "")).strip().lower()
        if name not in types:
            problem = f"unknown {noun} '{name}'" if name else "is required"
            raise BadKey("type", f"{problem}; {suggest(name, types)}")
        return {other: value for other, value in table.items() if other != key} | {"type": name}

    return recognise


_Solid = Ball | Box | Ellipsoid | Cylinder | Polygon
_Stated = Annotated[_Solid | BallTable, Field(discriminator="type"), BeforeValidator(typed_as("shape", TYPES))]
#: A study may also give a table. Type checkers are not told, since `states_of` has put its balls in its place.
Shape = Annotated[_Solid, GetPydanticSchema(lambda _, handler: handler(_Stated))]
