"""The smallest basis that meets the tolerance, from solutions in a richer one."""

from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import MODES_SHARE, CondensedCell, Modes
from defect_homog.engines.lattice.condensation import cell_of
from defect_homog.engines.lattice.dofmap import BoundaryDofmap
from defect_homog.engines.lattice.ports.fitting import fit_basis
from defect_homog.engines.lattice.ports.snapshots import Snapshots, TrainingSet, solve_snapshots
from defect_homog.engines.lattice.precision import product

#: The share of the tolerance that is left to pruning.
SHARE = 0.2
#: How many repeats of the trials train the basis, and how many test it, by dimension.
TRAINING, TESTING = {2: 4, 3: 2}, {2: 3, 3: 1}
#: The energy of the weakest mode to keep, over the aim: at first, by dimension, and the limits of its next factor.
FIRST_CUT, CUT_STEPS = {2: 0.25, 3: 0.12}, (1e-3, 30.0)
#: The search for the cut ends within this factor of the aim, or after this many bases.
CLOSE, ATTEMPTS = 5.0, 6


def prune(
    problem: CellProblem, rich: CondensedCell, tolerance: float, rng: np.random.Generator
) -> tuple[CondensedCell, float]:
    """The cell in the smallest basis that passes, and its error on arrangements that had no part in making it."""
    d, aim = rich.dofmap.dimension, SHARE * tolerance
    tests, training = (TrainingSet.draw(len(rich.exact), d, repeats[d], rng) for repeats in (TESTING, TRAINING))
    solutions = solve_snapshots(rich, tests + training, tolerance)
    expected, samples = solutions[: len(tests)], solutions[len(tests) :].weighted_fields
    samples = np.linalg.qr(samples.reshape(-1, samples.shape[-1]), mode="r").T / np.sqrt(np.prod(samples.shape[:2]))
    scales = np.sqrt(expected.weights * tests.states[0].size)

    best, cut, passed, failed = (rich, expected, 0.0), FIRST_CUT[d] * aim, 0.0, np.inf
    for _ in range(ATTEMPTS):
        cell = _restricted(problem, rich, *fit_basis(rich, samples, cut))
        found = solve_snapshots(cell, tests, tolerance)
        error = float((scales[:, :, None] * np.abs(found.tensors - expected.tensors) * scales[:, None]).max())
        if error <= aim:
            best, passed = (cell, found, error), cut
        else:
            failed = cut
        if aim / CLOSE < error <= aim or failed < CLOSE * passed:
            break
        guess = cut * np.clip(0.6 * aim / max(error, 1e-300), *CUT_STEPS)
        cut = guess if passed < guess < failed else np.sqrt(passed * failed)
    cell, found, error = best
    modes, dropped = needed_modes(cell, solve_snapshots(cell, training, tolerance), found, tolerance)
    return replace(cell, measured_modes=modes), error + dropped


def _restricted(problem: CellProblem, rich: CondensedCell, dofmap: BoundaryDofmap, basis: Floats) -> CondensedCell:
    """B' S B."""
    return cell_of(
        problem.medium, dofmap, product(basis.T, product(rich.exact if problem.refinements else rich.matrices, basis))
    )


#: A change of more than this share of a state's energy may not act to first order, and is kept whatever the fields.
FIRST_ORDER = 0.1


def needed_modes(cell: CondensedCell, training: Snapshots, tests: Snapshots, tolerance: float) -> tuple[Modes, float]:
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
