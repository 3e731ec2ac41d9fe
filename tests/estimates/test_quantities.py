"""What is said about a single constant: its error, whether it is accurate enough, and whether it equals another."""

import json
import math

import numpy as np
import pytest
from materials import ball, composite, inclusions, study_of

import defect_homog as dh
from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import reported, total_error
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import remedy, warnings_at
from defect_homog.methods.error_estimate import difference, entrywise
from defect_homog.presentation.result import data_of
from defect_homog.presentation.selection import select

EPOXY = {"E": 3.5, "nu": 0.35, "alpha": 60e-6}
GLASS = {"E": 72, "nu": 0.22, "alpha": 5e-6}


def ply(matrix=EPOXY, fibre=GLASS, radius=0.35, **tables):
    cell = {"background": "matrix", "shapes": [ball(radius=radius)]}
    return {"physics": "elasticity", "phases": {"matrix": matrix, "filler": fibre}, "cell": cell, **tables}


def assert_covers_closely(value, error, truth):
    assert abs(value - truth) <= error <= 4 * abs(value - truth)


@pytest.fixture(scope="module")
def similar_expansions():
    matrix, fibre = {"E": 3.2, "nu": 0.3827, "alpha": 4.2184e-5}, {"E": 299, "nu": 0.22, "alpha": 3.4286e-5}
    return dh.run(ply(matrix, fibre, 0.414))


def test_an_expansion_has_its_own_error_and_not_that_of_the_stiffness(similar_expansions):
    """The truths are from degree 5 and resolution 12."""
    summary = similar_expansions.summary
    for row, truth in ((0, 3.86726e-5), (2, 3.43705e-5)):
        assert_covers_closely(summary["periodic_cte"][row], summary["periodic_cte_error"][row], truth)
    assert "alpha2 = alpha3" not in str(similar_expansions)


def test_the_constants_of_a_rubber_do_not_take_the_error_of_its_bulk_modulus():
    """The phases have one shear modulus, so Hill's and Levin's formulas are exact."""
    matrix, fibre = {"E": 2.9998, "nu": 0.4999, "alpha": 8.7295e-5}, {"E": 2.998, "nu": 0.499, "alpha": 6.4451e-5}
    tables = {"defects": {"shapes": []}, "expansion": {"N": [4, 6, 9]}, "mesh": {"degree": 1}}
    result = dh.run(ply(matrix, fibre, eta=0.3, **tables))
    analysis, K = ErrorAnalysis(data_of(result)), np.array([2.9998 / 6e-4, 2.998 / 6e-3])
    for eta, widest in ((0, 2), (0.3, 10)):  # at eta = 0.3 the errors of the mesh and of the series partly cancel
        share = (1 - eta) * np.pi * 0.35**2
        bulk = 1 / ([1 - share, share] @ (1 / (K + 4 / 3))) - 4 / 3
        E, alpha = 9 * bulk / (3 * bulk + 1), np.interp(1 / bulk, 1 / K, [8.7295e-5, 6.4451e-5])
        for name, truth in (("E1", E), ("nu12", E / 2 - 1), ("alpha1", alpha)):
            value, error = quantities.named(analysis.data, name).read(reported(analysis, eta))
            assert abs(value - truth) <= error <= widest * abs(value - truth)
    assert not result.warnings


def test_a_second_coefficient_whose_mesh_error_cancels_on_the_small_supercell_is_covered():
    """The truth is from multipoles."""
    kinds = [{"shapes": [ball(radius=0.45, phase=name)]} for name in "bc"]
    material = {"phases": {"a": 1, "b": 100, "c": 0.013}, "cell": {"dimension": 2, "background": "a"}, "defects": kinds}
    limit = dh.run(material | {"expansion": {"N": [4, 6, 9]}}).limit
    assert_covers_closely(limit.A2[1, 1], limit.error[2, 1, 1], 0.00171)


def test_an_error_that_only_scales_the_tensor_leaves_the_ratios_exact(similar_expansions):
    analysis = ErrorAnalysis(data_of(similar_expansions))
    A0 = analysis.periodic.value
    tensor = TensorEstimate.of(A0, {"solver": difference(0.01 * A0)}, False)
    for one in quantities.constants(analysis.data):
        value, error = one.read(tensor)
        assert error == pytest.approx(0.01 * value if one.stem in "EG" else 0, abs=1e-15)


