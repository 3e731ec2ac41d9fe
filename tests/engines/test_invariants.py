"""What holds for any material."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import COARSE, ENGINES, assert_close, ball, composite, exact, inclusions, laminate, study_of

import defect_homog as dh
from defect_homog.study.schema import BareStudy


def is_below(lower, upper):
    return np.linalg.eigvalsh(upper - lower).min() >= -1e-10 * np.abs(upper).max()


@st.composite
def arrangements(draw):
    N = draw(st.integers(1, 4))
    return N, sorted(draw(st.sets(st.tuples(st.integers(0, N - 1), st.integers(0, N - 1)))))


@st.composite
def tensors(draw, skew=0.0):
    size, shear, turn = draw(st.floats(0.1, 10)), draw(st.floats(-0.7, 0.7)), draw(st.floats(-skew, skew))
    return size * np.array([[1, shear + turn], [shear - turn, draw(st.floats(0.6, 3))]])


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=12)
@given(arrangements(), st.integers(0, 3), st.integers(0, 3))
def test_translating_defects_changes_nothing(engine, arrangement, right, up):
    N, sites = arrangement
    moved = [((i + right) % N, (j + up) % N) for i, j in sites]
    before, after = (dh.homogenize(laminate(), N, one, mesh=COARSE, solver=exact(engine)) for one in (sites, moved))
    assert_close(after, before, 1e-11)


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=6)
@given(tensors(skew=2), tensors(skew=2))
def test_transposing_the_phases_transposes_the_expansion(engine, matrix, filler):
    plain, transposed = (
        dh.expand(laminate(matrix=a, filler=b), 3, mesh=COARSE, solver=exact(engine)).coefficients
        for a, b in ((matrix, filler), (matrix.T, filler.T))
    )
    assert_close(transposed, plain.mT, 1e-10)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_transposing_the_phases_transposes_a_supercell(boundary):
    matrix, filler = np.array([[2.0, 1], [0, 1]]), np.array([[9.0, -7], [3, 5]])
    plain, transposed = (
        dh.homogenize(laminate(matrix=a, filler=b), 3, [[0, 1]], boundary=boundary, mesh=COARSE, solver=exact())
        for a, b in ((matrix, filler), (matrix.T, filler.T))
    )
    assert_close(transposed, plain.T, 1e-10)


@settings(max_examples=15)
@given(arrangements(), tensors(), tensors())
def test_neumann_and_dirichlet_enclose_periodic_within_the_means(arrangement, matrix, filler):
    material = laminate(matrix=matrix, filler=filler)
    chain = [
        2 * np.linalg.inv(np.linalg.inv(matrix) + np.linalg.inv(filler)),
        *(
            dh.homogenize(material, *arrangement, boundary=boundary, mesh=COARSE, solver=exact())
            for boundary in ("neumann", "periodic", "dirichlet")
        ),
        (matrix + filler) / 2,
    ]
    assert all(map(is_below, chain, chain[1:]))


def test_the_boundary_conditions_differ_and_close_in_as_n_grows():
    def gap(N):
        runs = [dh.sample(laminate(), N, 0.3, 3, boundary=name, mesh=COARSE) for name in ("dirichlet", "neumann")]
        return np.trace(runs[0].mean - runs[1].mean)

    assert 0 < gap(12) < 0.4 * gap(3)


@pytest.mark.parametrize("phases", [{}, {"matrix": [[20, 6], [-2, 10]], "filler": [[50, 40], [-20, 120]]}])
def test_b1_tends_to_the_limit_of_a1(phases):
    material = laminate(**phases)
    limit = dh.run(BareStudy(**dict(material), mesh=COARSE, expansion={"N": [20, 30, 40], "order": 1})).limit.A1
    errors = [np.abs(dh.expand(material, N, boundary="dirichlet", mesh=COARSE).A1 - limit).max() for N in (5, 15)]
    assert errors[1] == pytest.approx(errors[0] / 9, rel=0.25)
    assert errors[1] < 0.01 * np.abs(limit).max()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("material", [composite([ball()], [ball()]), inclusions(filler=20.0), composite([], [])])
def test_a_defect_that_changes_nothing_gives_exact_zeros(engine, material):
    tables = {
        "expansion": {"N": [1, 2, 3], "two_sided": True},
        "monte_carlo": {"N": 3, "samples": 3, "control_variates": True},
    }
    mesh = dh.Mesh(resolution=6, estimate_error=False)
    result = dh.run(study_of(material, eta=[0, 0.5, 1], mesh=mesh, solver={"engine": engine}, **tables))
    for expansion in result.expansions:
        assert_close(expansion.coefficients[1:], 0, 1e-12, scale=result.periodic)
    for run in result.monte_carlo:
        assert_close([run.mean, run.min, run.max, run.controlled.mean], [result.periodic] * 4, 1e-12)
        assert_close([run.stderr, run.controlled.stderr], 0, 1e-12, scale=result.periodic)
    assert all("changes nothing" in warning for warning in result.warnings)


@pytest.mark.parametrize("engine", ENGINES)
def test_eta_zero_and_one_give_the_two_periodic_materials(engine):
    study = BareStudy(**dict(laminate()), eta=[0, 1], monte_carlo={"N": 4, "samples": 2}, solver={"engine": engine})
    for run, diagonal in zip(dh.run(study).monte_carlo, ([240 / 7, 70], [70, 240 / 7]), strict=True):
        assert_close(run.mean, np.diag(diagonal), 1e-12)
        assert not run.stderr.any()


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_uniform_material_is_its_own_tensor_even_on_curved_elements(d, boundary):
    A = (np.eye(3) * 3 + [[0, 1, 0], [-0.5, 1, 0.2], [0.3, 0, 2]])[:d, :d]
    material = inclusions(dimension=d, matrix=A, filler=A)
    found = dh.homogenize(material, boundary=boundary, mesh=dh.Mesh(resolution=2, degree=3 if d < 3 else 2))
    assert_close(found, A, 1e-9)
