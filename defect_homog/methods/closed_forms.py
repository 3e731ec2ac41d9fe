"""Exact results in one dimension, where the effective conductivity is a harmonic mean.

The notation is that of Anantharaman and Le Bris: a_per is the reference cell's conductivity, and a_per + c_per the
defect cell's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats, real_array
from defect_homog.base.errors import InputError
from defect_homog.methods.expansion import Expansion

#: A conductivity on [0, 1]: a number, a function of x, or layers (thickness, conductivity).
type Profile = float | Callable[[float], float] | Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Rod:
    """Exact results for a one-dimensional material, from the harmonic means of its two cells.

    Args:
        reference: a0, the harmonic mean of the reference cell's conductivity a_per.
        defect: The harmonic mean of the defect cell's conductivity a_per + c_per.

    Example:
        >>> conductivity = dh.Rod(40, 20).effective(0.25)
    """

    reference: float
    defect: float

    def __post_init__(self) -> None:
        means = real_array([self.reference, self.defect], "Rod")
        if not np.all((means > 0) & (means < np.inf)):
            raise InputError("a rod's conductivities should be positive and finite")

    @classmethod
    def from_profiles(cls, reference: Profile, defect: Profile) -> Self:
        """From each cell's conductivity: a number, a function of x in [0, 1], or layers (thickness, value)."""
        return cls(_harmonic_mean(reference), _harmonic_mean(defect))

    def effective(self, eta: ArrayLike) -> Floats:
        """a*(eta) = a0 / (1 - eta a0 h), where h is the mean of 1 / a_per - 1 / (a_per + c_per)."""
        return self.reference / (1 - real_array(eta, "eta") * self._strength)

    def expansion(self, N: int | None = None, order: int = 2) -> Expansion:
        """The coefficients A_p of the expansion in eta on N cells, or for N = None their limits a0^(p+1) h^p.

        With n defects anywhere, the conductivity is a0 / (1 - n x) for x = a0 h / N. A_p is C(N, p) times the p-th
        finite difference of that in n, which is a0 p! x^p / ((1 - x) ... (1 - p x)).
        """
        if N is None:
            ratios = [self._strength**p for p in range(order + 1)]
        else:
            x = self._strength / N
            ratios = [
                comb(N, p) * np.prod([j * x / (1 - j * x) for j in range(1, min(p, N) + 1)]) for p in range(order + 1)
            ]
        return Expansion(N, self.reference * np.reshape(ratios, (-1, 1, 1)))

    @property
    def _strength(self) -> float:
        """The product a0 h, with h as in `effective`."""
        return 1 - self.reference / self.defect


def _harmonic_mean(profile: Profile) -> float:
    from scipy.integrate import quad

    if callable(profile):
        return 1 / quad(lambda x: 1 / real_array(profile(x), "profile"), 0, 1, epsabs=0, epsrel=1e-12, limit=500)[0]
    layers = real_array(np.array([(1, profile)] if np.isscalar(profile) else profile), "profile")
    if layers.ndim != 2 or layers.shape[1] != 2 or not (layers > 0).all():
        raise InputError("a rod's layers should be pairs of a positive thickness and conductivity")
    return float(layers[:, 0].sum() / (layers[:, 0] / layers[:, 1]).sum())
