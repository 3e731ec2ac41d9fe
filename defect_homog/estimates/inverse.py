"""The inverse problem: find the defect rate that explains a measured value.

A rate fits if the prediction there is within the measurement's uncertainty plus the prediction's own error. There
is an answer only if the rates that fit form one interval, with a single best fit in it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, takewhile

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import UNTRUSTED, basic_warnings, warnings_at

#: The range of rates is searched on a grid of this many points.
_GRID_POINTS = 201


@dataclass(frozen=True)
class DefectRate:
    """What `Result.infer` returns.

    Attributes:
        eta: The rate that fits the measurement best.
        interval: The lowest and the highest rate that fit, given the errors that are known.
        error: The distance from `eta` to the farther of those; infinite if a part of the error is not estimated.
        errors: The parts of `error` that come from the "measurement" and from the "computation".
        warnings: The warnings that apply to this rate.

    Example:
        >>> rate = result.infer(result.predict(0.1)[0, 0], 0.01)
        >>> low, high = rate.interval
    """

    eta: float
    interval: tuple[float, float]
    error: float
    errors: dict[str, float]
    warnings: tuple[str, ...] = ()


def series_at(analysis: ErrorAnalysis, eta: float) -> TensorEstimate | None:
    """The effective tensor at any eta: the study's expansion or, with `accuracy`, the best approximation."""
    if analysis.data.study.accuracy:
        return analysis.infinite_medium(eta)
    return analysis.prediction(eta)


def defect_rate(
    analysis: ErrorAnalysis, quantity: Quantity, measured: float, uncertainty: float, within: tuple[float, float]
) -> DefectRate:
    _check_arguments(measured, uncertainty, within)
    if analysis.data.study.packing:
        raise InputError("a packing is known only at the rates of its study; list more in `eta`, and interpolate")

    @cache
    def tensor(eta: float) -> TensorEstimate:
        if (found := series_at(analysis, eta)) is None:
            raise InputError("this result holds no finished expansion; add [expansion] to the study and run it")
        return found

    def misfit(eta: float) -> float:
        return float(quantity.of(tensor(eta).value)) - measured

    @cache
    def computed_error(eta: float) -> float:
        return quantity.read(tensor(eta))[1]

    def excess(eta: float) -> float:
        """How far the misfit exceeds what the errors allow. A rate fits where this is not positive."""
        return abs(misfit(eta)) - uncertainty - computed_error(eta)

    # The search ends where the series stops converging, since its large error there would fit any measurement.
    rates = np.linspace(*within, _GRID_POINTS).tolist()
    grid = list(takewhile(lambda eta: _converges(tensor(eta)) and math.isfinite(computed_error(eta)), rates))
    if len(grid) < 2:
        raise InputError(f"the expansion gives no {quantity.name} that can be trusted near eta = {within[0]:g}")
    first, last = grid[0], grid[-1]
    beyond = f"rates above {last:g} are not ruled out, since the expansion cannot be trusted there"
    warnings = [beyond] * (last < within[1])
    exact = _roots(misfit, grid)
    grid = sorted([*grid, *exact])  # an interval may be narrower than the grid's step
    edges = [*[first] * (excess(first) <= 0), *_roots(excess, grid), *[last] * (excess(last) <= 0)]
    intervals = list(zip(edges[::2], edges[1::2], strict=True))
    subject, searched = f"{quantity.name} = {measured:g}", f"from eta = {first:g} to {last:g}"
    if not intervals:
        values = np.array([misfit(eta) for eta in grid]) + measured
        span = f"{searched} it lies between {values.min():.6g} and {values.max():.6g}"
        raise InputError("; ".join([f"no defect rate gives {subject}: {span}", *warnings]))
    low, high = intervals[0]
    if (low, high) == (first, last):
        raise InputError(
            f"every rate {searched} fits {subject}: it changes less than the errors; measure something else, or better"
        )
    if len(intervals) > 1 or len(exact) > 1:
        near = exact if len(exact) >= len(intervals) else np.mean(intervals, axis=1)
        raise InputError(
            f"several defect rates give {subject}, near eta = {' and '.join(f'{eta:.3g}' for eta in near)}; "
            "say `within` which range the rate lies, or measure something else"
        )
    if high == last < within[1]:
        raise InputError(f"every rate from eta = {low:.3g} to {high:g} fits {subject}, and {beyond}")
    eta = exact[0] if exact else min(grid, key=excess)
    error, share = max(eta - low, high - eta), computed_error(eta) / (computed_error(eta) + uncertainty)
    parts = {"measurement": error * (1 - share), "computation": error * share}
    if tensor(eta).not_estimated:
        error = parts["computation"] = math.inf
        warnings.append("a part of the error is not estimated, so the interval is too narrow")
    # The requested accuracy applies to the study's own rates, so missing it here deserves no warning.
    warnings += basic_warnings(analysis, tensor(eta)) if analysis.data.study.accuracy else warnings_at(analysis, eta)
    return DefectRate(eta, (low, high), error, parts, tuple(warnings))


def _check_arguments(measured: float, uncertainty: float, within: tuple[float, float]) -> None:
    if not math.isfinite(measured):
        raise InputError("the measured value should be a finite number")
    if not 0 <= uncertainty < math.inf:
        raise InputError("uncertainty: should be 0 or more, in the unit of the measured value")
    if len(within) != 2 or not 0 <= within[0] < within[1] <= 1:
        raise InputError("within: should be two rates from 0 to 1, the lower first")


def _converges(tensor: TensorEstimate) -> bool:
    return bool(np.max(tensor.parts.get("truncation", 0)) <= UNTRUSTED * np.abs(tensor.value).max())


def _roots(function: Callable[[float], float], grid: list[float]) -> list[float]:
    from scipy.optimize import brentq  # slow to load

    return [brentq(function, a, b, xtol=1e-15) for a, b in pairwise(grid) if (function(a) > 0) != (function(b) > 0)]
