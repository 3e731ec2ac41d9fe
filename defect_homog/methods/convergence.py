"""Where a sequence of ever larger supercells, or ever finer meshes, is going; and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats

#: The exponents s of x^-s among which a sequence's own is sought. The least stands for no convergence at all.
_EXPONENTS = np.geomspace(0.05, 30, 200)
#: Sizes closer than this ratio would amplify the solver's noise, and say little of the rate.
_LEAST_STEP = 1.2
#: With less doubt than the first, N^-d holds. With more than the second, the sizes contradict it.
SURE, CONTRADICTED = 0.02, 0.08
#: A sequence that is faster than N^-d is harmless, unless it is this many times farther off than a slow one may be.
_LENIENCE = 5


def power_law_tail(x: Sequence[float], before: float, last: float) -> float:
    """Of three values with errors like x^-s, and these two differences: the last value's error, over `last`."""
    first, second, third = np.power.outer(np.divide(x, x[1]), -_EXPONENTS)
    ratios, tails = (second - third) / (first - second), third / (second - third)
    return float(np.interp(last / before if before else np.inf, ratios[::-1], tails[::-1]))


def extrapolated(sizes: Sequence[int], values: Floats, d: int) -> Floats:
    """c0, from c0 + c1 N^-d + c2 N^-(d+2) through the values at up to three rising sizes. In 1D, c2 goes with N^-2."""
    powers = (0, d, d + 2 if d > 1 else 2)[: len(sizes)]
    weights = np.linalg.inv((sizes[-1] / np.array(sizes)[:, None]) ** powers)[0]
    return values[-1] + np.tensordot(weights, values - values[-1], 1)


def well_spread(sizes: Sequence[int]) -> list[int]:
    """The largest size, and up to two more below it that are not too close. In rising order."""
    kept: list[int] = []
    for N in sorted(sizes, reverse=True):
        if len(kept) < 3 and (not kept or kept[0] >= N * _LEAST_STEP):
            kept.insert(0, N)
    return kept


@dataclass(frozen=True, eq=False)
class Limit:
    value: Floats
    error: Floats
    doubt: float  #: the correction by the second term of the fit, over that by the first


def limit_in_size(sizes: Sequence[int], values: Floats, d: int, noise: float, rate_shown: bool = False) -> Limit:
    """From two or three rising sizes. Where they do not show the rate N^-d, the error follows their own rate.

    If other sequences have shown the rate at these sizes, this one departs from it only because its first term is
    small by accident. Its error is then that of not extrapolating at all.
    """
    best, cruder = (extrapolated(sizes[-n:], values[-n:], d) for n in (3, 2))
    first, second = cruder - values[-1], best - cruder
    if len(sizes) < 3:
        return Limit(best, np.abs(first) + noise, np.inf if np.abs(first).max() > noise else 0)
    if np.abs(second).max() <= noise:
        return Limit(best, np.abs(second) + noise, 0)
    slow = (first * second).sum() > 0
    doubt = np.abs(second).max() / max(np.abs(first).max(), noise) / (1 if slow else _LENIENCE)
    error = 1.5 * np.abs(second) + noise
    if doubt > SURE and rate_shown:
        return Limit(best, error + np.abs(first), 0)
    if doubt > SURE:
        before, last = np.diff(values, axis=0)
        tail = last * power_law_tail(sizes, np.abs(before).max(), np.abs(last).max())
        error = np.maximum(error, np.abs(values[-1] + tail - best) + (doubt > CONTRADICTED) * np.abs(tail))
    return Limit(best, error, float(doubt))
