"""Whether arrangements that the samples have not met may carry a Monte Carlo mean."""

import numpy as np

from defect_homog.estimates import stored
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.realizations import state_probabilities
from defect_homog.results.run_data import RunData

#: Of cells that touch by a corner at least, on a square and a cubic lattice.
_PERCOLATION_THRESHOLD = {2: 0.407, 3: 0.098}
#: States this many times better than a sample carry the mean if they span it.
_CONDUCTING = 10


def has_heavy_tail(data: RunData, run: MonteCarlo, error: float) -> bool:
    """Whether a path of far better cells, across the supercell, may add more than `error` to the mean."""
    d, states = data.mesh.dimension, [stored.tensor_of(data, series) for series in data.plan.pure_states()]
    sizes = np.array([0 if tensor is None else np.abs(tensor).max() for tensor in states])
    better = sizes > _CONDUCTING * np.median(np.abs(run.tensors).max(axis=(1, 2)))
    share = state_probabilities(run.eta, np.array(data.plan.weights))[better].sum()
    if d == 1 or not share:
        return False
    paths = run.N ** (d - 1)  # the places where one can start
    spanning = min(paths * min(share / _PERCOLATION_THRESHOLD[d], 1) ** run.N, 1)
    return bool(spanning * sizes.max() / paths > error)
