"""Each way in which an error bar once failed. The truth is covered, or a warning names the cause."""

import numpy as np
import pytest
from materials import COARSE, ball, box, composite, inclusions, study_of

import defect_homog as dh

#: Material 1: A0 and the limits of A1 and A2 from multipoles, and A*(0.4).
DISCS, DISCS_AT_04 = (30.1354402, -12.35824, 2.35766), 25.56203
ROUGH = {"resolution": 4, "degree": 1}


def squares(b, a=1.0, **more):
    return composite([], dh.Defect(background="filler"), matrix=a, filler=b, **more)


def miss(value, error, truth):
    assert np.isfinite(error).all()
    return np.abs(np.subtract(value, truth)).max() / np.max(error)


def warned(result, cause):
    return any(cause in warning for warning in result.warnings)


@pytest.mark.parametrize("expansion", [{"N": [5, 10, 20], "two_sided": True}, {"N": 1}, {"N": 5, "order": 1}])
@pytest.mark.parametrize("mesh", [{}, {"resolution": 6, "degree": 3}])
def test_every_number_of_an_ordinary_study_is_covered_and_not_by_far(mesh, expansion):
    sampling = {"N": 6, "control_variates": True}
    result = dh.run(study_of(inclusions(), eta=0.4, mesh=mesh, expansion=expansion, monte_carlo=sampling))
    (run,), limit = result.monte_carlo, result.limit
    misses = [
        miss(result.periodic, result.summary["periodic_error"], DISCS[0] * np.eye(2)),
        miss(result.predict(0.4), result.error(0.4), DISCS_AT_04 * np.eye(2)),
        miss(run.controlled.mean, run.error, DISCS_AT_04 * np.eye(2)),
        *(miss(limit.coefficients[k], limit.error[k], DISCS[k] * np.eye(2)) for k in (1, 2) if limit),
    ]
    assert max(misses) <= 1
    assert np.median(misses) >= 0.2
    assert not result.warnings


def test_a_rod_whose_supercells_are_far_too_short_is_covered_and_warned_of():
    tables = {"expansion": {"N": [5, 10, 20]}, "monte_carlo": {"N": 40, "control_variates": True}}
    result = dh.run(study_of(squares(1e-4, dimension=1), eta=0.001, **tables))
    truth = dh.Rod(1, 1e-4)
    assert 0.5 < miss(result.predict(0.001), result.error(0.001), truth.effective(0.001)) <= 1
    assert 0.5 < miss(result.monte_carlo[0].controlled.mean, result.monte_carlo[0].error, truth.effective(0.001)) <= 1
    assert miss(result.limit.A1, result.limit.error[1], truth.expansion().A1) <= 1
    assert warned(result, "do not show the rate")


@pytest.mark.parametrize(
    ("material", "sizes", "order", "truth"),
    [
        (composite([], [box([0.25] * 2, [0.75] * 2)], matrix=[1000, 1], filler=0.01), [5, 10, 20], 2, 5901.38),
        (squares(10, lattice=[[1, 0], [0.9, 0.2]]), [4, 5], 1, 5.414427),
        (composite([box([0, 0], [0.5, 1])], [box([0, 0], [1, 0.5])], matrix=1, filler=1000), [5, 10, 20], 2, 135774),
    ],
    ids=["anisotropic", "skew", "high contrast"],
)
def test_a_limit_from_sizes_that_do_not_show_their_rate_is_widened(material, sizes, order, truth):
    """The truths are the largest entries on the same mesh, from N up to 256."""
    result = dh.run(study_of(material, mesh=ROUGH | {"estimate_error": False}, expansion={"N": sizes}))
    on_this_mesh = result.summary["limit"]["error"][f"A{order}"]
    assert 0.3 < miss(result.limit.coefficients[order].max(), on_this_mesh, truth) <= 1
    assert warned(result, f"the limit of A{order} is uncertain")


def test_kinds_whose_first_orders_cancel_do_not_hide_the_second():
    kinds = [{"background": "b", "weight": 0.28}, {"background": "c", "weight": 0.72}]
    material = dh.Material(phases={"a": 1, "b": 10, "c": 0.5}, cell={"dimension": 2, "background": "a"}, defects=kinds)
    mesh = {"resolution": 4, "degree": 2, "estimate_error": False}
    result = dh.run(study_of(material, eta=0.3, mesh=mesh, expansion={"N": [5, 10, 20], "order": 1}))
    on_this_mesh = result.summary["predictions"][0]["error"]
    assert 0.3 < miss(result.predict(0.3)[0, 0], on_this_mesh, 1.0046) <= 1  # Monte Carlo at N = 48


def test_a_last_coefficient_that_is_small_by_accident_does_not_shrink_the_error():
    mesh = {"resolution": 4, "degree": 2, "estimate_error": False}
    result = dh.run(study_of(squares(1e-3), eta=0.3, mesh=mesh, expansion={"N": [5, 10, 20]}))
    on_this_mesh = result.summary["predictions"][0]["error"]
    assert miss(result.predict(0.3)[0, 0], on_this_mesh, 0.385) <= 1  # Monte Carlo at N = 48
    assert warned(result, "percolation")


