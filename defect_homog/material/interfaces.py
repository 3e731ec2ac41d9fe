"""Imperfect interfaces and cracks: surfaces across which the temperature or the displacement jumps."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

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
)
from defect_homog.material.shapes import typed_as


def _not_negative(value: float) -> float:
    if not value >= 0:
        raise ValueError(f"should be 0 or more, not {value:g}; inf is allowed")
    return value


def _as_json(value: float) -> float | str:
    return "inf" if value == math.inf else value


_NonNegative = Annotated[Real, AfterValidator(_not_negative), PlainSerializer(_as_json, when_used="json")]
_NormalAndShear = Annotated[tuple[_NonNegative, ...], Field(min_length=1, max_length=2), ONE_OR_MANY]


class Bond(Model):
    """The base of interfaces and cracks: a surface with jump = compliance * traction, or resistance * normal flux.

    Its *law* is the one of `KEYS` that is given. A crack without a law is open.
    """

    model_config = ConfigDict(allow_inf_nan=True)
    KEYS: ClassVar = ("resistance", "conductance", "compliance", "stiffness")

    resistance: _NonNegative | None = Field(default=None, kw_only=True)
    conductance: _NonNegative | None = Field(default=None, kw_only=True)
    compliance: _NormalAndShear | None = Field(default=None, kw_only=True)
    stiffness: _NormalAndShear | None = Field(default=None, kw_only=True)

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if len(given := [key for key in self.KEYS if getattr(self, key) is not None]) > 1:
            raise BadKey(given[1], f"cannot be given beside `{given[0]}`; keep one")
        for key, value in self:
            if key not in (*self.KEYS, "type", "between") and value is not None and not np.isfinite(value).all():
                raise BadKey(key, "should be finite")
        return self


def law_key(bond: Bond) -> str | None:
    """The key by which a bond's law is given, if it has one."""
    return next((key for key in Bond.KEYS if getattr(bond, key) is not None), None)


def compliances(bond: Bond) -> Floats:
    """The normal and shear compliances (2,), or the resistance twice. They are infinite for an open crack."""
    key = law_key(bond)
    values = np.broadcast_to(math.inf if key is None else getattr(bond, key), 2).astype(float)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / values if key in ("conductance", "stiffness") else values


class Interface(Bond):
    """An imperfect bond, wherever two phases touch. Give one of the four laws.

    Args:
        between: The names of the two phases.
        resistance: In conduction, the jump of the temperature over the normal flux. 0 is perfect, and inf insulates.
        compliance: In elasticity, the jump of the displacement over the traction: [normal, shear], or one for both.
        conductance, stiffness: The reciprocals of those.

    Example:
        >>> kapitza = dh.Interface(["fibre", "resin"], resistance=0.02)
        >>> sliding = dh.Interface(["fibre", "resin"], compliance=[0, float("inf")])
    """

    between: Annotated[tuple[Name, ...], ONE_OR_MANY]

    @model_validator(mode="after")
    def _joins_two_phases(self) -> Self:
        if len(self.between) != 2:
            raise BadKey("between", 'should name two phases, as in ["fibre", "resin"]')
        return self


class Slit(Bond):
    """A straight crack in a 2D cell. It is open, unless it has one of the laws of an `Interface`.

    Args:
        start, end: Its two tips.

    Example:
        >>> crack = dh.Slit([0.2, 0.5], [0.8, 0.5])
    """

    type: Literal["slit"] = Field(default="slit", kw_only=True)
    start: Vector
    end: Vector

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not len(self.start) == len(self.end) == 2:
            raise ValueError(f"a slit's start and end have 2 coordinates each, and in 3D use a penny; {DECIMAL_COMMA}")
        if self.start == self.end:
            raise BadKey("end", "should differ from start")
        return self

    @property
    def dimension(self) -> int:
        return 2

    def reach(self, direction: Floats) -> float:
        """The largest value of x . direction over the crack."""
        return float(max(self.start @ direction, self.end @ direction))


class Penny(Bond):
    """A flat circular crack in a 3D cell. It is open, unless it has one of the laws of an `Interface`.

    Args:
        center, radius: Of the circle.
        normal: A vector normal to its plane.

    Example:
        >>> crack = dh.Penny([0.5, 0.5, 0.5], 0.3, [0, 0, 1])
    """

    type: Literal["penny"] = Field(default="penny", kw_only=True)
    center: Vector
    radius: Positive
    normal: Vector

    @model_validator(mode="after")
    def _has_a_plane(self) -> Self:
        if not len(self.center) == len(self.normal) == 3:
            raise ValueError("a penny's center and normal have 3 coordinates each; in 2D use a slit")
        if not any(self.normal):
            raise BadKey("normal", "should not be the zero vector")
        return self

    @property
    def dimension(self) -> int:
        return 3

    def reach(self, direction: Floats) -> float:
        """The largest value of x . direction over the crack."""
        in_plane = np.linalg.norm(np.cross(self.normal, direction)) / np.linalg.norm(self.normal)
        return float(self.center @ direction + self.radius * in_plane)


class Cap(Bond):
    """A crack along part of a circle or a sphere. On a fibre or a particle, it is a partial debond.

    It is open, unless it has one of the laws of an `Interface`.

    Args:
        center, radius: Of the circle or sphere. By default, those of the first ball among the cell's shapes.
        direction: From the centre to the middle of the crack.
        angle: The crack reaches this many degrees from `direction`, to every side; so 180 is the whole surface.

    Example:
        >>> debond = dh.Cap([0.5, 0.5], 0.4, direction=[1, 0], angle=60)
    """

    type: Literal["cap"] = Field(default="cap", kw_only=True)
    center: Annotated[Vector, MAY_BE_OMITTED] = OMITTED
    radius: Annotated[Positive, MAY_BE_OMITTED] = OMITTED
    direction: Vector
    angle: Annotated[Real, Field(ge=0, le=180)]

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if (self.center is None) != (self.radius is None):
            raise BadKey("radius" if self.center else "center", "is required; give both center and radius, or neither")
        if self.dimension < 2 or len(self.center or self.direction) != self.dimension:
            raise ValueError(f"a cap's center and direction should both have 2 or 3 coordinates; {DECIMAL_COMMA}")
        if not any(self.direction):
            raise BadKey("direction", "should not be the zero vector")
        return self

    @property
    def dimension(self) -> int:
        return len(self.direction)

    @property
    def axis(self) -> Floats:
        """`direction`, as a unit vector."""
        return np.divide(self.direction, np.linalg.norm(self.direction))

    def reach(self, direction: Floats) -> float:
        """The largest value of x . direction over the crack."""
        size = np.linalg.norm(direction)
        beyond_rim = max(np.arccos(np.clip(self.axis @ direction / size, -1, 1)) - np.radians(self.angle), 0)
        return float(self.center @ direction + self.radius * size * np.cos(beyond_rim))


CRACK_TYPES = ("slit", "penny", "cap")
Crack = Annotated[Slit | Penny | Cap, Field(discriminator="type"), BeforeValidator(typed_as("crack", CRACK_TYPES))]