def test_uncertain_values_are_not_called_equal_or_zero_but_symmetric_ones_are(similar_expansions):
    analysis = ErrorAnalysis(data_of(similar_expansions))
    A0 = analysis.periodic.value
    tensor = TensorEstimate.of(A0, {"discretization": entrywise(0 * A0 + 30)}, False)
    chosen = select(quantities.constants(analysis.data), [tensor])
    assert {one.name for one in chosen.zeros} == {"alpha4", "alpha5", "alpha6"}
    groups = [{one.name for one in group} for group in chosen.groups]
    assert all(group in groups for group in ({"E3"}, {"G12"}, {"alpha3"}, {"alpha1", "alpha2"}))


def test_accuracy_of_is_relative_to_each_named_constant():
    """The truths are from degree 5 and resolution 12."""
    result = dh.run(ply(accuracy=1e-3, accuracy_of=["g12", "alpha1"]))
    (answer,) = result.answers
    assert answer["met"]
    G12, alpha1 = 2.20729, 4.505469e-05
    assert abs(answer["constants"]["G12"] - G12) <= answer["constants_error"]["G12"] <= 1e-3 * G12
    assert abs(answer["cte"][0] - alpha1) <= answer["cte_error"][0] <= 1e-3 * alpha1
    assert "relative to each of G12, alpha1." in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (ply(accuracy=1e-3, accuracy_of="E4"), "no quantity 'E4'; choose from E1, E2"),
        (ply(accuracy_of="E1"), "applies only with `accuracy`"),
        (ply({"E": 1, "nu": 0}, 0, accuracy=1e-3, accuracy_of="alpha1"), "needs the thermal expansion"),
        (dict(inclusions(), accuracy=1e-3, accuracy_of="E1"), "choose from A11, A12, A21, A22"),
    ],
)
def test_accuracy_of_refuses_what_the_study_does_not_have(study, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run(study)


def test_a_phase_in_the_wrong_unit_gives_no_nan_and_does_not_meet_a_soft_modulus():
    tables = {"mesh": {"resolution": 4, "degree": 2}, "solver": {"tolerance": 1e-6}}
    result = dh.run(ply(fibre=GLASS | {"E": 72e9}, accuracy=1e-4, accuracy_of="E1", **tables))
    json.dumps(result.summary, allow_nan=False)
    assert "nan" not in str(result)
    assert not result.answers[0]["met"]
    assert any("The relative error of E1 is" in warning for warning in result.warnings)


def test_an_unknown_part_makes_the_error_infinite_and_is_named_with_its_reason():
    mesh = {"resolution": 4, "estimate_error": False}
    result = dh.run(study_of(inclusions(), mesh=mesh, expansion={"N": [3, 4, 6]}))
    analysis, warning = (
        ErrorAnalysis(data_of(result)),
        "the error from the mesh is not estimated: the study sets mesh.estimate_e",
    )
    assert total_error(analysis.data, reported(analysis, 0.1)) == math.inf
    assert any(text.startswith(warning) for text in warnings_at(analysis, 0.1))
    rate = result.infer(result.predict(0.1)[0, 0], 0.01)
    assert rate.error == rate.errors["computation"] == math.inf
    assert any(text.startswith(warning) for text in rate.warnings)


@pytest.mark.parametrize("tables", [{"expansion": {"N": 5, "order": 1}}, {"accuracy": 1e-2, "budget": 0.01}])
def test_a_rate_beyond_the_reach_of_the_series_has_warnings_although_the_study_has_none(tables):
    material = composite([ball(radius=0.42)], [], [ball(radius=0.1)], filler=2000)
    result = dh.run(study_of(material, eta=0.02, **tables))
    analysis = ErrorAnalysis(data_of(result))
    assert result.warnings == warnings_at(analysis, 0.02) == []
    assert any("eta = 0.9" in warning for warning in warnings_at(analysis, 0.9))
    assert not any("percolation" in warning for warning in warnings_at(analysis, 0.9))


def test_no_remedy_is_a_setting_at_its_maximum():
    result = dh.run(study_of(inclusions(), mesh={"resolution": 3, "degree": 5, "estimate_error": False}))
    assert remedy(data_of(result), "discretization", "") == "raise mesh.resolution"
