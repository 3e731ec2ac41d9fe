"""Both engines against values that no finite element code produced."""

import numpy as np
import pytest
from materials import ENGINES, assert_close, ball, box, composite, exact, inclusions, laminate, layered

import defect_homog as dh
from defect_homog.study.schema import BareStudy

I2 = np.eye(2)


@pytest.mark.parametrize(
    ("engine", "N", "A1", "A2"),
    [
        ("lattice", 3, -12.0651493, 1.9685521),
        ("lattice", 5, -12.2556599, 2.2232217),
        ("fem", 2, -11.6761685, 1.4594177),
    ],
)
def test_discs_match_rayleighs_multipole_method(engine, N, A1, A2):
    found = dh.expand(inclusions(), N, mesh=dh.Mesh(resolution=20, degree=3), solver=dh.Solver(engine=engine))
    for coefficient, expected in zip(found.coefficients, (30.1354402, A1, A2), strict=True):
        assert_close(coefficient, expected * I2, 1e-5)


def test_built_in_inclusions_is_accurate_to_a_thousandth():
    found = dh.expand(dh.read_study("inclusions"), 5)
    for coefficient, expected in zip(found.coefficients, (30.1354402, -12.2556599, 2.2232217), strict=True):
        assert_close(coefficient, expected * I2, 1e-3)


def test_laminate_matches_its_reference_values():
    found = dh.expand(laminate(), 5, mesh=dh.Mesh(resolution=20, degree=3))
    assert_close(found.A0, np.diag([240 / 7, 70]), 1e-12)
    assert_close(found.A1, [[25.56, 9.69], [9.69, -50.56]], 1e-3)
    assert_close(found.A2, [[7.69, -9.88], [-9.88, 22.79]], 3e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_square_inclusion_matches_obnosov(engine):
    material = composite([box([0.25, 0.25], [0.75, 0.75])], matrix=1, filler=10)
    found = dh.homogenize(material, mesh=dh.Mesh(degree=3, grading=30), solver=exact(engine))
    assert_close(found, np.sqrt(31 / 13) * I2, 1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_checkerboard_matches_keller(engine):
    material = composite([box([0, 0], [0.5, 0.5]), box([0.5, 0.5], [1, 1])], matrix=1, filler=4)
    found = dh.homogenize(material, mesh=dh.Mesh(degree=3, grading=100), solver=exact(engine))
    assert_close(found, 2 * I2, 1e-4)


def test_random_checkerboard_matches_dykhne():
    material = composite([], dh.Defect(background="filler"), matrix=1, filler=2)
    found = dh.sample(material, 16, 0.5, control_variates=True, mesh=dh.Mesh(resolution=4, degree=3, grading=5))
    assert_close(found.controlled.mean, np.sqrt(2) * I2, 5e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1, 1e4])
def test_hexagonal_array_matches_its_multipole_value_in_any_unit(unit):
    radius = np.sqrt(0.5 * np.sqrt(3) / 2 / np.pi)
    lattice = unit * np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
    material = composite([ball([0, 0], unit * radius)], matrix=1, filler=10, lattice=lattice)
    assert_close(dh.homogenize(material, mesh=dh.Mesh(resolution=16, degree=3)), 2.386467 * I2, 1e-5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("unit", [1e-30, 1e25])
def test_the_unit_of_conductivity_only_scales_the_result(engine, unit):
    scaled, plain = (
        dh.sample(inclusions(matrix=20 * factor, filler=120 * factor), 3, 0.5, 2, solver=exact(engine)).tensors
        for factor in (unit, 1)
    )
    assert_close(scaled / unit, plain, 1e-11)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("N", [1, 2, 3, 8])
def test_one_dimension_matches_the_closed_forms(engine, N):
    rod = dh.Rod.from_profiles([(0.4, 20), (0.6, 120)], 20)
    found = dh.expand(inclusions(dimension=1), N, 3, solver=dh.Solver(engine=engine))
    assert_close(found.coefficients, rod.expansion(N, 3).coefficients, 1e-11)


def test_one_sphere_gives_the_dilute_limit():
    material = composite([], [ball([0.5] * 3)], dimension=3)
    study = BareStudy(**dict(material), mesh={"resolution": 2, "degree": 4}, expansion={"N": [2, 3], "order": 1})
    dilute = 3 * 20 * (4 / 3 * np.pi * 0.3**3) * 100 / (120 + 2 * 20)
    assert_close(dh.run(study).limit.A1, dilute * np.eye(3), 5e-3)


def test_a1_converges_as_n_cubed_in_three_dimensions():
    material, mesh = inclusions(dimension=3), dh.Mesh(resolution=2)
    a, b, c = (dh.expand(material, N, 1, mesh=mesh).A1[0, 0] for N in (6, 12, 24))
    assert np.log2((a - b) / (b - c)) == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("d", [2, 3])
def test_non_symmetric_layers_match_their_closed_form(engine, d):
    random = np.random.default_rng(d)
    matrix, filler = (size * (np.eye(d) + random.uniform(-0.4, 0.4, (d, d))) for size in (1, 7))
    material = composite([box([0] * d, [0.3] + [1] * (d - 1))], matrix=matrix, filler=filler, dimension=d)
    found = dh.homogenize(material, mesh=dh.Mesh(resolution=3), solver=exact(engine))
    assert_close(found, layered([matrix, filler], [0.7, 0.3]), 1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_phase_may_be_a_function_of_position(engine):
    def wave(x):
        return 2 + np.sin(2 * np.pi * x[0] / 3)

    material = composite([], matrix=wave, lattice=[[3, 0], [0, 1]])
    found = dh.homogenize(material, mesh=dh.Mesh(resolution=24, degree=3), solver=exact(engine))
    assert_close(found, np.diag([np.sqrt(3), 2]), 1e-7)


def test_tensor_valued_functions_keep_their_orientation():
    def tensor(x):
        return np.array([[2.0, 1.0], [-0.5, 3.0]])[..., None] * np.where(x[0] < 0.5, 1, 4)

    material = composite([box([0, 0], [0.5, 1])], matrix=tensor, filler=tensor)
    expected = layered([tensor(np.zeros((2, 1)))[..., 0], tensor(np.ones((2, 1)))[..., 0]], [0.5, 0.5])
    assert_close(dh.homogenize(material, solver=exact()), expected, 1e-11)
