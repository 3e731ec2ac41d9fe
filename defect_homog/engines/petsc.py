"""Import PETSc, and initialize it on this rank alone.

An engine is loaded only on the ranks that take its tasks. If PETSc were initialized on COMM_WORLD, it would wait
forever for the other ranks. Every PETSc object is given its communicator explicitly.
"""

import ctypes
import importlib.util
from pathlib import Path

import petsc4py
from mpi4py import MPI  # the wheels find libmpi only if mpi4py loads it before PETSc

from defect_homog.base.c_library import CLibrary
from defect_homog.base.errors import ComputationError

_GEMMT = CLibrary("gemmt", "DGEMMT", [Path(__file__).with_name("gemmt.c")], {"use_gemm": (None, "p")})


def _faster_gemmt() -> ctypes.CDLL | None:
    """Load gemmt.c so that the PETSc of the wheels, if it is loaded later, uses it in place of OpenBLAS's routine.

    Other installations may have another BLAS, and are left alone. Without a compiler, factorizations are just slower.
    """
    if importlib.util.find_spec("dolfinx_solver") is None:
        return None
    try:
        return _GEMMT.load(["-O2", "-shared", "-fPIC"])
    except ComputationError:
        return None


if gemmt := _faster_gemmt():
    ctypes.CDLL(gemmt._name, ctypes.RTLD_GLOBAL)
# Without this option, PETSc would replace the program's handler of SIGTERM and report a crash.
petsc4py.init(["defect-homog", "-no_signal_handler"], comm=MPI.COMM_SELF)

from petsc4py import PETSc  # noqa: E402

if gemmt:
    gemmt.use_gemm(ctypes.CDLL(PETSc.__file__).dgemm_)

__all__ = ["PETSc"]
