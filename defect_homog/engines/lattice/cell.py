"""The unit cell with its interior eliminated, so that each state is one small dense matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from defect_homog.base.arrays import Floats, Mask, symmetric_part
from defect_homog.base.errors import ComputationError
from defect_homog.engines.lattice.dofmap import BoundaryDofmap

#: The fraction of the tolerance that dropping modes may use.
MODES_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Modes:
    """A common basis U for the states' differences: S_s - S_0 = U C_s U'. The most important modes come first."""

    vectors: Floats  #: (local, r), U
    changes: Floats  #: (states, r, r), C
    sizes: Floats  #: (r,), how much each mode changes the stiffness, in descending order

    def leading(self, rank: int) -> "Modes":
        return Modes(self.vectors[:, :rank], np.ascontiguousarray(self.changes[:, :rank, :rank]), self.sizes[:rank])


@dataclass(frozen=True, eq=False)
class CondensedCell:
    """The Schur complement S of each state, on the cell's local dofs (boundary and generalized).

    A solution is u = X + w, with X the imposed affine field and w periodic. T is the sum of X' S u over the cells.
    """

    exact: Floats  #: (states, local, local), the matrices S in long double
    dofmap: BoundaryDofmap
    symmetric: bool
    negligible: float = 0.0  #: a tensor below this is due to the ersatz modulus, and needs no relative accuracy
    measured_modes: Modes | None = None  #: the modes that the snapshots of the ports' training need
    port_error: float | None = None  #: the relative error that the ports were measured to cause, if there are ports
    basis: Floats | None = None  #: (nodal local dofs, local): the ports' functions, if there are ports

    @cached_property
    def matrices(self) -> Floats:
        return self.exact.astype(float)

    def transposed(self) -> Self:
        return replace(self, exact=self.exact.mT, measured_modes=None)

    def swapped(self) -> Self:
        modes = self.measured_modes
        return replace(self, exact=self.exact[::-1], measured_modes=modes and replace(modes, changes=-modes.changes))

    def grounded(self, matrix: Floats, null: Floats) -> Floats:
        """Make a matrix with this null space invertible, without changing its solutions for balanced forces."""
        null = null.astype(matrix.dtype)
        return matrix + self._typical_stiffness * (null / (null**2).sum(axis=0)) @ null.T

    @cached_property
    def _typical_stiffness(self) -> float:
        return float(np.einsum("sii->si", self.matrices).mean())

    def periodic_solution(self, matrix: Floats) -> Floats:
        """The solution X + w (local, loads) of the lattice whose every cell has this matrix, in the same precision."""
        fold = self.dofmap.folding
        factors = linalg.lu_factor(self.grounded(fold.T @ matrix.astype(float) @ fold, self.dofmap.master_translations))
        u = self.dofmap.imposed.astype(matrix.dtype)
        for _ in range(3):  # iterative refinement restores the digits that a high contrast costs
            u = u - fold @ linalg.lu_solve(factors, fold.T @ (matrix @ u).astype(float))
        return u

    @cached_property
    def reference_solutions(self) -> tuple[Floats, Floats]:
        """The periodic solutions of state 0 and of its transpose."""
        u = self.periodic_solution(self.exact[0])
        return u, u if self.symmetric else self.periodic_solution(self.exact[0].T)

    @cached_property
    def reference_tensor(self) -> Floats:
        u, v = self.reference_solutions
        return (v.T @ (self.exact[0] @ u)).astype(float)

    @cached_property
    def sensitivity(self) -> tuple[float, float]:
        """The factor by which a defect changes the boundary's stiffness, and that stiffness over state 0's tensor."""
        lowest, highest = self.spectrum(np.eye(len(self.exact))[0], np.ones(len(self.exact), dtype=bool))
        stiffness = float(np.abs(self.matrices).max())
        return max(1 / lowest, highest), stiffness / max(np.abs(self.reference_tensor).max(), self.negligible)

    def spectrum(self, probabilities: Floats, present: Mask) -> tuple[float, float]:
        """The least and greatest ratio of a present state's energy to the mean state's. They hold on any supercell."""
        if self.symmetric and len(self.exact) <= 2:  # then the modes diagonalize all states
            changes = np.einsum("sii->si", self.modes.changes)
            energies = np.maximum(1 + changes - changes.mean(axis=0), 1e-16)
            ratios = (energies / (probabilities @ energies))[present]
            return float(ratios.min()), float(ratios.max())
        lower = self._cholesky_of_mean(probabilities)
        grounded = (self.grounded(matrix, self.dofmap.rigid) for matrix in self.matrices[present])
        scaled = np.array([_congruence(lower, matrix) for matrix in grounded])
        values = np.linalg.eigvalsh(symmetric_part(scaled))
        largest = values.max() if self.symmetric else np.linalg.norm(scaled, 2, axis=(1, 2)).max()
        return max(float(values.min()), 1e-16), float(largest)

    @cached_property
    def modes(self) -> Modes:
        """All modes, scaled so that U U' is the states' mean. Their sizes are the singular values of the changes."""
        lower = self._cholesky_of_mean(np.full(len(self.exact), 1 / len(self.exact)))
        changes = np.array([_congruence(lower, (matrix - self.exact[0]).astype(float)) for matrix in self.exact])
        if self.symmetric and len(changes) <= 2:
            values, basis = np.linalg.eigh(changes[-1])
            order = np.argsort(-np.abs(values))
            basis, sizes = basis[:, order], np.abs(values[order])
        else:
            blocks = [*changes[1:], *(() if self.symmetric else changes[1:].mT)] or [changes[0]]
            basis, sizes, _ = linalg.svd(np.hstack(blocks), full_matrices=False)
        return Modes(lower @ basis, basis.T @ changes @ basis, sizes)

    @cached_property
    def weakest(self) -> float:
        """The least ratio of any state's energy to that of the states' mean matrix."""
        return self.spectrum(np.full(len(self.exact), 1 / len(self.exact)), np.ones(len(self.exact), dtype=bool))[0]

    def few_modes(self, tolerance: float) -> Modes:
        """The fewest modes that meet the tolerance: the leading ones, or `measured_modes` if those are fewer."""
        rank = max(1, int((self.modes.sizes > MODES_SHARE * tolerance * self.weakest).sum()))
        measured = self.measured_modes
        return measured if measured and len(measured.sizes) < rank else self.modes.leading(rank)

    def _cholesky_of_mean(self, probabilities: Floats) -> Floats:
        mean = symmetric_part(np.tensordot(probabilities, self.matrices, 1))
        try:
            return linalg.cholesky(self.grounded(mean, self.dofmap.rigid), lower=True)
        except linalg.LinAlgError:
            raise ComputationError(
                'lattice engine: rounding hides the weakest phase; lower the contrast, or set solver.engine = "fem"'
            ) from None


def _congruence(lower: Floats, matrix: Floats) -> Floats:
    """L^-1 M L^-T."""
    if not matrix.any():
        return matrix
    half = linalg.solve_triangular(lower, matrix, lower=True, check_finite=False)
    return linalg.solve_triangular(lower, half.T, lower=True, check_finite=False).T
