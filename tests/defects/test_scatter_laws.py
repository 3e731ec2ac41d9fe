"""The laws of [[scatter]]: their rules, the states that they reach, and those that are refused."""

import math
import re
from itertools import product

import numpy as np
import pytest
from scipy import stats

import defect_homog as dh
from defect_homog.estimates.scatter import from_steps
from defect_homog.material.laws import rule_of
from defect_homog.material.quadrature import combined
from defect_homog.material.scatter import all_states, nodes_of
from defect_homog.study.validation import validated

CENTER, RADIUS = "cell.shapes.0.center", "cell.shapes.0.radius"
FIBRE = {"type": "ball", "center": [0.5, 0.5], "radius": 0.3, "phase": "fibre"}
CAP = {"type": "cap", "center": [0.5, 0.5], "radius": 0.3, "direction": [1, 0], "angle": 60}


def study(*scatter, cell=None, **more):
    cell = {"background": "resin", "shapes": [FIBRE], **(cell or {})}
    return validated(dh.Study, {"phases": {"resin": 1, "fibre": 10, "air": 0}, "cell": cell, "scatter": scatter} | more)


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (dh.Scatter(RADIUS, "uniform", low=0.2, high=0.45), stats.uniform(0.2, 0.25)),
        (dh.Scatter(RADIUS, "normal", std=0.1, low=0.25, high=0.45), stats.truncnorm(-0.5, 1.5, 0.3, 0.1)),
        (dh.Scatter(RADIUS, "lognormal", std=0.03), stats.lognorm(math.log(1.01) ** 0.5, scale=0.3 / 1.01**0.5)),
        (dh.Scatter(RADIUS, stats.beta(0.5, 3, 0.2, 0.2)), stats.beta(0.5, 3, 0.2, 0.2)),
        (dh.Scatter(RADIUS, stats.binom(20, 0.3)), stats.binom(20, 0.3)),
        (dh.Scatter(RADIUS, "values", values=range(1, 30)), stats.randint(1, 30)),
    ],
)
def test_four_nodes_have_the_moments_of_their_law(law, truth):
    rule = rule_of(law, (0.3,), 4)
    assert len(rule.weights) == 4
    for degree in range(5):
        assert rule.weights @ rule.nodes[:, 0] ** degree == pytest.approx(truth.moment(degree), rel=1e-6)


@pytest.mark.parametrize(("d", "order"), [(1, 3), (2, 3), (2, 4), (3, 3)])
def test_the_rule_in_a_ball_has_its_moments(d, order):
    rule = rule_of(dh.Scatter(CENTER, "ball", radius=1), (0.0,) * d, order)
    x = rule.nodes @ np.arange(1, d + 1) / np.linalg.norm(np.arange(1, d + 1))
    moments = [rule.weights @ x**degree for degree in range(6)]
    np.testing.assert_allclose(moments, [1, 0, 1 / (d + 2), 0, 3 / (d + 2) / (d + 4), 0], atol=1e-9)


def test_measured_points_are_reduced_to_a_few_with_their_moments():
    points = np.random.default_rng(0).normal(size=(300, 2))
    rule = rule_of(dh.Scatter(CENTER, "values", values=points), (0.0, 0.0), 2)
    assert len(rule.weights) <= 10
    for powers in [(1, 0), (1, 1), (0, 2), (2, 1)]:
        assert rule.weights @ (rule.nodes**powers).prod(axis=1) == pytest.approx((points**powers).prod(axis=1).mean())


def test_six_keys_need_a_fraction_of_the_grid_and_keep_the_mixed_moments():
    rule = rule_of(dh.Scatter(RADIUS, "uniform", low=0, high=1), (0.5,), 3)
    nodes, weights = combined([rule] * 6, 600)
    assert len(weights) < 3**6 / 2
    assert weights.min() > 0
    for powers in (np.array(one) for one in product((0, 1, 2, 5), repeat=6) if sum(one) <= 5):
        assert weights @ (rule.nodes[nodes, 0] ** powers).prod(axis=1) == pytest.approx(1 / (1 + powers).prod())


def test_a_defect_scatters_with_what_it_takes_over_and_a_cap_follows_its_fibre():
    defects = [{"cracks": [CAP]}, {"shapes": []}, {"replace": {"fibre": "air"}}]
    laws = {"key": CENTER, "law": "ball", "radius": 0.1}, {"key": "Phases.fibre", "law": "values", "values": [5, 20]}
    material = study(*laws, defects=defects)
    states = all_states(material)
    perfect, debonded, missing, void = (
        [states[i] for i in np.flatnonzero(p)] for p in nodes_of(material).probabilities[0]
    )
    assert [len(one) for one in (perfect, debonded, missing, void)] == [14, 14, 1, 7]
    assert len({one.cell.cracks[0].center for one in debonded}) == 7
    assert all(one.cell.cracks[0].center == one.cell.shapes[0].center for one in debonded)


