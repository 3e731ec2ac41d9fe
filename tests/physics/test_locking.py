"""Nearly incompressible phases get elements that do not lock, unless the study sets the degree."""

import numpy as np
import pytest
from materials import ball

import defect_homog as dh
from defect_homog.running import locking

RUBBER, RADIUS = {"K": 5000, "G": 1}, 0.35


def rubber(d=2, **tables):
    """Its inclusion has the same shear modulus, so Hill's formula gives the exact bulk modulus."""
    cell = {"background": "matrix", "shapes": [ball([0.5] * d, RADIUS)]}
    return {"physics": "elasticity", "phases": {"matrix": RUBBER, "filler": {"K": 1, "G": 1}}, "cell": cell, **tables}


def hill_c11(share):
    return 1 / ((1 - share) / (5000 + 4 / 3) + share / (1 + 4 / 3))


@pytest.mark.parametrize(("d", "share"), [(2, np.pi * RADIUS**2), (3, 4 / 3 * np.pi * RADIUS**3)])
def test_the_default_mesh_does_not_lock(d, share):
    material = dh.Material(**rubber(d))
    assert dh.homogenize(material)[0, 0] == pytest.approx(hill_c11(share), rel=0.02)
    assert dh.homogenize(material, mesh=dh.Mesh(5, 1))[0, 0] > 1.4 * hill_c11(share)


def test_such_a_run_resumes_and_so_does_one_that_has_linear_elements():
    first = dh.run(rubber(), "rubber.h5")
    assert abs(first.periodic[0, 0] - hill_c11(np.pi * RADIUS**2)) <= first.error() < 1e-2 * first.periodic[0, 0]
    assert dh.run(rubber(), "rubber.h5").summary == first.summary
    dh.run(rubber(mesh={"degree": 1}), "linear.h5")
    assert dh.run(rubber(), "linear.h5").study.mesh.degree == 1


@pytest.mark.parametrize(("physics", "nu"), [("elasticity", 0.45), ("plane-stress", 0.4999)])
def test_other_materials_keep_linear_elements(physics, nu):
    study = rubber(mesh={"estimate_error": False}) | {"physics": physics}
    study["phases"]["matrix"] = {"E": 3, "nu": nu}
    assert dh.run(study).study.mesh.degree == 1


def test_a_mesh_that_is_too_large_for_a_higher_degree_gets_a_warning(monkeypatch):
    monkeypatch.setitem(locking._MAX_NODES, 2, 100)
    result = dh.run(rubber(mesh={"resolution": 8, "estimate_error": False}))
    assert any("may lock elements of degree 1" in one for one in result.warnings)
