"""Corrections for the small ersatz modulus, `CellFacts.stand_in`, that the engines give to pores."""

import numpy as np

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.results.run_data import RunData

#: Bounds on what pores add to a tensor, in units of the ersatz modulus: ordinary pores, and those that cut the cell
#: through. The second holds for gaps that are no thinner than its inverse.
_ISOLATED, _SPANNING = 100, 1000


def without_leaks(data: RunData, tensors: Floats) -> Floats:
    """The tensors (..., loads, loads), with exactly 0 under each load that only the ersatz modulus resists."""
    carries = np.diagonal(tensors, axis1=-2, axis2=-1) > _SPANNING * data.facts.stand_in
    return np.where(carries[..., None] & carries[..., None, :], tensors, 0.0) if data.facts.stand_in else tensors


def leak_error(data: RunData, tensor: Floats) -> float:
    """A bound on the error that the ersatz modulus causes in each entry."""
    used = [record.measurements.get("stand_in", 0.0) for record in data.store.records.values()]
    return (_ISOLATED if np.diag(tensor).all() else _SPANNING) * max(data.facts.stand_in, *used, 0)


def is_cut_through(data: RunData, tensors: Floats) -> bool:
    """Whether, in any of the tensors (n, loads, loads), only the ersatz modulus resists some load."""
    least = np.linalg.eigvalsh(symmetric_part(data.shown(tensors))).min()
    return bool(data.facts.stand_in and least <= _SPANNING * data.facts.stand_in)
