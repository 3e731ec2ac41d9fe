"""The supercell's PETSc matrix and solver. Both are made once, and refilled for each arrangement."""

import itertools
from collections.abc import Iterable, Mapping

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError
from defect_homog.engines.fem.solver.space import SupercellSpace
from defect_homog.engines.fem.solver.unknowns import ConstrainedDofs
from defect_homog.engines.medium import diagonal_shift
from defect_homog.engines.mumps import OUT_OF_WORKSPACE, SPARE_WORKSPACE, mumps_failure
from defect_homog.engines.settings import PETSC_PREFIXES, is_viewer
from defect_homog.methods.engine import Boundary

type Options = Mapping[str, str | float | bool]

_prefixes = (f"defect_homog_{count}_" for count in itertools.count())
_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIV")}


def global_options() -> Options:
    """The solver options in PETSC_OPTIONS, or set through petsc4py."""
    database = PETSc.Options()
    return {key: database.getString(key, "") for key in database.getAll() if key.startswith(PETSC_PREFIXES)}


def direct_options(symmetric: bool) -> Options:
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": SPARE_WORKSPACE[0],
    }


def multigrid_options(symmetric: bool, components: int) -> Options:
    return {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_max_it": 1000,
        "pc_type": "gamg",
        "mg_levels_ksp_max_it": 1,
        # The Chebyshev smoother needs the largest eigenvalue. With several components, the default of 10 iterations may
        # underestimate it.
        **({"pc_gamg_esteig_ksp_max_it": 30} if components > 1 else {}),
        "pc_gamg_reuse_interpolation": False,  # otherwise a result would depend on the samples before it
    }


