"""What the iterations share. K is the stiffness matrix, G the uniform one's inverse, and r the unbalanced forces."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.voxel.kernels import Precision, kernels
from defect_homog.engines.voxel.slab import Slab
from defect_homog.engines.voxel.stencil import Stencil
from defect_homog.engines.voxel.uniform import UniformInverse

MAX_STEPS = 100_000
#: How often an iteration may start again because rounding misled it.
MAX_RESTARTS = 8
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
class Equilibrium:
    field: Floats  #: padded
    energy: float
    modal_forces: Floats  #: (modes,), summed over the grid


class Iteration(ABC):
    """For one arrangement. Without pores, `least` is mu: a lower bound on the eigenvalues of G (K + K') / 2."""

    def __init__(self, operators: Operators, labels: Ints, least: float) -> None:
        self._operators, self._labels, self._least = operators, labels, least
        self._kernels, self._residual = kernels(operators.precision), operators.slab.zeros(operators.precision)

    @abstractmethod
    def solve(self, imposed: Floats, tolerance: float, report: Callable[[int, float], None]) -> Equilibrium:
        """Under these modes in every voxel. After each step, `report` gets its number and the relative error."""

    def work_on(self, field: Floats) -> float:
        """The product of a padded field with the residual that the last solve left."""
        return self._dot(field[1:-1], self._residual)

    def _dot(self, field: Floats, forces: Floats) -> float:
        return float(self._operators.slab.total(self._kernels.dot(forces.size, field, forces)))

    def _check(self, field: Floats, imposed: Floats) -> tuple[Equilibrium, float]:
        """Recompute the residual from the field, in double precision. Also returns r . G r."""
        energy, modal_forces = self._operators.exact.apply(self._labels, field, self._residual, imposed)
        return Equilibrium(field, energy, modal_forces), self._precondition(self._residual)

    def _precondition(self, forces: Floats) -> float:
        """Returns f . G f, and leaves G f to be read."""
        for batch in self._operators.slab.batches():
            self._operators.inverse.load(batch, forces[batch])
        return self._operators.inverse.solve()
