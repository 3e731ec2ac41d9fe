"""Tensors, expansions and Monte Carlo statistics from the result store. Each is None while its tensors are missing."""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates.pores import without_leaks
from defect_homog.methods.clusters import coefficient_by_kind, neighbour_offsets, pair_map
from defect_homog.methods.control_variates import ClusterTerms, controlled_by_neighbours, controlled_estimate
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import (
    REFERENCE,
    Arrangement,
    ExpansionPoint,
    Interactions,
    Level,
    NeighbourPairs,
    Samples,
)
from defect_homog.results.run_data import RunData

#: The solver's tolerance is relative to each load's own response, but at least to this share of the largest entry.
_WEAKEST_LOAD = 1e-2


def tensor_of(data: RunData, arrangement: Arrangement) -> Floats | None:
    values = data.store.whole(arrangement)
    return None if values is None else without_leaks(data, values[0])


def periodic_tensor(data: RunData, point: ExpansionPoint = REFERENCE) -> Floats | None:
    return tensor_of(data, data.plan.periodic(point))


def state_tensors(data: RunData, level: Level = "reference") -> Floats | None:
    """(states, loads, loads): the tensor of the periodic material of each state, with its pores' ersatz modulus."""
    planned = data.plan.pure_states(level)
    known = [values[0] for one in planned if (values := data.store.whole(one)) is not None]
    return np.array(known) if len(known) == len(planned) else None


def by_kind(data: RunData, clusters: Interactions) -> Floats | None:
    """Each defect kind's share (kinds, loads, loads) of one coefficient of the series."""
    if (values := data.store.whole(clusters)) is None:
        return None
    return coefficient_by_kind(clusters.N, clusters.d, clusters.size, np.array(clusters.weights), values)


def coefficient(data: RunData, N: int, order: int, point: ExpansionPoint) -> Floats | None:
    """The coefficient of eta^order on the periodic supercell of side N."""
    shares = by_kind(data, data.plan.clusters(N, order, point)[-1])
    return None if shares is None else shares.sum(axis=0)


def expansion_from(data: RunData, clusters: list[Interactions], point: ExpansionPoint) -> Expansion | None:
    """The expansion at one N, from the task sets of its single defects, pairs and so on."""
    A0 = periodic_tensor(data, point)
    known = [shares.sum(axis=0) for one in clusters if (shares := by_kind(data, one)) is not None]
    return None if A0 is None or len(known) < len(clusters) else Expansion(clusters[0].N, np.array([A0, *known]))


def expansions(data: RunData, point: ExpansionPoint = REFERENCE) -> list[Expansion]:
    """The expansion at each N of the study that is finished."""
    sizes = data.study.expansion.N if data.study.expansion else ()
    return list(filter(None, (expansion_from(data, data.plan.expansion(N, point), point) for N in sizes)))


def cluster_terms(data: RunData, N: int, point: ExpansionPoint = REFERENCE) -> ClusterTerms | None:
    singles, pairs = (data.store.whole(clusters) for clusters in data.plan.clusters(N, 2, point))
    if singles is None or pairs is None:
        return None
    return ClusterTerms(singles, pair_map(N, data.mesh.dimension, len(singles), pairs))


def monte_carlo(data: RunData, samples: Samples) -> MonteCarlo | None:
    """The statistics of as many of these samples as are known."""
    indices, tensors = data.store.known(samples)
    if not len(indices):
        return None
    controlled = None
    if data.plan.control_points and has_controls(data, samples.N):
        given = (tensors, map(samples.states, indices), samples.probabilities)
        if data.study.scatter:
            controlled = controlled_by_neighbours(*given, *_neighbour_terms(data, samples.N))
        else:
            terms = (cluster_terms(data, samples.N, point) for point in data.plan.control_points)
            controlled = controlled_estimate(*given, list(filter(None, terms)))
    return MonteCarlo(samples.N, samples.eta, without_leaks(data, tensors), controlled, None, bool(samples.mixture))


def has_controls(data: RunData, N: int) -> bool:
    """Whether all that the control variates need at this N is computed."""
    planned = (one for point in data.plan.control_points for one in data.plan.controls(N, point))
    return all(data.store.whole(one) is not None for one in planned)


def _neighbour_terms(data: RunData, N: int) -> tuple[Floats, Floats]:
    """The effects of single cells and of neighbouring pairs, in the shapes that `controlled_by_neighbours` takes."""
    first, *others = data.plan.controls(N)
    singles = np.pad(data.store.known(first)[1], [(1, 0), (0, 0), (0, 0)])
    pairs = np.zeros((len(others) * len(neighbour_offsets(first.d)), len(singles), *singles.shape))
    for one in others:
        assert isinstance(one, NeighbourPairs)
        n = len(one.states)
        pairs[:, *np.ix_(one.states, one.states)] = data.store.known(one)[1].reshape(-1, n, n, *singles.shape[1:])
    return singles, pairs


def bounds(data: RunData, eta: float) -> tuple[Floats, Floats]:
    """The harmonic (Reuss) and arithmetic (Voigt) means of the material at this defect rate."""
    return data.facts.bounds(data.plan.probabilities(eta))


def solver_noise(data: RunData, tensor: Floats) -> Floats:
    """A bound (loads, loads) on the error that the solver's tolerance leaves in each entry of the tensor."""
    by_load = np.maximum(np.abs(tensor).max(axis=0), np.abs(tensor).max(axis=1))
    sizes = np.sqrt(np.maximum(by_load, _WEAKEST_LOAD * by_load.max()))
    return data.study.solver.tolerance * np.outer(sizes, sizes)
