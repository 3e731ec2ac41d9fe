"""How far a few terms of the series in eta may be from its sum, judged from those terms.

Any one way of judging fails now and then, as when the last coefficient is small by accident. So each estimate is the
largest of several.
"""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.methods.expansion import Expansion, two_sided

#: Relative to A0, coefficients below this are rounding errors.
_NEGLIGIBLE = 1e-9
#: A coefficient counts as at least this fraction of what the growth of those before it predicts.
_BY_ACCIDENT = 0.25


def one_sided_error(coefficients: Floats, eta: float) -> Floats:
    """The terms left out, had they gone on geometrically; or the gap to the series of the inverse tensor."""
    sizes = np.abs(coefficients).max(axis=(1, 2))
    if eta == 0 or sizes[1:].max() <= _NEGLIGIBLE * sizes[0]:
        return np.zeros_like(coefficients[0])
    sizes = np.maximum(sizes, _NEGLIGIBLE * sizes[0])
    growth = ((sizes[1:] / sizes[0]) ** (1 / np.arange(1, len(sizes)))).max()
    rate = eta * max(sizes[-1] / sizes[-2], growth / 2)
    if rate >= 1:
        return np.full_like(coefficients[0], np.inf)
    last = np.maximum(np.abs(coefficients[-1]), _BY_ACCIDENT * growth * np.abs(coefficients[-2]) * (len(sizes) > 2))
    resistive = np.linalg.pinv(Expansion(None, _inverse_series(coefficients))(eta))
    geometric = last * eta ** (len(sizes) - 1) * rate / (1 - rate)
    return np.maximum(geometric, np.abs(resistive - Expansion(None, coefficients)(eta)))


def two_sided_error(about_zero: Floats, about_one: Floats, eta: float) -> Floats:
    """What the approximant moves when either end gives up its last coefficient, or when the inverse tensors
    are joined instead. The second catches a percolation threshold, of which neither end knows.
    """
    cruder = (two_sided(about_zero[:-1], about_one, eta), two_sided(about_zero, about_one[:-1], eta))
    resistive = np.linalg.pinv(two_sided(_inverse_series(about_zero), _inverse_series(about_one), eta))
    return np.abs(np.array([*cruder, resistive]) - two_sided(about_zero, about_one, eta)).max(axis=0)


def _inverse_series(coefficients: Floats) -> Floats:
    inverse = [np.linalg.pinv(coefficients[0])]
    for order in range(1, len(coefficients)):
        inverse.append(-inverse[0] @ sum(coefficients[k] @ inverse[order - k] for k in range(1, order + 1)))
    return np.array(inverse)
