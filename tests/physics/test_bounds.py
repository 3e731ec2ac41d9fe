"""Hashin and Shtrikman's bounds, and the estimates of Maxwell and of Mori and Tanaka."""

import numpy as np
import pytest
from materials import assert_close, ball, box, composite, medium_of
from scipy.spatial.transform import Rotation
from solids import anisotropic, isotropic, solid, turned

import defect_homog as dh
from defect_homog.physics.catalogue import PHYSICS

LOWER, UPPER = "hashin_shtrikman_lower", "hashin_shtrikman_upper"
SHARES = np.array([0.5, 0.3, 0.2])


def classical(physics, moduli, shares, d, matrix=0):
    return PHYSICS[physics].classical(np.array(moduli, dtype=float), np.array(shares), d, matrix)


def shifted_mean(values, shift):
    return 1 / (SHARES @ (1 / (np.array(values) + shift))) - shift


@pytest.mark.parametrize("d", [1, 2, 3])
def test_conductivities_match_their_closed_forms(d):
    found = classical("conduction", np.multiply.outer([3, 1, 8], np.eye(d)), SHARES, d)
    for name, medium in {LOWER: 1, "maxwell": 3, UPPER: 8}.items():
        assert_close(found[name], shifted_mean([3, 1, 8], (d - 1) * medium) * np.eye(d), 1e-13)


def test_spheres_match_their_closed_forms_though_no_phase_is_the_softest_in_both_moduli():
    K, G = [3, 1, 8], [1, 2, 5]
    found = classical("elasticity", list(map(isotropic, K, G)), SHARES, 3)
    for name, (k, g) in {LOWER: (1, 1), "mori_tanaka": (3, 1), UPPER: (8, 5)}.items():
        expected = isotropic(shifted_mean(K, 4 * g / 3), shifted_mean(G, g * (9 * k + 8 * g) / (6 * k + 12 * g)))
        assert_close(found[name], expected, 1e-13)


def test_holes_in_a_sheet_leave_no_lower_bound():
    Q = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91
    found = classical("plane stress", [Q, 0 * Q], [0.8, 0.2], 2)
    assert 1 / np.linalg.inv(found["mori_tanaka"])[0, 0] == pytest.approx(0.8 / (1 + 2 * 0.2))
    assert_close(found[UPPER], found["mori_tanaka"], 1e-13)
    assert_close(found[LOWER], 0, 1e-10, scale=Q)


def test_mori_tanaka_is_exact_for_a_few_anisotropic_fibres():
    fibre = anisotropic(np.random.default_rng(0), 6)["C"]
    material = solid([], [ball()], matrix=isotropic(2, 1), filler=fibre)
    A1 = dh.expand(material, 40, 1, mesh=dh.Mesh(resolution=4, degree=5)).A1
    share = 1e-7 * np.pi * 0.09
    found = classical("elasticity", [isotropic(2, 1), fibre], [1 - share, share], 2)
    assert list(found) == ["mori_tanaka"]
    assert_close((found["mori_tanaka"] - isotropic(2, 1)) / 1e-7, A1, 3e-4)


def test_nothing_applies_to_an_anisotropic_matrix_unless_it_is_absent():
    assert not classical("conduction", [np.diag([1, 2]), np.eye(2)], [0.5, 0.5], 2)
    assert list(classical("conduction", [np.diag([1, 2]), np.eye(2)], [0, 1], 2, None)) == [LOWER, UPPER]


@pytest.mark.parametrize("shape", [ball(), box([0, 0], [np.pi * 0.09, 1])])
def test_the_bounds_enclose_a_computed_tensors_mean_over_rotations(shape):
    mesh = dh.Mesh(resolution=6, degree=2)
    (shares,) = medium_of(composite([shape]), mesh).mesh.phase_volumes
    found = classical("conduction", [20 * np.eye(2), 120 * np.eye(2)], shares, 2)
    assert found[LOWER][0, 0] < np.trace(dh.homogenize(composite([shape]), mesh=mesh)) / 2 < found[UPPER][0, 0]

    moduli = [isotropic(2, 1), isotropic(9, 7)]
    C = dh.homogenize(solid([shape], matrix=moduli[0], filler=moduli[1]), mesh=mesh)
    mean = np.mean([turned(C, Rotation.from_euler("z", k * np.pi / 3).as_matrix()) for k in range(3)], axis=0)
    found = classical("elasticity", moduli, shares, 2)
    assert np.linalg.eigvalsh([mean - found[LOWER], found[UPPER] - mean]).min() > -1e-9
