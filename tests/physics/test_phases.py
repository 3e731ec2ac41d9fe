"""Every way to write an elastic phase, and every way to get one wrong."""

import numpy as np
import pytest
from materials import assert_close, box
from scipy.spatial.transform import Rotation
from solids import anisotropic, isotropic, solid, turned, turned_strain

import defect_homog as dh
from defect_homog.physics.catalogue import PHYSICS

FIBRE = {"E1": 230, "E2": 15, "G12": 20, "nu12": 0.2, "nu23": 0.25}
WOOD = {"E1": 12, "E2": 0.9, "E3": 0.5, "G12": 0.7, "G13": 0.6, "G23": 0.04, "nu12": 0.37, "nu13": 0.43, "nu23": 0.47}
LAMINA = {"E1": 140, "E2": 10, "G12": 5, "nu12": 0.3}


def law(phase, physics="elasticity"):
    found = PHYSICS[physics].law(solid([], matrix=phase, physics=physics).phases["matrix"], np.zeros((1, 2)))
    return found.moduli[0], None if found.eigenstrain is None else found.eigenstrain[0]


@pytest.mark.parametrize(
    "phase",
    [
        {"E": 2.5, "nu": 0.25},
        {"e": "2.5", " NU ": np.float32(0.25)},
        {"K": 5 / 3, "G": 1},
        {"E1": 2.5, "E2": 2.5, "G12": 1, "G23": 1, "nu12": 0.25, "axes": [1, 2, 3]},
        {"C": isotropic(5 / 3, 1), "angle": 17},
        isotropic(5 / 3, 1).tolist(),
        lambda x: isotropic(5 / 3, 1)[..., None] * np.ones(x.shape[1]),
        {"E": lambda x: 2.5 + 0 * x[0], "nu": lambda x: 0.25},
    ],
)
def test_all_forms_of_one_isotropic_solid_agree(phase):
    assert_close(law(phase)[0], isotropic(5 / 3, 1), 1e-14)


@pytest.mark.parametrize("zero", [0, "0", np.float32(0), -0.0])
def test_a_pore_is_zero_however_it_is_written(zero):
    assert solid([], filler=zero).phases["filler"] == 0


def test_an_orthotropic_solid_stretches_as_its_constants_say():
    C = law(WOOD)[0]
    assert_close(np.linalg.solve(C, np.eye(6)[0]), np.array([1, -0.37, -0.43, 0, 0, 0]) / 12, 1e-14)
    assert_close(np.linalg.solve(C, np.eye(6)[1])[1:3], np.array([1, -0.47]) / 0.9, 1e-14)
    assert_close(np.diag(C)[3:], [0.04, 0.6, 0.7], 1e-14)
    constants = PHYSICS["elasticity"].constants(C)
    assert {name: constants[name] for name in WOOD} == pytest.approx(WOOD)
    assert constants["nu21"] == pytest.approx(0.37 * 0.9 / 12)


