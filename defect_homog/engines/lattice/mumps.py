"""Sparse factorizations for many right-hand sides, by PETSc's MUMPS."""

import ctypes

import numpy as np
from scipy import linalg, sparse

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError
from defect_homog.engines.mumps import OUT_OF_WORKSPACE, SPARE_WORKSPACE, mumps_failure
from defect_homog.engines.petsc import PETSc

#: The numbers of MUMPS's ICNTL controls.
ORDERING, SPARE_MEMORY, COLUMNS_AT_ONCE = 7, 14, 27
#: Values of ORDERING. Both are deterministic, unlike Scotch.
MINIMUM_FILL, METIS = 2, 5
#: Beyond this many nonzeros, METIS saves more time than it takes, but not on a planar mesh.
LARGE = 500_000
#: The number of right-hand sides that are solved together.
COLUMNS = 128


class Factors:
    """The factorization, on one rank, of a matrix whose symmetric part is positive definite. Call it to solve.

    `planar` says that the matrix comes from a mesh in fewer than three dimensions. If the unknowns `kept` are given,
    only the others are eliminated, which leaves `schur_complement`.
    """

    def __init__(
        self, matrix: sparse.csr_array, symmetric: bool, planar: bool = False, kept: Ints | None = None
    ) -> None:
        self._kept, self._symmetric = kept, symmetric
        matrix = matrix.T.tocsr() if symmetric else matrix.tocsc().tocsr()  # the fastest way to sort its rows
        pattern = (np.asarray(part, PETSc.IntType) for part in (matrix.indptr, matrix.indices))
        parts = (*pattern, np.asarray(matrix.data, float))
        operator = PETSc.Mat().createAIJ(matrix.shape, csr=parts, comm=PETSc.COMM_SELF)
        operator.setOption(PETSc.Mat.Option.SPD, symmetric)
        ordering = METIS if matrix.nnz > LARGE and not planar else MINIMUM_FILL
        del matrix, parts  # PETSc has its own copy
        for spare in SPARE_WORKSPACE:
            if (status := self._factorize(operator, ordering, spare)) not in OUT_OF_WORKSPACE:
                break
        if status < 0:
            raise ComputationError(
                f"lattice engine: MUMPS could not factorize {operator.size[0]:,} unknowns ({mumps_failure(status)}); "
                'give the job more memory, lower the contrast, or set solver.engine = "fem"'
            )

    def _factorize(self, operator: PETSc.Mat, ordering: int, spare: int) -> int:
        """Returns INFOG(1), which is negative after a failure."""
        self._solver = PETSc.PC().create(PETSc.COMM_SELF)
        self._solver.setOptionsPrefix("lattice_")  # so that options meant for the fem engine do not reach it
        self._solver.setOperators(operator)
        self._solver.setType("cholesky" if self._symmetric else "lu")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self._factors = self._solver.getFactorMatrix()
        controls = {ORDERING: ordering, SPARE_MEMORY: spare, COLUMNS_AT_ONCE: COLUMNS}
        for control, value in controls.items():
            self._factors.setMumpsIcntl(control, value)
        if self._kept is not None:
            kept = PETSc.IS().createGeneral(self._kept.astype(PETSc.IntType), PETSc.COMM_SELF)
            _call("MatFactorSetSchurIS", ctypes.c_void_p(self._factors.handle), ctypes.c_void_p(kept.handle))
        try:
            self._solver.setUp()
        except PETSc.Error as error:
            if self._factors.getMumpsInfog(1) >= 0:
                raise ComputationError(f"lattice engine: PETSc failed with error {error.ierr}") from None
        return self._factors.getMumpsInfog(1)

    def __call__(self, forces: Floats) -> Floats:
        """The solutions for forces (columns, n)."""
        forces, solutions = np.ascontiguousarray(forces, dtype=float), np.empty(forces.shape)
        given, found = (
            PETSc.Mat().createDense(part.T.shape, array=part.T, comm=PETSc.COMM_SELF) for part in (forces, solutions)
        )
        self._factors.matSolve(given, found)
        given.destroy()
        found.destroy()
        return solutions

    def schur_complement(self) -> Floats:
        """The dense matrix on the unknowns `kept`, in their order."""
        assert self._kept is not None
        matrix, values = ctypes.c_void_p(), ctypes.POINTER(ctypes.c_double)()
        _call("MatFactorCreateSchurComplement", ctypes.c_void_p(self._factors.handle), ctypes.byref(matrix), None)
        _call("MatDenseGetArrayRead", matrix, ctypes.byref(values))
        complement = np.ctypeslib.as_array(values, (len(self._kept),) * 2).T.copy()  # PETSc stores it by columns
        _call("MatDenseRestoreArrayRead", matrix, ctypes.byref(values))
        _call("MatDestroy", ctypes.byref(matrix))
        return np.tril(complement) + np.tril(complement, -1).T if self._symmetric else complement


def _call(function: str, *arguments: object) -> None:
    """Call a function of PETSc's C interface that petsc4py does not wrap."""
    if status := getattr(ctypes.CDLL(PETSc.__file__), function)(*arguments):
        raise ComputationError(f"lattice engine: PETSc failed with error {status}")


def with_springs(matrix: sparse.csr_array, null: Floats, unknowns: Ints) -> sparse.csr_array:
    """Make a singular matrix invertible by adding springs to the ground on as few of `unknowns` as possible.

    `null` holds the null space's values on those unknowns, of which stiff ones are preferred. The springs carry no
    force under balanced loads.
    """
    stiffness = matrix.diagonal()[unknowns].astype(float)
    held = linalg.qr(null.T * np.sqrt(stiffness), pivoting=True, mode="r")[1][: null.shape[1]]
    springs = unknowns[held].astype(matrix.indices.dtype)  # wider indices would spread to the sum
    return matrix + sparse.csr_array((stiffness[held], (springs, springs)), shape=matrix.shape)
