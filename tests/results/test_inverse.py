import json
from pathlib import Path

import numpy as np
import pytest
from in_process import invoke
from materials import box, composite, study_of

import defect_homog as dh
from defect_homog.estimates.saving import save
from defect_homog.presentation.result import data_of


def rod(reference, defect, **tables):
    material = composite([], [box([0], [1])], matrix=reference, filler=defect, dimension=1)
    return dh.run(study_of(material, eta=[0.1], **tables))


def conductivity(eta):
    return 1 / ((1 - eta) / 4 + eta / 1)


@pytest.fixture(scope="module")
def exact():
    return rod(4, 1, accuracy=1e-6)


@pytest.fixture(scope="module")
def truncated():
    return rod(4, 1, expansion={"N": [10, 20, 40]})


@pytest.mark.parametrize("eta", [0.003, 0.2, 0.9])
def test_the_interval_is_that_of_the_closed_form(exact, eta):
    measured = conductivity(eta)
    rate = exact.infer(measured, 0.01)
    assert rate.eta == pytest.approx(eta, abs=1e-9)
    assert [conductivity(end) for end in rate.interval] == pytest.approx([measured + 0.01, measured - 0.01], abs=1e-4)
    assert rate.errors["measurement"] == pytest.approx(rate.error, rel=0.01)


@pytest.mark.parametrize("eta", [0.01, 0.03, 0.05])
def test_our_own_error_widens_the_interval_to_the_true_rate(truncated, eta):
    rate = truncated.infer(conductivity(eta))
    assert rate.interval[0] <= eta <= rate.interval[1]
    assert rate.error < eta / 4
    assert rate.errors == {"measurement": 0, "computation": rate.error}
    assert "not ruled out" in rate.warnings[0]


def test_a_value_just_beyond_the_flawless_one_bounds_the_rate(exact):
    rate = exact.infer(4.01, 0.05)
    assert (rate.eta, rate.interval[0]) == (0, 0)
    assert conductivity(rate.interval[1]) == pytest.approx(3.96, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((5,), {}, "no defect rate gives A11 = 5: from eta = 0 to 1 it lies between 1 and 4"),
        ((2, 10), {}, "every rate"),
        ((np.nan,), {}, "finite"),
        ((2, -1), {}, "uncertainty"),
        ((2,), {"within": (0.5, 0.2)}, "within"),
        ((2,), {"entry": "E1"}, "a row and a column"),
    ],
)
def test_a_question_without_an_answer_is_refused(exact, arguments, options, message):
    with pytest.raises(dh.InputError, match=message):
        exact.infer(*arguments, **options)


def test_a_rate_beyond_the_reach_of_the_series_is_not_guessed(truncated):
    for eta in (0.1, 0.6):
        with pytest.raises(dh.InputError, match="cannot be trusted"):
            truncated.infer(conductivity(eta))
    with pytest.raises(dh.InputError, match="no finished expansion"):
        rod(4, 1).infer(3)


def test_two_rates_that_fit_are_refused_until_a_range_chooses():
    """Layers of one modulus and unlike Poisson ratios are stiffer together than either alone."""
    phases = {"a": {"E": 1, "nu": 0}, "b": {"E": 1, "nu": 0.4}}
    tables = {"phases": phases, "cell": {"dimension": 1, "background": "a"}, "defects": {"background": "b"}}
    result = dh.run({"physics": "elasticity", "accuracy": 1e-6, "eta": 0.2, **tables})
    measured = result.constants(0.2)["E2"]
    with pytest.raises(dh.InputError, match=r"several defect rates .* near eta = 0\.2 and"):
        result.infer(measured, entry="E2")
    with pytest.raises(dh.InputError, match="say what was measured"):
        result.infer(measured)
    save(data_of(result), Path("layers.h5"))
    done = invoke(*f"infer layers.h5 --measured {measured} --entry E2 --within 0 0.4 --json".split())
    assert json.loads(done.stdout)["eta"] == pytest.approx(0.2, abs=1e-6)
