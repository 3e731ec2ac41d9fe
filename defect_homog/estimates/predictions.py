"""A*(eta) from the expansion, with its error budget and the warnings that it deserves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.arrays import Floats, symmetric_part
from defect_homog.estimates.derived import best_expansion, expansion_from, expansions
from defect_homog.methods.expansion import Expansion, truncation_error, two_sided, two_sided_error
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.realizations import state_probabilities
from defect_homog.methods.series import REFERENCE, SWAPPED, View
from defect_homog.results.run_data import RunData

_VIEWS: tuple[View, View] = (REFERENCE, SWAPPED)
ORDER_NAMES = ("first_order", "second_order", "third_order")
#: A truncation error above this fraction of the value earns a warning.
UNTRUSTED = 0.05


def discretization_error(data: RunData, eta: float) -> float | None:
    """Twice what refinement changes, which covers the error as long as refinement at least halves it."""
    coarse, fine = (expansion_from(data, data.plan.refinement(view), view) for view in (REFERENCE, View("refined")))
    if not data.study.mesh.estimate_error or coarse is None or fine is None:
        return None
    return 2 * float(np.abs(fine(eta) - coarse(eta)).max())


def bounds(data: RunData, eta: float) -> tuple[Floats, Floats]:
    return data.facts.bounds(state_probabilities(eta, np.array(data.plan.weights)))


@dataclass(frozen=True, eq=False)
class Predictor:
    data: RunData
    ends: list[Expansion]  #: about eta = 0, and if two-sided also about eta = 1
    size_errors: list[Floats]  #: the error of each end's coefficients from finite N; empty with a single N

    @classmethod
    def of(cls, data: RunData) -> Self | None:
        both = data.study.expansion is not None and data.study.expansion.two_sided
        found = [best_expansion(data, view) for view in _VIEWS[: 1 + both]]
        ends = [end for end in found if end is not None]
        if len(ends) < len(found):
            return None
        return cls(data, [end for end, _ in ends], [error for _, error in ends if error is not None])

    def curves(self, eta: ArrayLike) -> dict[str, Floats]:
        """Each approximation by its name in the summary. The last is the best."""
        near = self.ends[0]
        curves = {name: near(eta, order) for order, name in enumerate(ORDER_NAMES[: near.order], start=1)}
        if len(self.ends) == 2:
            curves["two_sided"] = two_sided(near.coefficients, self.ends[1].coefficients, eta)
        return curves

    def best(self, eta: ArrayLike) -> Floats:
        return list(self.curves(eta).values())[-1]

    def errors(self, eta: float, runs: Sequence[MonteCarlo]) -> dict[str, float]:
        """Absolute errors of the largest entry: of the best curve, and then of its Monte Carlo check."""
        check = _check_at(eta, runs)
        stderr = None if check is None else (check.controlled or check).stderr
        errors = {
            "discretization": discretization_error(self.data, eta),
            "supercell": self._size_error(eta),
            "truncation": self._truncation_error(eta),
            "sampling": None if stderr is None else float(stderr.max()),
            "monte_carlo_supercell": None if check is None else self._size_effect(eta, check.N),
        }
        return {name: error for name, error in errors.items() if error is not None}

    def warnings(self, eta: float, runs: Sequence[MonteCarlo]) -> Iterator[str]:
        name, value = list(self.curves(eta).items())[-1]
        subject, size = f"at eta = {eta:g} the {name.replace('_', '-')} value", np.abs(value).max()
        lower, upper = bounds(self.data, eta)
        slack = max(self.data.study.solver.tolerance, 1e-9) * size + (self._size_error(eta) or 0)
        if np.linalg.eigvalsh(symmetric_part(value) - lower).min() < -slack:
            yield f"{subject} is below the harmonic mean, which is a lower bound"
        if self.data.facts.symmetric and np.linalg.eigvalsh(upper - symmetric_part(value)).min() < -slack:
            yield f"{subject} is above the arithmetic mean, which is an upper bound"
        truncation = self._truncation_error(eta)
        if truncation > UNTRUSTED * size:
            near = ", as happens at high contrast near percolation" if self.data.facts.contrast > 50 else ""
            yield f"{subject} should not be trusted: the series converges too slowly{near}; use Monte Carlo"
        check = _check_at(eta, runs)
        estimate = None if check is None else check.controlled or check
        if check and estimate and estimate.stderr is not None and check.samples >= 10 and self._comparable(check):
            gap = np.abs(estimate.mean - value)
            if (gap > 5 * estimate.stderr + truncation + UNTRUSTED * size / 2).any():
                yield f"{subject} should not be trusted: it is {gap.max():.2g} from Monte Carlo at N = {check.N}"

    def _comparable(self, check: MonteCarlo) -> bool:
        request = self.data.study.monte_carlo
        return request is not None and request.boundary == "periodic" and check.N >= 5

    def _truncation_error(self, eta: float) -> float:
        if len(self.ends) == 2:
            return two_sided_error(self.ends[0].coefficients, self.ends[1].coefficients, eta)
        # However the series behaves, the truth lies between the bounds.
        farthest = np.abs(np.array(bounds(self.data, eta)) - self.best(eta)).max()
        return min(truncation_error(self.ends[0], eta), float(farthest))

    def _size_effect(self, eta: float, N: int) -> float | None:
        """How far the mean over periodic N^d supercells is from the limit: as far as the expansion is."""
        study, views = self.data.study, _VIEWS[: len(self.ends)]
        if not self.size_errors or any(
            one and one.boundary != "periodic" for one in (study.expansion, study.monte_carlo)
        ):
            return None
        nearest = [min(expansions(self.data, view), key=lambda one: abs((one.N or 0) - N)) for view in views]
        gap = np.abs(replace(self, ends=nearest).best(eta) - self.best(eta)).max()
        return float(gap * ((nearest[0].N or 0) / N) ** self.data.mesh.dimension)

    def _size_error(self, eta: float) -> float | None:
        if len(self.size_errors) == 2:  # every Hermite basis polynomial is positive
            return float(two_sided(self.size_errors[0], self.size_errors[1], eta).max())
        return float(Expansion(None, self.size_errors[0])(eta).max()) if self.size_errors else None


def _check_at(eta: float, runs: Sequence[MonteCarlo]) -> MonteCarlo | None:
    """The Monte Carlo run at this eta on the largest supercell."""
    return max((run for run in runs if run.eta == eta), key=lambda run: run.N, default=None)
