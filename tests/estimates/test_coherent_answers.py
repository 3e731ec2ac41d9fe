"""Strong defects at high rates: the answers, curves and errors that come from the coherent cell."""

import numpy as np
import pytest
from commands import assert_same_summary, summary_of
from materials import ball, composite, inclusions, study_of

import defect_homog as dh
from defect_homog.methods.task_sets import Coherent
from defect_homog.running import worker

#: Fibres of which some are missing and some are pores. A mesh-free code gives 1.33334, good to 1e-5.
THREE_STATES = """
eta = 0.5
phases = { matrix = 1, fibre = 20, pore = 0 }
cell = { background = "matrix", shapes = [{ type = "ball", center = [0.5, 0.5], radius = 0.4, phase = "fibre" }] }
defects = [{ shapes = [], weight = 3 }, { replace = { fibre = "pore" }, weight = 2 }]
"""


def test_three_states_have_the_same_answer_after_an_interruption_and_on_three_ranks(tmp_path, monkeypatch):
    (tmp_path / "three.toml").write_text(f"accuracy = 1e-4{THREE_STATES}")
    whole = dh.run("three.toml")
    (answer,) = whole.answers
    assert answer["met"]
    assert "coherent cell" in answer["method"]
    assert np.abs(answer["tensor"] - 1.33334 * np.eye(2)).max() <= answer["error"]
    assert {"expansion", "limit", "predictions"} <= whole.summary.keys()
    compute = worker.EngineCache.compute

    def stop_at_the_first_size(self, allocation, indices):
        if isinstance(allocation.task_set, Coherent) and allocation.task_set.N == 8:
            raise KeyboardInterrupt
        return compute(self, allocation, indices)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(worker.EngineCache, "compute", stop_at_the_first_size)
        dh.run("three.toml", "three.h5")
    assert not dh.load("three.h5").complete
    assert_same_summary(summary_of("run", "three.toml", ranks=3), whole.summary, 1e-10)
    assert dh.run("three.toml", "three.h5").summary == dh.load("three.h5").summary


def test_the_whole_curve_of_dual_discs_obeys_kellers_relation():
    material = dh.Material(
        phases={"matrix": 1, "filler": 100, "dual": 0.01},
        cell=dh.Cell(background="matrix", shapes=[ball(radius=0.4)]),
        defects=[dh.Defect(replace={"filler": "dual"})],
    )
    result = dh.run(study_of(material, eta=0.3, accuracy=3e-4))
    for eta in (0.08, 0.3, 0.42):
        values = result.predict([eta, 1 - eta])[:, 0, 0]
        relative_errors = [result.error(eta), result.error(1 - eta)] / values
        assert abs(values.prod() - 1) <= relative_errors.sum() < 2e-3
    rate = result.infer(1.0)
    assert abs(rate.eta - 0.5) <= rate.error < 1e-3


def test_monte_carlo_with_several_kinds_is_given_the_bias_of_its_supercell(tmp_path):
    tables = "mesh = { resolution = 4, degree = 3 }\nmonte_carlo = { N = 3, samples = 400, control_variates = true }"
    (tmp_path / "three.toml").write_text(THREE_STATES + tables)
    (run,) = dh.run("three.toml").summary["monte_carlo"]
    bias, errors = run["controlled"]["mean"][0][0] - 1.33334, run["errors"]
    assert errors["sampling"] < 0.3 * bias
    assert bias < run["error"]
    assert errors["supercell"] < 1.7 * bias


def test_where_there_is_no_coherent_cell_no_answer_is_met():
    """Pores at this rate leave no path, or hardly one."""
    pores = composite([], dh.Defect(background="filler"), matrix=1, filler=0)
    mesh, sampling = {"resolution": 2, "degree": 2, "grading": 1}, {"N": 6, "samples": 10}
    (answer,) = dh.run(study_of(pores, eta=0.55, accuracy=1e-3, mesh=mesh, monte_carlo=sampling)).answers
    assert not answer["met"]
    assert "coherent" not in answer["method"]


def test_an_engine_without_the_coherent_cell_goes_on_with_the_series():
    mesh = {"resolution": 2, "degree": 2}
    study = study_of(inclusions(), eta=0.4, accuracy=3e-2, mesh=mesh, expansion={"N": [2, 3]}, solver={"engine": "fem"})
    (answer,) = dh.run(study).answers
    assert "coherent" not in answer["method"]
    assert abs(answer["tensor"][0][0] - 25.56203) <= answer["error"]
