"""The series in eta, about eta = 0 and perhaps about eta = 1, with its coefficients extrapolated to infinite N.

A run has two. The requested series uses just the sizes and the order that the study names, and gives the predictions.
The complete one also uses the auxiliary solves, and is the reference against which errors are measured.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats
from defect_homog.estimates import required, stored
from defect_homog.estimates.approximation import Approximation, layers_of
from defect_homog.methods.convergence import CONTRADICTED, Limit, limit_in_size, well_spread
from defect_homog.methods.error_estimate import ZERO, ErrorEstimate, difference, entrywise, largest, smallest
from defect_homog.methods.expansion import Expansion, two_sided
from defect_homog.methods.task_sets import REFERENCE, SWAPPED, ExpansionPoint, Level
from defect_homog.methods.truncation import one_sided_error, two_sided_error
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import MESH_COMPARISON_N

ORDER_NAMES = ("first_order", "second_order", "third_order")

#: One coefficient at each side N.
type BySize = Mapping[int, Floats]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The Taylor coefficients about one expansion point: their limits in N, or their values at a single N."""

    values: Floats  #: (order + 1, loads, loads)
    errors: Sequence[ErrorEstimate] | None  #: each one's extrapolation error; None from a single N
    by_size: Sequence[BySize] = ()  #: the values at each N, for each order from 1 on
    irregular: tuple[int, ...] = ()  #: the orders that do not converge as N^-d


@dataclass(frozen=True, eq=False)
class Series:
    data: RunData
    points: Mapping[ExpansionPoint, Coefficients]

    @classmethod
    def requested(cls, data: RunData) -> Self | None:
        """The requested series, extrapolated from the study's three largest N.

        None until all its sizes are finished.
        """
        points = {}
        for point in data.plan.requested_points:
            found = stored.expansions(data, point)
            if not found or not data.study.expansion or len(found) < len(data.study.expansion.N):
                return None
            by_size = [{one.N or 0: one.coefficients[k + 1] for one in found} for k in range(found[0].order)]
            points[point] = _extrapolated(data, found[0].A0, by_size, lambda sizes: sorted(sizes)[-3:])
        return cls(data, points) if points else None

    @classmethod
    def complete(cls, data: RunData) -> Self | None:
        """The complete series, from every size, order and expansion point computed. In 1D it is the exact formula's."""
        if data.study.scatter:
            return None
        points = {}
        layers = layers_of(data, "reference")
        for point in data.plan.expansion_points if data.study.defects else ():
            if layers is not None:
                stack = replace(layers, tensors=layers.tensors[::-1]) if point.swapped else layers
                points[point] = Coefficients(exact := stack.coefficients(len(ORDER_NAMES)), [ZERO] * len(exact))
            elif (A0 := stored.periodic_tensor(data, point)) is not None and (by_size := _computed_orders(data, point)):
                points[point] = _extrapolated(data, A0, by_size, well_spread)
        return cls(data, points) if REFERENCE in points else None

    @property
    def order(self) -> int:
        return len(self.points[REFERENCE].values) - 1

    @property
    def N(self) -> int | None:
        """The supercell's side, or None if the coefficients are limits."""
        about_zero = self.points[REFERENCE]
        return max(about_zero.by_size[0]) if about_zero.errors is None else None

    def curves(self, eta: ArrayLike) -> dict[str, Floats]:
        """The sum to each order, and then the two-sided form, by their names in the summary. The last is the best."""
        about_zero = Expansion(self.N, self.points[REFERENCE].values)
        curves = {name: about_zero(eta, order) for order, name in enumerate(ORDER_NAMES[: self.order], start=1)}
        return curves | ({"two_sided": self.best(eta)} if SWAPPED in self.points else {})

    def best(self, eta: ArrayLike) -> Floats:
        """The two-sided form if there are two expansion points, and otherwise the sum to the highest order."""
        return _summed({point: one.values for point, one in self.points.items()}, eta)

    def in_form_of(self, other: "Series", eta: float) -> Floats | None:
        """The sum with these coefficients, but with the expansion points and the order of the other series."""
        truncated = {
            point: one.values[: other.order + 1] for point, one in self.points.items() if point in other.points
        }
        return (
            _summed(truncated, eta)
            if [len(one) for one in truncated.values()] == [other.order + 1] * len(other.points)
            else None
        )

    def at(self, eta: float) -> Approximation | None:
        """The expansion about eta = 0, about eta = 1 or two-sided, whichever has the least error. None in 1D."""
        if not self.points[REFERENCE].by_size:
            return None
        choices = [(point,) for point in self.points] + [tuple(self.points)] * (len(self.points) == 2)
        forms = [self._form(eta, points) for points in choices]
        best = min(forms, key=lambda one: one.largest_error)
        # If another form differs from this one by more than its own error, the excess is an error of this one.
        truncation = largest(best.truncation, *(difference(best.value - one.value) - one.error for one in forms))
        # However the series behaves, the true tensor lies between the Reuss and Voigt bounds.
        limit = entrywise(np.abs(np.array(stored.bounds(self.data, eta)) - best.value).max() + 0 * best.value)
        supercell = best.supercell and smallest(best.supercell, limit)
        return replace(best, truncation=smallest(truncation, limit), supercell=supercell)

    def _form(self, eta: float, points: Sequence[ExpansionPoint]) -> Approximation:
        """The expansion about one point, or the two-sided form of both."""
        values, first = {point: self.points[point].values for point in points}, points[0]
        if len(points) == 2:
            truncation, name = two_sided_error(values[REFERENCE], values[SWAPPED], eta), "two-sided expansion"
        else:
            truncation = one_sided_error(values[first], 1 - eta if first.swapped else eta)
            name = "expansion" + " about eta = 1" * first.swapped
        errors = {point: known for point in points if (known := self.points[point].errors)}

        def supercell(gradients: Floats) -> Floats:
            """Every coefficient enters either form with a positive weight, so their errors sum in the same way."""
            return _summed({point: np.array([one.of(gradients) for one in errors[point]]) for point in points}, eta)

        largest_N = max(self.points[first].by_size[0])
        return Approximation(
            _summed(values, eta),
            truncation,
            ErrorEstimate(supercell) if len(errors) == len(points) else None,
            f"the {name} of order {len(values[first]) - 1}, extrapolated from N = {largest_N}",
            partial(self._on_level, eta, points),
            partial(self._supercell_bias, eta, points),
        )

    def _on_level(self, eta: float, points: Sequence[ExpansionPoint], level: Level) -> Floats | None:
        """The sum on a mesh level, to second order and on a small supercell."""
        values = {}
        for point in points if self.data.auxiliary else [REFERENCE]:  # format 1 has a second mesh about eta = 0 only
            moved = point._replace(level=level)
            if (
                found := stored.expansion_from(self.data, self.data.plan.clusters(MESH_COMPARISON_N, 2, moved), moved)
            ) is None:
                return None
            values[point] = found.coefficients
        return _summed(values, eta)

    def _supercell_bias(self, eta: float, points: Sequence[ExpansionPoint], N: int) -> Floats:
        """The bias of a supercell of side N. Each coefficient's is scaled as N^-d from the nearest computed size."""
        shifts = {point: np.zeros_like(self.points[point].values) for point in points}
        for point in points:
            for order, by_size in enumerate(self.points[point].by_size, start=1):
                nearest = min(by_size, key=lambda other: abs(np.log(other / N)))
                distance = by_size[nearest] - self.points[point].values[order]
                shifts[point][order] = distance * (nearest / N) ** self.data.mesh.dimension
        return _summed(shifts, eta)


