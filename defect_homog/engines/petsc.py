"""Import PETSc, and initialize it on this rank alone.

An engine loads on the ranks that happen to take its tasks. Started on all of COMM_WORLD, PETSc would wait for the
others for ever, and again at exit. Its objects are always given their communicator, so none needs its own world.
"""

import petsc4py
from mpi4py import MPI  # the wheels find libmpi only if mpi4py loads it before PETSc

# PETSc would take SIGTERM for a crash, in place of the program's own handler.
petsc4py.init(["defect-homog", "-no_signal_handler"], comm=MPI.COMM_SELF)

from petsc4py import PETSc  # noqa: E402

__all__ = ["PETSc"]
