"""MUMPS is given more workspace when it runs out, and its error code reaches the user."""

from ctypes import byref, c_double, c_int
from itertools import product

import numpy as np
import pytest
from materials import assert_close, exact, inclusions
from scipy import sparse

import defect_homog as dh
from defect_homog.engines import petsc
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


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_schur_complement_is_that_of_the_dense_formula(symmetric):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(30, 30)) * (random.random((30, 30)) < 0.2) + 12 * np.eye(30)
    matrix = matrix + matrix.T if symmetric else matrix
    kept = random.permutation(30)[:9]
    found = mumps.Factors(sparse.csr_array(matrix), symmetric, kept=kept).schur_complement()
    assert_close(found, np.linalg.inv(np.linalg.inv(matrix)[np.ix_(kept, kept)]), 1e-13)


@pytest.mark.parametrize(("triangle", "transpose_a", "transpose_b"), list(product("UL", "NT", "NT")))
def test_our_gemmt_updates_one_triangle_of_a_product(triangle, transpose_a, transpose_b):
    n, k, rows, random = 131, 17, 140, np.random.default_rng(0)
    a, b, c = (np.asfortranarray(random.normal(size=(rows, rows))) for _ in range(3))
    left, right = (a if transpose_a == "N" else a.T)[:n, :k], (b if transpose_b == "N" else b.T)[:k, :n]
    expected, inside = c.copy(), np.tri(n, dtype=bool) if triangle == "L" else np.tri(n, dtype=bool).T
    expected[:n, :n][inside] = (2 * left @ right - 3 * c[:n, :n])[inside]
    options = (one.encode() for one in (triangle, transpose_a, transpose_b))
    n, k, rows, alpha, beta = map(byref, (c_int(n), c_int(k), c_int(rows), c_double(2), c_double(-3)))
    petsc.gemmt.dgemmt_(*options, n, k, alpha, a.ctypes, rows, b.ctypes, rows, beta, c.ctypes, rows)
    assert_close(c, expected, 1e-14)
