"""Unfinished results and shards that release 2 wrote still resume and merge, to release 2's numbers.

The archive holds the studies, the results with their checkpoints, and the summaries of release 2's uninterrupted runs.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT
from in_process import invoke

import defect_homog as dh


@pytest.fixture(autouse=True)
def _unpacked(tmp_path):
    with tarfile.open(ROOT / "tests/data/unfinished-format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")


def assert_numbers_of_release_2(result, name, tolerance):
    """Error estimates are left out, since a later release may judge them better."""
    summary, stored = result.summary, json.loads(Path(f"{name}.json").read_text())

    def numbers(one):
        coefficients = [entry[key] for entry in one["expansion"] for key in ("A1", "A2")]
        return [one["periodic"], *coefficients, *(one["monte_carlo"][0][key] for key in ("mean", "min", "max"))]

    assert result.complete
    np.testing.assert_allclose(numbers(summary), numbers(stored), rtol=0, atol=tolerance * np.max(stored["periodic"]))
    assert summary["predictions"][0]["errors"]["discretization"] > 0


@pytest.mark.parametrize(("name", "tolerance"), [("fibres", 1e-8), ("pores", 1e-6)])
def test_an_unfinished_result_resumes(name, tolerance):
    assert dh.load(f"{name}.h5").summary["unfinished"]["done"] == 335  # most of them are in the checkpoint
    assert_numbers_of_release_2(dh.run(f"{name}.toml", f"{name}.h5"), name, tolerance)


def test_an_unfinished_shard_resumes_and_merges_with_a_finished_one():
    invoke("run", "fibres.toml", "--shard", "1/2", "-o", "shard-1.h5")
    invoke("merge", "shard-0.h5", "shard-1.h5", "-o", "all.h5")
    assert_numbers_of_release_2(dh.load("all.h5"), "fibres", 1e-8)


def test_a_result_on_unmatched_faces_opens_and_gains_the_periodic_tensor():
    """Release 2 solved such a cell only alone, under Neumann and Dirichlet conditions."""
    old = dh.load(shutil.copy(ROOT / "tests/data/unmatched-format-2.h5", "old.h5"))
    assert old.complete
    cell = dh.Cell(mesh=ROOT / "tests/data/meshes/unmatched-dirichlet.msh")
    study = old.study.model_copy(update={"cell": cell})
    resumed, fresh = dh.run(study, "old.h5"), dh.run(study)
    np.testing.assert_allclose(fresh.supercells, old.supercells, atol=1e-7)
    np.testing.assert_allclose(resumed.periodic, np.diag([20 / 11, 5.5]), atol=1e-7)


def test_an_unfinished_round_of_the_adaptive_loop_resumes():
    (answer,) = dh.run(dh.read_study("square.toml", {"accuracy": 3e-4}), "square.h5").summary["answers"]
    assert answer["met"]
    assert abs(answer["tensor"][0][0] - (31 / 13) ** 0.5) <= answer["error"]  # Obnosov's closed form
