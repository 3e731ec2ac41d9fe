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
        # The smoother needs the largest eigenvalue. Ten steps find only the softest phase's, and with several
        # components that may be too small.
        **({"pc_gamg_esteig_ksp_max_it": 30} if components > 1 else {}),
        "pc_gamg_reuse_interpolation": False,  # or a result would depend on the samples before it
    }


class LinearSystem:
    def __init__(self, space: SupercellSpace, boundary: Boundary, options: Options) -> None:
        self._space, self._unknowns = space, ConstrainedDofs(space, boundary)
        c, modes = space.medium.kinematics.components, self._unknowns.rigid_modes
        #: The rigid modes that the boundary condition leaves free.
        self._floating = modes[:, : {"dirichlet": 0, "periodic": c, "neumann": None}[boundary]]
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
        """This rank's nodes that stand for its rows of the system."""
        return self._unknowns.owned

    def assemble(self) -> None:
        """Fill the matrix with the space's present moduli. With voids, it is only nearly the space's, and regular."""
        matrix = self._matrix
        if matrix.assembled:
            matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self._space.stiffness, coeffs=self._space.matrix_coefficients())
        nodal = self._space.medium.kinematics.components * len(self._space.ids)
        if (interfaces := self._space.interfaces[:nodal, :nodal]).nnz:
            pattern = (interfaces.indptr.astype(PETSc.IntType), interfaces.indices.astype(PETSc.IntType))
            matrix.setValuesLocalCSR(*pattern, interfaces.data, addv=True)
        matrix.assemble()
        if self._space.medium.has_voids:
            matrix.getDiagonal(self._rhs)
            self._rhs.array[:] = diagonal_shift(self._space.medium, self._rhs.array_r)
            matrix.setDiagonal(self._rhs, addv=True)
        if self._floating.shape[1]:
            self._ground()
        if self._space.medium.symmetric:
            matrix.setOption(PETSc.Mat.Option.SPD, True)

    def _set_near_null_space(self, modes: Floats) -> None:
        # PETSc asks for an orthonormal basis. A few nodes in a line may not tell all rotations apart.
        squares, axes = np.linalg.eigh(self._space.work(modes.T, modes.T))
        kept = squares > 1e-12 * squares.max()
        vectors = [self._rhs.duplicate() for _ in range(kept.sum())]
        for vector, mode in zip(vectors, (modes @ axes[:, kept] / np.sqrt(squares[kept])).T, strict=True):
            vector.array[:] = mode
        space = PETSc.NullSpace().create(vectors=vectors, comm=self._space.comm)
        self._matrix.setNearNullSpace(space)
        for thing in (space, *vectors):
            thing.destroy()

    def _ground(self) -> None:
        """Remove the null space by one spring to the ground for each mode. Balanced forces do not stretch them.

        Each goes to the stiffest row that the modes still left would move most, as in a pivoted QR factorization.
        """
        matrix, comm, (first, end) = self._matrix, self._space.comm, self._rhs.getOwnershipRange()
        matrix.getDiagonal(self._rhs)
        diagonal, modes = self._rhs.array_r.copy(), self._floating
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
        """The admissible fields that balance each row of `forces`, to this relative residual."""
        self._ksp.setTolerances(rtol=reduction, atol=1e-100, divtol=1e30)
        return np.array([self._solve_one(force) for force in forces])

    def minimize(self, forces: Floats, residual_energy: float) -> tuple[Floats, Floats, float]:
        """The same for a symmetric matrix K, until r' M r falls to `residual_energy` for the preconditioner M.

        Also gives w_j' K w_i, and the remaining error in energy: r' M r over CG's least eigenvalue of M K.
        """
        self._ksp.setTolerances(rtol=1e-14, atol=np.sqrt(residual_energy), divtol=1e30)
        fields, owned, left = [], [], 0.0
        for force in forces:
            fields.append(self._solve_one(force))
            self._matrix.mult(self._solution, self._rhs)
            owned.append((self._solution.array_r.copy(), self._rhs.array_r.copy()))
            if self._ksp.getType() == "cg" and self._ksp.getIterationNumber() > 1:
                left = max(left, self._ksp.getResidualNorm() ** 2 / self._ksp.computeExtremeSingularValues()[1])
        w, Kw = np.array(owned).swapaxes(0, 1)
        return np.array(fields), self._space.work(w, Kw), left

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
        return self._unknowns.spread(self._solution)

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
        """Those of these options that PETSc has not read. It ignores a misspelt one without a word."""
        database, prefix = PETSc.Options(), self._ksp.getOptionsPrefix()
        return [key for key in keys if prefix + key in self._options and not database.used(prefix + key)]

    def destroy(self) -> None:
        """Collective. Python's garbage collector would not free these on all ranks at the same time."""
        for key in self._options:
            PETSc.Options().delValue(key)
        for thing in (self._ksp, self._matrix, self._solution, self._unknowns):
            thing.destroy()


def _explain(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
