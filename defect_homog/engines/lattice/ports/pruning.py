"""Find the smallest basis and the fewest modes that meet the tolerance, from snapshots in a richer basis."""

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
#: How many repeats of the arrangements train the basis, and how many test it, by dimension.
TRAINING, TESTING = {2: 4, 3: 2}, {2: 3, 3: 1}
#: The cut is the energy of the weakest function to keep. By dimension, its first value over the error that is allowed;
#: and the least and greatest factor by which one attempt changes it.
FIRST_CUT, CUT_STEPS = {2: 0.25, 3: 0.12}, (1e-3, 30.0)
#: The search for the cut ends within this factor of the allowed error, or after this many bases.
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
    modes, dropped = _needed_modes(cell, solve_snapshots(cell, training, tolerance), found, tolerance)
    return replace(cell, measured_modes=modes), error + dropped


def _restricted(problem: CellProblem, rich: CondensedCell, dofmap: BoundaryDofmap, basis: Floats) -> CondensedCell:
    """B' S B."""
    assert rich.basis is not None
    matrices = product(basis.T, product(rich.exact if problem.refinements else rich.matrices, basis))
    return replace(cell_of(problem.medium, dofmap, matrices), basis=rich.basis @ basis)


#: A change of more than this share of a state's energy may not act to first order, and is kept whatever the fields.
FIRST_ORDER = 0.1


def _needed_modes(cell: CondensedCell, training: Snapshots, tests: Snapshots, tolerance: float) -> tuple[Modes, float]:
    """The modes through which defects act on the snapshots, and the error that the others would cause in the tests.

    Each mode is scaled by the root of its size, so that the changes are of order one. A subspace that holds both the
    fields and the forces that the changes make of them then leaves an error that is quadratic in what it misses.
    """
    modes = cell.few_modes(tolerance)
    roots = np.sqrt(np.maximum(modes.sizes, np.finfo(float).eps))
    vectors, changes = modes.vectors * roots, modes.changes / roots / roots[:, None]
    strong = int((modes.sizes > FIRST_ORDER * cell.weakest).sum())

    fields = np.linalg.qr(training.weighted_fields.reshape(-1, len(vectors)) @ vectors, mode="r")
    samples = np.vstack([fields, *(fields @ changes[1:]), *(fields @ changes[1:].mT)])
    rotation = np.eye(len(roots))
    rotation[strong:, strong:] = np.linalg.svd(np.linalg.qr(samples[:, strong:], mode="r"))[2].T
    modes = Modes(vectors @ rotation, rotation.T @ changes @ rotation, modes.sizes)

    errors = _truncation_errors(modes, tests.weighted_fields)
    rank = max(1, strong, int((errors > MODES_SHARE * tolerance).sum()))
    return modes.leading(rank), float(errors[rank])


def _truncation_errors(modes: Modes, fields: Floats) -> Floats:
    """For each rank, the most energy that a load of a snapshot has in the other modes, with no cancellation."""
    local, rank = modes.vectors.shape
    amplitudes = fields.reshape(len(fields), fields.shape[1] * fields.shape[2], -1, local) @ modes.vectors
    changes, errors = np.abs(modes.changes).max(axis=0), np.zeros(rank + 1)
    for field, adjoint in zip(amplitudes[0], amplitudes[-1], strict=True):
        terms = changes * np.abs(adjoint.T @ field)
        by_mode = np.tril(terms).sum(axis=1) + np.triu(terms, 1).sum(axis=0)
        errors[:-1] = np.maximum(errors[:-1], by_mode[::-1].cumsum()[::-1])
    return errors
