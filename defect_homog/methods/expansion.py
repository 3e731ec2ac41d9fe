"""The expansion A0 + eta A1 + eta^2 A2 + ... of the effective tensor in the defect probability eta.

Its two-sided form joins the expansions about eta = 0 and eta = 1 in one polynomial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats, real_array
from defect_homog.base.display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Expansion(Displayed):
    """The coefficients of A0 + eta A1 + eta^2 A2 + ... Call it with eta, for the sum.

    Attributes:
        N: The supercell's side, or None for the limit of infinite N.
        coefficients: An array (order + 1, rows, columns), from A0 on. `A0` to `A3` name them.
        error: For the limit of a `Result`, the total error of each entry of each coefficient.

    Example:
        >>> expansion = dh.Rod(40, 20).expansion()
        >>> tensor = expansion(0.1)
    """

    N: int | None
    coefficients: Floats
    error: Floats | None = None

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
        powers = real_array(eta, "eta")[..., None] ** np.arange(order + 1)
        return np.tensordot(powers, self.coefficients[: order + 1], 1)

    def _coefficient(self, order: int) -> Floats:
        if not 0 <= order <= self.order:
            raise AttributeError(f"A{order} was not computed: this expansion has order {self.order}")
        return self.coefficients[order]


def two_sided(about_zero: Floats, about_one: Floats, eta: ArrayLike) -> Floats:
    """The polynomial of least degree with these Taylor coefficients in eta at 0, and in 1 - eta at 1."""
    degree = len(about_zero) + len(about_one) - 1

    def bernstein(taylor: Floats) -> list[Floats]:
        ratios = [[comb(k, j) / comb(degree, j) for j in range(len(taylor))] for k in range(len(taylor))]
        return list(np.tensordot(ratios, taylor, 1))

    x, k = real_array(eta, "eta")[..., None], np.arange(degree + 1)
    basis = np.array([comb(degree, j) for j in k]) * x**k * (1 - x) ** (degree - k)
    return np.tensordot(basis, bernstein(about_zero) + bernstein(about_one)[::-1], 1)


def convergence_rate(sizes: Sequence[int], errors: Floats) -> tuple[float, float]:
    """The slope and intercept of log error against log N."""
    slope, intercept = np.polyfit(np.log(sizes), np.log(errors), 1)
    return float(slope), float(intercept)
