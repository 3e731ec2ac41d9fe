"""The probability distribution, or *law*, of one key of a material: its range, and its quadrature rules.

The key's *stated* value is the one that the material itself gives it. Most laws are centred on that value.
"""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, PlainSerializer, model_validator

from defect_homog.base.arrays import Floats
from defect_homog.base.model import ANY_CASE, ONE_OR_MANY, BadKey, Count, Model, Name, Positive, Real
from defect_homog.material import quadrature
from defect_homog.material.quadrature import MAX_ORDER, Rule

type Value = tuple[float, ...]  #: the value of a key: one number, or a vector

#: An unbounded law is cut off where this probability is left in each tail, or at this many standard deviations.
TAIL, TAIL_DEVIATIONS = 1e-9, 6.0
#: A list of up to this many different values is used as it is, whatever the order.
_FEW_VALUES = 4
#: The number of points in the fine discretization from which a law's rules are computed: for a scalar, and for a
#: radius.
_QUANTILES, _RADII = 8001, 100
#: Nodes are rounded to this many digits, so that those which are equal by symmetry are one state.
_DIGITS = 11
#: The effective tensor is smoothest in the logarithm of a modulus. If the modulus can be 0, this share of its mean is
#: added before the logarithm is taken.
_SHIFT = 0.05
#: Matches the keys that are moduli of a phase, or of an interface or a crack.
_MODULUS = re.compile(r"phases\W+[^.]+(\.([EGK]\d*|\d+))?|.*\.(resistance|conductance|compliance|stiffness)\b.*", re.I)
#: For each law, the keys that it needs and those that it may have.
_KEYS = {
    "uniform": (("low", "high"), ()),
    "normal": (("std",), ("low", "high", "radius")),
    "lognormal": (("std",), ("low", "high")),
    "ball": (("radius",), ()),
    "values": (("values",), ("weights",)),
}
_MAX_VALUES = 100_000


def _as_json(value: Value) -> Any:
    numbers = ["inf" if number == math.inf else number for number in value]
    return numbers if len(numbers) > 1 else numbers[0]


_Value = Annotated[tuple[Real, ...], Field(min_length=1), ONE_OR_MANY, PlainSerializer(_as_json, when_used="json")]


class Scatter(Model):
    """Makes one numeric key of a material a random variable, drawn anew in every cell.

    Args:
        key: As in `--set`, such as "cell.shapes.0.center", "phases.fibre.E" or "defects.0.cracks.0.angle".
        law: "uniform", "normal", "lognormal", "ball" or "values"; or a frozen law of `scipy.stats`.
        low, high: The ends of a uniform law. They cut a normal or a lognormal law off.
        std: The standard deviation of a normal or a lognormal law, whose mean is the key's stated value.
        radius: For a point, the disc or ball about its stated value in which it lies.
        values, weights: Measurements, and perhaps how often each occurs.
        order: That of the quadrature rule, which for one number has so many nodes. By default the run chooses it.

    Example:
        >>> displaced = dh.Scatter("cell.shapes.0.center", "ball", radius=0.09)
        >>> import scipy.stats
        >>> uneven = dh.Scatter("phases.glass", scipy.stats.gamma(25, scale=0.04))
    """

    model_config = ConfigDict(allow_inf_nan=True)

    key: Name
    law: Annotated[Literal["uniform", "normal", "lognormal", "ball", "values"], ANY_CASE]
    low: Real | None = Field(default=None, kw_only=True)
    high: Real | None = Field(default=None, kw_only=True)
    std: Positive | None = Field(default=None, kw_only=True)
    radius: Positive | None = Field(default=None, kw_only=True)
    values: Annotated[tuple[_Value, ...], Field(max_length=_MAX_VALUES), ONE_OR_MANY] | None = Field(None, kw_only=True)
    weights: Annotated[tuple[Annotated[Real, Field(ge=0)], ...], ONE_OR_MANY] | None = Field(None, kw_only=True)
    order: Annotated[Count, Field(ge=2, le=MAX_ORDER)] | None = Field(default=None, kw_only=True)

    @model_validator(mode="before")
    @classmethod
    def _tabulate_a_frozen_law(cls, data: Any) -> Any:
        """Replace a law of scipy.stats by weighted values with the same rules, since a result holds no code."""
        if not isinstance(data, Mapping) or isinstance(data.get("law", ""), str):
            return data
        if extra := [key for key in data if key not in ("key", "law", "order") and data[key] is not None]:
            raise BadKey(extra[0], "does not apply to a law of scipy.stats, which has its own parameters; remove it")
        values, weights = _tabulated(data["law"], str(data.get("key")))
        return {**data, "law": "values", "values": values, "weights": weights}

    @model_validator(mode="after")
    def _has_the_keys_of_its_law(self) -> Self:
        needed, optional = _KEYS[self.law]
        for key in ("low", "high", "std", "radius", "values", "weights"):
            value = getattr(self, key)
            if key in needed and value in (None, ()):
                raise BadKey(key, f'is required by law = "{self.law}"; add it')
            if value is not None and key not in needed + optional:
                raise BadKey(key, f'does not apply to law = "{self.law}", which takes {", ".join(needed + optional)}')
            if value is not None and key != "values" and not np.isfinite(value).all():
                raise BadKey(key, "should be finite")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise BadKey("high", f"should exceed low, which is {self.low:g}")
        if self.values and (len(set(map(len, self.values))) > 1 or not (np.array(self.values) > -np.inf).all()):
            raise BadKey("values", "should all be numbers, or all be points of one dimension")
        if self.weights is not None and (len(self.weights) != len(self.values or ()) or not any(self.weights)):
            raise BadKey("weights", f"give one for each of the {len(self.values or ())} values, and not all 0")
        return self


