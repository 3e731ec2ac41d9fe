"""The [packing] table: discs or spheres at random positions, with no lattice. Each realization is a periodic cell."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, GetPydanticSchema, PlainSerializer, WrapValidator, model_validator

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.model import ONE_OR_MANY, BadKey, Count, Model, Name, Positive, Real, Whole
from defect_homog.material.hard_spheres import DENSEST, FREEZING, arrange
from defect_homog.material.lattices import UNIT_BALL
from defect_homog.material.laws import Scatter, check_suits, discretized

MIN_COUNT, MAX_COUNT, MAX_SAMPLES = 4, 2000, 100_000
#: Unless `low` is given, a normal law is cut off at this share of its mean, which must be this many deviations from 0.
_SMALLEST_RADIUS, _LEAST_DEVIATIONS = 0.1, 3
#: Balls whose radii have a larger coefficient of variation than this form no crystal.
_NO_CRYSTAL = 0.12
#: Radii are rounded to this many digits, since the last ones of a quantile differ between machines.
_DIGITS = 9
#: By dimension, the default number of particles of one radius in a realization.
_DEFAULT_COUNT = {2: 32, 3: 12}
#: This many realizations are kept in memory.
_KEPT = 4096
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class RadiusLaw(Model):
    """The law of the particles' radii, by number. Its keys are those of `Scatter`, and `mean`."""

    law: str
    mean: Positive | None = None
    std: Positive | None = None
    low: Positive | None = None
    high: Positive | None = None
    values: Annotated[tuple[Positive, ...], ONE_OR_MANY] | None = None
    weights: Annotated[tuple[Real, ...], ONE_OR_MANY] | None = None

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        name = self.law.strip().lower()
        if name not in ("uniform", "normal", "lognormal", "values"):
            raise BadKey("law", "should be uniform, normal, lognormal or values")
        if (self.mean is None) == name.endswith("normal"):
            raise BadKey("mean", f'{"does not apply to" if self.mean else "is required by"} law = "{name}"')
        if name == "normal" and not self.low and (self.mean or 0) < _LEAST_DEVIATIONS * (self.std or 0):
            raise BadKey("std", 'is so large that radii would be negative; give `low`, or use law = "lognormal"')
        check_suits(self.as_scatter(), (self.mean or 1.0,))
        return self

    def as_scatter(self) -> Scatter:
        keys = self.model_dump(exclude={"mean"}, exclude_none=True)
        floor = {"low": _SMALLEST_RADIUS * self.mean} if self.mean else {}
        return Scatter(key="packing.radius", **floor | keys)


def _radius(value: Any, as_number: Callable[[Any], float]) -> float | RadiusLaw:
    return RadiusLaw.model_validate(value) if isinstance(value, Mapping | RadiusLaw) else as_number(value)


_Radius = Annotated[
    float | RadiusLaw,
    GetPydanticSchema(lambda _, handler: handler(Positive)),
    WrapValidator(_radius),
    PlainSerializer(lambda value: value.model_dump(exclude_none=True) if isinstance(value, RadiusLaw) else value),
]


class Packing(Model):
    """Discs or spheres at random, as hard particles in equilibrium. The material's cell gives only the background.

    Args:
        phase: That of the particles.
        fraction: Their volume fraction, which every realization has exactly.
        gap: The least distance between two surfaces, over the mean diameter.
        radius: A number, or a law such as {"law": "normal", "mean": 3.5, "std": 0.2}.
        count: The particles in one realization. By default the run chooses it.
        samples: The number of realizations. By default the run chooses it.
        seed: Another seed gives other realizations.

    Example:
        >>> fibres = dh.Packing("glass", 0.55, gap=0.05)
        >>> ply = dh.Material({"resin": 0.2, "glass": 1.0}, dh.Cell(2, background="resin"), packing=fibres)
    """

    phase: Name
    fraction: Annotated[Real, Field(ge=1e-4)]
    gap: Annotated[Real, Field(ge=0, le=10)] = Field(default=0.02, kw_only=True)
    radius: _Radius = Field(default=1.0, kw_only=True)
    count: Annotated[Count, Field(ge=MIN_COUNT, le=MAX_COUNT)] | None = Field(default=None, kw_only=True)
    samples: Annotated[Count, Field(ge=2, le=MAX_SAMPLES)] | None = Field(default=None, kw_only=True)
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = Field(default=0, kw_only=True)


class Particles(NamedTuple):
    """One realization of a packing, in the periodic box [0, side)^d."""

    side: float
    centres: Floats  #: (n, d)
    radii: Floats  #: (n,)

    def owners(self, fractional: Floats) -> Ints:
        """For points (..., d) in units of the side, the particle that each is in, or else near.

        This is the Laguerre tessellation: lifted so, the nearest centre is that of the particle which holds a point.
        """
        from scipy.spatial import KDTree  # slow to load

        side, centres, radii = self
        lifted = np.column_stack([centres / side % 1, np.sqrt(radii.max() ** 2 - radii**2) / side])
        return KDTree(lifted, boxsize=1).query(np.insert(fractional, centres.shape[1], 0, axis=-1))[1]


