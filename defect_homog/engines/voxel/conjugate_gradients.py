"""Preconditioned conjugate gradients (CG) for one load of the voxel engine.

K is the stiffness matrix, G the preconditioner and r the residual. The error of the tensor is the excess of the energy
over its minimum. If mu is at most the least eigenvalue of G K, that excess is at most phi r . G r / mu. This is the
Gauss-Radau bound: phi starts from 1, and a step of length a and momentum b takes it to (phi - mu a) / (phi - mu a + b).
Without pores, mu follows from the moduli. With pores, it is estimated from CG's least Ritz value, and may still fall;
so the term mu a is left out, which only raises the bound.

The field is kept in double precision, and the other vectors may be in single. So r is recomputed from the field
whenever the updated r has fallen to the level of its rounding errors, and before any result is accepted.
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
#: The Ritz value is computed before a result is accepted, and at this interval of steps for progress reports.
RITZ_PERIOD = 10
#: The term mu a is lowered by this factor, and to this share of phi, so that rounding cannot spoil the bound.
_RADAU_MARGIN = 0.95
#: Before there is a Ritz value, pores are taken to lower mu by this factor.
WORST_PORE_FACTOR = 1e-12


@dataclass
class _Coefficients:
    """The coefficients of conjugate gradients since the last restart."""

    norms2: list[float]  #: r . G r before each step, and after the last
    steps: list[float] = field(default_factory=list)  #: the step lengths
    _remainder: float = 1.0  #: phi - mu a, of the last step

    def record(self, step: float, norm2: float, mu: float) -> None:
        self._remainder = self._phi - _RADAU_MARGIN * min(mu * step, self._phi)
        self.steps.append(step)
        self.norms2.append(norm2)

    @property
    def bound(self) -> float:
        """An upper bound on mu times the excess energy."""
        return self._phi * self.norms2[-1]

    @property
    def _phi(self) -> float:
        return self._remainder / (self._remainder + self.momentum)

    @property
    def momentum(self) -> float:
        return self.norms2[-1] / self.norms2[-2] if self.steps else 0.0

    @property
    def gain(self) -> float:
        """How much these steps have lowered the energy."""
        return float(np.dot(self.steps, self.norms2[:-1]))

    def least_ritz_value(self) -> float:
        from scipy.linalg import eigvalsh_tridiagonal

        steps, norms2 = np.array(self.steps), np.array(self.norms2[:-1])
        momenta = norms2[1:] / norms2[:-1]
        diagonal, off_diagonal = 1 / steps + np.r_[0, momenta / steps[:-1]], np.sqrt(momenta) / steps[:-1]
        return float(eigvalsh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(0, 0))[0])


class ConjugateGradients(Iteration):
    """`zero_energy` is 0 without pores. With pores, it is the energy below which a load counts as unsupported."""

    def __init__(self, operators: Operators, labels: Ints, mu: float, zero_energy: float) -> None:
        super().__init__(operators, labels, mu)
        self._porous, self._zero_energy = zero_energy > 0, zero_energy
        self._work = operators.slab.zeros(operators.precision, padded=True), operators.slab.zeros(operators.precision)
        self._epsilon = float(np.finfo(operators.precision).eps)

    def solve(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Equilibrium:
        field = self._operators.slab.zeros(np.float64, padded=True)
        checked, norm2 = self._check(field, imposed)
        history, energy, checked_norm2, restarts = _Coefficients([norm2]), checked.energy, norm2, 0
        if self._is_done(history, energy, tolerance):
            return checked
        for count in range(1, MAX_STEPS + 1):
            step, norm2 = self._step(field, *self._work, history)
            energy -= step * history.norms2[-1]
            history.record(step, norm2, 0 if self._porous else self._mu)
            seems_done = self._is_done(history, energy, tolerance)
            if seems_done or norm2 < self._epsilon / 10 * checked_norm2 or energy < self._epsilon**0.5 * checked.energy:
                checked, checked_norm2 = self._check(field, imposed)
                energy, history.norms2[-1] = checked.energy, checked_norm2
                if self._is_done(history, energy, tolerance):
                    return checked
                # If the steps since the last restart gained nothing, the rest of the residual is rounding error.
                if seems_done and history.gain <= max(tolerance, ATTAINABLE_TOLERANCE) * energy:
                    return checked
                if checked_norm2 > 2 * norm2:
                    history, restarts = _Coefficients([checked_norm2]), restarts + 1
            if restarts > MAX_RESTARTS:
                raise ComputationError("rounding keeps conjugate gradients from the tolerance")
            report(count, history.bound / self._mu / energy)
        raise ComputationError(f"conjugate gradients did not converge in {MAX_STEPS:,} steps")

    def _is_done(self, history: _Coefficients, energy: float, tolerance: float) -> bool:
        if energy <= self._zero_energy or history.bound <= WORST_PORE_FACTOR * self._mu * tolerance * energy:
            return True
        if self._porous and (history.bound <= self._mu * tolerance * energy or len(history.steps) % RITZ_PERIOD == 0):
            if not history.steps:
                return False
            self._mu = min(self._mu, RITZ_MARGIN * history.least_ritz_value())
        return history.bound <= self._mu * tolerance * energy

    def _step(self, field: Floats, padded: Floats, forces: Floats, history: _Coefficients) -> tuple[float, float]:
        """Take one step, and return its length and the new r . G r. `padded` is the search direction, with ghosts."""
        operators, direction = self._operators, padded[1:-1]
        for batch in operators.slab.batches():
            self._kernels.turn(direction[batch].size, history.momentum, operators.inverse.read(batch), direction[batch])
        curvature, _ = operators.working.apply(self._labels, padded, forces)
        if not 0 < curvature < math.inf:
            raise ComputationError("conjugate gradients broke down")
        step = history.norms2[-1] / curvature
        for batch in operators.slab.batches():
            residual = self._residual[batch]
            vectors = (direction[batch], forces[batch], field[1:-1][batch], residual)
            self._kernels.advance(residual.size, step, *vectors)
            operators.inverse.load(batch, residual)
        return step, operators.inverse.solve()