def _summed(coefficients: Mapping[ExpansionPoint, Floats], eta: ArrayLike) -> Floats:
    """The two-sided form, or the series about the one point that is given."""
    if len(coefficients) == 2:
        return two_sided(coefficients[REFERENCE], coefficients[SWAPPED], eta)
    ((point, values),) = coefficients.items()
    return Expansion(None, values)(np.subtract(1, eta) if point.swapped else eta)


def _computed_orders(data: RunData, point: ExpansionPoint) -> list[BySize]:
    """The computed coefficients of each order from 1 on. It stops at an order with too few sizes to extrapolate."""
    orders: list[BySize] = []
    added = required.added_sizes(data, point)
    for order in (1, 2, 3):
        sizes = [*data.plan.sizes(point, order), *(added if order < 3 else ())]
        by_size = {N: one for N in sizes if (one := stored.coefficient(data, N, order, point)) is not None}
        if len(well_spread(list(by_size))) < min(2, len(well_spread(list(orders[0]))) if orders else 1):
            break
        orders.append(by_size)
    return orders


def _extrapolated(
    data: RunData, A0: Floats, orders: Sequence[BySize], choose: Callable[[list[int]], list[int]]
) -> Coefficients:
    """The limits in N of the coefficients. `choose` picks up to three of an order's sizes, in rising order."""
    chosen = [choose(list(by_size)) for by_size in orders]
    if len(chosen[0]) == 1:
        return Coefficients(np.array([A0, *(by_size[max(by_size)] for by_size in orders)]), None, orders)

    def limit_of(by_size: BySize, sizes: list[int], rate_known: bool = False) -> Limit:
        values = np.array([by_size[N] for N in sizes])
        return limit_in_size(sizes, values, data.mesh.dimension, stored.solver_noise(data, A0), rate_known)

    limits = list(map(limit_of, orders[:2], chosen))
    if len(orders) == 3:  # in an unfinished run, a lower order may still lack one of the third's sizes
        sizes = chosen[2]
        known = all(one.keys() >= set(sizes) and limit_of(one, sizes).misfit <= CONTRADICTED for one in orders[:2])
        limits.append(limit_of(orders[2], sizes, known))
    irregular = tuple(order for order, limit in enumerate(limits, start=1) if limit.misfit > CONTRADICTED)
    values, errors = [A0, *(limit.value for limit in limits)], [ZERO, *(limit.error for limit in limits)]
    return Coefficients(np.array(values), errors, orders, irregular)
