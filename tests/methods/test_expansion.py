from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from materials import (
    COARSE,
    ENGINES,
    assert_close,
    ball,
    composite,
    engine_of,
    enumerated,
    exact,
    inclusions,
    laminate,
    study_of,
)

import defect_homog as dh
from defect_homog.methods.clusters import cluster_count, cluster_shapes
from defect_homog.methods.expansion import two_sided


@given(st.integers(1, 7), st.integers(1, 3), st.integers(1, 3))
def test_clusters_count_every_set_of_sites_once(N, d, size):
    sites, density = cluster_shapes(N, d, size)
    assert len(sites) == cluster_count(N, d, size, 1)
    assert density.sum() * N**d == pytest.approx(comb(N**d, size))


@pytest.mark.parametrize("material", [inclusions(), laminate()])
def test_three_orders_equal_those_of_all_512_arrangements(material):
    fem = engine_of(material, "fem")
    expected = enumerated(lambda states: fem.tensors(states, None), 3, [1.0])[:4]
    fem.release()
    for engine in ENGINES:
        assert_close(dh.expand(material, 3, 3, mesh=COARSE, solver=exact(engine)).coefficients, expected, 1e-10)


@pytest.mark.parametrize("engine", ENGINES)
def test_two_kinds_equal_the_enumerated_two_by_two_supercell(engine):
    material = composite([ball()], dh.Defect(shapes=[], weight=3), [ball([0.8, 0.4], 0.25)])
    fem = engine_of(material, "fem")
    expected = enumerated(lambda states: fem.tensors(states, None), 2, [0.75, 0.25])[:4]
    fem.release()
    assert_close(dh.expand(material, 2, 3, mesh=COARSE, solver=exact(engine)).coefficients, expected, 1e-10)


def test_two_identical_kinds_give_what_one_gives():
    twice = composite([ball()], dh.Defect(shapes=[], weight=3), [])
    tables = {"eta": 0.3, "expansion": {"N": 4, "order": 3}, "monte_carlo": {"N": 4, "samples": 4}}
    one, two = (dh.run(study_of(material, solver=exact(), **tables)) for material in (inclusions(), twice))
    assert_close(two.expansions[0].coefficients, one.expansions[0].coefficients, 1e-11)
    assert_close(two.monte_carlo[0].tensors, one.monte_carlo[0].tensors, 1e-11)
    for kind, share in zip(two.summary["expansion"][0]["kinds"], (0.75, 0.25), strict=True):
        assert_close([kind["A1"], kind["A2"], kind["A3"]], share * one.expansions[0].coefficients[1:], 1e-11)


def test_the_pair_map_holds_each_mixed_pair_at_its_offset():
    material = composite([ball()], [], [ball([0.8, 0.4], 0.25)])
    pairs = dh.run(study_of(material, mesh=COARSE, expansion={"N": 4})).pair_interactions(4)
    states = np.zeros((4, 4, 4), dtype=int)
    states[[0, 1], 0, 0], states[[0, 2], 3, 1] = 1, 2
    both, first, second, none = 16 * engine_of(material, "lattice").tensors(states, np.array([0.8, 0.1, 0.1]))
    assert_close([pairs[0, 1, 3, 1], pairs[1, 0, 1, 3]], [both - first - second + none] * 2, 1e-9, scale=none / 16)


@pytest.mark.parametrize("material", [inclusions(), laminate()])
def test_the_limit_is_close_to_a_large_supercell_and_its_error_covers_the_gap(material):
    limit = dh.run(study_of(material, mesh=COARSE, expansion={"N": [5, 10, 20]})).summary["limit"]
    near, far = (dh.expand(material, N, mesh=COARSE).coefficients for N in (80, 160))
    truth = far + (far - near) / 3
    for order in (1, 2):
        gap = np.abs(limit[f"A{order}"] - truth[order])
        assert gap.max() < 1e-4 * np.abs(truth[order]).max()
        assert (gap <= limit["error"][f"A{order}"]).all()


def test_the_limit_of_a_rod_is_the_appendixs():
    result = dh.run(dh.read_study("rod", {"expansion.N": [100, 200, 400]}))
    rod = dh.Rod(40, 20)
    assert_close(result.limit.coefficients, rod.expansion().coefficients, 1e-5)
    assert_close(rod.expansion(order=30)(0.3), rod.effective(0.3), 1e-12)
    for run in result.monte_carlo:
        defects = [result.realization(run.N, run.eta, index).mean() for index in range(run.samples)]
        assert_close(run.tensors.ravel(), rod.effective(defects), 1e-9)


@given(st.lists(st.floats(-5, 5), min_size=6, max_size=6), st.floats(0, 1))
def test_two_sided_reproduces_any_quintic(coefficients, eta):
    polynomial = np.polynomial.Polynomial(coefficients)
    mirrored = np.r_[polynomial(np.polynomial.Polynomial([1, -1])).coef, np.zeros(3)]
    found = two_sided(np.reshape(coefficients[:3], (3, 1, 1)), mirrored[:3].reshape(3, 1, 1), eta)
    assert found.item() == pytest.approx(polynomial(eta), abs=1e-11)


@pytest.mark.parametrize(("material", "tolerance"), [(inclusions(), 5e-5), (laminate(), 5e-4)])
def test_two_sided_follows_monte_carlo_over_the_whole_range(material, tolerance):
    tables = {"expansion": {"N": 20, "two_sided": True}, "monte_carlo": {"N": 20, "control_variates": True}}
    result = dh.run(study_of(material, eta=np.arange(1, 10) / 10, **tables))
    for run, prediction in zip(result.monte_carlo, result.summary["predictions"], strict=True):
        mean, stderr = run.controlled.mean[0, 0], run.controlled.stderr[0, 0]
        gap = abs(prediction["two_sided"][0][0] - mean) - 2 * stderr
        assert gap <= tolerance * mean
        assert gap <= prediction["errors"]["truncation"] + stderr
    assert not result.warnings


def test_a_missing_order_is_named():
    with pytest.raises(AttributeError, match="A3 was not computed"):
        _ = dh.Rod(1, 2).expansion(3).A3
