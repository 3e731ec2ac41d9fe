"""`accuracy` chooses the settings, and says truthfully whether it was met."""

import re
import time
from types import SimpleNamespace

import numpy as np
import pytest
from commands import assert_same_summary, summary_of
from materials import ball, box, composite, inclusions, study_of

import defect_homog as dh
from defect_homog.running import adaptive_loop as adaptive
from defect_homog.running import pool, worker

SQUARE = composite([box([0.25] * 2, [0.75] * 2)], matrix=1, filler=10)


def squares(b, **more):
    return composite([], dh.Defect(background="filler"), matrix=1, filler=b, **more)


@pytest.mark.parametrize(
    ("material", "eta", "accuracy", "truth"),
    [
        (inclusions(), [0.4], 1e-5, 25.56203),
        (squares(3), [0.5], 1e-3, 3**0.5),
        (squares(1e-4, dimension=1), [0.001], 1e-6, 1 / 10.999),
        (SQUARE, [], 1e-5, (31 / 13) ** 0.5),
        (composite([ball()], matrix=1, filler=10), [], 1e-7, 1.60294191),
    ],
    ids=["discs", "checkerboard", "rod", "corners", "seven digits"],
)
def test_the_answer_has_the_digits_that_were_asked_for(material, eta, accuracy, truth):
    result = dh.run(study_of(material, eta=eta, accuracy=accuracy))
    (answer,) = result.summary["answers"]
    gap = np.abs(answer["tensor"] - truth * np.eye(len(result.periodic))).max()
    assert answer["met"]
    assert gap <= answer["error"] <= accuracy * truth * 1.001
    assert result.predict(answer["eta"]).tolist() == answer["tensor"]
    assert not result.warnings


def test_monte_carlo_takes_over_where_both_series_fail():
    study = study_of(squares(40), eta=0.5, accuracy=4e-2, mesh={"resolution": 2, "degree": 3, "grading": 3000})
    (answer,) = dh.run(study).summary["answers"]
    assert answer["met"]
    assert "Monte Carlo" in answer["method"]
    assert np.abs(answer["tensor"] - 40**0.5 * np.eye(2)).max() <= answer["error"]


def test_keys_that_are_set_are_kept_even_if_the_accuracy_then_fails():
    mesh = {"resolution": 5, "degree": 1, "grading": 1}
    result = dh.run(study_of(inclusions(), eta=0.4, accuracy=1e-4, mesh=mesh, monte_carlo={"N": 3, "samples": 4}))
    (answer,) = result.summary["answers"]
    assert (result.study.mesh.resolution, result.study.mesh.degree, result.monte_carlo[0].samples) == (5, 1, 4)
    assert not answer["met"]
    assert abs(answer["tensor"][0][0] - 25.56203) <= answer["error"]
    (warning,) = result.warnings
    assert "no setting that is left open" in warning
    assert "mostly from the mesh" in warning


def test_a_budget_that_runs_out_gives_an_honest_error_and_a_larger_one_goes_on():
    short = dh.run(study_of(SQUARE, accuracy=1e-6, budget=0.1), "out.h5")
    (answer,) = short.summary["answers"]
    assert not answer["met"]
    assert abs(answer["tensor"][0][0] - (31 / 13) ** 0.5) <= answer["error"]
    assert re.search(r"beyond the budget with [\d.]+ s of 0.1 s spent", short.warnings[0])
    assert dh.run(study_of(SQUARE, accuracy=1e-6, budget=0.1), "out.h5").summary == short.summary
    assert dh.run(study_of(SQUARE, accuracy=1e-5), "out.h5").summary["answers"][0]["met"]
    with pytest.raises(dh.InputError, match=r"another study: phases\.filler"):
        dh.run(study_of(composite(SQUARE.cell.shapes, matrix=1, filler=9), accuracy=1e-6), "out.h5")


@pytest.fixture
def clock(monkeypatch):
    """Processor time passes only as `clock.cost(task_set, indices)` says. `clock.batches` lists what was computed."""
    clock, compute = SimpleNamespace(now=0.0, batches=[], cost=lambda *_: 0), worker.EngineCache.compute

    def timed(self, allocation, indices):
        clock.now += clock.cost(allocation.task_set, indices)
        clock.batches.append((allocation.task_set.key, len(indices)))
        return compute(self, allocation, indices)

    monkeypatch.setattr(worker.EngineCache, "compute", timed)
    monkeypatch.setattr(worker, "time", SimpleNamespace(**vars(time) | {"process_time": lambda: clock.now}))
    monkeypatch.setattr(pool, "processor_seconds", lambda: clock.now)
    return clock


