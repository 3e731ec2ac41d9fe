"""`accuracy` chooses the settings, and says truthfully whether it was met."""

import numpy as np
import pytest
from commands import assert_same_summary, summary_of
from materials import ball, box, composite, inclusions, study_of

import defect_homog as dh
from defect_homog.running import adaptive_loop as adaptive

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


def test_monte_carlo_takes_over_where_the_series_fails():
    study = study_of(squares(12), eta=0.5, accuracy=1e-2, mesh={"resolution": 2, "degree": 3, "grading": 300})
    (answer,) = dh.run(study).summary["answers"]
    assert answer["met"]
    assert "Monte Carlo" in answer["method"]
    assert np.abs(answer["tensor"] - 12**0.5 * np.eye(2)).max() <= answer["error"]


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
    assert "beyond the budget" in short.warnings[0]
    assert dh.run(study_of(SQUARE, accuracy=1e-6), "out.h5").summary["answers"][0]["met"]
    with pytest.raises(dh.InputError, match=r"another study: phases\.filler"):
        dh.run(study_of(composite(SQUARE.cell.shapes, matrix=1, filler=9), accuracy=1e-6), "out.h5")


def test_an_interrupted_run_resumes_on_two_ranks_to_the_same_answer_as_does_its_stored_study(tmp_path, monkeypatch):
    (tmp_path / "square.toml").write_text(
        'accuracy = 1e-6\nphases = { a = 1, b = 10 }\n[cell]\nbackground = "a"\n'
        'shapes = [{ type = "box", lower = [0.25, 0.25], upper = [0.75, 0.75], phase = "b" }]\n'
    )
    whole, complete, rounds = dh.run("square.toml"), adaptive.complete, []

    def stop_after_two(*arguments):
        complete(*arguments)
        rounds.append(arguments)
        if len(rounds) == 2:
            raise KeyboardInterrupt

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