def test_a_fibre_along_z_is_isotropic_in_the_section():
    C, alpha = law(FIBRE | {"axes": [0, 0, 2], "alpha": [-1, 10]})
    assert_close(turned(C, Rotation.from_euler("z", 0.4).as_matrix()), C, 1e-14)
    assert_close(1 / np.diag(np.linalg.inv(C)), [15, 15, 230, 20, 20, 6], 1e-14)
    assert_close(alpha, [10, 10, -1, 0, 0, 0], 1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_axes_and_angle_turn_the_stiffness_and_the_expansion(seed):
    random = np.random.default_rng(seed)
    phase, R = anisotropic(random, 3), Rotation.from_rotvec(random.normal(size=3)).as_matrix()
    C, alpha = law(phase | {"axes": [2 * R[:, 0], 3 * R[:, 1]], "angle": 25})
    both = Rotation.from_euler("z", 25, degrees=True).as_matrix() @ R
    assert_close(C, turned(phase["C"], both), 1e-13)
    assert_close(alpha, turned_strain(phase["alpha"], both), 1e-13)


def test_lame_and_cubic_constants_are_entries_of_the_stiffness():
    normal = np.arange(6) < 3
    assert_close(law({"lambda": -0.5, "mu": 2})[0], np.diag(2 + 2 * normal) - 0.5 * np.outer(normal, normal), 1e-12)
    copper = np.diag(np.where(normal, 168 - 121, 75)) + 121 * np.outer(normal, normal)
    assert_close(law({"C11": 168, "C12": 121, "C44": 75})[0], copper, 1e-12)


@pytest.mark.parametrize("key", ["euler", "quaternion"])
def test_euler_angles_and_quaternions_follow_bunge_and_rowenhorst(key):
    """The rows of Bunge's matrix g are the crystal's axes. The quaternion is that of Rowenhorst et al., with P = -1."""
    first, middle, last = angles = np.radians([25, 70, 140])
    (c1, c, c2), (s1, s, s2) = np.cos(angles), np.sin(angles)
    g = [
        [c1 * c2 - s1 * s2 * c, s1 * c2 + c1 * s2 * c, s2 * s],
        [-c1 * s2 - s1 * c2 * c, -s1 * s2 + c1 * c2 * c, c2 * s],
    ]
    total, difference = (
        np.cos(middle / 2) * np.exp(0.5j * (first + last)),
        np.sin(middle / 2) * np.exp(0.5j * (first - last)),
    )
    value = [25, 70, 140] if key == "euler" else [total.real, difference.real, difference.imag, total.imag]
    solid = {"C": np.diag([9.0, 7, 5, 1, 2, 3]).tolist()}
    assert_close(law(solid | {key: value})[0], law(solid | {"axes": g})[0], 1e-12)


def test_a_lamina_at_an_angle_follows_laminate_theory():
    Q, alpha = law(LAMINA | {"angle": 30, "alpha": [1, 25]}, "plane stress")
    c, s = np.cos(np.pi / 6), np.sin(np.pi / 6)
    assert np.linalg.inv(Q)[0, 0] == pytest.approx(c**4 / 140 + (1 / 5 - 0.6 / 140) * (c * s) ** 2 + s**4 / 10)
    assert_close(alpha, [c * c + 25 * s * s, s * s + 25 * c * c, -48 * c * s], 1e-14)
    own = law(LAMINA, "plane stress")[0]
    assert_close(law({"C": own, "angle": 30}, "plane stress")[0], Q, 1e-14)
    assert_close(law({"C": Q, "alpha": alpha}, "plane stress")[1], alpha, 1e-14)


def test_a_graded_solid_has_the_harmonic_mean_across_its_layers():
    material = solid([], matrix={"E": lambda x: 2 + np.sin(2 * np.pi * x[0]), "nu": 0}, d=1)
    C = dh.homogenize(material, mesh=dh.Mesh(resolution=24, degree=3))
    assert_close(np.diag(C), [3**0.5, 2, 2, 1, 3**0.5 / 2, 3**0.5 / 2], 1e-7)


def test_an_orientation_may_vary_with_position():
    def angle(x):
        return np.where(x[0] < 0.5, 30, -45)

    halves, mesh = [box([0], [0.5])], dh.Mesh(resolution=2)
    varying = solid(halves, matrix=WOOD | {"angle": angle}, filler=WOOD | {"angle": angle}, d=1)
    fixed = solid(halves, matrix=WOOD | {"angle": -45}, filler=WOOD | {"angle": 30}, d=1)
    assert_close(dh.homogenize(varying, mesh=mesh), dh.homogenize(fixed, mesh=mesh), 1e-10)


def test_a_fluid_with_the_advised_shear_modulus_follows_gassmann():
    """Brown and Korringa's form of it, for an anisotropic frame of one solid."""
    rock, brine = {"K": 30, "G": 20}, {"K": 2.5, "G": 2.5e-6}
    layers = solid([box([0], [0.1])], matrix=rock, filler=brine, d=1)
    assert dh.homogenize(layers)[0, 0] == pytest.approx(1 / (0.9 / (30 + 80 / 3) + 0.1 / 2.5), rel=1e-5)
    dry, wet = (
        dh.homogenize(solid([box([0.2, 0.3], [0.8, 0.7])], matrix=rock, filler=one), mesh=dh.Mesh(4, 4))
        for one in (0, brine)
    )
    volume = np.array([1, 1, 1, 0, 0, 0])
    biot = volume - dry @ volume / (3 * 30)
    storage = (biot @ volume / 3 - 0.24) / 30 + 0.24 / 2.5
    assert_close(wet, dry + np.outer(biot, biot) / storage, 1e-5)


@pytest.mark.parametrize(
    ("phase", "cause"),
    [
        ({"E": 1, "nu": 0.5}, r"matrix\.nu: .*between -1 and 0.5"),
        ({"E": 1, "nu": -1}, "between -1 and 0.5"),
        ({"E": 1, "nu": "0,3"}, r"matrix\.nu: .*decimal point"),
        ({"E": "3 GPa", "nu": 0.3}, r"matrix\.E: .*number"),
        ({"E": True, "nu": 0.3}, r"matrix\.E: .*true or false"),
        ({"E": [3, 5], "nu": 0.3}, r"matrix\.E: .*one number"),
        ({"E": 0, "nu": 0.3}, "a pore is written as a plain 0"),
        ({"K": 1, "G": -1}, r"matrix\.G: .*greater than 0"),
        ({"K": 2.5, "G": 0}, r"matrix\.G: .*for a fluid, keep K and give a tiny G = 2.5e-06"),
        ({"Young": 1, "nu": 0.3}, r"matrix\.Young: .*write E for Young's modulus"),
        ({"E": 1, "Poisson's ratio": 0.3}, "write nu for"),
        ({"E": lambda x: 2 + 1j * x[0], "nu": 0.3}, r"matrix\.E: has an imaginary part"),
        (lambda x: (1 + 1j) * np.eye(6)[..., None], "has an imaginary part"),
        ({"K": 1e20, "G": 1}, r"matrix\.K: "),
        ({"E": float("nan"), "nu": 0.3}, "finite"),
        ({"E": 1}, "has E; give E and nu"),
        ({"E": 1, "nu": 0.3, "G": 2}, "has E, G, nu; give"),
        ({"E": 1, "nu": 0.3, "alfa": 2}, "did you mean 'alpha'"),
        ({"E": 1, "nu": 0.3, "alpha": [1, 2, 3, 4]}, r"matrix\.alpha: give one number"),
        ({"E": 1, "nu": 0.3, "angle": [10, 20]}, r"matrix\.angle: "),
        (LAMINA, "either nu23 or G23"),
        ({"lambda": -1, "mu": 1}, "greater than -2 mu / 3"),
        ({"C11": 1, "C12": 1, "C44": 1}, "between -C11 / 2 and C11"),
        ({"C11": 2, "C12": 1, "C44": 1, "axes": [1, 1, 1]}, "axes 1 and 2"),
        ({"E": 1, "nu": 0, "euler": [1, 2]}, "phi1, Phi, phi2"),
        ({"E": 1, "nu": 0, "euler": [1, 2, 3], "axes": [1, 0, 0]}, "both axes and euler"),
        (FIBRE | {"nu12": 3}, "not positive definite"),
        (LAMINA | {"G23": 2}, "not positive definite"),
        (WOOD | {"nu23": 1.5}, "not positive definite"),
        (WOOD | {"axes": [0, 0, 1]}, "axes 1 and 2"),
        (FIBRE | {"axes": [0, 0, 0]}, "neither zero nor parallel"),
        (FIBRE | {"axes": [0, 1]}, r"matrix\.axes: give the direction"),
        (WOOD | {"axes": [[1, 0, 0], [1, 1, 0]]}, "right angles"),
        (WOOD | {"axes": [[1, 0, 0], [0, 1, 0], [0, 1, 1]]}, "right angles"),
        ({"C": np.eye(6) - 0.3}, "positive definite"),
        ({"C": np.eye(6) + np.eye(6, k=1)}, "symmetric"),
        ({"C": [[1, 0], [0]]}, "equally long"),
        (20, "is a conductivity, in an elastic study"),
        ([1, 2], "is a conductivity"),
        ([[2, 0], [0, 1]], "is it a conductivity"),
        (lambda x: 1 + x[0], "is it a conductivity"),
        ({"E": lambda x: x[0] - 0.5, "nu": 0.3}, r"matrix\.E: .*greater than 0"),
        ({"E": lambda x: np.ones(7), "nu": 0.3}, "last axis"),
    ],
)
def test_a_wrong_phase_is_refused_with_its_cause(phase, cause):
    study = {"physics": "elasticity", "phases": {"matrix": phase}, "cell": {"dimension": 1, "background": "matrix"}}
    with pytest.raises(dh.InputError, match=cause):
        dh.run(study)


@pytest.mark.parametrize(
    ("physics", "d", "filler", "cause"),
    [
        ("conduction", 1, 2.0, 'put physics = "elasticity"'),
        ("elasticity", 1, {"E": 1, "nu": 0, "alpha": 1}, "matrix: has no alpha"),
        ("plane stress", 3, 0, "is for sheets"),
        ("elastic", 1, 0, "physics: .*elasticity"),
    ],
)
def test_a_phase_that_does_not_suit_its_study_is_refused(physics, d, filler, cause):
    cell = dh.Cell(dimension=d, background="matrix", shapes=[box([0] * d, [0.5] * d)])
    with pytest.raises(dh.InputError, match=cause):
        dh.run({"physics": physics, "phases": {"matrix": {"E": 1, "nu": 0}, "filler": filler}, "cell": cell})


@pytest.mark.parametrize(("d", "advice"), [(2, "across the fibres, .* mean by volume"), (1, "across the layers")])
def test_three_conductivities_in_a_smaller_cell_get_advice_on_the_other_axes(d, advice):
    with pytest.raises(ValueError, match=advice):
        dh.homogenize(dh.Material({"carbon": [1.5, 1.5, 9]}, {"dimension": d, "background": "carbon"}))
