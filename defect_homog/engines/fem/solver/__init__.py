"""The part of the fem engine that needs DOLFINx and PETSc: forms, linear systems and the supercell."""

import defect_homog.engines.petsc  # noqa: F401  (it must start PETSc before DOLFINx does)
