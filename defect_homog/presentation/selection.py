"""Which numbers of a tensor tell something: those that are neither zero nor a copy of another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import reported
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.presentation.rounding import precision


@dataclass(frozen=True)
class Selection:
    groups: list[list[Quantity]]  #: the members of each are equal
    zeros: list[Quantity]

    @property
    def shown(self) -> list[Quantity]:
        return [group[0] for group in self.groups]

    @property
    def notes(self) -> list[str]:
        """What a table of `shown` leaves out."""
        equal = [[one.name for one in group] for group in self.groups if len(group) > 1]
        equal += [[*(one.name for one in self.zeros), "0"]] if self.zeros else []
        return [f"Within the errors, {'; '.join(map(' = '.join, equal))}."] if equal else []


def select(candidates: Sequence[Quantity], tensors: Sequence[TensorEstimate], slack: float = 1) -> Selection:
    """Two numbers are equal if in every tensor they differ by at most `slack` times their errors."""
    values = {one: np.array([one.of(tensor.value) for tensor in tensors]) for one in candidates}
    errors = {one: np.array([precision(one, tensor) for tensor in tensors]) for one in candidates}
    groups: list[list[Quantity]] = []
    zeros = []
    for one in candidates:
        if groups and not one.on_diagonal and np.all(np.abs(values[one]) <= errors[one]):
            zeros.append(one)
            continue
        for group in groups:
            first = group[0]
            alike = (first.stem, first.on_diagonal) == (one.stem, one.on_diagonal)
            if alike and np.all(np.abs(values[one] - values[first]) <= slack * np.minimum(errors[one], errors[first])):
                group.append(one)
                break
        else:
            groups.append([one])
    return Selection(groups, zeros)


def along_eta(analysis: ErrorAnalysis) -> Selection:
    """For tables and charts against eta."""
    known = [tensor for eta in (0.0, *analysis.data.study.eta) if (tensor := reported(analysis, eta))]
    return select(quantities.headline(analysis.data, known[:1]), known)
