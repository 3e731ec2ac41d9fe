from functools import cache
from itertools import product

import numpy as np
import pytest
from materials import COARSE, ball, composite, engine_of, inclusions, laminate, study_of

import defect_homog as dh
from defect_homog.estimates.stored import cluster_terms
from defect_homog.methods.control_variates import controlled_estimate
from defect_homog.methods.realizations import realization, state_probabilities
from defect_homog.presentation.result import data_of


def test_realizations_follow_the_documented_recipe():
    """Stored results hold only the seed, so these arrangements of release 2 must never change."""
    assert realization(3, 4, 2, 2, 0.4, np.ones(1)).tolist() == [[1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 1]]
    three_kinds = realization(2**63, 2, 3, 1000, 0.7, np.array([0.2, 0.3, 0.5]))
    assert three_kinds.tolist() == [[[3, 0], [0, 2]], [[3, 0], [2, 0]]]


def test_defects_only_appear_as_eta_grows_and_kinds_follow_their_weights():
    few, many = (realization(0, 300, 2, 0, eta, np.array([0.25, 0.75])) for eta in (0.2, 0.6))
    assert (few[few > 0] == many[few > 0]).all()
    np.testing.assert_allclose(np.bincount(many.ravel()) / many.size, [0.4, 0.15, 0.45], atol=0.006)


def test_statistics_are_those_of_the_stored_tensors():
    run = dh.sample(laminate(), 3, 0.5, 7, mesh=COARSE)
    np.testing.assert_allclose(run.mean, run.tensors.mean(axis=0))
    np.testing.assert_allclose(run.stderr, run.tensors.std(axis=0, ddof=1) / np.sqrt(7))
    assert dh.sample(laminate(), 3, 0.5, 1, mesh=COARSE).stderr is None


@pytest.mark.parametrize(("material", "least"), [(inclusions(), 5000), (laminate(), 200)])
def test_control_variates_reduce_the_variance(material, least):
    run = dh.sample(material, 20, 0.4, 200, control_variates=True)
    assert (run.stderr[0, 0] / run.controlled.stderr[0, 0]) ** 2 > least
    assert abs(run.controlled.mean - run.mean)[0, 0] < 3 * run.stderr[0, 0]


MATERIALS = {
    "inclusions": inclusions(),
    "laminate": laminate(),
    "two kinds": composite([ball()], [], [ball(radius=0.2)]),
}


@cache
def enumeration(name, N):
    """The control variates' terms, the kinds' weights, and every arrangement with its tensor."""
    tables = {"eta": 0.5, "monte_carlo": {"N": N, "samples": 1, "control_variates": True}}
    data = data_of(dh.run(study_of(MATERIALS[name], mesh={"resolution": 6, "estimate_error": False}, **tables)))
    terms = [cluster_terms(data, N, point) for point in data.plan.control_points]
    count = 1 + len(data.plan.weights)
    states = np.array(list(product(range(count), repeat=N * N)))
    table = engine_of(MATERIALS[name], "lattice").tensors(states.reshape(-1, N, N), np.full(count, 1 / count))
    return terms, np.array(data.plan.weights), states, table


def trials(name, N, eta, seeds):
    """The errors and standard errors of entry (1,1) from 40 samples, against the mean over all arrangements."""
    terms, weights, states, table = enumeration(name, N)
    p = state_probabilities(eta, weights)
    truth = p[states].prod(axis=1) @ table[:, 0, 0]
    found = []
    for seed in range(seeds):
        drawn = np.array([realization(seed, N, 2, index, eta, weights) for index in range(40)])
        tensors = table[np.ravel_multi_index(drawn.reshape(40, -1).T, (len(p),) * N * N)]
        estimate = controlled_estimate(tensors, drawn, p, terms)
        found.append((estimate.mean[0, 0] - truth, estimate.stderr[0, 0]))
    return np.transpose(found)


@pytest.mark.parametrize("material", ["inclusions", "laminate"])
@pytest.mark.parametrize("eta", [0.4, 0.7])
def test_controlled_intervals_cover_the_exact_mean_without_bias(material, eta):
    errors, stderrs = trials(material, 3, eta, 200)
    assert 0.90 <= np.mean(np.abs(errors) <= 1.96 * stderrs) <= 0.99
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(200)


@pytest.mark.parametrize("eta", [1e-4, 0.01, 0.1, 0.99])
def test_intervals_still_cover_where_defects_are_rare(eta):
    errors, stderrs = trials("laminate", 3, eta, 100)
    assert np.mean(np.abs(errors) <= 1.96 * stderrs + 1e-10) >= 0.9


def test_controls_serve_several_kinds():
    errors, stderrs = trials("two kinds", 2, 0.4, 100)
    assert np.mean(np.abs(errors) <= 1.96 * stderrs) >= 0.9
    assert stderrs.mean() < 0.01


def test_a_target_error_decides_the_number_of_samples():
    run = dh.sample(inclusions(), 4, 0.4, 10, target_stderr=0.1, mesh=COARSE)
    assert run.samples > 10
    assert run.stderr.max() <= 0.1
    assert dh.sample(inclusions(), 4, 0.4, -(-2 * run.samples // 3) - 1, mesh=COARSE).stderr.max() > 0.09


def test_samples_that_are_all_alike_do_not_meet_a_target(caplog):
    request = {"N": 2, "samples": 10, "target_stderr": 1.0, "max_samples": 30}
    result = dh.run(study_of(inclusions(), eta=1e-6, mesh=COARSE, monte_carlo=request))
    assert result.monte_carlo[0].samples == 30
    assert "max_samples was reached" in caplog.text
    assert "almost all realizations are alike" in caplog.text
