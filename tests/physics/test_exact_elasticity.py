"""Both engines against published values and exact relations."""

from math import comb

import numpy as np
import pytest
from materials import ENGINES, assert_close, ball, box, composite, exact
from solids import ALUMINIUM, BORON, anisotropic, bare_run, solid

import defect_homog as dh

BORON_FIBRES = solid([ball(radius=np.sqrt(0.47 / np.pi))], [])
#: C11, C12, C13, C33, C44, C66, and the thermal stresses 1 and 3, of A0 and of A1 and A2 at N = 3.
BORON_VALUES = np.array(
    [
        [161.0229, 46.3294, 40.3419, 231.0323, 54.3779, 45.8243, 3893.2006, 3864.8695],
        [-99.4117, 0.6171, -1.2193, -139.0969, -37.9150, -23.0063, 44.2583, 62.6325],
        [35.6689, -11.0880, 0.3034, 0.0075, 10.0693, 1.8723, -11.0118, -0.2718],
    ]
)
QUADRATIC = {"resolution": 4, "degree": 2}


@pytest.mark.parametrize("engine", ENGINES)
def test_boron_in_aluminium_matches_its_reference_values(engine):
    result = bare_run(BORON_FIBRES, {"resolution": 4, "degree": 5}, engine, expansion={"N": [3], "order": 2})
    C = result.expansions[0].coefficients
    assert_close(C[:, [0, 0, 0, 2, 3, 5], [0, 1, 2, 2, 3, 5]], BORON_VALUES[:, :6], 1e-5, scale=C[0, 0, 0])
    etas = np.array([0, 0.25, 0.5])
    stresses = [(result.predict(eta) @ result.cte(eta))[[0, 2]] for eta in etas]
    assert_close(np.polynomial.polynomial.polyfit(etas, stresses, 2), BORON_VALUES[:, 6:], 1e-5, scale=C[0, 0, 0])
    constants = {"E1": 143.9556, "E3": 215.3347, "nu12": 0.255133, "nu31": 0.194557}
    assert {name: result.constants()[name] for name in constants} == pytest.approx(constants, rel=1e-5)
    assert_close(result.cte(), [16.65256, 16.65256, 10.91310, 0, 0, 0], 1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_hexagonal_array_matches_its_reference_values(engine):
    phases = {"matrix": {"E": 50000, "nu": 0.2}, "filler": {"E": 210000, "nu": 0.3}}
    material = solid([ball([0, 0], 0.2)], lattice=[[1, 0], [0.5, 3**0.5 / 2]], **phases)
    C = dh.homogenize(material, mesh=dh.Mesh(resolution=5, degree=5), solver=exact(engine))
    assert_close(C[[0, 1, 0, 5], [0, 1, 1, 5]], [65578.89, 65578.89, 17446.38, 24066.25], 1e-5)


def test_equal_shear_moduli_give_hills_expansion():
    """1 / C11 is the mean of 1 / (K + 4 G / 3), so it depends on the number of defects alone."""
    material = solid([ball()], [], matrix={"K": 2, "G": 1.5}, filler={"K": 9, "G": 1.5})
    found = dh.expand(material, 2, 3, mesh=dh.Mesh(resolution=8, degree=3)).coefficients[:, 0, 0]
    filled = np.pi * 0.09 * (1 - np.arange(4) / 4)
    C11 = 1 / (filled / 11 + (1 - filled) / 4)
    assert_close(found, [comb(4, k) * np.diff(C11, k)[0] for k in range(4)], 1e-5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_anisotropic_layers_match_backus(engine, d):
    """The traction across the layers and the strains within them are uniform."""
    random, shares = np.random.default_rng(d), np.array([0.7, 0.3])
    phases = [anisotropic(random, size) for size in (1, 8)]
    material = solid([box([0] * d, [0.3] + [1] * (d - 1))], matrix=phases[0], filler=phases[1], d=d)
    result = bare_run(material, {"resolution": 2}, engine)

    across = np.isin(range(6), [0, 4, 5])[:, None]
    laws = [np.c_[phase["C"], -phase["C"] @ phase["alpha"]] for phase in phases]
    strains = np.array([np.linalg.inv([*np.where(across, law, np.eye(6, 7)), np.eye(7)[6]]) for law in laws])
    expected = np.tensordot(shares, laws @ strains, 1) @ np.linalg.inv(np.tensordot(shares, strains, 1))
    assert_close(result.periodic, expected[:, :6], 1e-11)
    assert_close(-result.periodic @ result.cte(), expected[:, 6], 1e-10)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_thermal_expansion_of_two_phases_follows_levin(engine):
    """In the form that holds for any symmetry: alpha* - a1 is (S* - S1) applied to one pressure."""
    result = bare_run(solid([box([0.1, 0.2, 0], [0.8, 0.6, 0.5])], d=3), {"resolution": 3}, engine)
    soft, stiff = ((1 - 2 * phase["nu"]) / phase["E"] for phase in (ALUMINIUM, BORON))
    normal = np.repeat([1, 0], 3)
    expected = 23 * normal + (8 - 23) * (np.linalg.solve(result.periodic, normal) - soft * normal) / (stiff - soft)
    assert_close(result.cte(), expected, 1e-10)


def test_a_small_sphere_changes_the_bulk_modulus_as_eshelby_found():
    """Its neighbours act on it only through the mean pressure."""
    material = solid([ball([0.5] * 3, 0.25)], matrix={"K": 2, "G": 1}, filler={"K": 5, "G": 3}, d=3)
    C = dh.homogenize(material, mesh=dh.Mesh(resolution=4, degree=2), solver=dh.Solver(engine="fem"))
    alone = 4 / 3 * np.pi * 0.25**3 * (5 - 2) * (6 + 4) / (15 + 4)
    assert C[:3, :3].mean() - 2 == pytest.approx(alone / (1 - alone / (2 + 4 / 3)), rel=1e-2)


@pytest.mark.parametrize(("engine", "boundary"), [("lattice", "periodic"), ("fem", "dirichlet"), ("fem", "neumann")])
def test_antiplane_shear_is_conduction(engine, boundary):
    shapes = [box([0.1, 0.2], [0.8, 0.6])], [ball()]
    elastic = solid(*shapes, matrix={"K": 9, "G": 2}, filler={"K": 5, "G": 11})
    C, A = (
        dh.homogenize(one, 2, [[0, 1]], boundary=boundary, mesh=dh.Mesh(**QUADRATIC), solver=exact(engine))
        for one in (elastic, composite(*shapes, matrix=2, filler=11))
    )
    assert_close(C[np.ix_([4, 3], [4, 3])], A, 1e-10)


def test_the_stated_error_covers_the_locking_of_linear_elements():
    material = solid([ball(radius=0.35)], matrix={"E": 1, "nu": 0.4999}, filler={"E": 100, "nu": 0.2})
    locked = dh.run(dh.Study(**dict(material), mesh={"resolution": 4, "degree": 1}))
    free = dh.homogenize(material, mesh=dh.Mesh(resolution=4, degree=5))
    assert locked.periodic[5, 5] > 1.2 * free[5, 5]
    assert np.abs(locked.periodic - free).max() < locked.error()


def test_a_shear_modulus_that_is_lost_in_a_small_error_of_the_whole_earns_a_warning():
    rubbers = solid([ball(radius=0.35)], matrix={"K": 5000, "G": 1}, filler={"K": 5000, "G": 100})
    locked, free = (dh.run(dh.Study(**dict(rubbers), mesh={"resolution": 4, "degree": degree})) for degree in (1, 4))
    assert locked.error() < 0.05 * locked.periodic.max()
    assert locked.constants()["G12"] > 1.25 * free.constants()["G12"]
    assert any("G12" in warning and "mesh.degree" in warning for warning in locked.warnings)
    assert not free.warnings


def test_plane_stress_is_plane_strain_with_other_constants():
    def strained(phase):
        return {"E": phase["E"] * (1 + 2 * phase["nu"]) / (1 + phase["nu"]) ** 2, "nu": phase["nu"] / (1 + phase["nu"])}

    sheet = solid([ball()], [], physics="plane stress")
    prism = solid([ball()], [], matrix=strained(ALUMINIUM), filler=strained(BORON))
    Q, C = (dh.expand(one, 2, mesh=dh.Mesh(**QUADRATIC), solver=exact()).coefficients for one in (sheet, prism))
    assert_close(Q, C[:, *np.ix_([0, 1, 5], [0, 1, 5])], 1e-10)


@pytest.mark.parametrize("engine", ENGINES)
def test_holes_keep_the_axial_constants_and_the_expansion_of_the_solid(engine):
    result = bare_run(solid([box([0.2, 0.1], [0.7, 0.7])], filler=0), QUADRATIC, engine)
    assert [result.constants()[name] for name in ("E3", "nu31")] == pytest.approx([0.7 * 68.3, 0.3], rel=1e-7)
    assert_close(result.cte(), [23, 23, 23, 0, 0, 0], 1e-7)
