"""Which quantities of a tensor are worth showing: those that are neither zero nor equal to another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import reported
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.presentation.rounding import precision

#: A difference that lies within the error may be real. So it is only taken for zero if the relative error is below
#: _SMALL_ERROR, or if the relative difference is below _SYMMETRY, which only a symmetry of the material explains.
_SMALL_ERROR, _SYMMETRY = 1e-2, 1e-3


@dataclass(frozen=True)
class Selection:
    groups: list[list[Quantity]]  #: quantities that are equal within their errors
    zeros: list[Quantity]  #: couplings that are zero within their errors

    @property
    def shown(self) -> list[Quantity]:
        """The quantities that a table shows: one of each group."""
        return [group[0] for group in self.groups]

    @property
    def notes(self) -> list[str]:
        """A sentence on the quantities that a table leaves out, if there are any."""
        equal = [[one.name for one in group] for group in self.groups if len(group) > 1]
        equal += [[*(one.name for one in self.zeros), "0"]] if self.zeros else []
        return [f"Within the errors, {'; '.join(map(' = '.join, equal))}."] if equal else []


def select(candidates: Sequence[Quantity], tensors: Sequence[TensorEstimate]) -> Selection:
    """Group the quantities that are equal, and set aside the couplings that are zero, in every one of the tensors.

    A modulus, a Poisson ratio or a thermal expansion along an axis is never called zero, however uncertain it is.
    """
    stems = [one.stem for one in candidates]  # constants are sorted, so that G12 stands for G13, as is the custom
    candidates = sorted(candidates, key=lambda one: (stems.index(one.stem), "" if one.place else one.axes))
    values = {one: np.array([one.of(tensor.value) for tensor in tensors]) for one in candidates}
    errors = {one: np.array([precision(one, tensor) for tensor in tensors]) for one in candidates}

    def scale(one: Quantity) -> Floats:
        if one.place is not None:
            return np.array([tensor.scale[one.place] for tensor in tensors])
        peers = [other for other in candidates if other.stem == one.stem] if one.is_coupling else [one]
        return np.abs([values[other] for other in peers]).max(axis=0)

    def negligible(difference: Floats, error: Floats, size: Floats) -> bool:
        limit = np.where(error <= _SMALL_ERROR * size, error, np.minimum(error, _SYMMETRY * size))
        return bool(np.all(np.abs(difference) <= limit))

    def equal(one: Quantity, other: Quantity) -> bool:
        alike = (one.stem, one.on_diagonal) == (other.stem, other.on_diagonal)
        difference, error = values[one] - values[other], np.minimum(errors[one], errors[other])
        return alike and negligible(difference, error, scale(one))

    zeros = [one for one in candidates if one.is_coupling and negligible(values[one], errors[one], scale(one))]
    groups: list[list[Quantity]] = []
    for one in (one for one in candidates if one not in zeros):
        if group := next((group for group in groups if equal(one, group[0])), None):
            group.append(one)
        else:
            groups.append([one])
    return Selection(groups, zeros)


def along_eta(analysis: ErrorAnalysis) -> Selection:
    """The quantities for tables and charts against eta, judged at eta = 0 and at each eta of the study."""
    known = [tensor for eta in (0.0, *analysis.data.study.eta) if (tensor := reported(analysis, eta))]
    return select(quantities.headline(analysis.data, known[:1]), known)
