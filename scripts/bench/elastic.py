"""One elastic realization on the lattice engine, against a whole-supercell solver."""

import functools
import sys

from harness import HERE, compare, measure, row, table

LABELS = {
    "bare": "DOLFINx, CG and GAMG with the rigid modes",
    "lattice": "`lattice` engine, mean of 20",
}


def elastic(N: int = 40) -> None:
    """Both solve for three components of the displacement, under six loads."""
    case = functools.partial(functools.partial, measure, study=str(HERE / "boron.toml"), N=N)
    found = compare(bare=case("bare"), lattice=case("lattice", samples=20))
    if any(abs(one["A11"] / found["lattice"]["A11"] - 1) > 2e-9 for one in found.values()):
        sys.exit(f"the solvers disagree on boron in aluminium: {found}")
    rows = (row(label, found[key], found["bare"]) for key, label in LABELS.items())
    table(f"One realization of boron in aluminium, quadratic elements at resolution 10, N = {N}", rows)


SECTIONS = [elastic]
