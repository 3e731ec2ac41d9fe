"""Preconditioned conjugate gradients for one load. The energy's excess over its minimum is the error of the tensor.

The field is kept in double precision, and the other vectors in the working one. The residual r is recomputed from the
field whenever the updated one has fallen to the level of its rounding errors, and before any result is accepted.

If mu is at most the least eigenvalue of G K, the excess after k steps is at most 1 / (mu sum_j 1 / (r_j . G r_j)).
Without pores the moduli give mu. With pores, a fraction of CG's least Ritz value estimates it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError
from defect_homog.engines.voxel.iteration import (
    ATTAINABLE_TOLERANCE,
    MAX_RESTARTS,
    MAX_STEPS,
    Equilibrium,
    Iteration,
    Operators,
)

#: A Ritz value is an upper bound, so mu is taken to be this fraction of it.
RITZ_MARGIN = 0.1
#: The Ritz value is computed before a result is accepted, and every so many steps for progress reports.
RITZ_PERIOD = 10
#: Before there is a Ritz value, pores are taken to lower mu by this factor.
WORST_PORE_FACTOR = 1e-12


@dataclass
class _Coefficients:
    """The coefficients of conjugate gradients since the last restart."""

    sizes: list[float]  #: r . G r before each step, and after the last
    steps: list[float] = field(default_factory=list)
    _earlier: float = 0.0  #: the sum of 1 / size over all but the last

    def record(self, step: float, size: float) -> None:
        self._earlier += 1 / self.sizes[-1]
        self.steps.append(step)
        self.sizes.append(size)

    @property
    def bound(self) -> float:
        """An upper bound on mu times the excess energy."""
        return self.sizes[-1] / (1 + self.sizes[-1] * self._earlier)

    @property
    def momentum(self) -> float:
        return self.sizes[-1] / self.sizes[-2] if self.steps else 0.0

    @property
    def gain(self) -> float:
        """How much these steps have lowered the energy."""
        return float(np.dot(self.steps, self.sizes[:-1]))

    def least_ritz_value(self) -> float:
        from scipy.linalg import eigvalsh_tridiagonal

        steps, sizes = np.array(self.steps), np.array(self.sizes[:-1])
        momenta = sizes[1:] / sizes[:-1]
        diagonal, beside = 1 / steps + np.r_[0, momenta / steps[:-1]], np.sqrt(momenta) / steps[:-1]
        return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


class ConjugateGradients(Iteration):
    """With pores, an energy below `zero_energy` counts as 0. Without pores, `zero_energy` is 0."""

    def __init__(self, operators: Operators, labels: Ints, mu: float, zero_energy: float) -> None:
        super().__init__(operators, labels, mu)
        self._porous, self._zero_energy = zero_energy > 0, zero_energy
        self._work = operators.slab.zeros(operators.precision, padded=True), operators.slab.zeros(operators.precision)
        self._epsilon = float(np.finfo(operators.precision).eps)

    def solve(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Equilibrium:
        field = self._operators.slab.zeros(np.float64, padded=True)
        checked, size = self._check(field, imposed)
        run, energy, checked_size, restarts = _Coefficients([size]), checked.energy, size, 0
        if self._is_done(run, energy, tolerance):
            return checked
        for count in range(1, MAX_STEPS + 1):
            step, size = self._step(field, *self._work, run)
            energy -= step * run.sizes[-1]
            run.record(step, size)
            claimed = self._is_done(run, energy, tolerance)
            if claimed or size < self._epsilon / 10 * checked_size or energy < self._epsilon**0.5 * checked.energy:
                checked, checked_size = self._check(field, imposed)
                energy, run.sizes[-1] = checked.energy, checked_size
                if self._is_done(run, energy, tolerance):
                    return checked
                # If the steps since the last restart gained nothing, the rest of the residual is rounding error.
                if claimed and run.gain <= max(tolerance, ATTAINABLE_TOLERANCE) * energy:
                    return checked
                if checked_size > 2 * size:
                    run, restarts = _Coefficients([checked_size]), restarts + 1
            if restarts > MAX_RESTARTS:
                raise ComputationError("rounding keeps conjugate gradients from the tolerance")
            report(count, run.bound / self._mu / energy)
        raise ComputationError(f"conjugate gradients did not converge in {MAX_STEPS:,} steps")

    def _is_done(self, run: _Coefficients, energy: float, tolerance: float) -> bool:
        if energy <= self._zero_energy or run.bound <= WORST_PORE_FACTOR * self._mu * tolerance * energy:
            return True
        if self._porous and (run.bound <= self._mu * tolerance * energy or len(run.steps) % RITZ_PERIOD == 0):
            if not run.steps:
                return False
            self._mu = min(self._mu, RITZ_MARGIN * run.least_ritz_value())
        return run.bound <= self._mu * tolerance * energy

    def _step(self, field: Floats, padded: Floats, response: Floats, run: _Coefficients) -> tuple[float, float]:
        """`padded` is the search direction, and `response` gets its forces. Returns the step length and new r . G r."""
        operators, direction = self._operators, padded[1:-1]
        for batch in operators.slab.batches():
            self._kernels.turn(direction[batch].size, run.momentum, operators.inverse.read(batch), direction[batch])
        curvature, _ = operators.working.apply(self._labels, padded, response)
        if not 0 < curvature < math.inf:
            raise ComputationError("conjugate gradients broke down")
        step = run.sizes[-1] / curvature
        for batch in operators.slab.batches():
            residual = self._residual[batch]
            vectors = (direction[batch], response[batch], field[1:-1][batch], residual)
            self._kernels.advance(residual.size, step, *vectors)
            operators.inverse.load(batch, residual)
        return step, operators.inverse.solve()
