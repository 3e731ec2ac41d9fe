"""The series about the coherent cell, as an approximation of the infinite medium at any eta.

At each eta of the study it is computed on two supercell sizes and on the mesh levels, which give its errors. At any
other eta it is interpolated from the *curve*: its values at CURVE_ETAS, of which only a few have such error estimates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates.approximation import Approximation
from defect_homog.estimates.pores import without_leaks
from defect_homog.methods.coherent import CURVE_ETAS, CoherentTerms, interpolated
from defect_homog.methods.error_estimate import difference, largest
from defect_homog.methods.task_sets import LEVELS, REFERENCE, Coherent, ExpansionPoint, Level
from defect_homog.results.run_data import RunData

#: The change between two sizes is multiplied by the first for safety. An error carried along the curve gets the second.
_SAFETY_FACTOR, _CURVE_FACTOR = 1.5, 2.0


@dataclass(frozen=True, eq=False)
class CoherentSeries:
    data: RunData

    def at(self, eta: float) -> Approximation | None:
        """The approximation at eta. None if it is not computed, or if its successive terms do not decrease."""
        computed = self._computed(eta)
        return computed if computed and computed.supercell else self._on_curve(eta)

    @cached_property
    def _terms(self) -> dict[Coherent, CoherentTerms]:
        planned = (one for one in self.data.plan.task_sets() if isinstance(one, Coherent))
        return {one: CoherentTerms(*values) for one in planned if (values := self.data.store.whole(one)) is not None}

    def _computed(self, eta: float) -> Approximation | None:
        own = [one for one in self._terms if (one.eta, one.point, one.rule) == (eta, REFERENCE, 0)]
        sizes = sorted((one for one in own if one.infinite), key=lambda one: one.N)
        if not sizes or not (truncation := self._terms[sizes[-1]].truncation_error(self.data.study.solver.tolerance)):
            return None
        values = [self._terms[one].value for one in sizes]
        finite = {one.N: self._terms[one].value - values[-1] for one in own if not one.infinite}
        return Approximation(
            without_leaks(self.data, values[-1]),
            truncation,
            difference(values[-1] - values[-2]) * _SAFETY_FACTOR if len(sizes) > 1 else None,
            f"the coherent cell with pairs and triples, extrapolated from N = {sizes[-1].N}",
            partial(self._on_level, sizes[0]),
            partial(self._supercell_bias, finite) if finite else None,
            table="",
        )

    def _on_level(self, task_set: Coherent, level: Level) -> Floats | None:
        """The value on a mesh level. It leaves out the triples, since each mesh may select different ones."""
        terms = self._terms.get(replace(task_set, point=ExpansionPoint(level)))
        return terms.coherent + terms.pairs if terms and terms.coherent.any() else None

    def _supercell_bias(self, known: Mapping[int, Floats], N: int) -> Floats:
        """The bias of a supercell of side N, scaled as N^-d from the nearest of the sides whose bias is `known`."""
        nearest = min(known, key=lambda other: abs(np.log(other / N)))
        return known[nearest] * (nearest / N) ** self.data.mesh.dimension

    @cached_property
    def curve(self) -> list[Approximation]:
        """The approximation at each of CURVE_ETAS, or an empty list unless all are known."""
        points = list(filter(None, map(self._computed, CURVE_ETAS)))
        return points if len(points) == len(CURVE_ETAS) else []

    def _on_curve(self, eta: float) -> Approximation | None:
        if not (compared := [one for one in self.curve if one.supercell]):
            return None
        values, errors = np.array([one.value for one in self.curve]), [one.truncation for one in self.curve]
        value, truncation = interpolated(values, errors, eta)
        # The supercell and mesh errors are the largest, relative to the tensor, of the points that have them.
        factors = {one: _CURVE_FACTOR * np.abs(value).max() / (np.abs(one.value).max() or np.inf) for one in compared}
        supercell = largest(*(one.supercell * factors[one] for one in compared if one.supercell))
        roughest = max(compared, key=lambda one: factors[one] * _spread_over_levels(one))

        def on_level(level: Level) -> Floats | None:
            tensor = roughest.on_level(level)
            return None if tensor is None else factors[roughest] * tensor

        method = "the coherent cell with pairs and triples, interpolated in eta"
        return Approximation(value, truncation, supercell, method, on_level, table="")


def _spread_over_levels(point: Approximation) -> float:
    return float(np.ptp([tensor for level in LEVELS if (tensor := point.on_level(level)) is not None], axis=0).max())
