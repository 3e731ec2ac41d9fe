"""What is derived from a tensor and not linear in it: engineering constants and the thermal expansion."""

from collections.abc import Callable

import numpy as np

from defect_homog.arrays import Floats
from defect_homog.estimates.budget import Uncertain
from defect_homog.results.run_data import RunData

#: The fraction of each entry's error by which it is moved, to find its effect.
_STEP = 1e-3


def thermal_expansion(data: RunData, tensors: Floats) -> Floats:
    """alpha* (..., size): the strain at which the thermal stress vanishes."""
    return -data.facts.strain_unit * (np.linalg.pinv(data.shown(tensors)) @ tensors[..., :-1, -1:])[..., 0]


def cte(data: RunData, tensor: Uncertain) -> tuple[Floats, Floats] | None:
    """With its error, if the phases expand."""
    if not data.facts.strain_unit:
        return None
    return _propagated(lambda tensors: thermal_expansion(data, tensors), tensor)


def constants(data: RunData, tensor: Uncertain) -> dict[str, tuple[float, float]]:
    """The value and error of each. A tensor that is not positive definite has none."""
    if np.linalg.eigvalsh(data.shown(tensor.value)).min() <= 0:
        return {}
    names = list(data.physics.constants(data.shown(tensor.value)))
    if not names:
        return {}
    values, errors = _propagated(lambda one: np.stack([*data.physics.constants(data.shown(one)).values()], -1), tensor)
    return dict(zip(names, zip(values.tolist(), errors.tolist(), strict=True), strict=True))


def _propagated(function: Callable[[Floats], Floats], tensor: Uncertain) -> tuple[Floats, Floats]:
    """To first order, with every entry wrong in the worst direction."""
    moves = np.diag(tensor.error.ravel()).reshape(-1, *tensor.value.shape)
    value = function(tensor.value)
    return value, np.abs(function(tensor.value + _STEP * moves) - value).sum(axis=0) / _STEP
