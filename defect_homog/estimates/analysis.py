"""Every number that a run reports, with its error. Each is None while a part of it is missing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from defect_homog.base.arrays import Floats
from defect_homog.estimates import discretization, required, stored
from defect_homog.estimates.predictions import Predictor
from defect_homog.estimates.reference_solution import Reading, ReferenceSolution, approximant, reference_solution
from defect_homog.estimates.tensor_estimate import MeshError, TensorEstimate
from defect_homog.methods.monte_carlo import MonteCarlo, deviations
from defect_homog.methods.task_sets import REFERENCE, Arrangement
from defect_homog.results.run_data import RunData

#: The sampling error is the half-width of an interval with this confidence, entry by entry.
CONFIDENCE = 0.99
#: The series judges Monte Carlo only where its own relative error is below this.
_TRUSTED = 0.01
#: Beyond the series' reach, a supercell's bias is about the variance of its tensor over the mean; this many times that.
_BIAS_PER_VARIANCE = 3
#: Up to this side, a supercell may miss the terms beyond the series altogether.
_SMALL_SIDE = 6
#: On a distance that the series predicts.
_MARGIN = 1.25
#: The solver's error in a coefficient, over its tolerance; and what a pore's stand-in passes, over that stand-in.
_AMPLIFIED, _STAND_IN_EFFECT = 10, 100


@dataclass(eq=False)
class ErrorAnalysis:
    data: RunData

    @cached_property
    def predictor(self) -> Predictor | None:
        return Predictor.of(self.data)

    @cached_property
    def reference(self) -> ReferenceSolution | None:
        return reference_solution(self.data)

    @cached_property
    def runs(self) -> list[MonteCarlo]:
        """By N, then by eta."""
        data = self.data
        found = (stored.monte_carlo(data, required.lengthened(data, series)) for series in data.plan.samples())
        return [run for run in found if run is not None]

    def largest_run(self, eta: float) -> MonteCarlo | None:
        return max((run for run in self.runs if run.eta == eta), key=lambda run: run.N, default=None)

    @cached_property
    def periodic(self) -> TensorEstimate | None:
        return self.arrangement(self.data.plan.periodic())

    def arrangement(self, series: Arrangement) -> TensorEstimate | None:
        tensor, mesh = stored.tensor_of(self.data, series), discretization.of_task_set(self.data, series)
        if tensor is None:
            return None
        return TensorEstimate.of(tensor, mesh, solver=self._solver_error(tensor))

    @cached_property
    def limit(self) -> list[TensorEstimate]:
        """From A1 on, if the study has several N."""
        if self.predictor is None or self.predictor.ends[0].N is not None:
            return []
        A0, *coefficients = self.predictor.ends[0].coefficients
        end, found = self.reference.ends[REFERENCE] if self.reference else None, []
        for order, value in enumerate(coefficients, start=1):
            supercell = None
            if end and end.errors is not None and order < len(end.errors):
                supercell = _MARGIN * np.abs(value - end.coefficients[order]) + end.errors[order]
            mesh = discretization.of_coefficient(self.data, order, value)
            solver = _AMPLIFIED * max(self._solver_error(A0), stored.solver_noise(self.data, value))
            found.append(TensorEstimate.of(value, mesh, A0, supercell=supercell, solver=solver))
        return found

    def reading(self, eta: float) -> Reading | None:
        return None if self.reference is None else self.reference.at(eta)

    def infinite_medium(self, eta: float) -> TensorEstimate | None:
        """The yardstick's own value."""
        reading = self.reading(eta)
        if reading is None:
            return None
        return self._at(eta, reading.value, supercell=reading.supercell, truncation=reading.truncation)

    def prediction(self, eta: float) -> TensorEstimate | None:
        """The study's best approximation. The same form with the yardstick's coefficients parts its two errors."""
        if self.predictor is None:
            return None
        value, order, points = self.predictor.best(eta), self.predictor.ends[0].order, self.data.plan.expanded_ends
        if self.reference is None:
            return self._at(eta, value, supercell=None, truncation=None)
        reading, ends = self.reference.at(eta), self.reference.ends
        like = value
        if all(point in ends and len(ends[point].coefficients) > order for point in points):
            like = approximant({point: ends[point].coefficients[: order + 1] for point in points}, eta)
        gaps = np.abs([value - like, like - reading.value])
        gaps *= _MARGIN * np.abs(value - reading.value).max() / (gaps.sum(axis=0).max() or 1)  # they may cancel
        supercell = None if reading.supercell is None else gaps[0] + reading.supercell
        return self._at(eta, value, supercell=supercell, truncation=gaps[1] + reading.truncation)

    def mean(self, run: MonteCarlo) -> TensorEstimate:
        """The best mean of a run, as an estimate of the infinite medium."""
        best = run.controlled or run
        sampling = None
        if best.stderr is not None:
            sampling = best.stderr * stdtrit(max(run.samples - 1, 1), (1 + CONFIDENCE) / 2)
        mean = self._at(run.eta, best.mean, supercell=self._size_effect(run, sampling), sampling=sampling)
        spread = np.linalg.norm(pulls := deviations(run), axis=0).max()
        if sampling is None or spread < sampling.max():  # then the samples alone do not show the error
            return mean
        return replace(mean, scatter=pulls * sampling.max() / (spread or 1))

    def _mesh_error(self, eta: float, value: Floats) -> MeshError | None:
        """That of the series where it converges, and that of the arrangements that Monte Carlo meets."""
        reading = self.reading(eta)
        sampled = discretization.of_realizations(self.data, eta, value)
        if sampled and not (reading and _is_trusted(reading)):
            return sampled
        series = discretization.of_curve(self.data, eta, reading.ends if reading else [REFERENCE])
        return max(filter(None, (series, sampled)), key=lambda one: one.error.max(), default=None)

    def _at(self, eta: float, value: Floats, **parts: Floats | None) -> TensorEstimate:
        mesh = self._mesh_error(eta, value)
        return TensorEstimate.of(value, mesh, None, **parts, solver=2 * self._solver_error(value))

    def _size_effect(self, run: MonteCarlo, sampling: Floats | None) -> Floats | None:
        """At most the distance to the yardstick with that one's error; at least what sampling leaves of that."""
        reading, request = self.reading(run.eta), self.data.study.monte_carlo
        if self.reference is None or reading is None or reading.supercell is None or request is None:
            return None
        gap = np.abs((run.controlled or run).mean - reading.value)
        most = _MARGIN * gap + reading.truncation + reading.supercell
        effect = self.reference.size_effect(run.eta, run.N) if request.boundary == "periodic" else None
        if effect is None:
            return most
        if _is_trusted(reading):
            # The gap also holds the terms that the series lacks, and a large supercell gets most of those right.
            left = gap - (0 if sampling is None else sampling)
            share = min((_SMALL_SIDE / run.N) ** self.data.mesh.dimension, 1)
            least = np.maximum(share * left, left - reading.truncation - reading.supercell)
        else:
            least = _BIAS_PER_VARIANCE * run.tensors.var(axis=0) / (np.abs(run.mean).max() or 1)
        return np.minimum(_MARGIN * np.maximum(effect, least), most)

    def _solver_error(self, tensor: Floats) -> float:
        leak = _STAND_IN_EFFECT if np.diag(tensor).all() else stored.LEAK
        return stored.solver_noise(self.data, tensor) + leak * self.data.facts.stand_in


def _is_trusted(reading: Reading) -> bool:
    return reading.supercell is not None and bool(
        (reading.truncation + reading.supercell).max() <= _TRUSTED * np.abs(reading.value).max()
    )
