"""The benchmark's scripts use private modules, so they are run here once, on a tiny supercell."""

import json
from pathlib import Path

import pytest
from commands import python

MEASURE = Path(__file__).parents[1] / "scripts/bench/measure.py"


def test_the_baseline_in_plain_dolfinx_gives_the_tensor_of_the_lattice_engine():
    bare, lattice = (json.loads(python(MEASURE, what, "inclusions", "3", "1").stdout) for what in ("bare", "lattice"))
    assert bare["A11"] == pytest.approx(lattice["A11"], rel=1e-8)
