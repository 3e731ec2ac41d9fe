"""Every tensor that a run reports, with its error. Each is None while the solves that it needs are missing."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import discretization, required, sampling, stored
from defect_homog.estimates.approximation import SAFETY_FACTOR, Approximation, exact_layers
from defect_homog.estimates.coherent import CoherentSeries
from defect_homog.estimates.discretization import MeshError
from defect_homog.estimates.packing import packing_estimate
from defect_homog.estimates.pores import leak_error
from defect_homog.estimates.scatter import quadrature_error, within_bounds
from defect_homog.estimates.series import Series
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.methods.error_estimate import ErrorEstimate, difference, entrywise, largest
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import REFERENCE, Arrangement
from defect_homog.results.run_data import RunData

#: The solver's error in one tensor is multiplied by these: for a coefficient, which sums many tensors, and for A*(eta).
_SOLVER_IN_COEFFICIENT, _SOLVER_AT_ETA = 10, 2


@dataclass(eq=False)
class ErrorAnalysis:
    """Derives the tensors and their errors from a run's stored results.

    A value's supercell and truncation errors are its distance from the best approximation of the infinite medium, plus
    the error of that approximation.
    """

    data: RunData
    _approximations: dict[float, Approximation | None] = field(default_factory=dict)
    _of_a_packing: dict[float, TensorEstimate | None] = field(default_factory=dict)

    @cached_property
    def requested(self) -> Series | None:
        """The series in eta with just the sizes N and the order that the study asks for."""
        return Series.requested(self.data)

    @cached_property
    def series(self) -> Series | None:
        """The series in eta from all that the run computed, auxiliary solves included."""
        return Series.complete(self.data)

    @cached_property
    def coherent(self) -> CoherentSeries:
        return CoherentSeries(self.data)

    def approximation(self, eta: float) -> Approximation | None:
        """The infinite medium's tensor on the study's mesh, by whichever method leaves the least error."""
        if eta not in self._approximations:
            coherent = self.coherent.at(eta)
            found = filter(None, [exact_layers(self.data, eta), self.series.at(eta) if self.series else None, coherent])
            best = min(found, key=lambda one: (one.supercell is None, one.largest_error), default=None)
            if best and coherent and best is not coherent:
                # If the two differ by more than the coherent cell's error, the excess is an error of `best`.
                unexplained = difference(best.value - coherent.value) - coherent.error
                best = replace(best, truncation=largest(best.truncation, unexplained))
            if best is None and self.data.study.scatter:
                best = within_bounds(self.data, eta, self.largest_run(eta))
            self._approximations[eta] = best
        return self._approximations[eta]

    @cached_property
    def runs(self) -> list[MonteCarlo]:
        """The Monte Carlo runs, each of which is the set of samples at one N and eta.

        They are ordered by N, then eta.
        """
        samples = (required.lengthened(self.data, one) for one in self.data.plan.samples())
        return list(filter(None, (stored.monte_carlo(self.data, one) for one in samples)))

    def largest_run(self, eta: float) -> MonteCarlo | None:
        return max((run for run in self.runs if run.eta == eta), key=lambda run: run.N, default=None)

    @cached_property
    def periodic(self) -> TensorEstimate | None:
        """The periodic tensor A0, of the material without defects."""
        return self.arrangement(self.data.plan.periodic())

    def arrangement(self, arrangement: Arrangement) -> TensorEstimate | None:
        """The tensor of a supercell with a fixed arrangement of defects."""
        if (tensor := stored.tensor_of(self.data, arrangement)) is None:
            return None
        mesh = discretization.of_task_set(self.data, arrangement)
        return _estimate(tensor, mesh, solver=entrywise(self._solver_error(tensor)))

    @cached_property
    def limit(self) -> list[TensorEstimate]:
        """The requested coefficients from A1 on, extrapolated in N, if the study has several N."""
        if self.requested is None or self.requested.N is not None:
            return []
        values = self.requested.points[REFERENCE].values
        best, found = self.series.points[REFERENCE] if self.series else None, []
        for order, value in enumerate(values[1:], start=1):
            supercell = None
            if best and best.errors and order < len(best.errors):
                supercell = difference(value - best.values[order]) * SAFETY_FACTOR + best.errors[order]
            mesh = discretization.of_coefficient(self.data, values[: order + 1])
            solver = entrywise(np.maximum(self._solver_error(values[0]), stored.solver_noise(self.data, value)))
            found.append(_estimate(value, mesh, values[0], supercell=supercell, solver=solver * _SOLVER_IN_COEFFICIENT))
        return found

    def infinite_medium(self, eta: float) -> TensorEstimate | None:
        """The best approximation, with all parts of its error."""
        if self.data.study.packing:
            if eta not in self._of_a_packing:
                self._of_a_packing[eta] = packing_estimate(self.data, eta)
            return self._of_a_packing[eta]
        if self.data.study.scatter and not self.data.plan.is_random(eta):
            return self.periodic
        best = self.approximation(eta)
        return (
            self._with_all_errors(eta, best.value, supercell=best.supercell, truncation=best.truncation)
            if best
            else None
        )

    def prediction(self, eta: float) -> TensorEstimate | None:
        """The value at eta of the series that the study asks for, with its error."""
        if self.requested is None:
            return None
        value, best = self.requested.best(eta), self.approximation(eta)
        if best is None:
            return self._with_all_errors(eta, value, supercell=None, truncation=None)
        # The same sum with the best coefficients splits the distance into its finite-size and truncation terms.
        between = self.series.in_form_of(self.requested, eta) if self.series else None
        terms = (0, 1) if between is None else (np.abs(value - between).max(), np.abs(between - best.value).max())
        distance, share = difference(value - best.value) * SAFETY_FACTOR, terms[0] / (sum(terms) or 1)
        supercell = best.supercell and distance * share + best.supercell
        return self._with_all_errors(
            eta, value, supercell=supercell, truncation=distance * (1 - share) + best.truncation
        )

    def mean(self, run: MonteCarlo) -> TensorEstimate:
        """A Monte Carlo mean, with control variates if it has them, as an estimate of the infinite medium."""
        supercell = sampling.supercell_error(self.data, run, self.approximation(run.eta))
        return self._with_all_errors(
            run.eta, (run.controlled or run).mean, supercell=supercell, sampling=sampling.sampling_error(run)
        )

    def _with_all_errors(self, eta: float, value: Floats, **parts: ErrorEstimate | None) -> TensorEstimate:
        solver = entrywise(self._solver_error(value)) * _SOLVER_AT_ETA
        parts |= {"scatter": quadrature_error(self.data, eta)} if self.data.study.scatter else {}
        return _estimate(value, self._mesh_error(eta, value), None, **parts, solver=solver)

    def _mesh_error(self, eta: float, value: Floats) -> MeshError | None:
        """The mesh error from small realizations or from the approximation, whichever is larger.

        The approximation's is left out if the approximation is inaccurate and there are realizations.
        """
        best, sampled = self.approximation(eta), discretization.of_realizations(self.data, eta, value)
        own = (
            discretization.from_levels(self.data, best.on_level) if best and (best.is_accurate or not sampled) else None
        )
        if own is None or sampled is None:
            return own or sampled
        worse = max(own, sampled, key=lambda one: one.error.of_entries(len(value)).max())
        return MeshError(largest(own.error, sampled.error), worse.slow)

    def _solver_error(self, tensor: Floats) -> Floats:
        return stored.solver_noise(self.data, tensor) + leak_error(self.data, tensor)


def _estimate(
    value: Floats, mesh: MeshError | None, like: Floats | None = None, **parts: ErrorEstimate | None
) -> TensorEstimate:
    parts = {"discretization": mesh.error if mesh else None, **parts}
    return TensorEstimate.of(value, parts, bool(mesh and mesh.slow), like)
