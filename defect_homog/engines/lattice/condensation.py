"""Eliminate a cell's interior unknowns, so that each state is one small dense matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from defect_homog.arrays import Floats, Ints, Mask, symmetric_part


@dataclass(frozen=True, eq=False)
class CellProblem:
    """The discrete unit cell, as the physics hands it over. It has unit volume."""

    stiffness: Sequence[sparse.csr_array]  #: one per state; in long double, with an exact null space
    on_boundary: Mask  #: (dofs,)
    classes: Ints  #: (dofs,), the same for periodic images; from 0 to m - 1 on the boundary
    shifts: Ints  #: (dofs, d), the cell in {0, 1}^d to which each dof belongs
    imposed: Floats  #: (dofs, loads), the macroscopic fields X
    null_space: Floats  #: (dofs, n), the fields of no energy
    symmetric: bool
    scale: float  #: the unit of `stiffness`


@dataclass(frozen=True, eq=False)
class CondensedCell:
    """With u = X + w on a cell's nb boundary dofs, T is the sum over cells of X' S u."""

    exact: Floats  #: (states, nb, nb), the matrices S in long double
    classes: Ints  #: (nb,)
    shifts: Ints  #: (nb, d)
    imposed: Floats  #: (nb, loads)
    null_space: Floats  #: (nb, n)
    symmetric: bool

    @cached_property
    def matrices(self) -> Floats:
        return self.exact.astype(float)

    @property
    def class_count(self) -> int:
        return int(self.classes.max()) + 1

    @property
    def dimension(self) -> int:
        return self.shifts.shape[1]

    @cached_property
    def folding(self) -> sparse.csr_array:
        """(nb, m): copies each class's value to its periodic images."""
        return sparse.eye_array(self.class_count, format="csr")[self.classes]

    def transposed(self) -> Self:
        return replace(self, exact=self.exact.mT)

    def mean(self, probabilities: Floats) -> Floats:
        """The symmetric part of the mean matrix, in long double."""
        return symmetric_part(np.tensordot(probabilities, self.exact, 1))

    def grounded(self, matrix: Floats) -> Floats:
        """A matrix on the dofs, or on their classes, made regular. Balanced forces do not feel the change."""
        null = self.null_space if len(matrix) == len(self.classes) else self.class_null_space
        null = null.astype(matrix.dtype)
        return matrix + np.trace(self.matrices.mean(axis=0)) / len(self.classes) / (null**2).sum() * (null @ null.T)

    @cached_property
    def class_null_space(self) -> Floats:
        return self.null_space[np.unique(self.classes, return_index=True)[1]]

    def periodic_solution(self, matrix: Floats) -> Floats:
        """u0 = X + w0, of shape (nb, loads), for the lattice whose every cell has this matrix; in long double."""
        fold = self.folding
        factors = linalg.lu_factor(self.grounded(fold.T @ matrix.astype(float) @ fold))
        u = self.imposed.astype(np.longdouble)
        for _ in range(3):  # refined, since a high contrast costs as many digits
            u = u - fold @ linalg.lu_solve(factors, fold.T @ (matrix @ u).astype(float))
        return u

    def periodic_tensor(self, matrix: Floats) -> Floats:
        return (self.periodic_solution(matrix.T).T @ (matrix @ self.periodic_solution(matrix))).astype(float)

    @cached_property
    def sensitivity(self) -> tuple[float, float]:
        """The factor by which a defect changes the boundary's stiffness, and that stiffness over A0."""
        lowest, highest = self.spectrum(symmetric_part(self.exact[0]), np.arange(len(self.exact)))
        return max(1 / lowest, highest), np.abs(self.matrices).max() / np.abs(self.periodic_tensor(self.exact[0])).max()

    def spectrum(self, reference: Floats, states: Ints) -> tuple[float, float]:
        """Bounds on the energy of these states over that of `reference`, which hold on any supercell."""
        lower = linalg.cholesky(self.grounded(reference.astype(float)), lower=True)
        scaled = np.array([_sandwich(lower, self.grounded(matrix)) for matrix in self.matrices[states]])
        values = np.linalg.eigvalsh(symmetric_part(scaled))
        largest = values.max() if self.symmetric else np.linalg.norm(scaled, 2, axis=(1, 2)).max()
        return max(float(values.min()), 1e-16), float(largest)

    def modes(self, tolerance: float) -> tuple[Floats, Floats]:
        """U (nb, r) and C (states, r, r) such that S_s - S_0 = U C_s U'.

        What is dropped is far below `tolerance` times the energy of any state, whatever the field.
        """
        states = np.arange(len(self.exact))
        mean = self.mean(np.full(len(states), 1 / len(states)))
        lower = linalg.cholesky(self.grounded(mean.astype(float)), lower=True)
        changes = np.array([_sandwich(lower, (matrix - self.exact[0]).astype(float)) for matrix in self.exact])
        blocks = [*changes[1:], *(() if self.symmetric else changes[1:].mT)] or [changes[0]]
        basis, sizes, _ = linalg.svd(np.hstack(blocks), full_matrices=False)
        rank = max(1, int((sizes > 0.1 * tolerance * self.spectrum(mean, states)[0]).sum()))
        return lower @ basis[:, :rank], basis[:, :rank].T @ changes @ basis[:, :rank]


