"""The errors of a Monte Carlo mean, from sampling and from its finite supercell; and the signs of percolation."""

import numpy as np

from defect_homog.estimates import stored
from defect_homog.estimates.approximation import SAFETY_FACTOR, Approximation
from defect_homog.methods.error_estimate import (
    ZERO,
    ErrorEstimate,
    difference,
    entrywise,
    largest,
    root_sum_square,
    smallest,
)
from defect_homog.methods.monte_carlo import MonteCarlo, deviations
from defect_homog.results.run_data import RunData

#: The sampling error is the half-width of an interval with this confidence.
CONFIDENCE = 0.99
#: Where no approximation is accurate, a supercell's bias is taken as this many times its variance over its mean.
_BIAS_PER_VARIANCE = 3
#: A supercell up to this side may miss all of the terms that the approximation truncates, and a larger one less.
_SMALL_SIDE = 6
#: By dimension, the site percolation threshold of the square or cubic lattice, if cells that share a corner connect.
_PERCOLATION_THRESHOLD = {2: 0.407, 3: 0.098}
#: A state is *strong* if its tensor is at least this many times that of the weakest state, or of a typical sample.
_STRONG = 10


def student(freedom: int) -> float:
    """The half-width of the confidence interval, in standard errors."""
    from scipy.special import stdtrit  # slow to load

    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def sampling_error(run: MonteCarlo) -> ErrorEstimate | None:
    """The half-width of the confidence interval of the mean, controlled if it is. None from a single sample."""
    if (stderr := (run.controlled or run).stderr) is None:
        return None
    half_width, samples = stderr * student(max(run.samples - 1, 1)), deviations(run)
    spread = np.linalg.norm(samples, axis=0).max()
    if spread <= half_width.max():  # the error mostly allows for rare clusters that no sample holds
        return entrywise(half_width)
    return root_sum_square(samples * (half_width.max() / spread))


def supercell_error(data: RunData, run: MonteCarlo, infinite: Approximation | None) -> ErrorEstimate | None:
    """The finite-size bias of a Monte Carlo mean. `infinite` is the best approximation of the infinite medium.

    The bias is at most the mean's distance from that approximation, plus the approximation's own error.
    """
    request = data.study.monte_carlo
    if infinite is None or infinite.supercell is None or request is None:
        return None
    distance = difference((run.controlled or run).mean - infinite.value)
    upper = distance * SAFETY_FACTOR + infinite.error
    if infinite.supercell_bias is None or request.boundary != "periodic":
        return upper
    if infinite.is_accurate:
        # The distance includes the terms that the approximation lacks, which a large supercell mostly gets right.
        unexplained = distance - (sampling_error(run) or ZERO)
        share = min((_SMALL_SIDE / run.N) ** data.mesh.dimension, 1)
        lower = largest(unexplained * share, unexplained - infinite.error)
    else:
        lower = entrywise(_BIAS_PER_VARIANCE * run.tensors.var(axis=0) / (np.abs(run.mean).max() or 1))
    return smallest(largest(difference(infinite.supercell_bias(run.N)), lower) * SAFETY_FACTOR, upper)


def has_heavy_tail(data: RunData, run: MonteCarlo, error: float) -> bool:
    """Whether rare paths of strong cells across the supercell may add more than `error` to the mean."""
    d, states = data.mesh.dimension, stored.state_tensors(data)
    if d == 1 or states is None:
        return False
    sizes = np.abs(states).max(axis=(1, 2))
    strong = sizes > _STRONG * np.median(np.abs(run.tensors).max(axis=(1, 2)))
    share = data.plan.probabilities(run.eta)[strong].sum()
    paths = run.N ** (d - 1)  # the number of cells at which one can start
    spanning = min(paths * min(share / _PERCOLATION_THRESHOLD[d], 1) ** run.N, 1)
    return bool(spanning * sizes.max() / paths > error)


def is_near_percolation(data: RunData, eta: float) -> bool:
    """Whether some states are far stronger than others, and both sorts are common enough to form large clusters."""
    d, states = data.mesh.dimension, stored.state_tensors(data) if data.plan.weights else None
    if d == 1 or states is None:
        return False
    moduli = np.diagonal(data.shown(states), axis1=1, axis2=2)  # (states, loads)
    strong = data.plan.probabilities(eta) @ (moduli > _STRONG * moduli.min(axis=0))
    return bool((np.minimum(strong, 1 - strong) > _PERCOLATION_THRESHOLD[d] / 2).any())