def test_a_finer_mesh_that_proves_too_dear_is_stopped_and_a_larger_budget_finishes_it(clock):
    discs = composite([ball()], matrix=1, filler=10)
    whole = dh.run(study_of(discs, accuracy=1e-9))
    undisturbed, clock.batches = clock.batches, []
    clock.cost = lambda *_: 60 * (len(clock.batches) >= 3)  # the first round has three solves
    short = dh.run(study_of(discs, accuracy=1e-9, budget=50), "out.h5")
    assert len(clock.batches) == 4
    assert "cost more than estimated, and was stopped with 60 s of 50 s spent" in short.warnings[0]
    assert short.complete
    assert dh.run(study_of(discs, accuracy=1e-9), "out.h5").summary == whole.summary
    assert clock.batches == undisturbed  # nothing was computed twice
    again = dh.run(short.study.model_copy(update={"accuracy": None, "budget": None}))
    assert again.periodic == pytest.approx(short.periodic, abs=1e-13)


def test_a_higher_degree_reuses_the_solves_that_estimated_the_error_of_the_lower(clock):
    material = composite([ball(radius=0.45)], matrix=1, filler=100)
    result = dh.run(study_of(material, accuracy=4e-4))
    degrees = result.study.mesh.degree + 1
    assert len(clock.batches) == degrees > 3  # each degree from 1 on is solved once
    again = dh.run(result.study.model_copy(update={"accuracy": None}))
    assert again.error() == pytest.approx(result.error(), rel=1e-3)


def test_in_3d_the_error_on_smooth_shapes_comes_from_lower_degrees(clock):
    result = dh.run(study_of(composite([ball([0.5] * 3)], dimension=3, matrix=20, filler=120), accuracy=1e-4))
    assert {key.split("/")[0] for key, _ in clock.batches} == {"coarsest", "coarser", "reference"}
    assert abs(result.periodic[0, 0] - 24.565663) <= result.error() <= 1e-4 * 24.565663  # Sangani and Acrivos


def test_sampling_that_proves_too_dear_is_stopped_and_its_samples_count(clock):
    clock.cost = lambda task_set, indices: len(indices) * ("eta=" in task_set.key and task_set.N == 12)
    tables = {
        "mesh": {"resolution": 2, "degree": 2, "grading": 30},
        "monte_carlo": {"N": 12},
        "expansion": {"N": [3, 4, 6]},
    }
    result = dh.run(study_of(squares(12), eta=0.5, accuracy=1e-3, budget=100, **tables))
    (run,) = result.monte_carlo
    assert "was stopped" in result.warnings[0]
    assert 100 < run.samples == clock.now
    again = dh.run(result.study.model_copy(update={"accuracy": None, "budget": None}))
    assert again.monte_carlo[0].tensors == pytest.approx(run.tensors, abs=result.study.solver.tolerance)


def test_refining_ends_when_its_rate_cannot_reach_the_accuracy():
    """With linear elements and no grading, the corners hold the rate below 1 / nodes."""
    result = dh.run(study_of(SQUARE, accuracy=1e-9, mesh={"degree": 1, "grading": 1}))
    (answer,) = result.summary["answers"]
    assert "refining cannot reach it within the budget" in result.warnings[0]
    assert result.study.mesh.resolution < 40
    assert abs(answer["tensor"][0][0] - (31 / 13) ** 0.5) <= answer["error"]


def test_an_interrupted_run_resumes_on_two_ranks_to_the_same_answer_as_does_its_stored_study(tmp_path, monkeypatch):
    (tmp_path / "square.toml").write_text(
        'accuracy = 1e-5\nphases = { a = 1, b = 10 }\n[cell]\nbackground = "a"\n'
        'shapes = [{ type = "box", lower = [0.25, 0.25], upper = [0.75, 0.75], phase = "b" }]\n'
    )
    whole, complete, rounds = dh.run("square.toml"), adaptive.complete, []

    def stop_after_two(*arguments):
        rounds.append(complete(*arguments))
        if len(rounds) == 2:
            raise KeyboardInterrupt
        return rounds[-1]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(adaptive, "complete", stop_after_two)
        dh.run("square.toml", "square.h5")
    assert not dh.load("square.h5").complete
    assert_same_summary(summary_of("run", "square.toml", ranks=2), whole.summary, 1e-12)
    ordinary = dh.run(dh.load("square.h5").study.model_copy(update={"accuracy": None}))
    assert ordinary.periodic == pytest.approx(whole.periodic, abs=1e-12)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"budget": 5}, "only with `accuracy`"),
        ({"accuracy": 0}, "accuracy"),
        ({"expansion": {"order": 1}}, "N: is required"),
    ],
)
def test_wrong_requests_are_refused(tables, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run(dict(inclusions()) | tables)
