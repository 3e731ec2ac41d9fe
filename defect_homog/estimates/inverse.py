"""The inverse question: which defect rate explains a measured value?

A rate fits if the prediction there is within the measurement's uncertainty plus our own error. The rates that fit
form intervals, and there is an answer only if they form one, with a single best fit.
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
from defect_homog.estimates.warnings import PART_NAMES, UNTRUSTED

#: The range of rates is searched at so many points.
_POINTS = 201


@dataclass(frozen=True)
class DefectRate:
    eta: float
    interval: tuple[float, float]  #: every rate that fits
    error: float  #: the distance to the farther end of that
    errors: dict[str, float]  #: its shares from the "measurement" and from the "computation"
    warnings: tuple[str, ...] = ()


def series_at(analysis: ErrorAnalysis, eta: float) -> TensorEstimate | None:
    """A*(eta) as a curve: the study's own best one, or the best there is if the run chose its settings."""
    if analysis.data.study.accuracy:
        return analysis.infinite_medium(eta)
    return analysis.prediction(eta)


def defect_rate(
    analysis: ErrorAnalysis, quantity: Quantity, measured: float, uncertainty: float, within: tuple[float, float]
) -> DefectRate:
    _check(measured, uncertainty, within)

    @cache
    def tensor(eta: float) -> TensorEstimate:
        if (found := series_at(analysis, eta)) is None:
            raise InputError("this result holds no finished expansion; add [expansion] to the study and run it")
        return found

    def misfit(eta: float) -> float:
        return float(quantity.of(tensor(eta).value)) - measured

    @cache
    def ours(eta: float) -> float:
        return quantity.read(tensor(eta))[1]

    def excess(eta: float) -> float:
        return abs(misfit(eta)) - uncertainty - ours(eta)

    # Where the series fails, its wide error would fit anything.
    rates = np.linspace(*within, _POINTS).tolist()
    grid = list(takewhile(lambda eta: _converges(tensor(eta)) and math.isfinite(ours(eta)), rates))
    if len(grid) < 2:
        raise InputError(f"the expansion gives no {quantity.name} that can be trusted near eta = {within[0]:g}")
    first, last = grid[0], grid[-1]
    beyond = f"rates above {last:g} are not ruled out, since the expansion cannot be trusted there"
    warnings = [beyond] * (last < within[1])
    exact = _roots(misfit, grid)
    grid = sorted([*grid, *exact])  # an interval may be narrower than the grid's step
    ends = [*[first] * (excess(first) <= 0), *_roots(excess, grid), *[last] * (excess(last) <= 0)]
    intervals = list(zip(ends[::2], ends[1::2], strict=True))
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
    error, share = max(eta - low, high - eta), ours(eta) / (ours(eta) + uncertainty)
    for part in tensor(eta).not_estimated:
        warnings.append(f"the error from {PART_NAMES[part]} is not estimated, so the interval is too narrow")
    parts = {"measurement": error * (1 - share), "computation": error * share}
    return DefectRate(eta, (low, high), error, parts, tuple(warnings))


def _check(measured: float, uncertainty: float, within: tuple[float, float]) -> None:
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
