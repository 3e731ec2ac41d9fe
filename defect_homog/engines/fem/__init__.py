"""The finite element engine, which solves each supercell whole. Only its subpackage `solver` loads DOLFINx."""
