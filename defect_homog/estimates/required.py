"""Which task sets a run still requires, given the tensors that it has computed so far."""

import math
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates.stored import cluster_terms, monte_carlo, periodic_tensor, solver_noise
from defect_homog.methods.convergence import SURE, Limit, limit_in_size, well_spread
from defect_homog.methods.task_sets import ExpansionPoint, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import distinct

#: Towards a target standard error, each round multiplies the number of samples by this.
GROWTH = 1.5
#: Of `accuracy`, what the limit of the single defects may use up.
_SIZE_SHARE = 0.05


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
        and all(cluster_terms(data, series.N, point) for point in data.plan.control_points)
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


def asked_task_sets(data: RunData) -> list[TaskSet]:
    """What the study asks for, with as many samples as its target needs."""
    return [lengthened(data, series) if isinstance(series, Samples) else series for series in data.plan.asked()]


def wanted_task_sets(data: RunData) -> list[TaskSet]:
    """The same, and what the error estimates need, as far as is known by now."""
    plan = data.plan
    larger = (series for point in plan.ends for N in added_sizes(data, point) for series in plan.clusters(N, 2, point))
    return distinct([*asked_task_sets(data), *plan.task_sets(), *larger])
