"""Corrections for the tiny ersatz modulus with which a solve may fill pores, stored as `stand_in`.

A *leak* is the stiffness or conductivity that a tensor owes to that modulus, and that true pores would not give.
"""

import numpy as np

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.results.run_data import RunData

#: Bounds on the leak, in units of the ersatz modulus: for isolated pores, and for pores that cut the cell in two.
#: The second holds for gaps that are at least 1 / _SPANNING of the cell wide.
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
