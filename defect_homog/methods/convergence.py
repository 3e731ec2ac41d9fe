"""Richardson extrapolation of a sequence of larger supercells or finer meshes, with an estimate of its error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.methods.error_estimate import ErrorEstimate, difference, entrywise, largest

#: The candidates for the exponent s of an error x^-s. The smallest stands for a sequence that does not converge.
_EXPONENTS = np.geomspace(0.05, 30, 200)
#: Successive sizes must differ by this ratio. Closer ones would amplify the solver's noise.
_LEAST_STEP = 1.2
#: Thresholds of `Limit.misfit`. Below the first, the rate N^-d is confirmed; above the second, it is contradicted.
CONFIRMED, CONTRADICTED = 0.02, 0.08
#: Converging faster than N^-d does little harm, so the misfit of such a sequence is divided by this.
_FAST_DISCOUNT = 5
#: The estimated error is this safety factor times the change that the fit's last term made.
_SAFETY_FACTOR = 1.5


def power_law_tail(x: Sequence[float], before: float, last: float) -> float:
    """For three values whose errors fall as a power of x: |limit - v3| / |v3 - v2|.

    `before` is |v2 - v1|, and `last` is |v3 - v2|.
    """
    first, second, third = np.power.outer(np.divide(x, x[1]), -_EXPONENTS)
    ratios, tails = (second - third) / (first - second), third / (second - third)
    return float(np.interp(last / before if before else np.inf, ratios[::-1], tails[::-1]))


def well_spread(sizes: Sequence[int]) -> list[int]:
    """The largest size, and up to two smaller ones that are not too close together, in rising order."""
    kept: list[int] = []
    for N in sorted(sizes, reverse=True):
        if len(kept) < 3 and (not kept or kept[0] >= N * _LEAST_STEP):
            kept.insert(0, N)
    return kept


@dataclass(frozen=True, eq=False)
class Limit:
    """The limit of a tensor for infinite N."""

    value: Floats
    error: ErrorEstimate
    misfit: float  #: how far the values are from the rate N^-d: the fit's second correction over its first


def limit_in_size(sizes: Sequence[int], values: Floats, d: int, noise: Floats, rate_known: bool = False) -> Limit:
    """Extrapolate tensors (sizes, loads, loads) at two or three rising sizes. `noise` bounds the solver's errors.

    If the values do not converge as N^-d, the error follows from the rate that they do show. But if `rate_known`, other
    sequences have confirmed N^-d at these sizes, and this one departs from it only because its leading term happens to
    be small. Its error is then that of not extrapolating at all.
    """
    best, one_term = (extrapolated(sizes[-n:], values[-n:], d) for n in (3, 2))
    first, second = one_term - values[-1], best - one_term
    if len(sizes) < 3:
        return Limit(best, difference(first) + entrywise(noise), np.inf if np.abs(first).max() > noise.max() else 0)
    if np.abs(second).max() <= noise.max():
        return Limit(best, difference(second) + entrywise(noise), 0)
    slower = (first * second).sum() > 0
    misfit = np.abs(second).max() / max(np.abs(first).max(), noise.max()) / (1 if slower else _FAST_DISCOUNT)
    error = difference(second) * _SAFETY_FACTOR + entrywise(noise)
    if misfit > CONFIRMED and rate_known:
        return Limit(best, error + difference(first), 0)
    if misfit > CONFIRMED:
        before, last = np.diff(values, axis=0)
        tail = last * power_law_tail(sizes, np.abs(before).max(), np.abs(last).max())
        error = largest(error, difference(values[-1] + tail - best) + difference(tail) * (misfit > CONTRADICTED))
    return Limit(best, error, float(misfit))


def extrapolated(sizes: Sequence[int], values: Floats, d: int) -> Floats:
    """Fit c0 + c1 N^-d + c2 N^-(d+2) to up to three rising sizes, and return c0. In 1D, c2 goes with N^-2."""
    powers = (0, d, d + 2 if d > 1 else 2)[: len(sizes)]
    weights = np.linalg.inv((sizes[-1] / np.array(sizes)[:, None]) ** powers)[0]
    return values[-1] + np.tensordot(weights, values - values[-1], 1)
