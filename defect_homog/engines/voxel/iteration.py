"""The base of the voxel engine's iterative solvers, and the one for moduli that are not symmetric.

K is the stiffness matrix, G the inverse of the reference material's, and r the residual: the unbalanced nodal forces.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError
from defect_homog.engines.krylov import orthomin
from defect_homog.engines.voxel.kernels import Precision, kernels
from defect_homog.engines.voxel.preconditioner import ReferenceInverse
from defect_homog.engines.voxel.slab import Slab
from defect_homog.engines.voxel.stencil import Stencil

MAX_STEPS = 100_000
#: How often an iteration may restart because its recursively updated residual has drifted from the true one.
MAX_RESTARTS = 8
#: A solve tries to meet a tolerance below this one, but does not fail if rounding prevents it.
ATTAINABLE_TOLERANCE = 1e-14
#: How many earlier search directions Orthomin keeps, at three vectors each.
ORTHOMIN_DEPTH = 2


@dataclass(frozen=True, eq=False)
class Operators:
    """K and G for one size of supercell, for any arrangement of states."""

    slab: Slab
    precision: Precision
    exact: Stencil  #: in double precision
    working: Stencil  #: in `precision`
    inverse: ReferenceInverse


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The corrector under one load, with its energy and forces summed over the grid."""

    field: Floats  #: with ghost planes, as `Slab` describes
    energy: float
    modal_forces: Floats  #: (modes,), the forces conjugate to a voxel's modes (see element.py)


class Iteration(ABC):
    """A solver for one arrangement. Without pores, `mu` is a lower bound on the eigenvalues of G (K + K') / 2."""

    def __init__(self, operators: Operators, labels: Ints, mu: float) -> None:
        self._operators, self._labels, self._mu = operators, labels, mu
        self._kernels, self._residual = kernels(operators.precision), operators.slab.zeros(operators.precision)

    @abstractmethod
    def solve(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Equilibrium:
        """Solve for the load whose affine field is `imposed`, in voxel modes. `report` gets each step and its error."""

    def work_on(self, field: Floats) -> float:
        """The dot product of a field, given with its ghost planes, and the last residual."""
        return self._dot(field[1:-1], self._residual)

    def _dot(self, field: Floats, forces: Floats) -> float:
        return float(self._operators.slab.total(self._kernels.dot(forces.size, field, forces)))

    def _check(self, field: Floats, imposed: Floats) -> tuple[Equilibrium, float]:
        """Recompute the residual from the field, in double precision. Also returns r . G r."""
        energy, modal_forces = self._operators.exact.apply(self._labels, field, self._residual, imposed)
        return Equilibrium(field, energy, modal_forces), self._precondition(self._residual)

    def _precondition(self, forces: Floats) -> float:
        """Apply G to the forces f, and return f . G f. The product G f can then be read from the preconditioner."""
        for batch in self._operators.slab.batches():
            self._operators.inverse.load(batch, forces[batch])
        return self._operators.inverse.solve()


class Orthomin(Iteration):
    """Orthomin, a minimal residual method, for moduli that are not symmetric. It needs double precision and no pores.

    With the adjoint fields, the tensor's error is the product of two residuals, and so at most r . G r / mu.
    """

    def solve(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Equilibrium:
        slab, count = self._operators.slab, 0
        field = slab.zeros(np.float64, padded=True)
        for restarts in range(MAX_RESTARTS):
            checked, norm2 = self._check(field, imposed)
            scale = self._mu * checked.energy
            if norm2 <= scale * (max(tolerance, ATTAINABLE_TOLERANCE) if restarts > 1 else tolerance):
                return checked
            self._residual *= -1  # as f - K x
            vectors = field[1:-1].reshape(1, -1), self._residual.reshape(1, -1), -self._preconditioned()
            target, dot = np.array([scale * tolerance]), lambda a, b: slab.total(np.vecdot(a, b))
            for norms2 in orthomin(self._forces, self._apply_preconditioner, *vectors, target, ORTHOMIN_DEPTH, dot):
                if (count := count + 1) > MAX_STEPS:
                    raise ComputationError(f"Orthomin did not converge in {MAX_STEPS:,} steps")
                report(count, norms2[0] / scale)
        raise ComputationError("rounding keeps Orthomin from the tolerance")

    def _forces(self, field: Floats) -> Floats:
        padded, forces = self._operators.slab.zeros(np.float64, padded=True), np.empty_like(self._residual)
        padded[1:-1] = field.reshape(forces.shape)
        self._operators.exact.apply(self._labels, padded, forces)
        return forces.reshape(1, -1)

    def _apply_preconditioner(self, forces: Floats) -> Floats:
        self._precondition(forces.reshape(self._residual.shape))
        return self._preconditioned()

    def _preconditioned(self) -> Floats:
        return np.concatenate(list(map(self._operators.inverse.read, self._operators.slab.batches()))).reshape(1, -1)