@pytest.mark.parametrize(("contrast", "grading"), [(10, 1), (100, 1), (100, 100), (1e4, 30)])
def test_touching_corners_converge_slowly_and_the_error_knows(contrast, grading):
    material = composite([box([0, 0], [0.5, 0.5]), box([0.5, 0.5], [1, 1])], matrix=1, filler=contrast)
    result = dh.run(study_of(material, mesh={"resolution": 6, "degree": 2, "grading": grading}))
    assert 0.1 < miss(result.periodic, result.error(), contrast**0.5 * np.eye(2)) <= 1
    assert warned(result, "converges slowly") == (contrast >= 100)


def test_the_mesh_is_also_judged_on_the_arrangements_that_monte_carlo_meets():
    result = dh.run(study_of(squares(30), eta=0.5, mesh={"resolution": 3}, monte_carlo={"N": 12}))
    (entry,) = result.summary["monte_carlo"]
    assert result.summary["periodic_error"] < 1e-8
    assert miss(entry["mean"], entry["error"], 30**0.5 * np.eye(2)) <= 1
    assert entry["largest_error"]["part"] == "discretization"


@pytest.mark.parametrize(("N", "heavy"), [(6, True), (24, False)])
def test_rare_spanning_clusters_are_warned_of_where_they_carry_the_mean(N, heavy):
    mesh = {"resolution": 2, "estimate_error": False}
    result = dh.run(study_of(squares(1e4), eta=0.2, mesh=mesh, monte_carlo={"N": N, "samples": 12, "seed": 5}))
    assert warned(result, "heavy tail") == heavy


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_other_boundary_conditions_count_their_distance_from_the_infinite_medium(boundary):
    material, mesh = composite([ball([0, 0])], [ball([0, 0], phase="matrix")]), {"resolution": 5, "degree": 2}
    tables = {"expansion": {"N": [5, 10, 20], "two_sided": True}, "monte_carlo": {"N": 3, "boundary": boundary}}
    result = dh.run(study_of(material, eta=0.1, mesh=mesh, **tables))
    assert 0.3 < miss(result.monte_carlo[0].mean, result.monte_carlo[0].error, result.predict(0.1)) <= 1


def test_an_image_says_once_what_its_error_leaves_out_and_which_phases_it_lacks():
    image = dh.Material(phases={0: 1, 1: 9, 2: 5}, cell={"image": np.pad(np.ones((2, 2), int), 1)})
    result = dh.run(image, "out.h5")
    assert 0.3 < miss(result.periodic, result.error(), np.sqrt(28 / 12) * np.eye(2)) <= 1  # Obnosov
    assert [sum(cause in text for text in result.warnings) for cause in ("voxels as given", "'2'")] == [1, 1]
    assert dh.run(image, "out.h5").warnings == dh.load("out.h5").warnings == result.warnings


def test_a_warning_of_the_mesher_is_stored_and_comes_back_on_resuming():
    study = study_of(composite([ball()], dh.Defect(shapes=[], replace={"filler": "matrix"})), mesh=COARSE)
    first = dh.run(study, "out.h5").warnings
    assert first == dh.run(study, "out.h5").warnings == ["defects[0].replace: the cell holds no 'filler'"]


def test_a_part_that_costs_too_much_is_named_with_the_reason(monkeypatch):
    monkeypatch.setattr("defect_homog.running.auxiliary.NEEDED", (0, 0))
    monkeypatch.setattr("defect_homog.running.auxiliary.OPTIONAL", (0, 0))
    result = dh.run(study_of(inclusions(), eta=0.1, mesh=COARSE, monte_carlo={"N": 3, "samples": 1}))
    assert result.summary["monte_carlo"][0]["not_estimated"] == ["discretization", "supercell", "sampling"]
    assert "periodic_error" not in result.summary
    assert warned(result, "the mesh is not estimated: that would take about")
    assert warned(result, "a single sample")


def test_bare_tensors_pay_for_no_estimate(monkeypatch):
    monkeypatch.delattr("defect_homog.running.auxiliary._SolveChooser")
    assert (
        dh.expand(inclusions(), 2, 1, mesh=COARSE).error is dh.sample(inclusions(), 2, 0.5, mesh=COARSE).error is None
    )


@pytest.mark.parametrize("engine", ["lattice", "fem"])
def test_pores_that_cut_the_cell_give_zero_and_say_so(engine):
    result = dh.run(study_of(composite([box([0, 0], [0.25, 1])], matrix=2, filler=0), solver={"engine": engine}))
    assert result.periodic[0].tolist() == [0, 0]
    assert abs(result.periodic[1, 1] - 1.5) <= result.error() < 1e-4
    assert warned(result, "does not percolate")


def test_a_third_coefficient_that_turns_round_in_N_keeps_a_small_error_that_covers_a_larger_supercell():
    cell = {"background": "resin", "shapes": [ball(radius=0.35, phase="coat"), ball(radius=0.3, phase="fibre")]}
    material = {"phases": {"resin": 0.2, "coat": 1.5, "fibre": 10, "air": 0.026}, "cell": cell}
    material["defects"] = [{"weight": 3, "replace": {"coat": "air"}}, {"shapes": []}]
    tables = {"mesh": {"resolution": 4, "degree": 2, "estimate_error": False}, "solver": {"tolerance": 1e-7}}
    small, large = (dh.run(material | tables | {"expansion": {"N": N, "order": 3}}) for N in ([5, 7, 10], [9, 12, 16]))
    on_this_mesh = np.max(small.summary["limit"]["error"]["A3"])
    assert abs(small.limit.A3 - large.limit.A3).max() < on_this_mesh < 0.2 * abs(large.limit.A3).max()
    assert not small.warnings + large.warnings
