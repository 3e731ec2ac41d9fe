"""A tensor's engineering constants and thermal expansion, as the summary groups them."""

import math

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import quantities
from defect_homog.estimates.budget import Uncertain
from defect_homog.results.run_data import RunData

_EXPANSION = "alpha"


def constants(data: RunData, tensor: Uncertain) -> dict[str, tuple[float, float]]:
    """The value and error of each. A tensor that is not positive definite has none."""
    found = {one.name: one.read(tensor) for one in quantities.constants(data) if one.stem != _EXPANSION}
    return found if all(math.isfinite(sum(pair)) for pair in found.values()) else {}


def cte(data: RunData, tensor: Uncertain) -> Floats | None:
    """(2, size): the thermal expansion and its error, if the phases expand and the tensor is positive definite."""
    found = np.transpose([one.read(tensor) for one in quantities.constants(data) if one.stem == _EXPANSION])
    return found if found.size and np.isfinite(found).all() else None
