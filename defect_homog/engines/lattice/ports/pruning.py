"""The smallest basis that meets the tolerance, from solutions in a richer one."""

from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.condensation import cell_of
from defect_homog.engines.lattice.dofmap import BoundaryDofmap
from defect_homog.engines.lattice.ports.fitting import fit_basis
from defect_homog.engines.lattice.ports.modes import needed_modes
from defect_homog.engines.lattice.ports.trials import Trials, solve_trials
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
    tests, training = (Trials.draw(len(rich.exact), d, repeats[d], rng) for repeats in (TESTING, TRAINING))
    solutions = solve_trials(rich, tests + training, tolerance)
    expected, samples = solutions[: len(tests)], solutions[len(tests) :].weighted_fields
    samples = np.linalg.qr(samples.reshape(-1, samples.shape[-1]), mode="r").T / np.sqrt(np.prod(samples.shape[:2]))
    scales = np.sqrt(expected.weights * tests.states[0].size)

    best, cut, passed, failed = (rich, expected, 0.0), FIRST_CUT[d] * aim, 0.0, np.inf
    for _ in range(ATTEMPTS):
        cell = _restricted(problem, rich, *fit_basis(rich, samples, cut))
        found = solve_trials(cell, tests, tolerance)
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
    modes, dropped = needed_modes(cell, solve_trials(cell, training, tolerance), found, tolerance)
    return replace(cell, measured_modes=modes), error + dropped


def _restricted(problem: CellProblem, rich: CondensedCell, dofmap: BoundaryDofmap, basis: Floats) -> CondensedCell:
    """B' S B."""
    return cell_of(
        problem.medium, dofmap, product(basis.T, product(rich.exact if problem.refinements else rich.matrices, basis))
    )
