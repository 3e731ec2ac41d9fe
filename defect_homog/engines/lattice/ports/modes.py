"""The modes through which defects act on the fields of real arrangements, which are far fewer than for any field.

Scale each mode by the root of its size, so that the changes are of order one. A subspace that holds both the fields
and the forces that the changes make of them then leaves an error that is quadratic in what it misses.
"""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.engines.lattice.cell import MODES_SHARE, CondensedCell, Modes
from defect_homog.engines.lattice.ports.trials import Solutions

#: A change of more than this share of a state's energy may not act to first order, and is kept whatever the fields.
FIRST_ORDER = 0.1


def needed_modes(cell: CondensedCell, training: Solutions, tests: Solutions, tolerance: float) -> tuple[Modes, float]:
    """The modes, and the error that the others would have caused in the tests."""
    every = cell.few_modes(tolerance)
    roots = np.sqrt(np.maximum(every.sizes, np.finfo(float).eps))
    vectors, changes = every.vectors * roots, every.changes / roots / roots[:, None]
    strong = int((every.sizes > FIRST_ORDER * cell.weakest).sum())

    fields = np.linalg.qr(training.weighted_fields.reshape(-1, len(vectors)) @ vectors, mode="r")
    samples = np.vstack([fields, *(fields @ changes[1:]), *(fields @ changes[1:].mT)])
    turn = np.eye(len(roots))
    turn[strong:, strong:] = np.linalg.svd(np.linalg.qr(samples[:, strong:], mode="r"))[2].T
    modes = Modes(vectors @ turn, turn.T @ changes @ turn, every.sizes)

    errors = _tails(modes, tests.weighted_fields)
    rank = max(1, strong, int((errors > MODES_SHARE * tolerance).sum()))
    return modes.leading(rank), float(errors[rank])


def _tails(modes: Modes, fields: Floats) -> Floats:
    """For each rank, the most energy that a load of a trial has in the other modes, with no cancellation."""
    local, rank = modes.vectors.shape
    amplitudes = fields.reshape(len(fields), fields.shape[1] * fields.shape[2], -1, local) @ modes.vectors
    changes, errors = np.abs(modes.changes).max(axis=0), np.zeros(rank + 1)
    for field, adjoint in zip(amplitudes[0], amplitudes[-1], strict=True):
        terms = changes * np.abs(adjoint.T @ field)
        by_mode = np.tril(terms).sum(axis=1) + np.triu(terms, 1).sum(axis=0)
        errors[:-1] = np.maximum(errors[:-1], by_mode[::-1].cumsum()[::-1])
    return errors