@functools.lru_cache(maxsize=_KEPT)  # for the image and the mesh at each defect rate, and for the result file
def particles(packing: Packing, d: int, count: int, index: int) -> Particles:
    """The realization of this index. Stored results rely on this recipe: never change it.

    The radii are a stratified sample of their law, and the box is as large as gives the exact volume fraction.
    """
    stream = np.random.PCG64(np.random.SeedSequence(packing.seed, spawn_key=(count, int(index))))
    values, shares = _radius_law(packing)
    levels = (np.arange(count) + _uniform(stream, count)) / count
    radii = np.array([_rounded(one) for one in values[np.searchsorted(np.cumsum(shares)[:-1], levels)]])
    side = _rounded((UNIT_BALL[d] * math.fsum(radii**d) / packing.fraction) ** (1 / d))
    margin = _rounded(packing.gap * (shares @ values))
    return Particles(side, side * arrange((radii + margin) / side, d, stream), radii)


def particle_states(seed: int, count: int, index: int, probabilities: Floats) -> Ints:
    """(count,): 0 for a sound particle, and 1 + i for one with defects[i]. This recipe must not change either.

    The sample is systematic: the number of particles in each state is the expected one, rounded up or down. Successive
    realizations round in turn, so that a rare defect occurs as often as it should.
    """
    order = _uniform(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(count, int(index), 1))), count)
    offset = (_uniform(np.random.PCG64(seed), 1)[0] + index * _GOLDEN_RATIO) % 1
    levels = (np.argsort(order, kind="stable") + offset) / count
    return (1 + np.searchsorted(np.cumsum(probabilities[1:]), levels, side="right")) % len(probabilities)


def default_count(packing: Packing, d: int, multiple: int = 1) -> int:
    """A wide law of radii needs more particles, since its few large ones hold most of the volume."""
    values, shares = _radius_law(packing)
    volumes = (values / values[-1]) ** d
    return min(round(multiple * _DEFAULT_COUNT[d] * float(shares @ volumes**2 / (shares @ volumes) ** 2)), MAX_COUNT)


def check_fraction(packing: Packing, d: int) -> None:
    """Raise BadKey unless the particles can be arranged in d dimensions."""
    if packing.fraction > (limit := _fraction_at(DENSEST[d], packing, d)):
        cure = f"give a share, such as {packing.fraction / 100:g}" if packing.fraction > 1 else _denser(packing)
        problem = f"{packing.fraction:g} cannot be reached: with gap = {packing.gap:g}, the limit in {d}D is"
        raise BadKey("packing.fraction", f"{problem} {_floored(limit)}; {cure}")


def crystallization(packing: Packing, d: int) -> str | None:
    """A warning, if the packing is too dense to stay disordered."""
    values, shares = _radius_law(packing)
    variation = math.sqrt(shares @ (values / (shares @ values) - 1) ** 2)
    if packing.fraction <= (limit := _fraction_at(FREEZING[d], packing, d)) or variation > _NO_CRYSTAL:
        return None
    return (
        f"with gap = {packing.gap:g}, hard {'discs' if d == 2 else 'spheres'} crystallize above a fraction of "
        f"{_floored(limit)}. At {packing.fraction:g} the realizations are partly ordered and not in equilibrium, "
        "which the stated error does not cover. A smaller gap or a wider law of radii keeps them disordered"
    )


def _denser(packing: Packing) -> str:
    return f"lower the fraction{' or the gap' * (packing.gap > 0)}, or describe a lattice in [cell]"


def _fraction_at(excluded: float, packing: Packing, d: int) -> float:
    """The particles' fraction at which, enlarged by half the gap, they fill the share `excluded` of space."""
    values, shares = _radius_law(packing)
    return excluded * float(shares @ values**d / (shares @ (values + packing.gap * (shares @ values)) ** d))


def _radius_law(packing: Packing) -> tuple[Floats, Floats]:
    """Rising radii and their probabilities."""
    if not isinstance(law := packing.radius, RadiusLaw):
        return np.array([law]), np.ones(1)
    values, shares = discretized(law.as_scatter(), (law.mean or 1.0,))
    return values[:, 0], shares


def _uniform(stream: np.random.PCG64, count: int) -> Floats:
    """Numbers in [0, 1) from the raw stream, which NumPy keeps stable."""
    return (stream.random_raw(count) >> np.uint64(11)) * 2.0**-53


def _rounded(length: Any) -> float:
    return float(f"{length:.{_DIGITS}e}")


def _floored(fraction: float) -> str:
    return f"{math.floor(1000 * fraction) / 1000:g}"
