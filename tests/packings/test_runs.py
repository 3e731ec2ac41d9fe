"""A packing's realizations are shared, resumed, stored, written and shown like any other result."""

import h5py
import numpy as np
import pytest
import tomlkit
from commands import summary_of
from in_process import invoke, json_of
from materials import assert_close
from packed import DISCS, with_packing

import defect_homog as dh

STUDY = with_packing(DISCS, count=6, samples=3) | {"eta": [0.4], "defects": [{"name": "lost", "shapes": []}]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the study, and its result on one rank."""
    path = tmp_path_factory.mktemp("packing")
    (path / "study.toml").write_text(tomlkit.dumps(STUDY))
    dh.run(path / "study.toml", path / "whole.h5")
    return path


def assert_same_answer(summary, folder):
    (found,), (expected,) = summary["answers"], dh.load(folder / "whole.h5").answers
    assert_close(found["tensor"], expected["tensor"], 1e-9)
    assert found["error"] == pytest.approx(expected["error"], rel=1e-5)


def test_two_ranks_give_the_same_answer(folder):
    assert_same_answer(summary_of("run", folder / "study.toml", "-o", "two.h5", ranks=2), folder)


def test_shards_merge_to_the_same_answer(folder):
    for shard in range(2):
        invoke("run", folder / "study.toml", "--shard", f"{shard}/2", "-o", f"part{shard}.h5")
    assert_same_answer(json_of("merge", "part0.h5", "part1.h5", "-o", "merged.h5"), folder)


def test_a_run_is_extended_by_more_samples_but_not_by_another_seed(folder):
    dh.run(with_packing(STUDY, samples=2), "grown.h5")
    assert_same_answer(dh.run(STUDY, "grown.h5").summary, folder)
    with pytest.raises(dh.InputError, match=r"packing\.seed was 0 and is now 1"):
        dh.run(with_packing(STUDY, seed=1), "grown.h5")
    with pytest.raises(dh.InputError, match=r"packing\.samples is now 2"):
        dh.run(with_packing(STUDY, samples=2), "grown.h5")


def test_a_written_table_gives_the_stored_tensor_of_its_realization(folder):
    invoke("mesh", folder / "whole.h5", "--sample", 2, "--eta", 0.4, "-o", "balls.csv")
    invoke("mesh", folder / "study.toml", "--sample", 2, "--eta", 0.4, "-o", "balls.msh")
    with h5py.File(folder / "whole.h5") as file:
        side, centres = file["packing/sides"][2], file["packing/centres"][2]
        is_sound = file["packing/states/eta=0.4"][2] == 0
        tensor = file["series/reference/packing/particles=6/eta=0.4/values"][2]
    assert np.loadtxt("balls.csv", delimiter=",", skiprows=1)[:, :2].tolist() == centres[is_sound].tolist()
    assert dh.load(folder / "whole.h5").particles(2, 0.4)["centres"].tolist() == centres.tolist()
    table = dh.Cell(lattice=side * np.eye(2), background="resin", shapes=dh.BallTable("balls.csv", phase="fibre"))
    assert_close(dh.homogenize(dh.Material(DISCS["phases"], table), mesh=dh.Mesh(4, 3)), tensor, 1e-2)
    assert_close(dh.homogenize(dh.Material(DISCS["phases"], dh.Cell(mesh="balls.msh"))), tensor, 1e-8)


def test_the_terminal_the_csv_and_the_report_show_the_random_material(folder):
    text = invoke("show", folder / "whole.h5", "--details").stdout
    assert "3 random packings of 6 particles" in " ".join(text.split())
    result = dh.load(folder / "whole.h5")
    assert f"answers.tensor,,,0.4,,1,1,{float(result.predict(0.4)[0, 0])!r}" in result.to_csv()
    invoke("report", folder / "whole.h5", "-o", "report.html")
    sizes = json_of("check", folder / "study.toml")["series"]
    assert {one["name"]: one["tensors"] for one in sizes}["packings of 6 particles, eta = 0.4"] == 3
