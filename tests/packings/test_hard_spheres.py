"""The arrangements of a packing: their geometry, and their equilibrium."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from packed import contact_value, known_contact_value, surface_distances

from defect_homog.base.errors import InputError
from defect_homog.base.model import BadKey
from defect_homog.material.lattices import UNIT_BALL
from defect_homog.material.packing import Packing, check_fraction, crystallization, particles
from defect_homog.study.validation import validated

LAWS = [
    3.5,
    {"law": "normal", "mean": 3.5, "std": 0.2},
    {"law": "lognormal", "mean": 1e-6, "std": 3e-7},
    {"law": "uniform", "low": 1, "high": 2},
    {"law": "values", "values": [1, 2], "weights": [3, 1]},
]
MEAN_RADII = [3.5, 3.5, 1e-6, 1.5, 1.25]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([2, 3]), st.floats(0.01, 1), st.integers(0, 4), st.integers(16, 70), st.integers(0, 2**64 - 1))
def test_a_realization_has_the_fraction_and_keeps_the_gap(d, density, law, count, seed):
    packing = Packing("a", density * {2: 0.65, 3: 0.45}[d], radius=LAWS[law], seed=seed)
    one = particles(packing, d, count, 3)
    assert UNIT_BALL[d] * (one.radii**d).sum() / one.side**d == pytest.approx(packing.fraction, rel=1e-8)
    assert surface_distances(one).min() >= 0.02 * 2 * MEAN_RADII[law] * (1 - 1e-6)
    assert one.centres.min() >= 0
    assert one.centres.max() < one.side


@pytest.mark.parametrize(("d", "fraction", "samples"), [(2, 0.3, 100), (2, 0.65, 20), (3, 0.2, 30), (3, 0.45, 8)])
def test_the_contact_value_agrees_with_the_equation_of_state(d, fraction, samples):
    value, stderr = contact_value(Packing("a", fraction), d, count=128, samples=samples)
    assert stderr < 0.08 * value
    assert value == pytest.approx(known_contact_value(d, fraction * 1.02**d), abs=3 * stderr)


def test_radii_follow_their_law():
    radii = particles(Packing("a", 0.3, radius=LAWS[1]), 2, 400, 0).radii
    assert (radii.mean(), radii.std()) == pytest.approx((3.5, 0.2), abs=0.005)
    assert np.bincount(particles(Packing("a", 0.3, radius=LAWS[4]), 2, 40, 0).radii.astype(int)).tolist() == [0, 30, 10]


def test_the_recipe_for_realizations_is_that_of_stored_results():
    first, other = (particles(Packing("a", 0.6, seed=7), 2, 16, index).centres for index in (0, 1))
    assert first[0].tolist() == [1.2249552017119973, 6.685229000649102]
    assert not np.isclose(first, other).any()


def test_a_dense_packing_crystallizes_and_a_denser_one_is_refused_with_the_limit():
    assert crystallization(Packing("a", 0.65), 2) is None
    assert "above a fraction of 0.465" in crystallization(Packing("a", 0.48), 3)
    assert crystallization(Packing("a", 0.7, radius=LAWS[4]), 2) is None
    with pytest.raises(BadKey, match=r"limit in 2D is 0\.74;"):
        check_fraction(Packing("a", 0.8), 2)
    assert surface_distances(particles(Packing("a", 0.74), 2, 64, 0)).min() > 0.0399


@pytest.mark.parametrize(
    ("radius", "message"),
    [
        ({"law": "normal", "std": 1}, r"radius\.mean: is required"),
        ({"law": "normal", "mean": 1}, r"radius\.std: is required"),
        ({"law": "normal", "mean": 1, "std": 1}, "would be negative"),
        ({"law": "uniform", "low": 2, "high": 1}, r"radius\.high: should exceed"),
        ({"law": "ball"}, r"radius\.law: should be"),
        (-1, "radius: should be greater than 0"),
    ],
)
def test_a_wrong_law_of_radii_is_named(radius, message):
    with pytest.raises(InputError, match=message):
        validated(Packing, {"phase": "a", "fraction": 0.5, "radius": radius})
