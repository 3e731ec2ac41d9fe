"""Peaks against closed forms and multipole solutions, and which of them are unbounded."""

import numpy as np
import pytest
from materials import ball, bonded, box, composite, study_of

import defect_homog as dh
from defect_homog.physics.measures import OF_ELASTICITY

ALONG_X = dh.Load("x", gradient=[1, 0])
SOLID = {"E": 1.0, "nu": 0.3}


def find(result, key="peaks", **wanted):
    (entry,) = (one for one in result.summary[key] if all(one[name] == value for name, value in wanted.items()))
    return entry


def assert_meets(peak, truth, share=0.01, doubt=0.0):
    """Within its stated error, which is below this share. `doubt` is the relative error of the truth."""
    assert abs(peak["value"] - truth) <= peak["error"] + doubt * truth
    assert peak["error"] <= share * truth


def test_one_disc_has_the_gradient_of_its_closed_form():
    material = dh.Material(
        {"matrix": 2, "conductor": 10, "insulator": 0.5},
        dh.Cell(dimension=2, background="matrix"),
        [dh.Defect(name=name, shapes=[ball(phase=name)]) for name in ("conductor", "insulator")],
    )
    result = dh.run(study_of(material, loads=ALONG_X, accuracy=1e-4))
    conductor, insulator = (
        find(result, defect=name, phase="matrix", measure="gradient") for name in ("conductor", "insulator")
    )
    assert_meets(conductor, 2 * 10 / 12)
    assert_meets(insulator, 2 * 2 / 2.5)
    np.testing.assert_allclose(np.abs(np.subtract(conductor["position"], 0.5)), [0.3, 0], atol=0.02)
    np.testing.assert_allclose(np.abs(np.subtract(insulator["position"], 0.5)), [0, 0.3], atol=0.02)
    assert conductor["concentration"] == pytest.approx(conductor["value"], rel=1e-6)
    assert_meets(find(result, defect="conductor", phase="conductor", measure="flux"), 10 * 2 * 2 / 12)
    assert_meets(find(result, "interface_peaks", defect="conductor"), 10 * 2 * 2 / 12)


def test_a_hole_in_a_sheet_triples_the_stress():
    material = dh.Material(
        {"sheet": SOLID | {"E": 7e10}, "air": 0},
        dh.Cell(dimension=2, background="sheet"),
        [dh.Defect(shapes=[ball(phase="air")])],
        physics="plane-stress",
    )
    result = dh.run(study_of(material, loads=dh.Load("pull", stress=[2e8, 0, 0]), accuracy=1e-4))
    for measure, factor in {"von_mises": 3, "max_principal": 3, "hydrostatic": 1}.items():
        assert_meets(find(result, defect="defect 0", measure=measure), factor * 2e8)
    assert result.warnings == []


def test_a_spherical_pore_has_goodiers_factor():
    """On a small mesh, which is 3 % off. `scripts/validate.py peak_values` asks for an accuracy."""
    material = dh.Material(
        {"solid": SOLID, "air": 0},
        dh.Cell(dimension=3, background="solid"),
        [dh.Defect(shapes=[ball([0.5] * 3, 0.35, "air")])],
        physics="elasticity",
    )
    load, solver = dh.Load("pull", stress=[0, 0, 1, 0, 0, 0]), dh.Solver(tolerance=1e-4)
    result = dh.run(study_of(material, loads=load, mesh=dh.Mesh(2, 3, estimate_error=True), solver=solver))
    peak, exact = find(result, defect="defect 0", measure="max_principal"), (27 - 15 * 0.3) / (14 - 10 * 0.3)
    assert peak["value"] == pytest.approx(exact, rel=0.03)
    assert abs(peak["value"] - exact) < peak["error"] < 0.1 * exact


def test_the_square_array_agrees_with_multipoles():
    defects = dh.Defect(name="missing", shapes=[]), dh.Defect(name="pore", replace={"filler": "air"})
    material = bonded([ball(radius=0.4)], *defects, filler=20.0, air=0)
    result = dh.run(study_of(material, loads=ALONG_X, accuracy=1e-4))
    for defect, truth, doubt in [(None, 4.54095, 1e-6), ("missing", 4.888, 1e-3), ("pore", 5.155, 1e-3)]:
        assert_meets(find(result, defect=defect, phase="matrix", measure="gradient"), truth, doubt=doubt)
    assert all(one["bounded"] and one["met"] for one in result.peaks)


def test_a_named_peak_gets_the_accuracy_itself():
    study = study_of(bonded([ball()]), loads=ALONG_X, accuracy=1e-3, accuracy_of="gradient")
    gradients = [one for one in dh.run(study).peaks if one["measure"] == "gradient"]
    assert max(one["error"] / one["value"] for one in gradients) <= 1e-3


