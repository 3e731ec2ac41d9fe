"""The cluster series about the coherent cell: its terms, their sum, its truncation error, and interpolation in eta.

The coherent cell is the self-consistent one of the coherent potential approximation. Pairs and triples of real cells
correct its tensor.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from defect_homog.base.arrays import Floats
from defect_homog.methods.error_estimate import ErrorEstimate, difference, entrywise, largest

#: By dimension, the supercell sides N from which the infinite lattice is extrapolated, in the order they are tried.
COHERENT_SIZES = {2: (8, 12, 18, 27, 40), 3: (4, 6, 9, 13)}
#: The values of eta between which the tensor is interpolated: the Chebyshev extreme points on [0, 1].
CURVE_ETAS: tuple[float, ...] = tuple(np.round((1 - np.cos(np.linspace(0, np.pi, 9))) / 2, 4).tolist())
#: The interpolant is a polynomial for (A(eta) + s A(1/2))^-1, with the best of these s. That handles poles near [0, 1].
_SHIFTS = (0, 1, 100)
#: Safety factors on the two estimates of `truncation_error`: the geometric series, and the square of the pairs.
#: `scripts/validate.py enumeration` compares them with the true error.
_SAFETY_FACTOR, _SQUARE_FACTOR = 3, 2
#: The series counts as not converging if the triples exceed this fraction of the pairs.
_MAX_RATIO = 1 / 3
#: Of the terms that cancel by symmetry, this fraction is assumed not to cancel in the next order.
_LEAST_SHARE = 0.01


class CoherentTerms(NamedTuple):
    """The terms of the mean tensor, on one supercell or on the infinite lattice. Each has the shape (loads, loads)."""

    coherent: Floats  #: the tensor of the lattice of coherent cells
    pairs: Floats  #: the sum of the mean interactions of all pairs of cells, per cell
    triples: Floats  #: the same for triples
    pair_sizes: Floats  #: the sum of the pairs' absolute values, in which nothing cancels by symmetry
    triple_sizes: Floats  #: the same for triples
    error: Floats  #: the numerical error: from the iteration, the cubature over the states and the omitted triples

    @classmethod
    def failed(cls, loads: int) -> Self:
        """The marker that no coherent cell was found: all terms are zero."""
        return cls(*np.zeros((len(cls._fields), loads, loads)))

    @property
    def value(self) -> Floats:
        return self.coherent + self.pairs + self.triples

    def truncation_error(self, noise: float) -> ErrorEstimate | None:
        """Estimate the terms beyond the triples as a geometric series. None if it diverges, or the solve failed.

        The ratio comes from the sums of absolute values. The signed sums may be small by symmetry, as the next term
        then is too, or by accident. So the series starts from the geometric mean of both kinds of sum. Where all
        triples are small, the square of the pairs is the larger estimate; both are of eighth order in the scattering
        matrices. `noise` is the relative error of the terms.
        """
        diagonal = np.diag(self.coherent)
        if not (diagonal > 0).all():
            return None
        scales = np.sqrt(np.outer(diagonal, diagonal))
        pair_size = float((self.pair_sizes / scales).max())
        ratio = float((self.triple_sizes / scales).max()) / (pair_size + 2 * noise)
        if ratio >= _MAX_RATIO:
            return None
        signed, sizes = largest(difference(self.triples), difference(self.pairs) * ratio), entrywise(self.triple_sizes)
        between = ErrorEstimate(lambda gradients: np.sqrt(signed.of(gradients) * sizes.of(gradients)))
        geometric = largest(signed, between, sizes * _LEAST_SHARE) * (_SAFETY_FACTOR * ratio / (1 - ratio))
        return largest(geometric, difference(self.pairs) * (_SQUARE_FACTOR * pair_size)) + entrywise(self.error)


def interpolated(values: Floats, errors: Sequence[ErrorEstimate], eta: float) -> tuple[Floats, ErrorEstimate]:
    """The tensor at eta, from those at CURVE_ETAS with their errors.

    The error of interpolation is estimated as twice the sum of the last two Chebyshev coefficients' sizes.
    """
    degree, middle = len(CURVE_ETAS) - 1, values[len(values) // 2]
    to_coefficients = np.linalg.inv(chebyshev.chebvander(2 * np.array(CURVE_ETAS) - 1, degree))
    weights = chebyshev.chebvander(2 * eta - 1, degree)[0] @ to_coefficients

    def with_shift(shift: Floats) -> tuple[Floats, ErrorEstimate]:
        inverses = np.linalg.pinv(values + shift)
        shifted = np.linalg.pinv(np.tensordot(weights, inverses, 1))
        before, last = shifted @ np.tensordot(to_coefficients[-2:], inverses, 1) @ shifted
        total = (difference(before) + difference(last)) * 2
        for weight, inverse, error in zip(weights, inverses, errors, strict=True):
            total += _transformed(error, shifted @ inverse, inverse @ shifted) * abs(weight)
        return shifted - shift, total

    forms = (with_shift(factor * middle) for factor in _SHIFTS if factor or np.linalg.det(values).all())
    return min(forms, key=lambda form: form[1].of_entries(len(middle)).max())


def _transformed(error: ErrorEstimate, left: Floats, right: Floats) -> ErrorEstimate:
    """The error of left @ A @ right, from that of A."""
    return ErrorEstimate(lambda gradients: error.of(left.T @ gradients @ right.T))
