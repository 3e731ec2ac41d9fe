"""Eliminate the cell's interior: apply S = K_bb - K_bi K_ii^-1 K_ib, or its inverse."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.engines.lattice.assembly import CellProblem, stand_in, state_stiffness
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import forms_complement
from defect_homog.engines.lattice.dofmap import BoundaryDofmap
from defect_homog.engines.lattice.mumps import COLUMNS, Factors, with_springs
from defect_homog.engines.lattice.precision import product
from defect_homog.engines.medium import Medium, diagonal_shift

#: A tensor needs relative accuracy only if it exceeds the ersatz modulus by this factor.
ABOVE_ERSATZ = 1e5


def schur_complement(problem: CellProblem, state: int) -> "SchurComplement | DenseSchurComplement":
    medium, local = problem.medium, problem.local_count
    has_interior = len(medium.dofmap.states[state].sources) > medium.dofmap.boundary_count
    is_dense = has_interior and forms_complement(local, problem.refinements, ports=problem.tolerance > 0)
    return (DenseSchurComplement if is_dense and not problem.has_floating_parts else SchurComplement)(problem, state)


class DenseSchurComplement:
    """A SchurComplement that is formed by one partial factorization, after which only the dense matrix is kept."""

    def __init__(self, problem: CellProblem, state: int) -> None:
        medium, stiffness = problem.medium, state_stiffness(problem.medium, state)
        local = problem.order(stiffness.shape[0])[: problem.local_count]
        self._problem = problem
        self._matrix = Factors(stiffness, medium.symmetric, medium.mesh.dimension < 3, local).schur_complement()

    def matrix(self) -> Floats:
        return self._matrix + _spring_forces(self._problem, sparse.eye_array(len(self._matrix), format="csr")).T

    def apply(self, fields: sparse.csr_array, transposed: bool = False) -> Floats:
        matrix = self._matrix if transposed else self._matrix.T
        return fields.toarray() @ matrix + _spring_forces(self._problem, fields)

    def solve_neumann(self, forces: Floats) -> Floats:
        return linalg.cho_solve(self._neumann_factors, forces.T, check_finite=False).T

    @cached_property
    def _neumann_factors(self) -> tuple[Floats, bool]:
        nb = len(self._problem.dofmap.masters)
        matrix, rigid = symmetric_part(self._matrix[:nb, :nb]), self._problem.dofmap.rigid[:nb]
        diagonal = sparse.diags_array(np.diag(matrix) + self._problem.springs, format="csr")
        np.fill_diagonal(matrix, with_springs(diagonal, rigid, np.arange(nb)).diagonal())
        return linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)


class SchurComplement:
    """The Schur complement S of one state on the local dofs. It is applied by sparse solves, and need not be formed."""

    def __init__(self, problem: CellProblem, state: int) -> None:
        self._problem, self._stiffness = problem, problem.stiffness(state)
        self._factors: dict[bool, Factors] = {}
        self._planar = problem.medium.mesh.dimension < 3

    def matrix(self) -> Floats:
        return self.apply(sparse.eye_array(self._problem.local_count, format="csr")).T

    def apply(self, fields: sparse.csr_array, transposed: bool = False) -> Floats:
        """S u, or S' u, for each row u of local values."""
        local, whole = self._problem.local_count, self._stiffness.T.tocsr() if transposed else self._stiffness
        forces = (fields @ whole[:local, :local].T).toarray() + _spring_forces(self._problem, fields)
        if local == whole.shape[0]:
            return forces
        inner, inward, outward = whole[local:, local:], whole[local:, :local], whole[:local, local:]
        for start in range(0, len(forces), COLUMNS):
            rows = slice(start, start + COLUMNS)
            loads = (fields[rows] @ inward.T).toarray(order="C")
            forces[rows] -= self._solve_interior(inner, loads, transposed) @ outward.T
        return forces

    def extend(self, traces: Floats) -> Floats:
        """All the dofs of the state, in the order of `element_dofs`, for each row of local values."""
        local, whole = self._problem.local_count, self._stiffness
        inside: Floats = np.zeros((len(traces), 0))
        if local < whole.shape[0]:
            inside = self._solve_interior(whole[local:, local:], -(whole[local:, :local] @ traces.T).T, False)
        return np.hstack([traces, inside], dtype=float)[:, np.argsort(self._problem.order(whole.shape[0]))]

    def _solve_interior(self, inner: sparse.csr_array, loads: Floats, transposed: bool) -> Floats:
        if transposed not in self._factors:
            self._factors[transposed] = Factors(self._invertible(inner), self._problem.medium.symmetric, self._planar)
        values = self._factors[transposed](loads).astype(inner.dtype, copy=False)
        for _ in range(max(self._problem.refinements, self._problem.has_floating_parts)):
            values += self._factors[transposed](loads - values @ inner.T)
        return values

    def solve_neumann(self, forces: Floats) -> Floats:
        """The boundary values of an unsupported cell under balanced forces (rows, boundary dofs).

        Only the symmetric part of the moduli is used.
        """
        fields, nb = np.empty_like(forces), forces.shape[1]
        for start in range(0, len(forces), COLUMNS):
            part = forces[start : start + COLUMNS]
            inside = self._stiffness.shape[0] - self._problem.local_count
            fields[start : start + COLUMNS] = self._neumann_factors(np.pad(part, [(0, 0), (0, inside)]))[:, :nb]
        return fields

    def _invertible(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The matrix to factorize. If parts of the cell float, its diagonal is shifted, which refinement undoes."""
        if not self._problem.has_floating_parts:
            return matrix
        return matrix + sparse.diags_array(diagonal_shift(self._problem.medium, matrix.diagonal()))

    @cached_property
    def _neumann_factors(self) -> Factors:
        dofmap, matrix = self._problem.dofmap, self._stiffness.astype(float)
        nb, local = len(dofmap.masters), self._problem.local_count
        if nb < local:
            moving = np.r_[:nb, local : matrix.shape[0]]
            matrix = matrix[moving][:, moving]
        matrix = matrix if self._problem.medium.symmetric else (matrix + matrix.T) / 2
        if self._problem.springs:
            matrix = matrix + sparse.diags_array(self._problem.springs * (np.arange(matrix.shape[0]) < nb))
        return Factors(with_springs(self._invertible(matrix), dofmap.rigid[:nb], np.arange(nb)), True, self._planar)


def _spring_forces(problem: CellProblem, fields: sparse.csr_array) -> Floats:
    """The forces of the weak springs on the boundary, which resist every motion that is not rigid."""
    if not problem.springs:
        return np.zeros(())
    rigid, forces = problem.dofmap.rigid, fields.toarray()
    forces -= forces @ rigid @ np.linalg.pinv(rigid)
    forces[:, len(problem.dofmap.masters) :] = 0
    return problem.springs * forces


def cell_of(medium: Medium, dofmap: BoundaryDofmap, matrices: Floats) -> CondensedCell:
    """The cell with the matrices (states, local, local), whose null space and symmetry are restored after rounding."""
    matrices, null = matrices.astype(np.longdouble), dofmap.rigid.astype(np.longdouble)
    # Any energy of a rigid motion would act as a spring to the ground in every cell.
    dual = np.linalg.pinv(dofmap.rigid).T
    matrices -= product(matrices, null).astype(float) @ dual.T
    matrices -= dual @ product(null.T, matrices).astype(float)
    negligible = ABOVE_ERSATZ * max(stand_in(medium), np.finfo(float).eps * medium.has_voids)
    exact = symmetric_part(matrices) if medium.symmetric else matrices
    return CondensedCell(exact, dofmap, medium.symmetric, negligible)
