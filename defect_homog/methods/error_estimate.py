"""An error estimate of a tensor that can be evaluated for any quantity derived from that tensor.

Estimates are built from signed differences of tensors, such as that between two meshes. To first order, a difference
D changes a quantity with the gradient G by the sum of G_ij D_ij. The absolute value is taken only then, so that what
cancels in the quantity, as in a ratio of two entries, also cancels in its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The function `of` maps the gradients (..., loads, loads) of quantities to their absolute errors (...)."""

    of: Callable[[Floats], Floats]

    def of_entries(self, loads: int) -> Floats:
        """The error (loads, loads) of each entry."""
        return self.of(unit_tensors(loads))

    def __add__(self, other: "ErrorEstimate") -> "ErrorEstimate":
        return ErrorEstimate(lambda gradients: self.of(gradients) + other.of(gradients))

    def __sub__(self, other: "ErrorEstimate") -> "ErrorEstimate":
        """How much this error exceeds the other, or else 0."""
        return ErrorEstimate(lambda gradients: np.maximum(self.of(gradients) - other.of(gradients), 0))

    def __mul__(self, factor: float) -> "ErrorEstimate":
        return ErrorEstimate(lambda gradients: factor * self.of(gradients))


ZERO = ErrorEstimate(lambda gradients: np.zeros(gradients.shape[:-2]))
INFINITE = ErrorEstimate(lambda gradients: np.full(gradients.shape[:-2], np.inf))


def unit_tensors(loads: int) -> Floats:
    """(loads, loads, loads, loads): item [i, j] is the tensor whose entry (i, j) is 1, and so that entry's gradient."""
    return np.eye(loads**2).reshape((loads,) * 4)


def difference(tensor: Floats) -> ErrorEstimate:
    """The error that equals the absolute change of a quantity when this tensor is added."""
    return ErrorEstimate(lambda gradients: np.abs((gradients * tensor).sum(axis=(-2, -1))))


def entrywise(bounds: Floats) -> ErrorEstimate:
    """The worst-case error if each entry may be wrong by its bound, with either sign."""
    return ErrorEstimate(lambda gradients: (np.abs(gradients) * bounds).sum(axis=(-2, -1)))


def root_sum_square(tensors: Floats) -> ErrorEstimate:
    """The error from independent random changes (n, loads, loads), added in quadrature."""
    return ErrorEstimate(lambda gradients: np.linalg.norm(np.einsum("...ij,nij->...n", gradients, tensors), axis=-1))


def largest(*errors: ErrorEstimate) -> ErrorEstimate:
    return ErrorEstimate(lambda gradients: np.array([error.of(gradients) for error in errors]).max(axis=0))


def smallest(*errors: ErrorEstimate) -> ErrorEstimate:
    return ErrorEstimate(lambda gradients: np.array([error.of(gradients) for error in errors]).min(axis=0))
