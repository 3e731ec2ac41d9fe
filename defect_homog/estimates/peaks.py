"""The peaks of the perfect lattice, and beside one defect in the infinite lattice, with their errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.model import match_name
from defect_homog.material.composite import kind_names
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.convergence import extrapolated
from defect_homog.methods.task_sets import LEVELS, REFERENCE, ExpansionPoint, IsolatedPeaks, Level
from defect_homog.physics.phases import is_pore
from defect_homog.results.run_data import RunData
from defect_homog.study.loads import ALL_PEAKS

#: A peak's mesh error is its distance from each level times that level's factor, whichever is largest. Pointwise errors
#: change sign from one degree to the next, so two levels often agree by chance, and the coarser one counts too.
#: `scripts/validate.py peaks` shows how these factors cover the true error.
_LEVEL_FACTORS: dict[Level, float] = {"coarser": 0.4, "refined": 2.0, "finest": 1.5}
#: A distorted element may overshoot alike at several degrees. So the mesh error is also at least this many times the
#: jump between the elements that meet at the peak.
_JUMP_FACTOR = 0.75
#: In 3D, the highest of many overshoots converges slowly, so the mesh error is multiplied by the first number. It is
#: also at least the second times the largest error of any measure with its unit. `validate.py peaks_3d` checks both.
_FACTOR_IN_3D, _OF_OTHER_MEASURES = 1.4, 0.6
#: Without a finer level, the factor for the coarser one.
_COARSER_ALONE = 1.5
#: The error of the extrapolation in N: these factors on the corrections by its second term and by its first.
_SECOND_TERM, _FIRST_TERM = 1.5, 0.2
#: The relative error of a field is this many times the root of the tolerance, which bounds that of its energy.
_FIELD_PER_ROOT = 1.5
#: The relative error that the search for a maximum leaves.
_SEARCH_ERROR = 3e-5
#: A peak's error is judged against its own value, or against this share of the largest measure in its region. And no
#: region counts as less than the second share of the largest.
_SMALL_MEASURE, _SMALL_REGION = 0.3, 1e-3


@dataclass(frozen=True)
class Peak:
    load: str
    defect: str | None  #: None for the perfect lattice
    phases: tuple[str, ...]  #: one, or the two at an interface
    measure: str
    value: float | None  #: None if it is unbounded
    position: tuple[float, ...] | None = None
    parts: Mapping[str, float] | None = None  #: of the error; infinite where one is not estimated
    size: float = 0.0  #: what the error is relative to
    perfect: "Peak | None" = None  #: the same peak in the perfect lattice

    @property
    def error(self) -> float:
        return sum(self.parts.values()) if self.parts else math.inf

    @property
    def concentration(self) -> tuple[float, float] | None:
        """The factor over the perfect lattice's peak, and its error. None unless that peak is clearly positive."""
        base = self.perfect
        if base is None or base.value is None or self.value is None:
            return None
        if base.value <= (base.error if base.error < math.inf else _SMALL_REGION * base.size):
            return None
        factor = self.value / base.value
        return factor, (self.error + abs(factor or 1) * base.error) / base.value


@dataclass(frozen=True)
class Shortfall:
    """A peak that misses its accuracy."""

    peak: Peak
    shares: dict[str, float]  #: each known part of its error, over the error that is allowed

    @property
    def share(self) -> float:
        return sum(self.shares.values())

    @property
    def error(self) -> float:
        """Relative."""
        return self.peak.error / self.peak.size


def peaks(data: RunData) -> list[Peak]:
    """Those that are finished: by load, then the perfect lattice and each defect, then by region and measure."""
    if isinstance(data.mesh, VoxelMesh):
        return _of_an_image(data)
    planned = [one for one in data.plan.task_sets() if isinstance(one, IsolatedPeaks) and one.point == REFERENCE]
    planned.sort(key=lambda one: one.N)
    if any(data.store.whole(one) is None for one in planned) or not planned:
        return []
    perfect = {_name(one): one for one in _extrapolated(data, planned[:1])}
    found = list(perfect.values())
    for peak in _extrapolated(data, planned[1:]) if planned[1:] else ():
        base = perfect.get(_name(peak))
        if base and base.value is not None and peak.value is not None and peak.value < base.value:
            parts = {part: max(error, (base.parts or {}).get(part, 0)) for part, error in (peak.parts or {}).items()}
            peak = replace(peak, value=base.value, parts=parts)  # far from the defect, the lattice is perfect
        found.append(replace(peak, perfect=base))
    order = [load.name for load in data.study.loads]
    return sorted(found, key=lambda one: order.index(one.load))


def allowed_error(data: RunData, peak: Peak) -> float:
    """The study's `accuracy` for the peaks that `accuracy_of` names, and its square root for the others."""
    is_named = any(match_name(name, [ALL_PEAKS, peak.measure]) for name in data.study.accuracy_of)
    return (data.study.accuracy or math.inf) ** (1 if is_named else 0.5) * peak.size


