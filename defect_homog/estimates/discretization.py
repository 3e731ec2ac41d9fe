"""The mesh's error, from the same small problems on two or three meshes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.estimates.reference_solution import approximant, layers_of
from defect_homog.estimates.tensor_estimate import MeshError
from defect_homog.methods.convergence import power_law_tail
from defect_homog.methods.task_sets import LEVELS, REFERENCE, ExpansionPoint, Level, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import PROBE_N

#: The error of the finest mesh, over its distance from the one before, where no rate can be fitted.
_SMOOTH_TAIL, _SINGULAR_TAIL = 1 / 3, 4 / 3
#: With a longer fitted tail, the fit itself is in doubt, and counts twice.
_SLOW_TAIL = 2.5
#: Two meshes may agree by accident; their distance counts as at least this fraction of the distance before.
_BY_ACCIDENT = 0.01
#: A rate is fitted only to distances of more than this many times the solver's tolerance.
_ABOVE_NOISE = 3
#: For the small supercell, and for the fit.
_MARGIN = 1.5
#: A coefficient's error grows from the small supercell to the limit as the coefficient does, but by no more than this.
_MOST_GROWTH = 30.0


def of_task_set(data: RunData, series: TaskSet) -> MeshError | None:
    """Of the mean of its tensors."""

    def mean(level: Level) -> Floats | None:
        values = data.store.whole(replace(series, point=series.point._replace(level=level)))
        return None if values is None else stored.without_leaks(data, values).mean(axis=0)

    return _compare(data, mean)


def of_coefficient(data: RunData, order: int, limit: Floats) -> MeshError | None:
    def coefficient(level: Level) -> Floats | None:
        if data.mesh.dimension == 1:
            layers = layers_of(data, level)
            return None if layers is None else layers.coefficients(order)[order]
        shares = stored.by_kind(data, data.plan.clusters(PROBE_N, order, ExpansionPoint(level))[-1])
        return None if shares is None else shares.sum(axis=0)

    found, small = _compare(data, coefficient), coefficient("reference")
    if found is None or small is None:
        return None
    growth = np.clip(np.abs(limit).max() / (np.abs(small).max() or np.inf), 1, _MOST_GROWTH)
    return replace(found, error=growth * found.error)


def of_curve(data: RunData, eta: float, ends: Sequence[ExpansionPoint]) -> MeshError | None:
    """Of A*(eta), as the expansions about these ends give it."""

    def value(level: Level) -> Floats | None:
        if data.mesh.dimension == 1:
            layers = layers_of(data, level)
            return None if layers is None else layers(eta)
        points = [point._replace(level=level) for point in ends]
        found = [stored.expansion_from(data, data.plan.clusters(PROBE_N, 2, point), point) for point in points]
        known = {end: one.coefficients for end, one in zip(ends, found, strict=True) if one is not None}
        return approximant(known, eta) if len(known) == len(ends) else None

    found = _compare(data, value)
    if found is None and data.auxiliary is None and list(ends) != [REFERENCE]:
        return of_curve(data, eta, [REFERENCE])  # format 1 has a second mesh for that end only
    return found


def of_realizations(data: RunData, eta: float, tensor: Floats) -> MeshError | None:
    """Of a tensor at this eta, in proportion to that of the small realizations at the nearest one."""
    probes = [one for one in (data.auxiliary.task_sets if data.auxiliary else ()) if isinstance(one, Samples)]
    probes = [one for one in probes if one.point.level == "reference"]
    probe = min(probes, key=lambda one: abs(one.eta - eta), default=None)
    found = None if probe is None else of_task_set(data, probe)
    if probe is None or found is None:
        return None
    size = np.abs(data.store.known(probe)[1].mean(axis=0)).max()
    return replace(found, error=found.error * np.abs(tensor).max() / size)


def _compare(data: RunData, quantity: Callable[[Level], Floats | None]) -> MeshError | None:
    """The distance to the finest mesh, and that mesh's own error, from the rate that three meshes show."""
    meshes = {"reference": data.mesh, **data.level_meshes}
    values = {level: value for level in LEVELS if level in meshes and (value := quantity(level)) is not None}
    if data.study.mesh.estimate_error is False or "reference" not in values or len(values) < 2:
        return None
    levels = list(values)[-3:]
    *earlier, last = np.abs(np.diff([values[level] for level in levels], axis=0))
    tail = _SINGULAR_TAIL if data.facts.singular else _SMOOTH_TAIL
    if earlier:
        last = np.maximum(last, _BY_ACCIDENT * earlier[0])
        fineness = [meshes[level].master_count ** (1 / data.mesh.dimension) for level in levels]
        if data.facts.singular and last.max() > _ABOVE_NOISE * stored.solver_noise(data, values["reference"]):
            tail = max(_SMOOTH_TAIL, power_law_tail(fineness, earlier[0].max(), last.max()))
    distance = np.abs(values["reference"] - values[levels[-1]])
    if levels[-2] == "reference":
        distance = last
    slow = tail > _SLOW_TAIL
    return MeshError(_MARGIN * (distance + (2 if slow else 1) * tail * last), slow)
