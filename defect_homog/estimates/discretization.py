"""The discretization error, estimated by solving the same small problems on two or three mesh levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.estimates.approximation import layers_of
from defect_homog.estimates.pores import without_leaks
from defect_homog.methods.convergence import power_law_tail
from defect_homog.methods.error_estimate import ErrorEstimate, difference, largest
from defect_homog.methods.task_sets import LEVELS, REFERENCE, ExpansionPoint, Level, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import MESH_COMPARISON_N

#: The "tail" is the error of the finest level, divided by its difference from the level before. These values are
#: assumed where no convergence rate can be fitted: for smooth solutions, and for singular ones.
_SMOOTH_TAIL, _SINGULAR_TAIL = 1 / 3, 4 / 3
#: On smooth shapes, the tail is this multiple of the ratio of the last two differences, down to the second number. That
#: is used only where the answer is the finest level, since the tail is then its whole error.
_TAIL_PER_RATIO, _LEAST_TAIL = 2.0, 1 / 4
#: A fitted tail above this means slow convergence. The fit itself is then in doubt, and the tail is doubled.
_SLOW_TAIL = 2.5
#: Two levels may happen to agree, so their difference counts as at least this fraction of the difference before.
_LEAST_RATIO = 0.01
#: A rate is fitted only to differences of more than this many times the solver's error.
_ABOVE_NOISE = 3
#: The estimate is multiplied by this, since the fit is rough and levels are compared only on a small supercell.
_SAFETY_FACTOR = 1.5
#: A coefficient's error on the small supercell is multiplied by the ratio of its limit to its value there, up to this.
_MOST_GROWTH = 30.0
#: The relative change of the tensor per share of the cell that changes its phase, as for a perfectly conducting sphere.
#: Flattened elements are wrong alike at all degrees, so comparing levels does not show their error.
_FLATTENING_EFFECT = 3.0


@dataclass(frozen=True, eq=False)
class MeshError:
    error: ErrorEstimate
    slow: bool  #: finer meshes gain so little that the error may be larger still


def from_levels(data: RunData, on_level: Callable[[Level], Floats | None]) -> MeshError | None:
    """The difference between the study's mesh and the finest level, plus the estimated error of the finest level.

    `on_level` gives the tensor on a level, or None. The result is None unless two levels can be compared.
    """
    meshes = {"reference": data.mesh, **data.level_meshes}
    values = {level: value for level in LEVELS if level in meshes and (value := on_level(level)) is not None}
    if data.study.mesh.estimate_error is False or "reference" not in values or len(values) < 2:
        return None
    levels = list(values)[-3:]
    differences = np.diff([values[level] for level in levels], axis=0)
    last, tail = difference(differences[-1]), _SINGULAR_TAIL if data.facts.singular else _SMOOTH_TAIL
    if len(differences) == 2:
        last = largest(last, difference(differences[0]) * _LEAST_RATIO)
        sizes = float(np.abs(differences[0]).max()), float(last.of_entries(len(differences[0])).max())
        if data.facts.singular and sizes[1] > _ABOVE_NOISE * stored.solver_noise(data, values["reference"]).max():
            fineness = [meshes[level].master_count ** (1 / data.mesh.dimension) for level in levels]
            tail = max(_SMOOTH_TAIL, power_law_tail(fineness, *sizes))
        elif not data.facts.singular and levels[-1] == "reference" and sizes[0]:
            tail = float(np.clip(_TAIL_PER_RATIO * sizes[1] / sizes[0], _LEAST_TAIL, _SMOOTH_TAIL))
    distance = last if levels[-2] == "reference" else difference(values["reference"] - values[levels[-1]])
    flattening = difference(_FLATTENING_EFFECT * data.facts.flattened * values["reference"])
    slow = tail > _SLOW_TAIL
    return MeshError((distance + last * (2 * tail if slow else tail)) * _SAFETY_FACTOR + flattening, slow)


def of_task_set(data: RunData, task_set: TaskSet) -> MeshError | None:
    """The mesh error of the mean of the task set's tensors."""

    def mean(level: Level) -> Floats | None:
        values = data.store.whole(replace(task_set, point=task_set.point._replace(level=level)))
        return None if values is None else without_leaks(data, values).mean(axis=0)

    return from_levels(data, mean)


def of_coefficient(data: RunData, limits: Floats) -> MeshError | None:
    """The mesh error of the last of the coefficients `limits` (order + 1, loads, loads), which begin with A0."""
    order, d = len(limits) - 1, data.mesh.dimension

    def coefficient(level: Level) -> Floats | None:
        if layers := layers_of(data, level):
            return layers.coefficients(order)[order]
        return stored.coefficient(data, MESH_COMPARISON_N, order, ExpansionPoint(level)) if d > 1 else None

    found, small = from_levels(data, coefficient), coefficient("reference")
    if found is None or small is None:
        return None
    growth = np.clip(np.abs(limits[-1]).max() / (np.abs(small).max() or np.inf), 1, _MOST_GROWTH)
    error = found.error * growth
    # On the small supercell, the finite-size term may cancel part of the error, so the error gets a floor. Each
    # coefficient is about the one before times a defect's relative effect over d, and inherits its error likewise.
    singles = data.store.whole(data.plan.clusters(MESH_COMPARISON_N, 1, REFERENCE)[0]) if d > 1 else None
    if singles is not None and order > 1 and (before := of_coefficient(data, limits[:-1])):
        error = largest(error, before.error * (np.abs(singles).max() / (np.abs(limits[0]).max() or np.inf) / d))
    return replace(found, error=error)


def of_realizations(data: RunData, eta: float, tensor: Floats) -> MeshError | None:
    """The mesh error of a tensor at this eta, scaled from that of a few small realizations at the nearest eta."""
    auxiliary = data.auxiliary.task_sets if data.auxiliary else ()
    sample_sets = [one for one in auxiliary if isinstance(one, Samples) and one.point.level == "reference"]
    nearest = min(sample_sets, key=lambda one: abs(one.eta - eta), default=None)
    if nearest is None or (found := of_task_set(data, nearest)) is None:
        return None
    size = np.abs(data.store.known(nearest)[1].mean(axis=0)).max()
    return replace(found, error=found.error * (np.abs(tensor).max() / size))
