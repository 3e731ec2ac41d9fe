"""The unit cell with its interior eliminated, so that each state is one small dense matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from defect_homog.arrays import Floats, Ints, symmetric_part


@dataclass(frozen=True, eq=False)
class Layout:
    """A cell's local values: nb on its boundary, which it shares with its neighbours, and then the carried loads."""

    classes: Ints  #: (nb,), the same for periodic images; from 0 to m - 1
    shifts: Ints  #: (nb, d), the cell in {0, 1}^d to which each value belongs
    imposed: Floats  #: (local, loads), the macroscopic fields X
    rigid: Floats  #: (local, n), the fields of no energy in one cell
    translations: int  #: how many of those, the first, are periodic and so have no energy in the lattice

    @property
    def class_count(self) -> int:
        return int(self.classes.max()) + 1

    @property
    def dimension(self) -> int:
        return self.shifts.shape[1]

    @cached_property
    def folding(self) -> sparse.csr_array:
        """(local, m): copies each class's value to its periodic images."""
        rows = np.arange(len(self.classes))
        return sparse.csr_array((np.ones(len(rows)), (rows, self.classes)), (len(self.imposed), self.class_count))

    @cached_property
    def class_translations(self) -> Floats:
        return self.rigid[np.unique(self.classes, return_index=True)[1], : self.translations]


@dataclass(frozen=True, eq=False)
class CondensedCell:
    """With the local values u = X + w, of which w is periodic, T is the sum over cells of X' S u."""

    exact: Floats  #: (states, local, local), the matrices S in long double
    layout: Layout
    symmetric: bool
    negligible: float = 0.0  #: a tensor below this one is all pores' stand-in, and needs no digits of its own

    @cached_property
    def matrices(self) -> Floats:
        return self.exact.astype(float)

    def transposed(self) -> Self:
        return replace(self, exact=self.exact.mT)

    def swapped(self) -> Self:
        return replace(self, exact=self.exact[::-1])

    def mean(self, probabilities: Floats) -> Floats:
        """The symmetric part of the mean matrix, in long double."""
        return symmetric_part(np.tensordot(probabilities, self.exact, 1))

    def grounded(self, matrix: Floats, null: Floats) -> Floats:
        """A matrix with this null space, made regular. Balanced forces do not feel the change."""
        null = null.astype(matrix.dtype)
        return matrix + self._typical_stiffness * (null / (null**2).sum(axis=0)) @ null.T

    @cached_property
    def _typical_stiffness(self) -> float:
        return float(np.einsum("sii->si", self.matrices).mean())

    def periodic_solution(self, matrix: Floats) -> Floats:
        """u0 = X + w0, of shape (local, loads), for the lattice whose every cell has this matrix; in long double."""
        fold = self.layout.folding
        folded = self.grounded(fold.T @ matrix.astype(float) @ fold, self.layout.class_translations)
        factors = linalg.lu_factor(folded)
        u = self.layout.imposed.astype(np.longdouble)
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
        rigid = self.layout.rigid
        lower = linalg.cholesky(self.grounded(reference.astype(float), rigid), lower=True)
        scaled = np.array([_sandwich(lower, self.grounded(matrix, rigid)) for matrix in self.matrices[states]])
        values = np.linalg.eigvalsh(symmetric_part(scaled))
        largest = values.max() if self.symmetric else np.linalg.norm(scaled, 2, axis=(1, 2)).max()
        return max(float(values.min()), 1e-16), float(largest)

    def modes(self, tolerance: float) -> tuple[Floats, Floats]:
        """U (local, r) and C (states, r, r) such that S_s - S_0 = U C_s U'.

        What is dropped is far below `tolerance` times the energy of any state, whatever the field.
        """
        states = np.arange(len(self.exact))
        mean = self.mean(np.full(len(states), 1 / len(states)))
        lower = linalg.cholesky(self.grounded(mean.astype(float), self.layout.rigid), lower=True)
        changes = np.array([_sandwich(lower, (matrix - self.exact[0]).astype(float)) for matrix in self.exact])
        blocks = [*changes[1:], *(() if self.symmetric else changes[1:].mT)] or [changes[0]]
        basis, sizes, _ = linalg.svd(np.hstack(blocks), full_matrices=False)
        rank = max(1, int((sizes > 0.1 * tolerance * self.spectrum(mean, states)[0]).sum()))
        return lower @ basis[:, :rank], basis[:, :rank].T @ changes @ basis[:, :rank]


def _sandwich(lower: Floats, matrix: Floats) -> Floats:
    """L^-1 M L^-T."""
    half = linalg.solve_triangular(lower, matrix, lower=True)
    return linalg.solve_triangular(lower, half.T, lower=True).T
