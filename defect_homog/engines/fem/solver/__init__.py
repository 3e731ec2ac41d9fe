"""Everything that uses DOLFINx and PETSc: forms, and the whole-supercell engine."""

import petsc4py
from mpi4py import MPI  # noqa: F401  (the wheels find libmpi only if mpi4py loads it before PETSc)

# PETSc would take SIGTERM for a crash, in place of the program's own handler.
petsc4py.init(["defect-homog", "-no_signal_handler"])
