"""Materials with scatter, against values from mesh-free multipoles and against exact relations."""

import math

import numpy as np
import pytest
from commands import assert_same_summary, summary_of
from in_process import invoke, json_of
from scipy import stats

import defect_homog as dh
from defect_homog.running import completion

DISPLACED = """\
[phases]
resin = 1
fibre = 10

[cell]
background = "resin"
shapes = [{ type = "ball", center = [0.5, 0.5], radius = 0.3, phase = "fibre" }]

[[scatter]]
key = "cell.shapes.0.center"
law = "ball"
radius = 0.17

[monte_carlo]
N = 4
samples = 60
"""


def fibres(*scatter, radius=0.3, fibre=10, resin=1, interfaces=(), **more):
    cell = dh.Cell(background="resin", shapes=[dh.Ball([0.5, 0.5], radius, "fibre")], interfaces=interfaces)
    return dh.Study({"resin": resin, "fibre": fibre}, cell, scatter=scatter, **more)


def assert_covers(answer, truth, doubt=0.0):
    assert answer["met"]
    assert np.abs(np.array(answer["tensor"]) - truth).max() <= answer["error"] + doubt


@pytest.fixture(scope="module")
def displaced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scatter")
    (folder / "study.toml").write_text(DISPLACED)
    return folder, dh.run(folder / "study.toml", folder / "study.h5")


def test_displaced_fibres_have_their_reference_value_and_the_periodic_tensor_is_as_stated(displaced):
    _, result = displaced
    (answer,) = result.answers
    assert_covers(answer, 1.60637 * np.eye(2), 1e-5)
    assert answer["eta"] == 0
    assert answer["errors"]["scatter"] > 0
    assert result.periodic[0, 0] == pytest.approx(1.6029419, abs=result.summary["periodic_error"])
    assert result.predict(0)[0, 0] == answer["tensor"][0][0]
    np.testing.assert_allclose(result.summary["volume_fractions"]["by_state"], [[0.7173, 0.2827]], atol=1e-3)


def test_monte_carlo_agrees_and_its_control_variates_pay(displaced):
    (run,) = displaced[1].summary["monte_carlo"]
    assert np.abs(np.array(run["controlled"]["mean"]) - 1.60637 * np.eye(2)).max() <= run["error"] < 2e-3
    assert np.diag(run["controlled"]["variance_reduction"]).min() > 10


def test_a_realization_is_drawn_and_its_fields_have_its_tensor(displaced):
    folder, result = displaced
    fields = dh.solve_fields(result.study, result.realization(4, 0, 1))
    np.testing.assert_allclose(fields.tensor, result.monte_carlo[0].tensors[1], atol=1e-4)
    invoke("fields", folder / "study.h5", "--sample", 1, "-o", "sample.vtu")
    invoke("report", folder / "study.h5", "-o", "report.html")
    assert len(result.plot("cell").axes) == len(result.plot("realization").axes) == 1
    assert "cell.shapes.0.center" in invoke("show", folder / "study.h5").stdout


def test_three_ranks_give_the_same_result(displaced):
    folder, result = displaced
    assert_same_summary(summary_of("run", folder / "study.toml", ranks=3), result.summary, 1e-9)


def test_a_law_of_scipy_is_stored_and_an_interrupted_run_resumes(monkeypatch):
    study = fibres(dh.Scatter("phases.fibre", stats.uniform(0.1, 9.9)), radius=0.4)
    whole = dh.run(study)
    assert_covers(whole.answers[0], 1.76606 * np.eye(2), 2e-5)
    with monkeypatch.context() as patch:
        patch.setattr(
            completion, "_as_fraction", lambda _, earlier, total, seconds, label: 1 / ("coherent" not in label)
        )
        with pytest.raises(ZeroDivisionError):
            dh.run(study, "result.h5")
    assert not dh.load("result.h5").complete
    dh.run(study, "result.h5")
    assert_same_summary(json_of("show", "result.h5"), whole.summary, 1e-9)
    with pytest.raises(dh.InputError, match=r"scatter\[0\]"):
        dh.run(fibres(dh.Scatter("phases.fibre", stats.uniform(0.2, 9.9)), radius=0.4), "result.h5")


def test_a_list_of_resistances_has_its_reference_value():
    law = dh.Scatter("cell.interfaces.0.resistance", "values", values=[0.02, 1], weights=[7, 3])
    bond = dh.Interface(["resin", "fibre"], resistance=0.5)
    assert_covers(dh.run(fibres(law, radius=0.4, fibre=50, interfaces=bond)).answers[0], 1.70036 * np.eye(2), 1e-5)


def test_equal_shear_moduli_obey_hill_with_scatter_and_defects():
    laws = [
        dh.Scatter("phases.fibre.K", "uniform", low=2, high=30),
        dh.Scatter("cell.shapes.0.radius", "values", values=[0.2, 0.35]),
    ]
    solids = {"resin": {"K": 1, "G": 1}, "fibre": {"K": 9, "G": 1}}
    result = dh.run(fibres(*laws, **solids, physics="elasticity", defects=dh.Defect(shapes=[]), eta=0.3))
    fraction = 0.7 * math.pi * (0.2**2 + 0.35**2) / 2
    modulus = 1 / ((1 - fraction) * 3 / 7 + fraction * math.log(94 / 10) / 28)
    truth = np.diag([2.0, 2, 2, 1, 1, 1]) + (modulus - 2) * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    assert_covers(result.answers[0], truth)


def test_layers_have_the_harmonic_mean_and_the_run_raises_the_order():
    cell = dh.Cell(background="resin", shapes=[dh.Box([0], [0.5], "fibre")])
    laws = [
        dh.Scatter("phases.fibre", "lognormal", std=4),
        dh.Scatter("cell.shapes.0.upper", "uniform", low=0.2, high=0.6),
    ]
    result = dh.run(dh.Study({"resin": 1, "fibre": 2}, cell, scatter=laws, accuracy=1e-6))
    assert_covers(result.answers[0], 1 / (0.6 + 0.4 * (1 + 2**2) / 2), 1e-6)
    assert result.study.scatter[0].order > 3


def test_the_phases_of_an_image_scatter():
    """Discs that are k as often as 1 / k leave the matrix's conductivity, and so do squares (Keller and Dykhne)."""
    cell = dh.Cell(image=np.pad(np.ones((2, 2), dtype=int), 1))
    law = dh.Scatter("phases.1", stats.loguniform(0.25, 4))
    assert_covers(dh.run(dh.Study({"0": 1, "1": 2}, cell, scatter=law, accuracy=3e-3)).answers[0], np.eye(2))


def test_without_the_coherent_cell_monte_carlo_answers():
    law = dh.Scatter("cell.shapes.0.radius", "uniform", low=0.2, high=0.45)
    settings = {"solver": {"engine": "fem"}, "monte_carlo": {"N": 4, "samples": 16}, "mesh": {"resolution": 2}}
    (answer,) = dh.run(fibres(law, accuracy=0.05, **settings)).answers
    assert "Monte Carlo" in answer["method"]
    assert_covers(answer, 1.81669 * np.eye(2))
