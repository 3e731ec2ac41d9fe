"""Everything that uses DOLFINx and PETSc: forms, cell matrices, and the whole-supercell engine."""

from mpi4py import MPI  # noqa: F401  (the wheels find libmpi only if mpi4py loads it before dolfinx)