def worst_peak(data: RunData) -> Shortfall | None:
    """The peak that is farthest from its accuracy, if any misses it."""
    found = [
        Shortfall(
            one, {part: error / allowed_error(data, one) for part, error in one.parts.items() if error < math.inf}
        )
        for one in (peaks(data) if data.study.accuracy else ())
        if one.parts and one.size
    ]
    worst = max(found, key=lambda one: one.share, default=None)
    return worst if worst and worst.share > 1 else None


def mesh_error(data: RunData, by_level: Mapping[Level, Floats | None]) -> Floats | float:
    """Of the values on the study's mesh, from the same on the levels that are solved. Infinite without any."""
    own, known = by_level["reference"], {level: one for level, one in by_level.items() if one is not None}
    factors = _LEVEL_FACTORS if known.keys() & {"refined", "finest"} else {"coarser": _COARSER_ALONE}
    if own is None or len(known) < 2 or data.study.mesh.estimate_error is False:
        return math.inf
    distances = [factor * np.abs(known[level] - own) for level, factor in factors.items() if level in known]
    return np.array(distances, dtype=float).max(axis=0) * (_FACTOR_IN_3D if data.mesh.dimension == 3 else 1)


def solver_error(data: RunData) -> float:
    """Relative to the field's size."""
    return _FIELD_PER_ROOT * math.sqrt(data.study.solver.tolerance) + _SEARCH_ERROR


def _name(peak: Peak) -> tuple[object, ...]:
    return peak.load, peak.phases, peak.measure


def _extrapolated(data: RunData, planned: list[IsolatedPeaks]) -> list[Peak]:
    """From task sets at rising N, of which the first is also solved on the other levels."""
    measures, names, last = data.physics.measures, data.mesh.phase_names, planned[-1]
    stored = np.array([data.store.whole(one) for one in planned])  # (sizes, states, loads, regions, measures, 3 + d)
    sizes, values, parts = [one.N for one in planned], stored[..., 1], {}
    levels = {level: data.store.whole(replace(planned[0], point=ExpansionPoint(level))) for level in LEVELS}
    on_levels = {level: None if one is None else one[..., 1] for level, one in levels.items()}
    parts["discretization"] = np.maximum(mesh_error(data, on_levels), _JUMP_FACTOR * stored[-1, ..., 2])
    best, one_term = (extrapolated(sizes[-n:], values[-n:], last.d) for n in (3, 2))
    if len(planned) > 1:
        parts["supercell"] = _SECOND_TERM * np.abs(best - one_term) + _FIRST_TERM * np.abs(one_term - values[-1])
    regions = [(name,) for name in names] + [(names[one], names[other]) for one, other in last.interfaces]
    found = []
    for number, load in np.ndindex(best.shape[:2]):
        bounded = ~np.isin(np.arange(len(regions)), last.unbounded[number])
        scales = _scales(data, np.abs(best[number, load]), last)
        if last.d == 3 and np.isfinite(of_mesh := parts["discretization"][number, load]).all():
            np.maximum(of_mesh, _OF_OTHER_MEASURES * _scales(data, of_mesh, last), out=of_mesh)
        for region, measure in np.argwhere(stored[-1, number, load, ..., 0]).tolist():
            at, state = (number, load, region, measure), last.states[number]
            peak = Peak(
                data.study.loads[load].name,
                kind_names(data.study)[state - 1] if state else None,
                regions[region],
                (measures.names if region < len(names) else measures.interface_names)[measure],
                None,
            )
            if bounded[region]:
                value, scale = float(best[at]), float(scales[region, measure])
                errors = {part: float(error[at]) for part, error in parts.items()}
                errors["solver"] = solver_error(data) * (size := max(abs(value), _SMALL_MEASURE * scale))
                peak = replace(peak, value=value, position=tuple(stored[-1][at][3:].tolist()), parts=errors, size=size)
            found.append(peak)
    return found


def _scales(data: RunData, magnitudes: Floats, task_set: IsolatedPeaks) -> Floats:
    """(regions, measures): the largest magnitude of that unit in each phase; at an interface, the lesser phase's."""
    kinds, count = np.array(data.physics.measures.kinds), len(data.mesh.phase_names)
    scales = (magnitudes[:count, None] * (kinds[:, None] == kinds)).max(axis=2)
    scales = np.maximum(scales, _SMALL_REGION * scales.max(axis=0))
    tractions = np.array([scales[list(pair), -1].min() for pair in task_set.interfaces])
    return np.vstack([scales, np.outer(tractions, np.ones(len(kinds)))])


def _of_an_image(data: RunData) -> list[Peak]:
    """The staircase between voxels has a corner at every step."""
    names = data.mesh.phase_names
    return [
        Peak(load.name, defect, (name,), measure, None)
        for load in data.study.loads
        for defect, volumes in zip([None, *kind_names(data.study)], data.mesh.phase_volumes, strict=False)
        for name, volume in zip(names, volumes + data.mesh.phase_volumes[0], strict=True)
        if volume and not is_pore(data.study.phases[name])
        for measure in data.physics.measures.names
    ]