class LinearSystem:
    """The stiffness matrix of a space under one boundary condition, with its solver. Every method is collective."""

    def __init__(self, space: SupercellSpace, boundary: Boundary, options: Options) -> None:
        self._space, self._unknowns = space, ConstrainedDofs(space, boundary)
        c, modes = space.medium.kinematics.components, self._unknowns.rigid_modes
        #: The rigid modes that the boundary condition leaves free.
        self._null_space = modes[:, : {"dirichlet": 0, "periodic": c, "neumann": None}[boundary]]
        self._rhs, self._solution = self._unknowns.vector, self._unknowns.vector.duplicate()
        self._matrix = PETSc.Mat().create(space.comm)
        self._matrix.setSizes((self._rhs.getSizes(),) * 2, bsize=c)
        self._matrix.setType(PETSc.Mat.Type.AIJ)
        rows = PETSc.LGMap().create(self._unknowns.blocks, bsize=c, comm=space.comm)
        self._matrix.setLGMap(rows, rows)
        rows.destroy()
        self._matrix.setUp()
        if modes.shape[1] > c and self._rhs.getSize():  # multigrid finds the translations by itself
            self._set_near_null_space(modes)

        self._ksp = PETSc.KSP().create(space.comm)
        self._ksp.setOptionsPrefix(next(_prefixes))
        # PETSc would take "true" or "false" for the name of a monitor's viewer. A bare option always means true.
        wanted = {key: value for key, value in options.items() if value is not False or not is_viewer(key)}
        self._options = {self._ksp.getOptionsPrefix() + key: value for key, value in wanted.items()}
        for key, value in self._options.items():
            PETSc.Options().setValue(key, None if value is True else value)
        self._ksp.setOperators(self._matrix)
        try:
            self._ksp.setFromOptions()
        except PETSc.Error as error:
            self.destroy()
            raise ComputationError(f"solver.petsc: {_explain(error)}") from None
        if self._ksp.getType() == "cg" and "ksp_norm_type" not in options:
            self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)  # its square estimates the error in T
            self._ksp.setComputeSingularValues(True)
        # Python runs signal handlers only while it has control, so give it control at each iteration.
        self._ksp.setMonitor(lambda *_: None)

    @property
    def owned(self) -> Ints:
        """The indices, among this rank's nodes, of those whose matrix rows it owns."""
        return self._unknowns.owned

    def assemble(self) -> None:
        """Assemble the matrix for the space's current moduli, and make it invertible.

        With voids, a tiny shift of the diagonal holds floating parts. The caller's iterative refinement undoes it.
        """
        matrix = self._matrix
        if matrix.assembled:
            matrix.zeroEntries()
        # The facets' terms come first. DOLFINx's assembly fixes the storage, after which each new entry would copy it.
        nodal = self._space.medium.kinematics.components * len(self._space.ids)
        if (interfaces := self._space.interfaces[:nodal, :nodal]).nnz:
            pattern = (interfaces.indptr.astype(PETSc.IntType), interfaces.indices.astype(PETSc.IntType))
            matrix.setValuesLocalCSR(*pattern, interfaces.data, addv=True)
        dolfinx.fem.petsc.assemble_matrix(matrix, self._space.stiffness, coeffs=self._space.matrix_coefficients())
        matrix.assemble()
        if self._space.medium.has_voids:
            matrix.getDiagonal(self._rhs)
            self._rhs.array[:] = diagonal_shift(self._space.medium, self._rhs.array_r)
            matrix.setDiagonal(self._rhs, addv=True)
        if self._null_space.shape[1]:
            self._remove_null_space()
        if self._space.medium.symmetric:
            matrix.setOption(PETSc.Mat.Option.SPD, True)

    def _set_near_null_space(self, modes: Floats) -> None:
        # PETSc needs an orthonormal basis, and the rigid modes may be linearly dependent if the nodes are collinear.
        squares, axes = np.linalg.eigh(self._space.work(modes.T, modes.T))
        kept = squares > 1e-12 * squares.max()
        vectors = [self._rhs.duplicate() for _ in range(kept.sum())]
        for vector, mode in zip(vectors, (modes @ axes[:, kept] / np.sqrt(squares[kept])).T, strict=True):
            vector.array[:] = mode
        space = PETSc.NullSpace().create(vectors=vectors, comm=self._space.comm)
        self._matrix.setNearNullSpace(space)
        for petsc_object in (space, *vectors):
            petsc_object.destroy()

    def _remove_null_space(self) -> None:
        """Remove the null space by one spring to the ground for each mode. Balanced forces do not stretch them.

        As in a pivoted QR factorization, each goes to the row with the largest stiffness times remaining motion.
        """
        matrix, comm, (first, end) = self._matrix, self._space.comm, self._rhs.getOwnershipRange()
        matrix.getDiagonal(self._rhs)
        diagonal, modes = self._rhs.array_r.copy(), self._null_space
        for _ in range(modes.shape[1]):
            self._rhs.array[:] = diagonal * (modes**2).sum(axis=1)
            row, _ = self._rhs.max()
            held = np.zeros(modes.shape[1])
            if first <= row < end:
                matrix.setValue(row, row, max(diagonal[row - first], 1.0), addv=True)
                held = modes[row - first] / np.linalg.norm(modes[row - first])
            held = comm.allreduce(held)
            modes = modes - np.outer(modes @ held, held)
        matrix.assemble()

    def solve(self, forces: Floats, reduction: float) -> Floats:
        """For each row of `forces`, the field that balances it and is 0 on Dirichlet nodes, to a relative residual."""
        self._ksp.setTolerances(rtol=reduction, atol=1e-100, divtol=1e30)
        return np.array([self._solve_one(force) for force in forces])

    def minimize(self, forces: Floats, residual_energy: float) -> tuple[Floats, Floats, float]:
        """Like `solve`, for a symmetric matrix K, until r' M r <= `residual_energy` with the preconditioner M.

        Returns the solutions w, their products w_j' K w_i, and an estimate of the remaining error in energy: r' M r
        over the least eigenvalue of M K that conjugate gradients found.
        """
        self._ksp.setTolerances(rtol=1e-14, atol=np.sqrt(residual_energy), divtol=1e30)
        fields, owned, remaining_error = [], [], 0.0
        for force in forces:
            fields.append(self._solve_one(force))
            self._matrix.mult(self._solution, self._rhs)
            owned.append((self._solution.array_r.copy(), self._rhs.array_r.copy()))
            if self._ksp.getType() == "cg" and self._ksp.getIterationNumber() > 1:
                remaining_error = max(
                    remaining_error, self._ksp.getResidualNorm() ** 2 / self._ksp.computeExtremeSingularValues()[1]
                )
        w, Kw = np.array(owned).swapaxes(0, 1)
        return np.array(fields), self._space.work(w, Kw), remaining_error

    def _solve_one(self, force: Floats) -> Floats:
        if self._rhs.getSize() == 0:
            return np.zeros_like(force)
        self._unknowns.sum_into(self._rhs, force)
        try:
            self._ksp.solve(self._rhs, self._solution)
            if self._mumps_status() in OUT_OF_WORKSPACE:
                self._factorize_again()
        except PETSc.Error as error:
            raise ComputationError(f"PETSc failed: {_explain(error)}") from None
        if (status := self._mumps_status()) < 0:
            raise ComputationError(f"MUMPS could not factorize the matrix ({mumps_failure(status)})")
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise ComputationError(f"PETSc's solver did not converge ({_REASONS.get(reason, reason)})")
        return self._unknowns.local_values(self._solution)

    def _mumps_status(self) -> int:
        """INFOG(1), which is negative after a failure; 0 if MUMPS is not the solver."""
        pc = self._ksp.getPC()
        is_used = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix().getMumpsInfog(1) if is_used else 0

    def _factorize_again(self) -> None:
        """Solve with more and more spare workspace, for as long as MUMPS runs out of it."""
        option = self._ksp.getOptionsPrefix() + "mat_mumps_icntl_14"
        for spare in SPARE_WORKSPACE[1:]:
            self._options[option] = spare
            PETSc.Options().setValue(option, spare)
            self._ksp.reset()
            self._ksp.setOperators(self._matrix)
            self._ksp.setFromOptions()
            self._ksp.solve(self._rhs, self._solution)
            if self._mumps_status() not in OUT_OF_WORKSPACE:
                return

    def unused(self, keys: Iterable[str]) -> list[str]:
        """Those of these options that PETSc has not read, such as misspelt ones, which it ignores silently."""
        database, prefix = PETSc.Options(), self._ksp.getOptionsPrefix()
        return [key for key in keys if prefix + key in self._options and not database.used(prefix + key)]

    def destroy(self) -> None:
        """Free the PETSc objects. Python's garbage collector would not do so on all ranks at the same time."""
        for key in self._options:
            PETSc.Options().delValue(key)
        for petsc_object in (self._ksp, self._matrix, self._solution, self._unknowns):
            petsc_object.destroy()


def _explain(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
