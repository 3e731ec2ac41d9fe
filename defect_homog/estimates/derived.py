"""Expansions and Monte Carlo estimates from the ledger. Each is None while a part of it is missing."""

import math
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.methods.clusters import coefficient_by_kind, pair_map
from defect_homog.methods.control_variates import End, controlled_estimate
from defect_homog.methods.convergence import SURE, Limit, extrapolated, limit_in_size, well_spread
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import REFERENCE, Arrangement, ExpansionPoint, Interactions, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import distinct

#: Towards a target standard error, each round multiplies the number of samples by this.
GROWTH = 1.5
#: Of `accuracy`, what the limit of the single defects may use up.
_SIZE_SHARE = 0.05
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


def end_of(data: RunData, N: int, point: ExpansionPoint = REFERENCE) -> End | None:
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
    ends = [end for point in points if (end := end_of(data, series.N, point)) is not None]
    controlled = None
    if points and len(ends) == len(points):
        controlled = controlled_estimate(tensors, map(series.states, indices), series.probabilities, ends)
    return MonteCarlo(series.N, series.eta, without_leaks(data, tensors), controlled)


def meets_target(data: RunData, series: Samples) -> bool:
    request = data.study.monte_carlo
    result = monte_carlo(data, series)
    if request is None or request.target_stderr is None or result is None:
        return True
    stderr = (result.controlled or result).stderr
    # Samples that all happen to be alike have a standard error of zero, which proves nothing.
    varied = series.count * (1 - series.probabilities.max() ** series.cells)
    trusted = result.controlled is not None or varied >= 10 or varied == 0
    return bool(trusted and stderr is not None and stderr.max() <= request.target_stderr)


def lengthened(data: RunData, series: Samples) -> Samples:
    """The series at the first round that meets the target, or that is not yet computed."""
    request = data.study.monte_carlo
    while (
        request is not None
        and request.target_stderr is not None
        and series.count < request.max_samples
        and data.store.whole(series) is not None
        and all(end_of(data, series.N, point) for point in data.plan.control_points)
        and not meets_target(data, series)
    ):
        series = replace(series, count=min(math.ceil(GROWTH * series.count), request.max_samples))
    return series


def added_sizes(data: RunData, point: ExpansionPoint) -> list[int]:
    """Doublings of the largest N, for as long as the single defects do not show the rate N^-d, or the accuracy."""
    plan, added = data.plan, list[int]()
    sizes = well_spread(plan.sizes(point, 2))
    A0 = periodic_tensor(data)
    while data.auxiliary and A0 is not None and len(sizes) == 3 and 2 * sizes[-1] <= data.auxiliary.largest:
        singles = [data.store.whole(plan.clusters(N, 1, point)[0]) for N in sizes]
        if any(one is None for one in singles):
            break
        limit = limit_in_size(sizes, np.array(singles), plan.d, solver_noise(data, A0))
        if _suffices(data, limit, point, A0):
            break
        added.append(2 * sizes[-1])
        sizes = [*sizes[1:], added[-1]]
    return added


def _suffices(data: RunData, singles: Limit, point: ExpansionPoint, A0: Floats) -> bool:
    accuracy = data.study.accuracy
    if accuracy is None:
        return singles.doubt <= SURE
    rate = max((1 - eta if point.swapped else eta for eta in data.study.eta), default=0)
    finer = periodic_tensor(data, ExpansionPoint("refined")) if "refined" in data.level_meshes else A0
    if finer is None:
        return True  # until it is known
    # On a mesh that is too coarse, and will be replaced, larger sizes would be wasted.
    allowed = max(accuracy * np.abs(A0).max(), np.abs(finer - A0).max())
    return bool(rate * singles.error.max() <= _SIZE_SHARE * allowed)


def solver_noise(data: RunData, tensor: Floats) -> float:
    return data.study.solver.tolerance * float(np.abs(tensor).max())


def asked_task_sets(data: RunData) -> list[TaskSet]:
    """What the study asks for, with as many samples as its target needs."""
    return [lengthened(data, series) if isinstance(series, Samples) else series for series in data.plan.asked()]


def wanted_task_sets(data: RunData) -> list[TaskSet]:
    """The same, and what the error estimates need, as far as is known by now."""
    plan = data.plan
    larger = (series for point in plan.ends for N in added_sizes(data, point) for series in plan.clusters(N, 2, point))
    return distinct([*asked_task_sets(data), *plan.task_sets(), *larger])
