"""The best that a run knows of the infinite medium on its own mesh.

It draws on every size, order and end that was computed, the checks included. What the study asked for keeps its
meaning, and is measured against this.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import required, stored
from defect_homog.methods.convergence import CONTRADICTED, Limit, limit_in_size, well_spread
from defect_homog.methods.expansion import Expansion, two_sided
from defect_homog.methods.layers import Layers
from defect_homog.methods.realizations import state_probabilities
from defect_homog.methods.task_sets import REFERENCE, SWAPPED, ExpansionPoint, Level
from defect_homog.methods.truncation import one_sided_error, two_sided_error
from defect_homog.physics.kinematics import Kinematics
from defect_homog.results.run_data import RunData


@dataclass(frozen=True, eq=False)
class Reading:
    """A*(eta) of the infinite medium."""

    value: Floats
    truncation: Floats
    supercell: Floats | None  #: what the extrapolation in N leaves; None from a single size
    ends: tuple[ExpansionPoint, ...]  #: those that it rests on
    method: str


@dataclass(frozen=True, eq=False)
class End:
    """The limits in N of the coefficients about one end."""

    coefficients: Floats  #: (order + 1, loads, loads)
    errors: Floats | None
    doubted: tuple[int, ...] = ()  #: the orders whose sizes contradict the rate N^-d
    finite: tuple[Mapping[int, Floats], ...] = ()  #: from order 1 on, the coefficient by N


class ReferenceSolution(Protocol):
    @property
    def ends(self) -> Mapping[ExpansionPoint, End]: ...

    def at(self, eta: float) -> Reading: ...

    def size_effect(self, eta: float, N: int) -> Floats | None:
        """How far the mean over periodic N^d supercells is from the infinite medium, if that is known."""


def reference_solution(data: RunData) -> ReferenceSolution | None:
    return Exact.of(data) or Extrapolated.of(data)


def approximant(coefficients: Mapping[ExpansionPoint, Floats], eta: float) -> Floats:
    """The two-sided form, or the series about the one end that is given."""
    if len(coefficients) == 2:
        return two_sided(coefficients[REFERENCE], coefficients[SWAPPED], eta)
    ((point, series),) = coefficients.items()
    return Expansion(None, series)(1 - eta if point.swapped else eta)


def bounds(data: RunData, eta: float) -> tuple[Floats, Floats]:
    return data.facts.bounds(state_probabilities(eta, np.array(data.plan.weights)))


def layers_of(data: RunData, level: Level) -> Layers | None:
    tensors = [data.store.whole(series) for series in data.plan.pure_states(level)]
    known = [values[0] for values in tensors if values is not None]
    if len(known) < len(tensors):
        return None
    across = ~Kinematics(data.physics.strain(1)).generalized
    return Layers(np.array(known), np.array(data.plan.weights), np.pad(across, (0, len(known[0]) - len(across))))


@dataclass(frozen=True, eq=False)
class Exact:
    """In one dimension."""

    layers: Layers
    ends: Mapping[ExpansionPoint, End]

    @classmethod
    def of(cls, data: RunData) -> Self | None:
        layers = layers_of(data, "reference") if data.mesh.dimension == 1 and data.study.defects else None
        if layers is None:
            return None
        both = (layers, Layers(layers.tensors[::-1], layers.weights, layers.across))
        series = {point: one.coefficients(3) for point, one in zip(data.plan.ends, both, strict=False)}
        return cls(layers, {point: End(one, 0 * one) for point, one in series.items()})

    def at(self, eta: float) -> Reading:
        value = self.layers(eta)
        return Reading(value, 0 * value, 0 * value, tuple(self.ends), "the exact formula for layers")

    def size_effect(self, eta: float, N: int) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Extrapolated:
    data: RunData
    ends: Mapping[ExpansionPoint, End]

    @classmethod
    def of(cls, data: RunData) -> Self | None:
        ends = {point: end for point in data.plan.ends if data.study.defects and (end := _end(data, point))}
        return cls(data, ends) if REFERENCE in ends else None

    def at(self, eta: float) -> Reading:
        """From whichever end, or both, leaves the least error. It is no better than its distance from the others."""
        choices = [(point,) for point in self.ends] + [tuple(self.ends)] * (len(self.ends) == 2)
        readings = [self._reading(eta, points) for points in choices]
        best = min(readings, key=lambda one: _whole_error(one).max())
        beyond = [np.abs(best.value - other.value) - _whole_error(other) for other in readings]
        # However the series behaves, the truth lies between the bounds.
        farthest = np.abs(np.array(bounds(self.data, eta)) - best.value).max()
        truncation = np.minimum(np.max([best.truncation, *beyond], axis=0), farthest)
        supercell = None if best.supercell is None else np.minimum(best.supercell, farthest)
        return Reading(best.value, truncation, supercell, best.ends, best.method)

    def size_effect(self, eta: float, N: int) -> Floats:
        def shifts(end: End) -> Floats:
            found = np.zeros_like(end.coefficients)
            for order, by_size in enumerate(end.finite, start=1):
                nearest = min(by_size, key=lambda other: abs(np.log(other / N)))
                found[order] = (by_size[nearest] - end.coefficients[order]) * (nearest / N) ** self.data.mesh.dimension
            return found

        return np.abs(approximant({point: shifts(self.ends[point]) for point in self.at(eta).ends}, eta))

    def _reading(self, eta: float, points: tuple[ExpansionPoint, ...]) -> Reading:
        series = {point: self.ends[point].coefficients for point in points}
        errors = {point: error for point in points if (error := self.ends[point].errors) is not None}
        order, largest = len(series[points[0]]) - 1, max(self.ends[points[0]].finite[0])
        if len(points) == 2:
            truncation, form = two_sided_error(series[REFERENCE], series[SWAPPED], eta), "two-sided expansion"
        else:
            truncation = one_sided_error(series[points[0]], 1 - eta if points[0].swapped else eta)
            form = "expansion" + " about eta = 1" * points[0].swapped
        # Every coefficient enters either form with a positive weight.
        supercell = approximant(errors, eta) if len(errors) == len(points) else None
        method = f"the {form} of order {order}, extrapolated from N = {largest}"
        return Reading(approximant(series, eta), truncation, supercell, points, method)


def _whole_error(reading: Reading) -> Floats:
    return reading.truncation + (0 if reading.supercell is None else reading.supercell)


def _end(data: RunData, point: ExpansionPoint) -> End | None:
    """Up to the highest order that was computed at as many sizes as the first."""
    plan, A0 = data.plan, stored.periodic_tensor(data, point)
    finite: list[dict[int, Floats]] = []
    for order in (1, 2, 3):
        sizes = [*plan.sizes(point, order), *(required.added_sizes(data, point) if order < 3 else ())]
        shares = {N: stored.by_kind(data, plan.clusters(N, order, point)[-1]) for N in sizes}
        by_size = {N: share.sum(axis=0) for N, share in shares.items() if share is not None}
        if len(well_spread(list(by_size))) < min(2, len(well_spread(list(finite[0]))) if finite else 1):
            break
        finite.append(by_size)
    if A0 is None or not finite:
        return None
    ladders = [well_spread(list(by_size)) for by_size in finite]
    if len(ladders[0]) == 1:
        return End(np.array([A0, *(by_size[max(by_size)] for by_size in finite)]), None, (), tuple(finite))

    def limit_of(by_size: Mapping[int, Floats], sizes: list[int], rate_shown: bool = False) -> Limit:
        values = np.array([by_size[N] for N in sizes])
        return limit_in_size(sizes, values, plan.d, stored.solver_noise(data, A0), rate_shown)

    def shows_rate(by_size: Mapping[int, Floats], sizes: list[int]) -> bool:
        """In an unfinished run, a lower order may still lack one of these sizes."""
        return by_size.keys() >= set(sizes) and limit_of(by_size, sizes).doubt <= CONTRADICTED

    limits = list(map(limit_of, finite[:2], ladders))
    if len(finite) == 3:
        limits.append(limit_of(finite[2], ladders[2], all(shows_rate(lower, ladders[2]) for lower in finite[:2])))
    return End(
        np.array([A0, *(limit.value for limit in limits)]),
        np.array([0 * A0, *(limit.error for limit in limits)]),
        tuple(order for order, limit in enumerate(limits, start=1) if limit.doubt > CONTRADICTED),
        tuple(finite),
    )
