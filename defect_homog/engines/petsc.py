"""Import PETSc, and initialize it on this rank alone.

An engine is loaded only on the ranks that take its tasks. If PETSc were initialized on COMM_WORLD, it would wait
forever for the other ranks. Every PETSc object is given its communicator explicitly.
"""

import petsc4py
from mpi4py import MPI  # the wheels find libmpi only if mpi4py loads it before PETSc

# Without this option, PETSc would replace the program's handler of SIGTERM and report a crash.
petsc4py.init(["defect-homog", "-no_signal_handler"], comm=MPI.COMM_SELF)

from petsc4py import PETSc  # noqa: E402

__all__ = ["PETSc"]
