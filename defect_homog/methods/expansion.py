"""The expansion A0 + eta A1 + eta^2 A2 + ..., its limit in N, and its two-sided form."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.arrays import Floats


@dataclass(frozen=True, eq=False)
class Expansion:
    """The coefficients on the N^d supercell, or, where N is None, in the limit. Call it with eta."""

    N: int | None
    coefficients: Floats  #: (order + 1, d, d), from A0

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def A0(self) -> Floats:
        return self._coefficient(0)

    @property
    def A1(self) -> Floats:
        return self._coefficient(1)

    @property
    def A2(self) -> Floats:
        return self._coefficient(2)

    @property
    def A3(self) -> Floats:
        return self._coefficient(3)

    def __call__(self, eta: ArrayLike, order: int | None = None) -> Floats:
        """The sum up to `order`, of shape (*eta.shape, d, d)."""
        order = self.order if order is None else order
        self._coefficient(order)
        powers = np.asarray(eta, dtype=float)[..., None] ** np.arange(order + 1)
        return np.tensordot(powers, self.coefficients[: order + 1], 1)

    def _coefficient(self, order: int) -> Floats:
        if not 0 <= order <= self.order:
            raise AttributeError(f"A{order} was not computed: this expansion has order {self.order}")
        return self.coefficients[order]


def extrapolate(expansions: Sequence[Expansion], d: int, tolerance: float) -> tuple[Expansion, Floats]:
    """The limit in N, and an estimate (order + 1, d, d) of its error.

    The three largest sizes are fitted by c0 + c1 N^-d + c2 N^-(d+2). The estimate is what the last of these
    terms changed, plus the solver's tolerance as the fit amplifies it.
    """
    by_size = {expansion.N or 0: expansion.coefficients for expansion in expansions}
    sizes = sorted(by_size, reverse=True)[:3]
    values = np.array([by_size[N] for N in sizes])
    basis = (sizes[0] / np.array(sizes)[:, None]) ** (0, d, d + 2 if d > 1 else 2)

    def weights(points: int) -> Floats:
        return np.linalg.inv(basis[:points, :points])[0]

    best, cruder = (np.tensordot(weights(n), values[:n] - values[0], 1) for n in (len(sizes), len(sizes) - 1))
    error = np.abs(best - cruder)
    error[1:] += np.abs(weights(len(sizes))).sum() * tolerance * np.abs(values[0, 0]).max()
    return Expansion(None, values[0] + best), error


def two_sided(about_zero: Floats, about_one: Floats, eta: ArrayLike) -> Floats:
    """The polynomial of least degree with these Taylor coefficients in eta at 0, and in 1 - eta at 1."""
    degree = len(about_zero) + len(about_one) - 1

    def bernstein(taylor: Floats) -> list[Floats]:
        ratios = [[comb(k, j) / comb(degree, j) for j in range(len(taylor))] for k in range(len(taylor))]
        return list(np.tensordot(ratios, taylor, 1))

    x, k = np.asarray(eta, dtype=float)[..., None], np.arange(degree + 1)
    basis = np.array([comb(degree, j) for j in k]) * x**k * (1 - x) ** (degree - k)
    return np.tensordot(basis, bernstein(about_zero) + bernstein(about_one)[::-1], 1)


def truncation_error(expansion: Expansion, eta: float) -> float:
    """The terms left out, had they gone on as a geometric series. Infinite where that series diverges."""
    sizes = np.abs(expansion.coefficients).max(axis=(1, 2))
    sizes = np.maximum(sizes, 1e-12 * sizes[0])
    ratios = sizes[1:] / sizes[:-1]
    # The last coefficient may be small by accident, so the first ratio keeps a say.
    rate = eta * max(ratios[-1], ratios[0] / 2)
    if sizes[1:].max() <= 1e-9 * sizes[0]:
        return 0.0
    return float(sizes[-1] * eta**expansion.order * rate / (1 - rate)) if rate < 1 else np.inf


def two_sided_error(about_zero: Floats, about_one: Floats, eta: float) -> float:
    """What the approximant moves when either end gives up its last coefficient, or when the inverse tensors
    are joined instead. The second catches a percolation threshold, of which neither end knows.
    """
    full = two_sided(about_zero, about_one, eta)
    cruder = (two_sided(about_zero[:-1], about_one, eta), two_sided(about_zero, about_one[:-1], eta))
    resistive = np.linalg.pinv(two_sided(_inverse_series(about_zero), _inverse_series(about_one), eta))
    return float(np.abs(np.array([*cruder, resistive]) - full).max())


def _inverse_series(coefficients: Floats) -> Floats:
    inverse = [np.linalg.inv(coefficients[0])]
    for order in range(1, len(coefficients)):
        inverse.append(-inverse[0] @ sum(coefficients[k] @ inverse[order - k] for k in range(1, order + 1)))
    return np.array(inverse)


def convergence_rate(sizes: Sequence[int], errors: Floats) -> tuple[float, float]:
    """The slope and intercept of log error against log N."""
    slope, intercept = np.polyfit(np.log(sizes), np.log(errors), 1)
    return float(slope), float(intercept)
