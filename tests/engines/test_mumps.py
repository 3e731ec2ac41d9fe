"""MUMPS is given more workspace when it runs out, and its error code reaches the user."""

import pytest
from materials import assert_close, exact, inclusions

import defect_homog as dh
from defect_homog.engines.lattice import mumps

#: As ICNTL(14), this leaves MUMPS a hundredth of the workspace that it asks for.
STARVED = -99
CASE = {"material": inclusions(), "N": 2, "defects": [(0, 0)]}


def test_the_fem_engine_factorizes_again_with_more_workspace():
    options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    starved = dh.Solver("fem", petsc=options | {"mat_mumps_icntl_14": STARVED})
    settings = CASE | {"mesh": dh.Mesh(20, 2)}
    assert_close(dh.homogenize(**settings, solver=starved), dh.homogenize(**settings, solver=exact("lattice")), 1e-9)


def test_the_lattice_engine_retries_and_then_names_the_cause(monkeypatch):
    settings = CASE | {"mesh": dh.Mesh(20, 3)}
    monkeypatch.setattr(mumps, "SPARE_WORKSPACE", (STARVED,))
    with pytest.raises(dh.ComputationError, match=r"INFOG\(1\) = -9: its workspace is too small"):
        dh.homogenize(**settings, solver=exact("lattice"))
    monkeypatch.setattr(mumps, "SPARE_WORKSPACE", (STARVED, 100))
    assert_close(*(dh.homogenize(**settings, solver=exact(engine)) for engine in ("lattice", "fem")), 1e-9)
