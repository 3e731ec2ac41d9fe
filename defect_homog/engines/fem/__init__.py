"""The whole-supercell engine. Only its subpackage `solver` loads DOLFINx."""
