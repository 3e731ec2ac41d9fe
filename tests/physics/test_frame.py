"""The frame "lamina", against the same material turned by tensor algebra."""

import numpy as np
import pytest
from materials import assert_close, ball, box, study_of
from solids import anisotropic, solid, turned, turned_strain

import defect_homog as dh

#: Its rows are the lamina's axes 1, 2 and 3 in the cell's.
TO_LAMINA = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
STRAIN = np.array([1.0, -2, 3, 4, -5, 6]) * 1e-3
TABLES = {"mesh": dh.Mesh(3, 2), "eta": 0.1, "expansion": {"N": [2, 3]}}


@pytest.fixture(scope="module")
def both():
    """One anisotropic material, given in the lamina's axes and in the cell's."""
    random = np.random.default_rng(3)
    given = {"matrix": anisotropic(random, 1), "filler": anisotropic(random, 5)}
    in_cell = {
        name: {"C": turned(one["C"], TO_LAMINA.T), "alpha": turned_strain(one["alpha"], TO_LAMINA.T)}
        for name, one in given.items()
    }
    shapes = [box([0.1, 0.2], [0.8, 0.6])], []
    lamina = dict(solid(*shapes, **given)) | {"frame": "Lamina", "title": "T300\n*in époxy", "unit": "GPa"}
    return dh.run(lamina | TABLES), dh.run(study_of(solid(*shapes, **in_cell), **TABLES))


def test_tensors_stay_in_the_cells_axes_and_constants_turn(both):
    lamina, plain = both
    assert_close(lamina.predict(0.1), plain.predict(0.1), 1e-8)
    S, constants = np.linalg.inv(turned(plain.predict(0.1), TO_LAMINA)), lamina.constants(0.1)
    assert [constants[name] for name in ("E1", "E2", "E3", "G23", "G13", "G12")] == pytest.approx(1 / S.diagonal())
    assert constants["nu12"] == pytest.approx(-S[0, 1] / S[0, 0])
    assert_close(lamina.cte(0.1), turned_strain(plain.cte(0.1), TO_LAMINA), 1e-7)
    assert [constants[f"alpha{i}"] for i in range(1, 7)] == pytest.approx(lamina.cte(0.1))


def test_errors_and_entries_go_with_their_constants(both):
    lamina, plain = (one.summary["predictions"][0] for one in both)
    for own, other in {"E1": "E3", "E2": "E1", "G12": "G13", "nu12": "nu31"}.items():
        assert lamina["constants_error"][own] == pytest.approx(plain["constants_error"][other], rel=1e-3)
    assert lamina["cte_error"][0] == pytest.approx(plain["cte_error"][2], rel=1e-3)
    assert both[0].infer(plain["second_order"][2][2], entry="C11", within=(0, 0.3)).eta == pytest.approx(0.1)


def test_a_card_is_in_the_frame_and_says_so(both):
    lamina, plain = both
    card = lamina.card(0.1, program="abaqus")
    assert card.startswith("** T300 *in \\xe9poxy\n")
    assert "in GPa" in card
    assert "1 = z (the fibres)" in card
    assert "3 = z (along the fibres)" in plain.card(program="abaqus")
    first = card.split("ANISOTROPIC\n")[1].split(",")[:3]
    assert_close(list(map(float, first)), turned(plain.predict(0.1), TO_LAMINA)[[0, 0, 1], [0, 1, 1]], 1e-7)


def test_engineering_constants_name_the_couplings_that_they_lose(both):
    lamina, _ = both
    comments, _, rest = lamina.card(engineering=True).partition("*ELASTIC, TYPE=ENGINEERING CONSTANTS\n")
    names = ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23", "alpha1", "alpha2", "alpha3")
    numbers = rest.replace("*EXPANSION, TYPE=ORTHO", "").replace(",", " ").split()
    assert list(map(float, numbers)) == pytest.approx([lamina.constants()[name] for name in names])
    assert "WARNING: the material is not orthotropic" in comments
    assert "alpha4" in comments
    assert "C12" not in comments
    assert "WARNING" not in dh.run(study_of(solid([ball()]), mesh=dh.Mesh(4, 3))).card(engineering=True)


def test_loads_are_given_in_the_frame():
    material = dict(solid([ball()])) | {"mesh": dh.Mesh(3, 2)}
    lamina = dh.run(material | {"frame": "lamina", "loads": [dh.Load("any", strain=STRAIN)]})
    plain = dh.run(material | {"loads": [dh.Load("any", strain=turned_strain(STRAIN, TO_LAMINA.T))]})
    assert [one["value"] for one in lamina.peaks] == pytest.approx([one["value"] for one in plain.peaks])


def test_a_phase_with_its_own_axes_keeps_them():
    carbon = {"E1": 230, "E2": 15, "G12": 15, "G23": 7, "nu12": 0.2}
    for own, stiff in (({}, "E1"), ({"axes": [0, 0, 1]}, "E1"), ({"angle": 0}, "E2"), ({"axes": [0, 1, 0]}, "E3")):
        cell = {"dimension": 2, "background": "carbon"}
        study = {"physics": "elasticity", "frame": "lamina", "phases": {"carbon": carbon | own}, "cell": cell}
        result = dh.run(study | {"mesh": dh.Mesh(1)})
        assert result.constants()[stiff] == pytest.approx(230)
        assert not result.warnings


@pytest.mark.parametrize(
    ("physics", "d", "cause"),
    [("conduction", 2, "in conduction"), ("plane stress", 2, "in plane stress"), ("elasticity", 3, "is 3D")],
)
def test_a_frame_is_refused_where_there_is_no_lamina(physics, d, cause):
    phases = {"a": 1 if physics == "conduction" else {"E": 1, "nu": 0.3}}
    with pytest.raises(dh.InputError, match=f"frame: .*2D section.*{cause}"):
        dh.run({"physics": physics, "frame": "lamina", "phases": phases, "cell": {"dimension": d, "background": "a"}})


def test_a_title_and_a_unit_may_be_added_to_a_finished_run():
    study = dict(solid([ball()])) | {"accuracy": 0.1}
    first = dh.run(study, "labelled.h5")
    again = dh.run(study | {"title": "Boron", "unit": "GPa"}, "labelled.h5")
    assert dh.load("labelled.h5").summary == again.summary == {"title": "Boron", "unit": "GPa"} | first.summary
