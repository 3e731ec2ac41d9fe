"""A cell without defects is solved by one factorization. The fem engine and closed forms check it."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import ENGINES, assert_close, ball, bonded, box, composite, exact, layered
from solids import ALUMINIUM, BORON, solid

import defect_homog as dh

SKEW = {"matrix": [[20, 6], [-2, 10]], "filler": [[50, 40], [-20, 120]]}
CASES = {
    "non-symmetric, oblique": composite([ball([0, 0.1])], lattice=[[1, 0.1], [0.4, 0.8]], **SKEW),
    "thermal prism": solid([ball()]),
    "rigid fibre that turns": solid(
        [box([0.2, 0.4], [0.8, 0.6])], matrix={"E": 1, "nu": 0.3}, filler={"E": 1e9, "nu": 0.3}
    ),
    "interface across the faces": bonded([ball([0.1, 0.5])], matrix=ALUMINIUM, filler=BORON, compliance=0.01),
    "island in a pore": bonded([ball(radius=0.4, phase="air"), ball(radius=0.2)], air=0),
    "sphere": composite([ball([0.5] * 3)], dimension=3),
}


@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_the_fem_engine(case):
    lattice, fem = (dh.homogenize(CASES[case], mesh=dh.Mesh(3, 2), solver=exact(engine)) for engine in ENGINES)
    assert_close(lattice, fem, 1e-11)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=1, max_size=6), st.integers(1, 3), st.floats(-9, 9))
def test_layers_of_any_contrast_have_their_closed_form(layers, width, exponent):
    values = np.where(layers, 10**exponent, 1.0)
    cell = dh.Cell(image=np.outer(np.ones(width, dtype=int), layers))
    found = dh.homogenize(dh.Material({"0": 1.0, "1": 10**exponent}, cell), solver=dh.Solver("lattice"))
    expected = layered(values[:, None, None] * np.eye(2), np.full(len(values), 1 / len(values)))
    np.testing.assert_allclose(np.diag(found), np.diag(expected), rtol=1e-9)


def test_a_run_needs_neither_dolfinx_nor_ports():
    program = """
import sys
import defect_homog as dh
cell = dh.Cell(background="matrix", shapes=[dh.Ball([0.5, 0.5], 0.3, "fibre")])
dh.run(dh.Study(phases={"matrix": 1, "fibre": 6}, cell=cell, accuracy=1e-4))
print([name for name in sys.modules if name == "dolfinx" or ".ports" in name])
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"
