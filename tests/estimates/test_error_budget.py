import numpy as np
import pytest
from materials import COARSE, composite, inclusions, study_of

import defect_homog as dh
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.presentation.result import Result, data_of


@pytest.mark.parametrize("degree", [1, 2])
def test_the_discretization_estimate_covers_the_true_error(degree):
    mesh = {"resolution": 8, "degree": degree, "estimate_error": True}
    summary = dh.run(study_of(inclusions(), eta=0.2, mesh=mesh, expansion={"N": 5})).summary
    (prediction,) = summary["predictions"]
    error = abs(prediction["second_order"][0][0] - (30.1354402 - 0.2 * 12.2556599 + 0.04 * 2.2232217))
    assert error <= prediction["errors"]["discretization"] <= 4 * error
    error = abs(summary["periodic"][0][0] - 30.1354402)
    assert error <= summary["periodic_error"] <= 4 * error


def test_the_truncation_estimate_covers_the_exact_rod():
    for prediction in dh.run("rod").summary["predictions"]:
        error = abs(prediction["second_order"][0][0] - dh.Rod(40, 20).effective(prediction["eta"]))
        assert error <= prediction["errors"]["truncation"] + prediction["errors"]["supercell"] <= 3 * error


def test_the_budget_explains_why_a_small_supercell_misses_the_limit():
    tables = {"expansion": {"N": [5, 10, 20], "two_sided": True}, "monte_carlo": {"N": 4, "control_variates": True}}
    summary = dh.run(study_of(inclusions(), eta=0.4, mesh=COARSE, **tables)).summary
    (prediction,), (run,) = summary["predictions"], summary["monte_carlo"]
    gap = abs(prediction["two_sided"][0][0] - run["controlled"]["mean"][0][0])
    assert gap > 10 * prediction["errors"]["sampling"]
    assert gap == pytest.approx(prediction["errors"]["monte_carlo_supercell"], rel=0.2)


@pytest.mark.parametrize("contrast", [1e-3, 1e3])
@pytest.mark.parametrize("two_sided", [False, True])
def test_percolation_earns_a_warning_and_a_dilute_mixture_none(contrast, two_sided):
    squares = composite([], dh.Defect(background="filler"), matrix=1, filler=contrast)
    result = dh.run(study_of(squares, eta=[1e-4, 0.5], mesh=COARSE, expansion={"N": 8, "two_sided": two_sided}))
    assert any("percolation" in warning for warning in result.warnings)
    assert all("eta = 0.5" in warning or "corners" in warning for warning in result.warnings)


def test_a_value_outside_the_bounds_earns_a_warning():
    result = dh.run(study_of(inclusions(), eta=1, mesh=COARSE, expansion={"N": 5, "order": 1}))
    assert any("below the harmonic mean" in warning for warning in result.warnings)
    result = dh.run(study_of(inclusions(), eta=1, mesh=COARSE, expansion={"N": 5}))
    assert any("above the arithmetic mean" in warning for warning in result.warnings)


def test_predictions_use_the_limit_and_any_eta():
    """This rod has the conductivity 40 / (1 + eta). At N = 400 itself, the second order is off by 1e-3 or more."""
    result = dh.run(dh.read_study("rod", {"eta": 0.25, "expansion.N": [100, 200, 400]}))
    assert result.summary["predictions"][0]["second_order"][0][0] == pytest.approx(32.5, abs=1e-4)
    np.testing.assert_allclose(result.predict([0, 0.1, 0.5]).ravel(), [40, 36.4, 30], atol=1e-4)
    with pytest.raises(dh.InputError, match="eta"):
        result.predict(1.5)


def test_an_unfinished_run_whose_triples_are_ahead_of_its_pairs_has_a_summary():
    mesh = {"resolution": 4, "estimate_error": False}
    data = data_of(dh.run(study_of(inclusions(), eta=0.2, mesh=mesh, expansion={"N": [3, 4, 6], "order": 3})))
    del data.store.records["reference/periodic/N=4/clusters=2"]
    assert ErrorAnalysis(data).series is not None
    assert "unfinished" in Result(data).summary