def check_suits(law: Scatter, stated: Value) -> None:
    """Raise BadKey unless the law can describe a key that has this stated value."""
    size = len(stated)
    if law.values:
        if len(law.values[0]) != size:
            raise BadKey("values", f"each should be {f'a list of {size} numbers' if size > 1 else 'one number'}")
    elif law.law != "uniform" and not np.isfinite(stated).all():
        raise BadKey("law", f"its mean is the stated value of {law.key}, which should then be finite")
    elif law.radius:
        if law.low is not None or law.high is not None:
            raise BadKey("radius", "cuts the law off, as low and high do; for a point, keep only the radius")
        if size > max(quadrature.MAX_ORDER_IN_BALL):
            raise BadKey("key", f"has {size} numbers, and is no point; name one of them, as in {law.key}.0")
    elif size > 1 and law.law == "normal":
        raise BadKey("radius", "is required for a point: the distance at which the normal law is cut off")
    elif size > 1:
        cure = f'name one of them, as in {law.key}.0; or for a point, use law = "ball"'
        raise BadKey("law", f'"{law.law}" is for one number, and this key has {size}; {cure}')
    elif law.law == "lognormal" and stated[0] <= 0:
        raise BadKey("law", f"a lognormal law has a positive mean, and {law.key} is {stated[0]:g}")
    elif (ends := ends_of(law, stated[0]))[0] >= ends[1]:
        key = "low" if ends[0] == law.low else "high" if ends[1] == law.high else "std"
        raise BadKey(key, f"leaves nothing of a law whose mean is {stated[0]:g} and whose std is {law.std:g}")
    if (law.order or 0) > (highest := highest_order(law, stated)):
        raise BadKey("order", f"should be at most {highest} for this law")


def highest_order(law: Scatter, stated: Value) -> int:
    return quadrature.MAX_ORDER_IN_BALL.get(len(stated), 2)


def ends_of(law: Scatter, stated: float) -> tuple[float, float]:
    """The least and the greatest value of a uniform, a normal or a lognormal law."""
    low, high = -math.inf if law.low is None else law.low, math.inf if law.high is None else law.high
    if law.std is None:
        return low, high
    mean, std = _underlying_normal(law, stated)
    tails = mean + TAIL_DEVIATIONS * std * np.array([-1, 1])
    first, last = np.exp(tails) if law.law == "lognormal" else tails
    return max(low, float(first)), min(high, float(last))


@lru_cache(maxsize=256)
def rule_of(law: Scatter, stated: Value, order: int) -> Rule:
    """The rule of this order, whose nodes are values of the key."""
    if law.radius:
        abscissae, radial_weights = np.polynomial.legendre.leggauss(_RADII)
        radii = min(law.radius, 2 * TAIL_DEVIATIONS * (law.std or math.inf)) * (abscissae + 1) / 2
        density = (radii / radii[-1]) ** (len(stated) - 1) * np.exp(-((radii / (law.std or math.inf)) ** 2) / 2)
        rule = quadrature.in_ball(radii, radial_weights * density, len(stated), order)
        return replace(rule, nodes=_rounded(stated + rule.nodes, law.radius))
    points, weights = discretized(law, stated)
    # The response to an open interface or a pore is unlike that to any value near it, so those values stay nodes.
    is_singular = np.isinf(points).any(axis=1) | ((points == 0).all(axis=1) & bool(_MODULUS.fullmatch(law.key)))
    others, shares = points[~is_singular], weights[~is_singular]
    if len(others) <= max(order, _FEW_VALUES):
        return Rule(points, weights)
    if len(stated) > 1:
        rule = quadrature.among(others, shares / shares.sum(), order)
    else:
        rule = _gauss(others[:, 0], shares, order, law.key, law.law == "lognormal")
    if not is_singular.any():
        return rule
    weights = np.r_[weights[is_singular], shares.sum() * rule.weights]
    return Rule(np.vstack([points[is_singular], rule.nodes]), weights, rule.order)


