"""Conjugate gradients on one load's energy, whose excess over its minimum is the error of the tensor.

The field is kept in double precision, and the other vectors in the working one. The residual r is recomputed from the
field whenever the recurrence has used up its digits, and before any result is accepted.

If mu is at most the least eigenvalue of G K, the excess after k steps is at most 1 / (mu sum_j 1 / (r_j . G r_j)).
Without pores the moduli give mu. With pores, a fraction of CG's least Ritz value stands in for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.voxel.kernels import Precision, kernels
from defect_homog.engines.voxel.slab import Slab
from defect_homog.engines.voxel.stencil import Stencil
from defect_homog.engines.voxel.uniform import UniformInverse
from defect_homog.errors import ComputationError

MAX_STEPS = 100_000
#: How often CG may start again because rounding misled it.
MAX_RESTARTS = 8
#: A Ritz value is an upper bound, so mu is taken to be this fraction of it.
RITZ_MARGIN = 0.1
#: Before there is a Ritz value, pores are taken to lower mu by this factor.
WORST_BOTTLENECK = 1e-12
#: Tighter tolerances are aimed at, but rounding may excuse them.
ATTAINABLE = 1e-14


@dataclass(frozen=True, eq=False)
class Operators:
    """Those of one size of supercell, for any arrangement."""

    slab: Slab
    precision: Precision
    exact: Stencil  #: in double precision
    working: Stencil
    inverse: UniformInverse


@dataclass(frozen=True, eq=False)
class Minimum:
    field: Floats  #: padded
    energy: float
    modal_forces: Floats  #: (modes,), summed over the grid


@dataclass
class _Run:
    """The coefficients of CG since it last started from the gradient alone."""

    sizes: list[float]  #: r . G r before each step, and after the last
    steps: list[float] = field(default_factory=list)
    _earlier: float = 0.0  #: the sum of 1 / size over all but the last

    def record(self, step: float, size: float) -> None:
        self._earlier += 1 / self.sizes[-1]
        self.steps.append(step)
        self.sizes.append(size)

    @property
    def bound(self) -> float:
        """Of the excess energy, times mu."""
        return self.sizes[-1] / (1 + self.sizes[-1] * self._earlier)

    @property
    def momentum(self) -> float:
        return self.sizes[-1] / self.sizes[-2] if self.steps else 0.0

    @property
    def gain(self) -> float:
        return float(np.dot(self.steps, self.sizes[:-1]))

    def least_ritz_value(self) -> float:
        from scipy.linalg import eigvalsh_tridiagonal

        steps, sizes = np.array(self.steps), np.array(self.sizes[:-1])
        momenta = sizes[1:] / sizes[:-1]
        diagonal, beside = 1 / steps + np.r_[0, momenta / steps[:-1]], np.sqrt(momenta) / steps[:-1]
        return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


class Minimizer:
    """For one arrangement. `least` is mu for its solids, and an energy below `nothing` counts as 0."""

    def __init__(self, operators: Operators, labels: Ints, least: float, porous: bool, nothing: float) -> None:
        self._operators, self._labels, self._kernels = operators, labels, kernels(operators.precision)
        self._least, self._porous, self._nothing = least, porous, nothing
        self._residual, self._response = (operators.slab.zeros(operators.precision) for _ in range(2))
        self._direction = operators.slab.zeros(operators.precision, padded=True)
        self._digits = float(np.finfo(operators.precision).eps)
        self.steps = 0

    def minimize(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Minimum:
        """`report` gets the number of steps, and the bound on the relative error, after each."""
        field = self._operators.slab.zeros(np.float64, padded=True)
        checked, size = self._check(field, imposed)
        run, energy, checked_size, restarts = _Run([size]), checked.energy, size, 0
        if self._is_done(run, energy, tolerance):
            return checked
        for count in range(1, MAX_STEPS + 1):
            step, size = self._step(field, run)
            energy -= step * run.sizes[-1]
            run.record(step, size)
            claimed = self._is_done(run, energy, tolerance)
            if claimed or size < self._digits / 10 * checked_size or energy < self._digits**0.5 * checked.energy:
                checked, checked_size = self._check(field, imposed)
                energy, run.sizes[-1] = checked.energy, checked_size
                if self._is_done(run, energy, tolerance):
                    return checked
                # If a whole run from a true residual gained nothing, what is left of the residual is rounding.
                if claimed and run.gain <= max(tolerance, ATTAINABLE) * energy:
                    return checked
                if checked_size > 2 * size:
                    run, restarts = _Run([checked_size]), restarts + 1
            if restarts > MAX_RESTARTS:
                raise ComputationError("rounding keeps conjugate gradients from the tolerance")
            report(count, run.bound / self._least / energy)
        raise ComputationError(f"conjugate gradients did not converge in {MAX_STEPS:,} steps")

    def work_on(self, field: Floats) -> float:
        """The product of a padded field with the residual of the last minimum."""
        return float(self._operators.slab.total(self._kernels.dot(self._residual.size, field[1:-1], self._residual)))

    def _is_done(self, run: _Run, energy: float, tolerance: float) -> bool:
        if energy <= self._nothing or run.bound <= WORST_BOTTLENECK * self._least * tolerance * energy:
            return True
        if self._porous and run.bound <= self._least * tolerance * energy:
            if not run.steps:
                return False
            self._least = min(self._least, RITZ_MARGIN * run.least_ritz_value())
        return run.bound <= self._least * tolerance * energy

    def _check(self, field: Floats, imposed: Floats) -> tuple[Minimum, float]:
        """Recompute the residual. Also returns r . G r."""
        operators = self._operators
        energy, modal_forces = operators.exact.apply(self._labels, field, self._residual, imposed)
        for batch in operators.slab.batches():
            operators.inverse.load(batch, self._residual[batch])
        return Minimum(field, energy, modal_forces), operators.inverse.solve()

    def _step(self, field: Floats, run: _Run) -> tuple[float, float]:
        """Returns the step's length, and the new r . G r."""
        operators, direction = self._operators, self._direction[1:-1]
        for batch in operators.slab.batches():
            self._kernels.turn(direction[batch].size, run.momentum, operators.inverse.read(batch), direction[batch])
        curvature, _ = operators.working.apply(self._labels, self._direction, self._response)
        if not 0 < curvature < math.inf:
            raise ComputationError("conjugate gradients broke down")
        step = run.sizes[-1] / curvature
        for batch in operators.slab.batches():
            residual = self._residual[batch]
            vectors = (direction[batch], self._response[batch], field[1:-1][batch], residual)
            self._kernels.advance(residual.size, step, *vectors)
            operators.inverse.load(batch, residual)
        self.steps += 1
        return step, operators.inverse.solve()
