"""Reduce the ports' basis, and the modes of the defects, to the smallest that meet the tolerance.

The input is the cell in the larger basis from `enrichment`. Its solutions on random arrangements (snapshots) train the
smaller basis, and further ones test it.
"""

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

#: The fraction of the tolerance that pruning may use.
SHARE = 0.2
#: How many repeats of the arrangements train the basis, and how many test it, by dimension.
TRAINING, TESTING = {2: 4, 3: 2}, {2: 3, 3: 1}
#: Functions below a threshold of energy are dropped. These are its first value over the allowed error, by dimension,
#: and the least and greatest factor by which one attempt changes it.
FIRST_THRESHOLD, THRESHOLD_STEPS = {2: 0.25, 3: 0.12}, (1e-3, 30.0)
#: The search for the threshold ends within this factor of the allowed error, or after this many bases.
CLOSE, ATTEMPTS = 5.0, 6


def prune(
    problem: CellProblem, enriched: CondensedCell, tolerance: float, rng: np.random.Generator
) -> tuple[CondensedCell, float]:
    """The cell in the smallest basis that passes, and its error on arrangements that had no part in making it."""
    d, target = enriched.dofmap.dimension, SHARE * tolerance
    tests, training = (TrainingSet.draw(len(enriched.exact), d, repeats[d], rng) for repeats in (TESTING, TRAINING))
    solutions = solve_snapshots(enriched, tests + training, tolerance)
    expected, snapshots = solutions[: len(tests)], solutions[len(tests) :].weighted_fields
    snapshots = np.linalg.qr(snapshots.reshape(-1, snapshots.shape[-1]), mode="r").T / np.sqrt(
        np.prod(snapshots.shape[:2])
    )
    scales = np.sqrt(expected.weights * tests.states[0].size)

    best, min_energy, passed, failed = (enriched, expected, 0.0), FIRST_THRESHOLD[d] * target, 0.0, np.inf
    for _ in range(ATTEMPTS):
        cell = _restricted(problem, enriched, *fit_basis(enriched, snapshots, min_energy))
        found = solve_snapshots(cell, tests, tolerance)
        error = float((scales[:, :, None] * np.abs(found.tensors - expected.tensors) * scales[:, None]).max())
        if error <= target:
            best, passed = (cell, found, error), min_energy
        else:
            failed = min_energy
        if target / CLOSE < error <= target or failed < CLOSE * passed:
            break
        guess = min_energy * np.clip(0.6 * target / max(error, 1e-300), *THRESHOLD_STEPS)
        min_energy = guess if passed < guess < failed else np.sqrt(passed * failed)
    cell, found, error = best
    modes, dropped = _needed_modes(cell, solve_snapshots(cell, training, tolerance), found, tolerance)
    return replace(cell, measured_modes=modes), error + dropped


def _restricted(problem: CellProblem, enriched: CondensedCell, dofmap: BoundaryDofmap, basis: Floats) -> CondensedCell:
    """The cell with the matrices B' S B, for the basis B."""
    assert enriched.basis is not None
    matrices = product(basis.T, product(enriched.exact if problem.refinements else enriched.matrices, basis))
    return replace(cell_of(problem.medium, dofmap, matrices), basis=enriched.basis @ basis)


#: A mode that changes a state's energy by more than this fraction is always kept: its effect is not of first order.
FIRST_ORDER = 0.1


def _needed_modes(cell: CondensedCell, training: Snapshots, tests: Snapshots, tolerance: float) -> tuple[Modes, float]:
    """The modes through which defects act on the snapshots, and the error that the others would cause in the tests.

    Each mode is scaled by the square root of its size, so that the matrices C are of order one. If a subspace holds
    both the fields and their products with C, the error is quadratic in what the subspace misses.
    """
    modes = cell.few_modes(tolerance)
    roots = np.sqrt(np.maximum(modes.sizes, np.finfo(float).eps))
    vectors, changes = modes.vectors * roots, modes.changes / roots / roots[:, None]
    strong = int((modes.sizes > FIRST_ORDER * cell.weakest).sum())

    fields = np.linalg.qr(training.weighted_fields.reshape(-1, len(vectors)) @ vectors, mode="r")
    snapshots = np.vstack([fields, *(fields @ changes[1:]), *(fields @ changes[1:].mT)])
    rotation = np.eye(len(roots))
    rotation[strong:, strong:] = np.linalg.svd(np.linalg.qr(snapshots[:, strong:], mode="r"))[2].T
    modes = Modes(vectors @ rotation, rotation.T @ changes @ rotation, modes.sizes)

    errors = _truncation_errors(modes, tests.weighted_fields)
    rank = max(1, strong, int((errors > MODES_SHARE * tolerance).sum()))
    return modes.leading(rank), float(errors[rank])


def _truncation_errors(modes: Modes, fields: Floats) -> Floats:
    """For each number of modes kept, a bound on the energy that any snapshot has in the dropped ones."""
    local, rank = modes.vectors.shape
    amplitudes = fields.reshape(len(fields), fields.shape[1] * fields.shape[2], -1, local) @ modes.vectors
    changes, errors = np.abs(modes.changes).max(axis=0), np.zeros(rank + 1)
    for field, adjoint in zip(amplitudes[0], amplitudes[-1], strict=True):
        terms = changes * np.abs(adjoint.T @ field)
        by_mode = np.tril(terms).sum(axis=1) + np.triu(terms, 1).sum(axis=0)
        errors[:-1] = np.maximum(errors[:-1], by_mode[::-1].cumsum()[::-1])
    return errors