def discretized(law: Scatter, stated: Value) -> tuple[Floats, Floats]:
    """Distinct points (n, size) and their probabilities: the law itself, or a rule far finer than any that is used."""
    if law.values:
        points, which = np.unique(law.values, axis=0, return_inverse=True)
        counts = np.bincount(which.ravel(), np.divide(law.weights, max(law.weights)) if law.weights else None)
        return points[counts > 0], counts[counts > 0] / counts.sum()
    from scipy.special import ndtr, ndtri

    (levels, weights), ends = _quantile_levels(), np.array(ends_of(law, stated[0]))
    if law.law == "uniform":
        return (ends[0] + levels * np.ptp(ends))[:, None], weights
    (mean, std), is_log = _underlying_normal(law, stated[0]), law.law == "lognormal"
    first, last = ndtr(((np.log(ends) if is_log else ends) - mean) / std)
    points = mean + std * ndtri(first + levels * (last - first))
    return (np.exp(points) if is_log else points)[:, None], weights


def _quantile_levels() -> tuple[Floats, Floats]:
    """A rule on (0, 1) that also integrates quantile functions, which are steep at the ends."""
    from scipy.special import ndtr

    scores = np.linspace(-TAIL_DEVIATIONS, TAIL_DEVIATIONS, _QUANTILES)
    weights = np.exp(-(scores**2) / 2)
    return ndtr(scores), weights / weights.sum()


def _underlying_normal(law: Scatter, mean: float) -> tuple[float, float]:
    """The mean and the standard deviation of the variable; for a lognormal law, of its logarithm."""
    assert law.std is not None
    if law.law != "lognormal":
        return mean, law.std
    variance = 2 * math.log(math.hypot(1, law.std / mean))
    return math.log(mean) - variance / 2, math.sqrt(variance)


def _gauss(points: Floats, weights: Floats, order: int, key: str, is_log: bool = False) -> Rule:
    """Gauss's rule in the key itself, or for a modulus in its logarithm."""
    mean = float(weights @ points / weights.sum())
    if points.min() < 0 or not (is_log or _MODULUS.fullmatch(key)):
        rule = quadrature.gauss(points, weights, order)
        return replace(rule, nodes=_rounded(rule.nodes, float(np.ptp(points))).clip(points.min(), points.max()))
    shift = _SHIFT * mean * (points.min() < math.sqrt(TAIL) * mean and not is_log and np.median(points) > _SHIFT * mean)
    rule = quadrature.gauss(np.log(points + shift), weights, order)
    return replace(rule, nodes=(np.exp(rule.nodes.round(_DIGITS)) - shift).clip(points.min(), points.max()))


def _rounded(nodes: Floats, spread: float) -> Floats:
    return nodes.round(_DIGITS - math.ceil(math.log10(spread))) + 0.0  # never -0.0


def _tabulated(frozen: Any, key: str) -> tuple[Floats, Floats]:
    """Values and weights for a law of scipy.stats. The first and the last value are its ends, perhaps of weight 0."""
    quantile = getattr(frozen, "ppf", None) or getattr(frozen, "icdf", None)
    levels, weights = _quantile_levels()
    try:
        ends = np.array(frozen.support(), dtype=float)
        with warnings.catch_warnings(action="ignore"):  # SciPy doubts the last digits far out in the tails
            points = np.array(quantile(levels), dtype=float) if quantile and ends.shape == (2,) else np.full(1, np.nan)
    except (AttributeError, TypeError):
        points = np.full(1, np.nan)
    if not np.isfinite(points).all():
        cure = "or from Python a frozen law of scipy.stats, for one number and with valid parameters"
        raise BadKey("law", f"should be one of {', '.join(_KEYS)}; {cure}")
    if hasattr(frozen, "pmf") and frozen.pmf(points[_QUANTILES // 2]) > 0:
        points = np.unique(points)
        return points, np.diff(frozen.cdf(points), prepend=0)
    rule = _gauss(points, weights, MAX_ORDER + 1, key)
    # A law of positive values, such as the gamma law, has its end at 0 without ever giving 0.
    first, last = np.where(np.isfinite(ends) & (ends != 0), ends, points[[0, -1]])
    return np.r_[first, rule.nodes[:, 0], last], np.r_[0, rule.weights, 0]
