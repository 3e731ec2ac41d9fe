"""The tensor of any arrangement: iterate about the mean lattice, or factorize where that would be slower."""

import math
from functools import cached_property

import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.channels import Channels, class_channels
from defect_homog.engines.lattice.direct import factorization_bytes, factorize
from defect_homog.engines.lattice.energy import evaluate
from defect_homog.engines.lattice.krylov import Operator, conjugate_gradients, minimal_residual
from defect_homog.engines.lattice.operators import CellwiseChange, Convolution
from defect_homog.errors import ComputationError

#: Up to this condition number, iterations run in single precision or in modes.
WELL_CONDITIONED = 300
#: From this one on, a factorization is faster than iterations.
ILL_CONDITIONED = 1e4
MAX_ITERATIONS = 20_000
REFINEMENTS = 8


class ArrangementSolver:
    """For one N, and one mean matrix M whose periodic lattice is the preconditioner G.

    If every state has at least `lowest` times the energy of M, then r . G r / lowest bounds the error in T.
    So the tolerance is proven, not estimated.
    """

    def __init__(
        self, cell: CondensedCell, fewest: Channels, N: int, probabilities: Floats, tolerance: float, memory: float
    ) -> None:
        self.N, self.probabilities = N, probabilities
        self._cell, self._mean, self._tolerance = cell, cell.mean(probabilities), tolerance
        present = np.flatnonzero(probabilities)
        self._lowest, highest = cell.spectrum(self._mean, present)
        self._condition = highest / self._lowest
        self._mean_tensor = cell.periodic_tensor(self._mean)
        # No arrangement's tensor is smaller than `least`, in any direction.
        least = max(self._lowest * np.linalg.eigvalsh(self._mean_tensor).min(), cell.negligible)
        self._target = 0.5 * tolerance * least * N**cell.layout.dimension
        self._stiffness = float(np.abs(cell.matrices[present]).max())
        extended = 100 * np.finfo(float).eps * self._stiffness > tolerance * least
        self._energy_matrices = cell.exact if extended else cell.matrices

        mild = self._condition <= WELL_CONDITIONED and self._stiffness <= WELL_CONDITIONED * least
        self._uniform = mild and cell.symmetric and len(present) == 1
        self._in_modes = mild and cell.symmetric and fewest.modes is not None
        self._channels = fewest if self._in_modes else class_channels(cell)
        self._dtype = np.float32 if mild and not self._in_modes else np.float64
        self._direct = (
            self._condition > ILL_CONDITIONED
            and factorization_bytes(cell.layout.class_count, N, cell.layout.dimension) < memory
        )
        rate = math.sqrt(self._condition) if cell.symmetric else self._condition
        self._limit = min(MAX_ITERATIONS, int(20 + rate * math.log(4 * self._condition / tolerance)))
        self._start = cell.periodic_solution(self._mean).astype(float)

    @cached_property
    def _green(self) -> Convolution:
        return Convolution(self._cell, self._mean.astype(float), self._channels, self.N, self._dtype)

    def tensors(self, states: Ints) -> Floats:
        if self._uniform:
            return np.array([self._mean_tensor] * len(states))
        if self._in_modes:
            return self._tensors_in_modes(states)
        batches = np.split(states, len(states)) if self._direct else [states]
        tensors = np.concatenate([self._tensors_in_classes(batch) for batch in batches])
        rounding = 10 * np.finfo(self._energy_matrices.dtype).eps * self._stiffness
        if rounding > self._tolerance * max(np.abs(tensors).max(axis=(1, 2)).min(), self._cell.negligible):
            raise self._failure("rounding errors exceed the tolerance")
        return tensors

    def _tensors_in_modes(self, states: Ints) -> Floats:
        """T = T(mean) + b' C b - f' x - x' r, for the periodic values b, f = -C b and r = f - (G^-1 + C) x."""
        b = self._channels.local(self._start)
        change = CellwiseChange(self._channels, states, b.shape[1], self.probabilities, None, np.float64)
        f = -change.on_periodic(b)
        r, target = f.copy(), self._target * self._lowest
        x, size = conjugate_gradients(self._green, change, r, self._green(r), target, self._limit)
        if not (size <= target).all():
            raise self._failure("the iteration did not converge")
        f, x, r = (field.reshape(len(states), b.shape[1], -1) for field in (f, x, r))
        first = -b.T @ f.reshape(*f.shape[:2], len(b), -1).sum(axis=3).mT
        return self._mean_tensor + (first - f @ x.mT - x @ r.mT) / states[0].size

    def _tensors_in_classes(self, states: Ints) -> Floats:
        x, tensors = self._solve(states, self._cell, self._energy_matrices)
        if self._cell.symmetric:
            return tensors
        adjoint = self._solve(states, self._cell.transposed(), self._energy_matrices.mT)[0]
        return evaluate(self._energy_matrices, self._channels, states, self._start, x, adjoint)[0]

    def _solve(self, states: Ints, cell: CondensedCell, matrices: Floats) -> tuple[Floats, Floats]:
        """Refine x until its true residual, in full precision, proves the tolerance. Also gives the tensors."""
        channels = self._channels if cell is self._cell else class_channels(cell)
        skew = None if cell.symmetric else np.tensordot(self.probabilities, cell.exact, 1) - self._mean
        change = CellwiseChange(channels, states, self._start.shape[1], self.probabilities, skew, self._dtype)
        krylov = conjugate_gradients if cell.symmetric else minimal_residual
        precondition: Operator = factorize(cell, states[0]) if self._direct else self._green
        target = self._target * (1 if self._direct else self._lowest)

        r = -change.on_periodic(self._start)
        x, z = np.zeros(r.shape), precondition(r)
        for _ in range(REFINEMENTS):
            x += z if self._direct else krylov(precondition, change, r, z, 0.9 * target, self._limit)[0]
            del r, z  # at a million cells, each field counts
            tensors, r = evaluate(matrices, channels, states, self._start, x)
            r = r.astype(self._dtype, copy=False)
            z = precondition(r)
            if (np.abs(np.vecdot(r, z)) <= target).all():
                return x, tensors
        raise self._failure("the iteration did not converge")

    def _failure(self, what: str) -> ComputationError:
        return ComputationError(
            f"lattice engine, N = {self.N}: {what} (condition number {self._condition:.0e}); "
            'lower the contrast, loosen solver.tolerance, or set solver.engine = "fem"'
        )
