"""Unfinished results and shards that release 2 wrote still resume and merge, to release 2's numbers.

The archive holds the studies, the results with their checkpoints, and the summaries of release 2's uninterrupted runs.
"""

import json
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


def test_an_unfinished_round_of_the_adaptive_loop_resumes():
    (answer,) = dh.run(dh.read_study("square.toml", {"accuracy": 3e-4}), "square.h5").summary["answers"]
    assert answer["met"]
    assert abs(answer["tensor"][0][0] - (31 / 13) ** 0.5) <= answer["error"]  # Obnosov's closed form
