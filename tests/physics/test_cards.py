"""The material card. scripts/check_card.py loads such cards into CalculiX."""

from pathlib import Path

import numpy as np
import pytest
from in_process import invoke
from materials import assert_close, box, inclusions, study_of
from solids import VOIGT, anisotropic, solid

import defect_homog as dh
from defect_homog.physics.catalogue import PHYSICS

#: As in the manuals of both programs.
ENTRIES = "1111 1122 2222 1133 2233 3333 1112 2212 3312 1212 1113 2213 3313 1213 1313 1123 2223 3323 1223 1323 2323"


def data_under(keyword, lines):
    rest = "\n".join(lines).split(keyword)[1].split("*")[0].strip().splitlines()[1:]
    return [float(word) for line in rest for word in line.split(",")]


def in_card_order(C):
    indices = np.array([list(entry) for entry in ENTRIES.split()], dtype=int) - 1
    return [C[VOIGT[i, j], VOIGT[k, m]] for i, j, k, m in indices]


def test_the_command_writes_the_prediction_in_the_programs_order():
    random = np.random.default_rng(0)
    material = solid([box([0], [0.4])], [], matrix=anisotropic(random, 2e9), filler=anisotropic(random, 9e9), d=1)
    result = dh.run(dh.Study(**dict(material), expansion={"N": [4]}), "layers.h5")
    done = invoke("card", "layers.h5", "--eta", 0.2, "--name", "Stack-1", "-o", "stack.inp")
    lines = Path("stack.inp").read_text().splitlines()
    assert "*MATERIAL, NAME=Stack-1" in lines
    assert max(map(len, lines)) <= 132
    assert_close(data_under("*ELASTIC", lines), in_card_order(result.predict(0.2)), 1e-8)
    assert_close(data_under("*EXPANSION", lines), result.cte(0.2)[[0, 1, 2, 5, 4, 3]] / [1, 1, 1, 2, 2, 2], 1e-8)
    assert "--for abaqus" in done.stderr
    assert "should be a letter" in invoke("card", "layers.h5", "--name", "a,b", status=2).stderr


def comments_of(card):
    heading = card[: card.index("\n*MATERIAL")].splitlines()
    assert card.isascii()
    assert all(line.startswith("** ") and len(line) <= 132 for line in heading)
    return " ".join(" ".join(line[2:] for line in heading).split())


def test_a_card_and_the_result_never_take_an_unknown_error_for_zero():
    tables = {"eta": 0.1, "expansion": {"N": [2, 3]}, "monte_carlo": {"N": 2, "samples": 3}}
    result = dh.run(study_of(inclusions(), mesh={"resolution": 4, "estimate_error": False}, **tables), "coarse.h5")
    assert result.error() == result.error(0.1) == result.monte_carlo[0].error == result.limit.error.min() == np.inf
    done = invoke("card", "coarse.h5", "--eta", 0.1, "--for", "abaqus")
    assert "The error of the conductivity is UNKNOWN: that from the mesh is not estimated" in comments_of(done.stdout)
    assert "the mesh is not estimated" in done.stderr


def test_a_card_beyond_the_reach_of_the_series_says_so():
    """With nearly all its stiff fibres gone, the first order falls below the bare matrix."""
    material = solid([box([0, 0], [0.5, 0.5])], [], matrix={"E": 1, "nu": 0.3}, filler={"E": 20, "nu": 0.3})
    result = dh.run(study_of(material, eta=0.02, mesh=dh.Mesh(4, 3), expansion={"N": 5, "order": 1}), "stiff.h5")
    near = comments_of(result.card(0.02))
    assert "WARNING" not in near
    assert result.error(0.02) <= float(near.rpartition("at most ")[2].rstrip(".")) <= 1.1 * result.error(0.02)
    assert result.constants(0.98)["E1"] < 1
    done = invoke("card", "stiff.h5", "--eta", 0.98)
    assert "WARNING: at eta = 0.98" in comments_of(done.stdout)
    assert "warning: at eta = 0.98" in done.stderr


def test_a_name_in_a_warning_stays_within_the_cards_comments():
    name = "résine\n*ELASTIC"
    material = dh.Material({"a": 1, name: 2}, {"dimension": 1, "background": "a"}, {"replace": {name: "a"}})
    assert "holds no 'r\\xe9sine *ELASTIC'" in comments_of(dh.run(material).card())


def test_a_sheet_is_a_solid_whose_plane_is_uncoupled():
    Q = np.array([[9.0, 2, 1], [2, 6, -1], [1, -1, 3]])
    lines = PHYSICS["plane stress"].card(Q, np.array([1.0, 2, 3]), "abaqus")
    assert data_under("*ELASTIC", lines) == [9, 2, 6, 0, 0, 6, 1, -1, 0, 3, 0, 0, 0, 0, 6, 0, 0, 0, 0, 0, 6]
    assert data_under("*EXPANSION", lines) == [1, 2, 0, 3, 0, 0]


@pytest.mark.parametrize(("program", "expected"), [("abaqus", [7, 1, 8, 2, 3, 9]), ("calculix", [7, 8, 9, 1, 2, 3])])
def test_each_program_gets_a_conductivity_in_its_own_order(program, expected):
    lines = PHYSICS["conduction"].card(np.array([[7.0, 1, 2], [1, 8, 3], [2, 3, 9]]), None, program)
    assert data_under("*CONDUCTIVITY", lines) == expected


@pytest.mark.parametrize(("tensor", "cause"), [([[2, 1], [0, 2]], "not symmetric"), ([[1, 2], [2, 1]], "not positive")])
def test_a_tensor_that_a_card_cannot_hold_is_refused(tensor, cause):
    with pytest.raises(ValueError, match=cause):
        PHYSICS["conduction"].card(np.array(tensor), None, "abaqus")


@pytest.mark.parametrize(("d", "axes"), [(1, "axes 2 and 3 (y and z)"), (2, "axis 3 (z)")])
def test_a_card_warns_of_the_axes_that_hold_a_placeholder(d, axes, caplog):
    card = dh.run(dh.Material({"a": 1}, {"dimension": d, "background": "a"})).card()
    warning = f"the conductivity along {axes} is a placeholder"
    assert f"WARNING: {warning}" in comments_of(card)
    assert warning in caplog.text
