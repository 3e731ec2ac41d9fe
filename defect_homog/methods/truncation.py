"""The error of truncating the series in eta, estimated from the coefficients that are known.

Any single estimate fails now and then, as when the last coefficient happens to be small. So the largest of several is
taken.
"""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.methods.error_estimate import INFINITE, ZERO, ErrorEstimate, difference, largest
from defect_homog.methods.expansion import Expansion, two_sided

#: Relative to A0, coefficients below this are rounding errors.
_NEGLIGIBLE = 1e-9
#: In case the last coefficient is small by accident, it counts as at least this fraction of what the earlier predict.
_LEAST_SHARE = 0.25


def one_sided_error(coefficients: Floats, eta: float) -> ErrorEstimate:
    """The error of the series about eta = 0: its remaining terms, assuming that each shrinks by the same ratio.

    It is at least the change from summing the series of the inverse tensor instead, and infinite if the terms grow.
    """
    sizes = np.abs(coefficients).max(axis=(1, 2))
    if eta == 0 or sizes[1:].max() <= _NEGLIGIBLE * sizes[0]:
        return ZERO
    if sizes[0] == 0:  # the reference cell has no stiffness, so no term is small beside A0
        return INFINITE
    sizes, order = np.maximum(sizes, _NEGLIGIBLE * sizes[0]), len(sizes) - 1
    growth = ((sizes[1:] / sizes[0]) ** (1 / np.arange(1, order + 1))).max()
    ratio = eta * max(sizes[-1] / sizes[-2], growth / 2)
    if ratio >= 1:
        return INFINITE
    last = largest(difference(coefficients[-1]), difference(coefficients[-2]) * (_LEAST_SHARE * growth * (order > 1)))
    from_inverse = np.linalg.pinv(Expansion(None, _inverse_series(coefficients))(eta))
    remainder = last * (eta**order * ratio / (1 - ratio))
    return largest(remainder, difference(from_inverse - Expansion(None, coefficients)(eta)))


def two_sided_error(about_zero: Floats, about_one: Floats, eta: float) -> ErrorEstimate:
    """The change in the two-sided value when either expansion loses an order, or the inverse tensor is interpolated.

    The last detects a percolation threshold between eta = 0 and 1, which neither expansion shows by itself.
    """
    value = two_sided(about_zero, about_one, eta)
    lower_orders = (two_sided(about_zero[:-1], about_one, eta), two_sided(about_zero, about_one[:-1], eta))
    from_inverse = np.linalg.pinv(two_sided(_inverse_series(about_zero), _inverse_series(about_one), eta))
    return largest(*(difference(other - value) for other in (*lower_orders, from_inverse)))


def _inverse_series(coefficients: Floats) -> Floats:
    """The Taylor coefficients of the inverse tensor."""
    inverse = [np.linalg.pinv(coefficients[0])]
    for order in range(1, len(coefficients)):
        inverse.append(-inverse[0] @ sum(coefficients[k] @ inverse[order - k] for k in range(1, order + 1)))
    return np.array(inverse)
