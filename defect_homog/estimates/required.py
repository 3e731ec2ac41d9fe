"""Which task sets a run requires. That depends on its results so far, which may call for more samples or larger N."""

import math
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.methods.convergence import CONFIRMED, Limit, limit_in_size, well_spread
from defect_homog.methods.error_estimate import unit_tensors
from defect_homog.methods.task_sets import ExpansionPoint, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import distinct

#: Until `target_stderr` is met, the number of samples is multiplied by this again and again.
_GROWTH = 1.5
#: A standard error is trusted only if at least this many samples are expected to hold more than one state.
_LEAST_MIXED_SAMPLES = 10
#: The share of `accuracy` that the extrapolation of A1 may use up.
_SIZE_SHARE = 0.05


def asked_task_sets(data: RunData) -> list[TaskSet]:
    """What the study asks for, with as many samples as `target_stderr` needs."""
    return [lengthened(data, one) if isinstance(one, Samples) else one for one in data.plan.asked()]


def wanted_task_sets(data: RunData) -> list[TaskSet]:
    """What the study asks for, and the auxiliary solves for its error estimates."""
    plan = data.plan
    larger = (
        one for point in plan.expansion_points for N in added_sizes(data, point) for one in plan.clusters(N, 2, point)
    )
    return distinct([*asked_task_sets(data), *plan.task_sets(), *larger])


def lengthened(data: RunData, samples: Samples) -> Samples:
    """The task set with its count raised, step by step, until it meets `target_stderr` or is not yet computed."""
    request = data.study.monte_carlo
    while (
        request is not None
        and request.target_stderr is not None
        and samples.count < request.max_samples
        and data.store.whole(samples) is not None
        and stored.has_controls(data, samples.N)
        and not meets_target(data, samples)
    ):
        samples = replace(samples, count=min(math.ceil(_GROWTH * samples.count), request.max_samples))
    return samples


def meets_target(data: RunData, samples: Samples) -> bool:
    request = data.study.monte_carlo
    if request is None or request.target_stderr is None or (run := stored.monte_carlo(data, samples)) is None:
        return True
    # Samples that all happen to be alike have a standard error of zero, which proves nothing.
    trusted = run.controlled is not None or not 0 < samples.expected_mixed < _LEAST_MIXED_SAMPLES
    stderr = (run.controlled or run).stderr
    return bool(trusted and stderr is not None and stderr.max() <= request.target_stderr)


def added_sizes(data: RunData, point: ExpansionPoint) -> list[int]:
    """The sizes to add by doubling N, until A1 converges as N^-d or, with `accuracy`, its limit is accurate enough."""
    plan, added = data.plan, list[int]()
    sizes, A0 = well_spread(plan.sizes(point, 2)), stored.periodic_tensor(data)
    while data.auxiliary and A0 is not None and len(sizes) == 3 and 2 * sizes[-1] <= data.auxiliary.largest:
        singles = [data.store.whole(plan.clusters(N, 1, point)[0]) for N in sizes]
        if any(one is None for one in singles):
            break
        limit = limit_in_size(sizes, np.array(singles), plan.d, stored.solver_noise(data, A0))
        if _sizes_suffice(data, limit, point, A0):
            break
        added.append(2 * sizes[-1])
        sizes = [*sizes[1:], added[-1]]
    return added


def _sizes_suffice(data: RunData, singles: Limit, point: ExpansionPoint, A0: Floats) -> bool:
    """Whether no larger N is needed. `singles` is the limit in N of one defect's effect, for each kind of defect."""
    accuracy = data.study.accuracy
    if accuracy is None:
        return singles.misfit <= CONFIRMED
    rate = max((1 - eta if point.swapped else eta for eta in data.study.eta), default=0)
    finer = stored.periodic_tensor(data, ExpansionPoint("refined")) if "refined" in data.level_meshes else A0
    if finer is None:
        return True  # this is asked again once the finer mesh is solved
    # On a mesh that is too coarse, and will be replaced, larger sizes would be wasted.
    allowed = max(accuracy * np.abs(A0).max(), np.abs(finer - A0).max())
    by_entry_and_kind = singles.error.of(unit_tensors(len(A0))[:, :, None])
    return bool(rate * by_entry_and_kind.max() <= _SIZE_SHARE * allowed)
