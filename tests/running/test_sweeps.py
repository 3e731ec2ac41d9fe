"""A sweep equals its separate runs, however it is interrupted, shared or extended."""

import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import assert_same_summary, python_line, summary_of
from materials import COARSE, assert_close, box, composite, study_of

import defect_homog as dh

LAYERS = composite([box([0, 0], [0.5, 1])], matrix=1, filler=10)


def test_every_combination_gives_its_closed_form():
    found = dh.sweep(LAYERS, {"phases.filler": np.array([3, 7.5]), "cell.shapes.0.upper.0": [0.2, 0.6]})
    assert [tuple(one.values()) for one in found.sets] == [(3, 0.2), (3, 0.6), (7.5, 0.2), (7.5, 0.6)]
    for (b, share), result in zip((one.values() for one in found.sets), found, strict=True):
        assert_close(result.periodic, np.diag([1 / (1 - share + share / b), 1 - share + share * b]), 1e-9)


def test_a_sweep_that_is_killed_and_resumed_on_other_ranks_equals_the_separate_runs(small):
    radii, changes = [0.2, 0.25, 0.3], {"monte_carlo.N": 24, "monte_carlo.samples": 150, "mesh.estimate_error": False}
    arguments = ["sweep", small, "--over", f"cell.shapes.0.radius={radii}"]
    arguments += [word for key, value in changes.items() for word in ("--set", f"{key}={str(value).lower()}")]
    process = subprocess.Popen(python_line("-m", "defect_homog", *arguments, ranks=2), stdin=subprocess.DEVNULL)
    while not list(Path().glob("small-sweep.h5.checkpoint/*/*.journal")):
        assert process.poll() is None
        time.sleep(0.005)
    for member in [*psutil.Process(process.pid).children(recursive=True), process]:
        member.kill()
    process.wait()
    assert not dh.load("small-sweep.h5").complete
    for radius, summary in zip(radii, summary_of(*arguments, ranks=3), strict=True):
        assert summary.pop("set") == {"cell.shapes.0.radius": radius}
        alone = dh.run(dh.read_study(small, changes | {"cell.shapes.0.radius": radius}))
        assert_same_summary(summary, alone.summary, 1e-12)
    assert sorted(path.name for path in Path().iterdir()) == ["small-sweep.h5", "small.toml"]


def test_a_sweep_extends_and_never_drops_or_mixes_what_it_holds():
    dh.sweep(LAYERS, {"phases.filler": [2, 3]}, "out.h5")
    longer = study_of(LAYERS, supercells={"N": 2})
    assert dh.sweep(longer, {"phases.filler": [4, 3.0, 2]}, "out.h5").complete
    before = dh.load("out.h5").summary
    assert [one["supercells"][0]["tensor"][1][1] for one in before] == pytest.approx([2.5, 2, 1.5])
    with pytest.raises(dh.InputError, match=r"phases\.filler = 4, which this one leaves out"):
        dh.sweep(longer, {"phases.filler": [2, 3]}, "out.h5")
    with pytest.raises(dh.InputError, match=r"out\.h5 holds another study: mesh\.resolution"):
        dh.sweep(study_of(LAYERS, mesh=COARSE), {"phases.filler": [4, 3, 2]}, "out.h5")
    with pytest.raises(dh.InputError, match="holds a sweep"):
        dh.run(LAYERS, "out.h5")
    assert dh.load("out.h5").summary == before


def test_one_combination_that_fails_is_named_and_spares_the_others():
    with pytest.raises(dh.InputError, match=r"upper\.1 = 99: .*same unit of length"):
        dh.sweep(LAYERS, {"cell.shapes.0.upper.1": [99, 1]}, "out.h5")
    assert dh.load("out.h5").sets == [{"cell.shapes.0.upper.1": 1}]
    assert dh.sweep(LAYERS, {"cell.shapes.0.upper.1": [1, 0.5]}, "out.h5").complete


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "needs a key"),
        ({"phases.filler": 3}, "list of values"),
        ({"phases.filler": [3, 3.0]}, "each once"),
        ({"phases.filer": [1, 2]}, "did you mean 'filler'"),
        ({"phases.filler": [1, -1]}, r"phases\.filler = -1: .*not coercive"),
        ({"cell.shapes.4.radius": [1]}, "no such place"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_work(over, message):
    with pytest.raises(dh.InputError, match=message):
        dh.sweep(LAYERS, over, "out.h5")
    assert not list(Path().iterdir())
