"""How the field is distributed in each phase of the random material: its mean and spread, and its cells' peaks.

The realizations are independent, while the cells of one are not. So sampling errors come from the scatter between
realizations. A quantile's error follows from the confidence band of the exceedance curve.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.recovery import field_matrix
from defect_homog.estimates.peaks import mesh_error, solver_error
from defect_homog.estimates.sampling import student
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.loads import RANK_RATIO, PhaseStatistics, stored_ranks
from defect_homog.methods.task_sets import LEVELS, REFERENCE, ExpansionPoint, FieldSamples, Level
from defect_homog.physics.phases import is_pore
from defect_homog.results.run_data import RunData
from defect_homog.study.packing_plan import PackingPlan

#: The shares of the cells, or in an image of a phase's volume, whose levels are reported.
SHARES = (0.1, 0.01, 0.001)
#: A supercell's bias is taken to be this many times the field's spread, over its number of cells; and a packing's.
_BIAS_FACTOR, _PACKING_BIAS_FACTOR = 3.0, 1.5
#: The relative error that rounding leaves in a mean square.
_ROUNDING = 1e-12
#: Shares that differ by this relative amount are equal but for rounding.
_TIE = 1e-9
#: The error of the levels is the root mean square of that of this many highest peaks of a small supercell.
_COMPARED_CELLS = 6
#: With scatter, the nodes of a quadrature rule leave out the extremes of a law. The levels' error is this many
#: times their change from the next lower rule. In the rarest share, a uniform law needs 1.1 and a normal one 1.9.
_RULE_FACTOR = 2.5
#: The pooled curve is evaluated at no more than this many levels.
_MAX_LEVELS = 4000
#: A band that leaves the sampled range goes on as an exponential tail, through the rarest share and this many times it.
_TAIL_SPAN = 10


@dataclass(frozen=True, eq=False)
class Exceedance:
    """The share of all cells whose peak reaches each level. In an image, the share of the phase's volume."""

    levels: Floats  #: falling
    shares: Floats  #: rising, without the unbounded cells
    band: Floats  #: (2, levels): the lower and upper confidence limits of the shares
    unbounded: float  #: the share of the cells whose peak is unbounded
    systematic: Floats  #: the error of each level from the mesh, the solver, the supercell and the rule
    is_sampled: bool = True  #: False for a periodic material, whose curve is complete

    def covers(self, share: float) -> bool:
        """Whether the sample has a level for this share: it is not too rare, and enough cells hold the phase."""
        rarest = self.shares[0] if self.is_sampled else 0
        return bool(rarest * (1 - _TIE) <= share - self.unbounded <= self.shares[-1] * (1 + _TIE))

    def at(self, shares: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The levels that are exceeded in these shares, and the lower and upper ends of their total errors."""
        shares = np.subtract(shares, self.unbounded)
        value, low, high = (self.levels[_place(curve, shares)] for curve in (self.shares, *self.band))
        slope = (self.levels[0] - self.levels[_place(self.shares, _TAIL_SPAN * self.shares[0])]) / math.log(_TAIL_SPAN)
        high = high + self.is_sampled * slope * np.log(np.maximum(self.band[1, 0] / shares, 1))
        systematic = self.systematic[_place(self.shares, shares)]
        return value, low - systematic, high + systematic


def _place(curve: Floats, shares: ArrayLike) -> Ints:
    """Where a rising curve reaches each share."""
    return np.minimum(np.searchsorted(curve, np.multiply(shares, 1 - _TIE)), len(curve) - 1)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of one phase, under one load and at one eta."""

    data: RunData
    task_set: FieldSamples
    compared: FieldSamples  #: the small supercell that is solved on each level; of a packing, a few realizations
    lower_rule: FieldSamples | None  #: with scatter, the same realizations with a quadrature rule of lower order
    load_number: int
    phase_number: int

    @property
    def load(self) -> str:
        return self.data.study.loads[self.load_number].name

    @property
    def phase(self) -> str:
        return self.data.mesh.phase_names[self.phase_number]

    @property
    def by_volume(self) -> bool:
        return isinstance(self.data.mesh, VoxelMesh)

    @property
    def is_sampled(self) -> bool:
        return self.task_set.count > 1

    @cached_property
    def own(self) -> PhaseStatistics:
        statistics = self._of(self.task_set)
        assert statistics is not None
        return statistics

    @cached_property
    def averages(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation (2, components) of the gradient or the stress, and their errors."""
        own, count = self.own, self.task_set.count
        mean, std = value = _mean_and_std(own)
        on_levels = {level: one and _mean_and_std(one) for level, one in self._on_levels.items()}
        size = np.hypot(mean, std)[self._rows].max()
        # The small supercell's errors are pooled over the components, since its arrangement favours some by chance.
        mesh = (mesh_error(self.data, on_levels) + 0 * value)[:, self._rows].max(axis=1, keepdims=True)
        error = mesh + solver_error(self.data) * size + 0 * value
        if not (compared := self._on_levels["reference"]) or not compared.volume.any():
            error += math.inf  # the small supercell happens to lack the phase
        if self.is_sampled:
            residuals = [total - own.volume[:, None] * total.sum(0) / own.volume.sum() for total in own[2:4]]
            changes = np.array([residuals[0], residuals[1] - 2 * mean * residuals[0]]) / own.volume.mean()
            of_mean, of_variance = self._confidence * changes.std(axis=1, ddof=1) / math.sqrt(count)
            of_variance += _ROUNDING * size**2
            error += np.array([of_mean, np.sqrt(std**2 + of_variance) - std]) + self._bias(std)
        return value[:, self._rows], error[:, self._rows]

    def exceedance(self, measure: int) -> Exceedance:
        curve = self._sampled_curve(measure)
        if self.lower_rule is None or self.data.store.whole(self.lower_rule) is None:
            return curve
        lower = replace(self, task_set=self.lower_rule)._sampled_curve(measure)
        shares = [share for share in SHARES if share > max(curve.unbounded, lower.unbounded)]
        change = (
            np.abs(curve.at(shares)[0] - lower.at(shares)[0]).max(initial=0)
            if curve.shares[0] and lower.shares[0]
            else 0
        )
        return replace(curve, systematic=curve.systematic + _RULE_FACTOR * float(change))

    def _sampled_curve(self, measure: int) -> Exceedance:
        own, task_set = self.own, self.task_set
        items = task_set.cells * (self.data.mesh.element_count if self.by_volume else 1)
        is_unbounded = [self.phase_number in phases for phases in task_set.unbounded]
        holds = self.data.mesh.phase_volumes[:, self.phase_number] > 0
        unbounded = float(task_set.probabilities @ (holds & is_unbounded))
        values, ranks = own.levels[:, measure], np.minimum(stored_ranks(items), own.items[:, None])
        levels = np.unique(values[own.items > 0])[::-1]
        if not len(levels):
            return Exceedance(np.zeros(1), np.zeros(1), np.zeros((2, 1)), unbounded, np.zeros(1))
        if len(levels) > _MAX_LEVELS:
            levels = levels[np.unique(np.geomspace(1, len(levels), _MAX_LEVELS).round().astype(int)) - 1]
        counts = np.array([np.interp(-levels, -one, rank, left=0) for one, rank in zip(values, ranks, strict=True)])
        total = own.items.mean() if self.by_volume else items
        shares = counts.mean(axis=0) / total
        band = np.array([shares, shares])
        if self.is_sampled:
            # Few events understate their scatter, so a count's own (Poisson) scatter is the least that is assumed.
            least = counts.mean(axis=0) * np.clip(1 - shares, 0, 1)
            width = self._confidence * np.sqrt(np.maximum(counts.var(axis=0, ddof=1), least) / len(counts)) / total
            width += (RANK_RATIO - 1) / 2 * shares
            lower, upper = shares - width, shares + width + self._confidence**2 / (len(counts) * total)
            band = np.array([np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper)])
        systematic = self._systematic(measure, levels, levels[np.searchsorted(shares, shares[-1] / 2)])
        return Exceedance(levels, shares, band, unbounded, systematic, self.is_sampled)

    def _systematic(self, measure: int, levels: Floats, median: float) -> Floats:
        """Every level gets the error of the highest."""
        bias = self.is_sampled * self._bias(levels[0] - median)
        return np.full_like(levels, self._level_error(measure, levels) + bias)

    def _bias(self, spread: Floats) -> Floats:
        return _BIAS_FACTOR * spread / self.task_set.cells

    def _level_error(self, measure: int, levels: Floats) -> float:
        """From the small supercell's highest peaks: their change between meshes, and by the search between probes."""
        kinds = np.array(self.data.physics.measures.kinds)
        size = np.abs(self.own.levels[:, kinds == kinds[measure]]).max()
        on_levels = {
            level: one and self._compared_levels(one, level, measure) for level, one in self._on_levels.items()
        }
        errors = mesh_error(self.data, on_levels)
        error = np.max(errors) if self.by_volume else np.sqrt(np.mean(np.square(errors)))
        if (own := on_levels["reference"]) is None or not own.any():  # the small supercell happens to lack the phase
            return math.inf if levels.any() else 0.0
        if self.is_sampled and (at_probes := self._of(replace(self.compared, search=False))):
            error += np.abs(self._compared_levels(at_probes, "reference", measure) - own).max()
        return float(error * max(1, np.abs(levels).max() / np.abs(own).max()) + solver_error(self.data) * size)

    def _compared_levels(self, statistics: PhaseStatistics, level: str, measure: int) -> Floats:
        """The highest few peaks; or in an image, whose levels differ in their numbers of voxels, the quantiles."""
        if not self.by_volume:
            return statistics.levels[:, measure, :_COMPARED_CELLS].ravel()
        values, count = statistics.levels[0, measure], statistics.items[0]
        mesh = next((mesh for name, mesh in self.data.level_meshes.items() if name == level), self.data.mesh)
        return np.interp(count * np.array(SHARES), stored_ranks(self.compared.cells * mesh.element_count), values)

    @cached_property
    def _on_levels(self) -> dict[Level, PhaseStatistics | None]:
        return {level: self._of(replace(self.compared, point=ExpansionPoint(level))) for level in LEVELS}

    @property
    def _confidence(self) -> float:
        """Student's factor on a standard error."""
        return student(self.task_set.count - 1)

    @cached_property
    def _rows(self) -> list[int]:
        """Those of the probed field that hold the averaged array's components, in the tensor's order."""
        physics = self.data.physics
        halves = np.split(field_matrix(physics, len(physics.axes(self.data.mesh.dimension))), 2, axis=1)
        return halves[physics.measures.load_keys.index(physics.measures.arrays[0])].argmax(axis=0).tolist()

    def _of(self, task_set: FieldSamples) -> PhaseStatistics | None:
        if (values := self.data.store.whole(task_set)) is None:
            return None
        rows = values[:, self.load_number, self.phase_number]
        return PhaseStatistics.unpacked(rows, len(self.data.physics.measures.names))


class _OfAPacking(Distribution):
    """A realization has few particles, and their peaks have a long tail. So each level gets an error of its own."""

    def _systematic(self, measure: int, levels: Floats, median: float) -> Floats:
        if (largest := self._level_error(measure, levels)) in (0, math.inf) or not levels.any():
            return np.full_like(levels, largest)
        sizes = np.maximum(np.abs(levels), abs(median))
        return largest * sizes / sizes.max() + self._bias(np.abs(levels - median))

    def _bias(self, spread: Floats) -> Floats:
        return _PACKING_BIAS_FACTOR * spread / self.task_set.cells


def distributions(data: RunData) -> Iterator[Distribution]:
    """Those that are finished, of the solid phases that occur: by load, then by eta and by phase."""
    planned = [one for one in data.plan.task_sets() if isinstance(one, FieldSamples) and one.point == REFERENCE]
    mixture = next((one for one in planned if one.search and one.N > 1), None)
    reported = [one for one in planned if not one.rule and (one.count > 1 or (one.search and one.N == 1))]
    solids = [phase for phase, name in enumerate(data.mesh.phase_names) if not is_pore(data.study.phases[name])]
    for load, task_set, phase in product(
        range(len(data.study.loads)), sorted(reported, key=lambda one: one.eta), solids
    ):
        lower_rule = next((one for one in planned if one.rule and one.eta == task_set.eta), None)
        kind, compared = Distribution, mixture if mixture and task_set.count > 1 else task_set
        if isinstance(data.plan, PackingPlan):
            kind, compared = _OfAPacking, replace(task_set, count=data.plan.refined(task_set.eta).count)
        found = kind(data, task_set, compared, lower_rule, load, phase)
        if data.store.whole(task_set) is not None and found.own.volume.any():
            yield found


def sampled_items(data: RunData) -> str:
    """What the shares of an exceedance curve count, in the plural."""
    return "particles" if data.study.packing else "cells"


def _mean_and_std(statistics: PhaseStatistics) -> Floats:
    """(2, rows), over all realizations."""
    mean, square = (total.sum(axis=0) / (statistics.volume.sum() or 1) for total in statistics[2:4])
    return np.array([mean, np.sqrt(np.maximum(square - mean**2, 0))])