def _sandwich(lower: Floats, matrix: Floats) -> Floats:
    """L^-1 M L^-T."""
    half = linalg.solve_triangular(lower, matrix, lower=True)
    return linalg.solve_triangular(lower, half.T, lower=True).T


def condense(problem: CellProblem) -> CondensedCell:
    boundary, interior = np.flatnonzero(problem.on_boundary), np.flatnonzero(~problem.on_boundary)
    shifts, classes = problem.shifts[boundary], problem.classes[boundary]
    order = np.lexsort((classes, *shifts.T))  # equal shifts side by side, for slicing
    boundary = boundary[order]
    matrices = np.array([_schur_complement(matrix, boundary, interior) for matrix in problem.stiffness])
    null = problem.null_space[boundary].astype(np.longdouble)
    # Rounding must not let the null space hold energy: it would act as a leak to the ground in every cell.
    dual = null @ np.linalg.inv((null.T @ null).astype(float))
    for _ in range(2):
        matrices -= (matrices @ null) @ dual.T
        matrices -= dual @ (null.T @ matrices)
    return CondensedCell(
        exact=symmetric_part(matrices) if problem.symmetric else matrices,
        classes=classes[order],
        shifts=shifts[order],
        imposed=problem.imposed[boundary],
        null_space=problem.null_space[boundary],
        symmetric=problem.symmetric,
    )


def _schur_complement(stiffness: sparse.csr_array, boundary: Ints, interior: Ints) -> Floats:
    """S = K_bb - K_bi K_ii^-1 K_ib, in long double.

    In double precision a stiff inclusion would cost as many digits as its contrast has. So at high
    contrast the interior solution is refined, with residuals in long double.
    """
    inner_rows, outer_rows = stiffness[interior], stiffness[boundary]
    schur = outer_rows[:, boundary].toarray()
    if not len(interior):
        return schur
    inner, coupling, back = inner_rows[:, interior], inner_rows[:, boundary].tocsc(), outer_rows[:, interior]
    factors = splu(inner.astype(float).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    diagonal = np.abs(inner.diagonal())
    corrections = int(np.log10(float(diagonal.max() / diagonal.min())) // 3)
    for start in range(0, len(boundary), 128):
        columns = slice(start, start + 128)
        load = coupling[:, columns].toarray()
        extension = factors.solve(load.astype(float)).astype(np.longdouble)
        for _ in range(corrections):
            extension += factors.solve((load - inner @ extension).astype(float))
        schur[:, columns] -= back @ extension
    return schur