def test_layers_that_cool_freely_have_the_stresses_of_a_bimaterial():
    """Equal Poisson ratios and no mean stress give each layer the in-plane stress E (alpha* - alpha) T / (1 - nu)."""
    phases = {"matrix": SOLID | {"alpha": 5e-5}, "filler": SOLID | {"E": 4.0, "alpha": 1e-5}}
    loads = dh.Load("cool", temperature=-100), dh.Load("shear", stress=[2, 0, 0, 0, 3, 4])
    result = dh.run(study_of(bonded([box([0, 0], [0.25, 1])], **phases), loads=loads, mesh=dh.Mesh(2, 1)))
    stress = -100 * ((0.75 * 5e-5 + 0.25 * 4 * 1e-5) / 1.75 - 5e-5) / 0.7
    for measure, factor in {"von_mises": 1, "max_principal": 1, "hydrostatic": 2 / 3}.items():
        assert find(result, load="cool", phase="matrix", measure=measure)["value"] == pytest.approx(factor * stress)
    averages = find(result, "phase_averages", load="cool", phase="filler")
    np.testing.assert_allclose(averages["mean"], np.array([0, -3, -3, 0, 0, 0]) * stress, atol=1e-9)
    for measure, traction in {"normal_traction": 2, "shear_traction": 5}.items():
        assert find(result, "interface_peaks", load="shear", measure=measure)["value"] == pytest.approx(traction)


def test_the_largest_principal_stress_is_the_largest_eigenvalue():
    stresses = np.vstack([np.random.default_rng(0).normal(size=(50, 6)), np.zeros(6), [1, 1, -2, 0, 0, 0]])
    largest = np.linalg.eigvalsh(stresses[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]])[:, -1]
    np.testing.assert_allclose(OF_ELASTICITY.of(stresses.T)[1], largest, atol=1e-7)


CAP = dh.Cap([0.5, 0.5], 0.3, [1, 0], 40)
BOTH = {"matrix", "filler"}


@pytest.mark.parametrize(
    ("material", "in_perfect", "beside_defect"),
    [
        (composite([ball()], [box([0.3, 0.3], [0.7, 0.7])]), set(), BOTH),
        (composite([], dh.Defect(cracks=[dh.Slit([0.5, 0.2], [0.5, 0.8])])), set(), {"matrix"}),
        (composite([ball()], dh.Defect(cracks=[CAP])), set(), BOTH),
        (composite([box([0, 0], [0.5, 1])], []), set(), BOTH),
        (composite([box([0.3, 0.3], [0.7, 0.7])], []), BOTH, BOTH),
        (composite([ball([0, 0])], dh.Defect(shapes=[ball([0, 0]), ball(radius=0.2)])), set(), set()),
        (
            bonded([ball()], dh.Defect(shapes=[ball(), box([0.02, 0.02], [0.15, 0.15], "air")]), air=0),
            set(),
            {"matrix"},
        ),
        (
            bonded([], dh.Defect(shapes=[ball([x, 0.5], 0.2, "air") for x in (0.4, 0.6)]), air=0, dimension=2),
            set(),
            set(),
        ),
    ],
    ids=["square", "slit", "debond", "broken layer", "missing square", "discs", "square pore", "joined pores"],
)
def test_corners_and_crack_tips_have_no_peak(material, in_perfect, beside_defect):
    result = dh.run(study_of(material, loads=ALONG_X, mesh=dh.Mesh(4, 1, estimate_error=False)))
    for defect, expected in {None: in_perfect, "defect 0": beside_defect}.items():
        own = [one for one in result.peaks if one["defect"] == defect]
        assert {one["phase"] for one in own if not one["bounded"]} == expected
        assert all((one["value"] is None) != one["bounded"] for one in own)
    assert ("unbounded" in str(result)) == bool(beside_defect)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ({"name": "a", "stress": [1, 0]}, "another physics"),
        ({"name": "a", "gradient": [1, 0, 0]}, "takes 2 components"),
        ({"name": "a", "gradient": [1, 0], "flux": [1, 0]}, "has both"),
        ({"name": "a", "flux": [0, 0]}, "is zero"),
        ({"name": "a", "flux": [1, 0], "temperature": 3}, "alpha"),
        ([{"name": "a", "flux": [1, 0]}, {"name": "A", "flux": [0, 1]}], "another load is called"),
    ],
)
def test_a_wrong_load_is_refused(loads, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run(dict(composite([ball()])) | {"loads": loads})


def test_a_material_that_is_cut_through_refuses_a_flux_across_the_cut():
    material = bonded([box([0.2, 0], [0.5, 1], "air")], air=0)
    with pytest.raises(dh.ComputationError, match="cut through"):
        dh.run(study_of(material, loads=dh.Load("x", flux=[1, 0]), mesh=dh.Mesh(3, 1, estimate_error=False)))
