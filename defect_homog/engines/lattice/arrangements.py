"""The tensor of any arrangement of states: by a preconditioned iteration, or by a sparse factorization."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.base.errors import ComputationError
from defect_homog.engines.krylov import Operator, conjugate_gradients, minimal_residual
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.cellwise import CellwiseChange, cell_blocks, evaluate
from defect_homog.engines.lattice.choices import WELL_CONDITIONED, iterates_in_modes
from defect_homog.engines.lattice.green import Convolution
from defect_homog.engines.lattice.mumps import Factors, with_springs
from defect_homog.engines.lattice.operation_counts import CellSizes
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs, master_dofs

MAX_ITERATIONS = 20_000
#: How many times the iteration may restart from the true residual.
RESTARTS = 8
#: The fraction of the tolerance that the iteration's error may use.
SHARE = 0.5
#: The first stopping criterion needs a guess of the tensor. It is this fraction of the mean lattice's tensor: the high
#: one for a well-conditioned problem, and the low one otherwise.
HIGH_GUESS, LOW_GUESS = 0.6, 0.1


class ArrangementSolver:
    """Solves supercells of one N, preconditioned by the mean lattice, whose every cell has the states' mean matrix M.

    With G its Green function and r the residual, r . G r / lowest bounds the error in T, provided that every state has
    at least `lowest` times the energy of M. So the tolerance is proven, not estimated. If `modes` are given, the
    iteration may run in their amplitudes; `solutions` then cannot be used.
    """

    def __init__(
        self,
        cell: CondensedCell,
        modes: ReducedDofs | None,
        N: int,
        probabilities: Floats,
        tolerance: float,
        memory: float,
    ) -> None:
        self.N, self.probabilities, self._cell, self._tolerance = N, probabilities, cell, tolerance
        dofmap, present = cell.dofmap, probabilities > 0
        self._lowest, highest = cell.spectrum(probabilities, present)
        self._condition = highest / self._lowest
        self._stiffness = float(np.abs(cell.matrices[present]).max())
        self._energy_matrices = cell.matrices
        self._solve_mean_lattice()
        if 100 * np.finfo(float).eps * self._stiffness > tolerance * self._least_eigenvalue:
            self._energy_matrices = cell.exact
            self._solve_mean_lattice()

        # Rounding also grows with the stiffness of the cell's boundary, relative to the tensor.
        condition = max(self._condition, self._stiffness / self._least_eigenvalue)
        self._well_conditioned = condition <= WELL_CONDITIONED
        self._uniform = self._well_conditioned and cell.symmetric and present.sum() == 1
        if modes and iterates_in_modes(condition, cell.symmetric, modes.count, dofmap.master_count):
            self._dofs = modes
        else:
            self._dofs = master_dofs(cell)
        self._dtype = np.float32 if self._well_conditioned and self._dofs is not modes else np.float64
        local, loads = dofmap.imposed.shape
        sizes = CellSizes(dofmap.dimension, loads, local, dofmap.master_count, cell.symmetric, self._condition)
        self._direct = not self._well_conditioned and sizes.factorizes(N, tolerance, memory)
        rate = math.sqrt(self._condition) if cell.symmetric else self._condition
        self._max_iterations = min(MAX_ITERATIONS, int(20 + rate * math.log(4 * self._condition / tolerance)))

    def _solve_mean_lattice(self) -> None:
        self._mean = symmetric_part(np.tensordot(self.probabilities, self._energy_matrices, 1))
        start = self._cell.periodic_solution(self._mean)
        self._periodic, self._mean_tensor = start.astype(float), (start.T @ (self._mean @ start)).astype(float)
        # This bounds the eigenvalues of every arrangement's tensor from below.
        self._least_eigenvalue = max(self._lowest * np.linalg.eigvalsh(self._mean_tensor).min(), self._cell.negligible)

    def _targets(self, tensors: Floats, cells: int) -> Floats:
        """The r . G r that each load of each arrangement must reach, for an error relative to its own entry of T."""
        entries = np.maximum(np.einsum("tii->ti", tensors).ravel(), self._least_eigenvalue)
        return SHARE * self._tolerance * cells * entries * (1 if self._direct else self._lowest)

    @cached_property
    def _green(self) -> Convolution:
        return Convolution(self._cell, self._mean.astype(float), self._dofs, self.N, self._dtype)

    def tensors(self, states: Ints) -> Floats:
        if self._uniform:
            return np.array([self._mean_tensor] * len(states))
        if self._dofs.modes is not None:
            return self._tensors_in_modes(states)
        tensors = np.concatenate([self._solve_both_sides(batch)[0] for batch in self._batches(states)])
        rounding = 10 * np.finfo(self._energy_matrices.dtype).eps * self._stiffness
        if rounding > self._tolerance * max(np.abs(tensors).max(axis=(1, 2)).min(), self._cell.negligible):
            raise self._failure("rounding errors exceed the tolerance")
        return tensors

    def solutions(self, states: Ints) -> tuple[Floats, Floats]:
        """The tensors, and the cells' dofs (sides, arrangements, loads, N, ..., N, local). Side 1 is the adjoint."""
        tensors, sides = zip(*map(self._solve_both_sides, self._batches(states)), strict=True)
        x = np.concatenate(sides, axis=1).reshape(
            -1, len(states), self._periodic.shape[1], self._dofs.count, *states.shape[1:]
        )
        fields = np.broadcast_to(
            np.expand_dims(self._periodic.T, tuple(range(1, states.ndim))),
            (*x.shape[:3], *states.shape[1:], len(self._periodic)),
        ).copy()
        fields[..., : len(self._dofs.index)] += self._cell.dofmap.spread(np.moveaxis(x, 3, -1))
        return np.concatenate(tensors), fields

    def on_masters(self, states: Ints) -> tuple[Floats, Floats, Floats]:
        """The tensors; a periodic solution (local, loads); and what to add to it (batch, loads, m, N, ..., N)."""
        tensors, sides = zip(*map(self._solve_both_sides, self._batches(states)), strict=True)
        x = np.concatenate([side[0] for side in sides]).reshape(len(states), -1, self._dofs.count, *states.shape[1:])
        return np.concatenate(tensors), self._periodic, x

    def _batches(self, states: Ints) -> list[Ints]:
        return np.split(states, len(states)) if self._direct else [states]

    def _tensors_in_modes(self, states: Ints) -> Floats:
        """Iterate in the amplitudes x of the modes, with C each cell's change from the mean matrix.

        T = T(mean) + b' C b - f' x - x' r, for the periodic solution b, f = -C b and r = f - (G^-1 + C) x.
        """
        b = self._dofs.local(self._periodic)
        change = CellwiseChange(self._dofs, states, b.shape[1], self.probabilities, None, np.float64)
        f = -change.on_periodic(b)
        r, target = f.copy(), self._targets(self._lowest * np.array([self._mean_tensor] * len(states)), states[0].size)
        x, size = conjugate_gradients(self._green, change, r, self._green(r), target, self._max_iterations)
        if not (size <= target).all():
            raise self._failure("the iteration did not converge")
        f, x, r = (field.reshape(len(states), b.shape[1], -1) for field in (f, x, r))
        first = -b.T @ f.reshape(*f.shape[:2], len(b), -1).sum(axis=3).mT
        return self._mean_tensor + (first - f @ x.mT - x @ r.mT) / states[0].size

    def _solve_both_sides(self, states: Ints) -> tuple[Floats, list[Floats]]:
        x, tensors = self._solve(states, self._cell, self._energy_matrices)
        if self._cell.symmetric:
            return tensors, [x]
        adjoint = self._solve(states, self._cell.transposed(), self._energy_matrices.mT)[0]
        return evaluate(self._energy_matrices, self._dofs, states, self._periodic, x, adjoint)[0], [x, adjoint]

    def _solve(self, states: Ints, cell: CondensedCell, matrices: Floats) -> tuple[Floats, Floats]:
        """The correction x to the periodic solution, refined until its true residual meets the tolerance, and T."""
        dofs = self._dofs if cell is self._cell else master_dofs(cell)
        skew = None if cell.symmetric else np.tensordot(self.probabilities, matrices, 1) - self._mean
        change = CellwiseChange(dofs, states, self._periodic.shape[1], self.probabilities, skew, self._dtype)
        krylov = conjugate_gradients if cell.symmetric else minimal_residual
        precondition: Operator = _factorize(cell, states[0]) if self._direct else self._green
        guess = max(self._lowest, HIGH_GUESS) if self._well_conditioned else LOW_GUESS
        target = self._targets(guess * np.array([self._mean_tensor] * len(states)), states[0].size)

        r = -change.on_periodic(self._periodic)
        x, z = np.zeros(r.shape), precondition(r)
        for _ in range(RESTARTS):
            x += z if self._direct else krylov(precondition, change, r, z, 0.9 * target, self._max_iterations)[0]
            del r, z  # to lower the peak memory
            tensors, r = evaluate(matrices, dofs, states, self._periodic, x)
            r = r.astype(self._dtype, copy=False)
            z, target = precondition(r), self._targets(tensors, states[0].size)
            if (np.abs(np.vecdot(r, z)) <= target).all():
                return x, tensors
        raise self._failure("the iteration did not converge")

    def _failure(self, what: str) -> ComputationError:
        return ComputationError(
            f"lattice engine, N = {self.N}: {what} (condition number {self._condition:.0e}); "
            'lower the contrast, loosen solver.tolerance, or set solver.engine = "fem"'
        )


def _factorize(cell: CondensedCell, states: Ints) -> Operator:
    """The inverse of one arrangement's stiffness, on balanced forces (columns, masters * cells)."""
    m, nb, cells = cell.dofmap.master_count, len(cell.dofmap.masters), states.size
    numbers = np.arange(m * cells, dtype=float).reshape(1, 1, m, *states.shape)
    (whole,) = cell_blocks(master_dofs(cell), states[None], 1, len(cell.dofmap.imposed) * cells)
    dofs = whole.gather(numbers)[:nb, 0, 0].T.astype(np.int32)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    entries = cell.matrices[states.ravel(), :nb, :nb]
    stiffness = sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(m * cells,) * 2)
    null = cell.dofmap.master_translations.repeat(cells, axis=0)
    return Factors(with_springs(stiffness, null, np.arange(m * cells)), cell.symmetric)
