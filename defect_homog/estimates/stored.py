"""Expansions and Monte Carlo estimates from the ledger. Each is None while a part of it is missing."""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.methods.clusters import coefficient_by_kind, pair_map
from defect_homog.methods.control_variates import End, controlled_estimate
from defect_homog.methods.convergence import extrapolated
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import REFERENCE, Arrangement, ExpansionPoint, Interactions, Samples
from defect_homog.results.run_data import RunData

#: A pore that spans the cell, and is no thinner than the inverse of this, passes at most so many times its stand-in.
LEAK = 1000


def tensor_of(data: RunData, series: Arrangement) -> Floats | None:
    values = data.store.whole(series)
    return None if values is None else without_leaks(data, values[0])


def periodic_tensor(data: RunData, point: ExpansionPoint = REFERENCE) -> Floats | None:
    return tensor_of(data, data.plan.periodic(point))


def without_leaks(data: RunData, tensors: Floats) -> Floats:
    """Exactly 0 under each load that nothing but the stand-in of the pores resists."""
    carries = np.diagonal(tensors, axis1=-2, axis2=-1) > LEAK * data.facts.stand_in
    return np.where(carries[..., None] & carries[..., None, :], tensors, 0.0) if data.facts.stand_in else tensors


def by_kind(data: RunData, series: Interactions) -> Floats | None:
    """Each defect kind's share (kinds, d, d) of one coefficient."""
    values = data.store.whole(series)
    return (
        None
        if values is None
        else coefficient_by_kind(series.N, series.d, series.size, np.array(series.weights), values)
    )


def expansion_from(data: RunData, clusters: list[Interactions], point: ExpansionPoint) -> Expansion | None:
    A0, shares = periodic_tensor(data, point), [by_kind(data, series) for series in clusters]
    if A0 is None or any(share is None for share in shares):
        return None
    return Expansion(
        clusters[0].N if clusters else 1,
        np.array([A0, *(np.sum(share, axis=0) for share in shares if share is not None)]),
    )


def expansions(data: RunData, point: ExpansionPoint = REFERENCE) -> list[Expansion]:
    sizes = data.study.expansion.N if data.study.expansion else ()
    found = (expansion_from(data, data.plan.expansion(N, point), point) for N in sizes)
    return [expansion for expansion in found if expansion is not None]


def best_expansion(data: RunData, point: ExpansionPoint = REFERENCE) -> Expansion | None:
    """The limit through the study's three largest N, or its one expansion."""
    found = expansions(data, point)
    if data.study.expansion is None or len(found) < len(data.study.expansion.N):
        return None
    by_size = {expansion.N or 0: expansion.coefficients for expansion in found}
    sizes = sorted(by_size)[-3:]
    if len(sizes) == 1:
        return found[0]
    return Expansion(None, extrapolated(sizes, np.array([by_size[N] for N in sizes]), data.mesh.dimension))


def cluster_terms(data: RunData, N: int, point: ExpansionPoint = REFERENCE) -> End | None:
    singles, pairs = (data.store.whole(series) for series in data.plan.clusters(N, 2, point))
    return (
        None
        if singles is None or pairs is None
        else End(singles, pair_map(N, data.mesh.dimension, len(singles), pairs))
    )


def monte_carlo(data: RunData, series: Samples) -> MonteCarlo | None:
    """The statistics of as many of these samples as are known."""
    indices, tensors = data.store.known(series)
    if not len(indices):
        return None
    points = data.plan.control_points
    ends = [end for point in points if (end := cluster_terms(data, series.N, point)) is not None]
    controlled = None
    if points and len(ends) == len(points):
        controlled = controlled_estimate(tensors, map(series.states, indices), series.probabilities, ends)
    return MonteCarlo(series.N, series.eta, without_leaks(data, tensors), controlled)


def solver_noise(data: RunData, tensor: Floats) -> float:
    return data.study.solver.tolerance * float(np.abs(tensor).max())
