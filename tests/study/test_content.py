"""`content`, the overall volume fraction of a phase, in place of the defect rate."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from in_process import invoke, json_of
from materials import ball, box

import defect_homog as dh
from defect_homog.study.content import with_rates

ROD = """
content = { Air = [0, 0.02, 0.1] }
accuracy = 1e-4
phases = { matrix = 1, filler = 10, air = 0.1 }
cell = { background = "matrix", shapes = [{ type = "box", lower = [0], upper = [0.5], phase = "filler" }] }
[[defects]]
weight = 3
shapes = [{ type = "box", lower = [0], upper = [0.1], phase = "air" }]
[[defects]]
replace = { filler = "air" }
"""
PHASES = {"matrix": 1, "filler": 10, "air": 0}


@pytest.fixture
def rod():
    Path("rod.toml").write_text(ROD)
    return "rod.toml"


def test_several_kinds_of_defect_share_the_content(rod):
    """A defect has a fifth of air on average, and no filler."""
    answers = json_of("run", rod)["answers"]
    assert [(one["content"], one["eta"]) for one in answers] == [(0, 0), (0.02, 0.1), (0.1, 0.5)]
    for one in answers:
        air, filler = one["content"], 0.5 * (1 - one["eta"])
        assert one["tensor"][0][0] == pytest.approx(1 / (air / 0.1 + filler / 10 + 1 - air - filler))


def test_a_result_resumes_and_its_study_runs_again(rod):
    first = dh.run(rod, "rod.h5")
    assert dh.run(rod, "rod.h5").summary == dh.load("rod.h5").summary == first.summary
    assert dh.run(first.study).answers == first.answers
    Path("again.toml").write_text(invoke("show", "rod.h5", "--study").stdout)
    assert dh.run("again.toml").study.eta == first.study.eta
    assert "content.Air was" in invoke("run", rod, "--set", "content.air=0.03", status=2).stderr
    thicker = dh.sweep(first.study, {"defects.0.shapes.0.upper": [0.5]})
    assert thicker[0].study.eta == (0, 0.04, 0.2)


def test_an_override_of_eta_or_content_takes_the_place_of_the_other(rod):
    assert [one["eta"] for one in json_of("run", rod, "--set", "eta=0.3")["answers"]] == [0.3]
    Path("rate.toml").write_text(ROD.replace("content = { Air = [0, 0.02, 0.1] }", "eta = 0.3"))
    assert with_rates(dh.read_study("rate.toml", {"content.filler": 0.4})).eta == (0.2,)


def test_a_card_is_chosen_by_its_content(rod):
    invoke("run", rod)
    assert "eta = 0.1 (2 % Air)" in invoke("card", "rod.h5", "--content", 0.02).stdout
    assert "add --content 0.1" in invoke("card", "rod.h5").stderr
    assert "choose from 0, 0.02, 0.1" in invoke("card", "rod.h5", "--content", 0.03, status=2).stderr


@pytest.mark.parametrize("d", [2, 3])
def test_only_the_part_of_a_void_that_is_not_covered_counts(d):
    centre = [0.5] * d
    half = box([0.5] + [0.1] * (d - 1), [0.9] * d)
    cell = dh.Cell(background="matrix", shapes=[half])
    study = dh.Study(PHASES, cell, [dh.Defect(shapes=[ball(centre, 0.3, "air"), half])], content={"air": 0.01})
    assert with_rates(study).eta[0] == pytest.approx(0.02 / ball(centre, 0.3).volume, rel=2e-5)


def test_the_content_of_an_image_and_with_scatter():
    image = dh.Cell(image=np.array([[0, 0], [0, 1]]))
    study = dh.Study({0: 1, 1: 2, 2: 0}, image, [dh.Defect(replace={1: 2})], content={2: 0.05})
    assert with_rates(study).eta == (0.2,)
    scatter = dh.Scatter("defects.0.shapes.0.radius", "uniform", low=0.1, high=0.3)
    cell, void = dh.Cell(2, background="matrix"), dh.Defect(shapes=[ball(radius=0.2, phase="air")])
    study = dh.Study(PHASES, cell, [void], scatter=[scatter], content={"air": 0.01})
    assert with_rates(study).eta[0] == pytest.approx(0.01 / (np.pi * (0.2**2 + 0.2**2 / 12)), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"content": {"air": 0.3}}, "no defect rate gives 0.3. The fraction is 0 without defects, and 0.2 if every"),
        ({"content": {"air": 2}}, "such as 0.02 for 2 %"),
        ({"content": {"aire": 0.1}}, "did you mean 'air'"),
        ({"content": {"air": 0.1, "filler": 0.3}}, "several phases"),
        ({"content": 0.02}, "should be a table"),
        ({"defects": []}, "needs a .*defects"),
        ({"defects": {"shapes": []}}, "is 0 % at every defect rate"),
        ({"eta": 0.1}, "in place of `eta`"),
    ],
)
def test_a_content_that_sets_no_rate_is_refused(keys, message):
    with pytest.raises(dh.InputError, match=f"content.*{message}"):
        dh.run(tomllib.loads(ROD) | keys)