def test_the_room_of_a_fibre_is_that_of_the_real_outline():
    radius, law = 0.3894, {"key": CENTER, "law": "ball", "radius": 0.2}
    rhombus = {
        "lattice": [[1, 0], [0.5, 0.75**0.5]],
        "shapes": [FIBRE | {"center": [0.75, 0.75**0.5 / 2], "radius": radius}],
    }
    hexagon = {"lattice": "hexagonal", "shapes": [FIBRE | {"center": [0, 0], "radius": radius}]}
    for cell, half_width in ((rhombus, 0.75**0.5 / 2), (hexagon, 0.5)):
        with pytest.raises(dh.InputError, match="leaves the cell; the largest radius that fits") as refusal:
            study(law, cell=cell)
        limit = float(str(refusal.value).split()[-1])
        assert limit == pytest.approx(half_width - radius, abs=1e-4)
        assert study(law | {"radius": limit}, cell=cell).accuracy == 1e-3


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        (
            [(RADIUS, "uniform", {"low": 0.2, "high": 0.6})],
            "scatter[0].high: the law reaches 0.6, where the ball leaves",
        ),
        ([(RADIUS, "uniform", {"low": -0.1, "high": 0.4})], "its values should be above 0"),
        ([(RADIUS, "lognormal", {"std": 0.05})], "the largest value that fits is 0.5, so cut the law off with `high`"),
        ([("phases.fibre", "normal", {"std": 3})], "cut the law off with `low`, or lower std to 1.666"),
        ([("phases.fibre", "values", {"values": [3, -1]})], "the phase 'fibre' is impossible"),
        ([("phases.fibre", "values", {"values": [3, math.inf]})], "remove that value"),
        ([("phases.fibre", stats.norm(10, 3), {})], "the phase 'fibre' is impossible"),
        (
            [(CENTER, "ball", {"radius": 0.1}), (RADIUS, "uniform", {"low": 0.2, "high": 0.45})],
            f"together with the law of {CENTER}; the largest value that fits is 0.4",
        ),
        ([("cell.cracks.0.angle", "uniform", {"low": 90, "high": 200})], "the largest value that fits is 1"),
        ([("cell.cracks.0.radius", "normal", {"std": 0.01})], "this cap lies on shapes[0], and follows it"),
        ([(CENTER, "ball", {"radius": 0.1}), (CENTER + ".1", "normal", {"std": 0.01})], "already follows the law"),
        ([(CENTER, "normal", {"std": 0.01})], "radius: is required for a point"),
        ([(CENTER, "uniform", {"low": 0.4, "high": 0.6})], f"name one of them, as in {CENTER}.0"),
        ([(CENTER, "values", {"values": [0.4, 0.6]})], "each should be a list of 2 numbers"),
        ([(RADIUS, "normal", {"std": 0.01, "low": 0.4})], "low: leaves nothing of a law"),
        ([(RADIUS, "uniform", {"low": 0.3, "high": 0.2})], "high: should exceed low"),
        ([(RADIUS, "uniform", {"low": 0.2, "high": 0.3, "std": 1})], "std: does not apply"),
        ([(RADIUS, "values", {"values": [0.2, 0.3], "weights": [1]})], "give one for each of the 2 values"),
        ([(RADIUS, "weibull", {})], "should be 'uniform', 'normal'"),
        ([(RADIUS, stats.gamma, {})], "a frozen law of scipy.stats"),
        ([("cell.shapes.1.radius", "normal", {"std": 0.01})], "cell.shapes has 1 items"),
        ([("phases.fiber", "normal", {"std": 0.01})], "did you mean 'fibre'?"),
        ([("phases.air", "uniform", {"low": 1, "high": 2})], "no cell holds the phase 'air'"),
        ([("cell.shapes.0.phase", "normal", {"std": 0.01})], "cannot scatter"),
        ([("mesh.degree", "normal", {"std": 0.01})], "name a number of a shape"),
    ],
)
def test_a_wrong_law_is_refused_with_its_cause(laws, message):
    with pytest.raises(dh.InputError, match=re.escape(message)):
        study(*({"key": key, "law": law, **more} for key, law, more in laws), cell={"cracks": [CAP]})


def test_scatter_has_no_series_in_eta():
    with pytest.raises(dh.InputError, match="expansion: is about a periodic material"):
        study({"key": CENTER, "law": "ball", "radius": 0.1}, defects={"shapes": []}, expansion={"N": 3})


def test_the_error_of_a_rule_holds_although_successive_orders_may_happen_to_agree():
    """The mean of 1 / (k + c), which is how a ball acts, for k uniform. Gauss's errors change sign irregularly."""
    for low, ratio in product((0.03, 0.3), (5, 30, 200, 1000)):
        law = dh.Scatter("phases.fibre", "uniform", low=low, high=low * ratio)
        rules = [rule_of(law, (1.0,), order) for order in range(1, 8)]
        for c in np.geomspace(0.3, 5, 25):
            truth = math.log((law.high + c) / (low + c)) / (law.high - low)
            means = np.array([rule.weights @ (1 / (rule.nodes + c)) for rule in rules]).reshape(-1, 1, 1, 1)
            for lowest, lower, mean in zip(means, means[1:], means[2:], strict=False):
                error = from_steps([mean - lower, lower - lowest], np.zeros(1)).error.of_entries(1)
                assert abs(mean - truth) <= error + 1e-7 * truth
