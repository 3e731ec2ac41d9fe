import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import ROOT, assert_same_summary, python
from materials import assert_close

import defect_homog as dh
from defect_homog.results.storage import FORMAT_VERSION


def test_plain_h5py_reads_everything(small):
    result = dh.run(small, "out.h5")
    with h5py.File("out.h5") as file:
        assert (file.attrs["format_version"], file.attrs["complete"]) == (FORMAT_VERSION, True)
        assert json.loads(file["summary"][()]) == result.summary
        assert json.loads(file["study"][()])["mesh"]["degree"] == 1
        assert file["provenance"].attrs["dolfinx"].startswith("0.11")
        assert file["mesh"].attrs["unknowns"] < len(file["mesh/fractions"])
        assert file["series/reference/periodic/N=4/eta=0.6"].attrs["seconds"] > 0
        np.testing.assert_array_equal(file["monte_carlo/N=4/eta=0.6/tensors"], result.monte_carlo[-1].tensors)
        assert_close(file["expansion/N=3/pairs"][0, 0].sum(axis=(0, 1)) / 2, file["expansion/N=3/A2"][()], 1e-13)


def test_a_stored_realization_can_be_solved_again(small):
    dh.run(small, "out.h5")
    result = dh.load("out.h5")
    again = dh.homogenize(result.study, 4, np.argwhere(result.realization(4, 0.6, 3)), solver=dh.Solver(engine="fem"))
    assert_close(again, result.monte_carlo[-1].tensors[3], 2e-9)


def released_part(now, then):
    if isinstance(then, dict):
        return {key: released_part(now[key], value) for key, value in then.items() if key != "warnings"}
    return [released_part(*pair) for pair in zip(now, then, strict=True)] if isinstance(then, list) else now


def without_estimates(node):
    """A later release may judge the errors better."""
    if isinstance(node, dict):
        return {key: without_estimates(node[key]) for key in node if "error" not in key and key != "warnings"}
    return list(map(without_estimates, node)) if isinstance(node, list) else node


def opened_whole(path):
    """The part of today's summary that the file's own has, once its numbers are seen to be the same."""
    with h5py.File(path) as file:
        stored = json.loads(file["summary"][()])
    now = released_part(dh.load(path).summary, stored)
    assert_same_summary(without_estimates(now), without_estimates(stored), 1e-12)
    return now


@pytest.mark.parametrize("path", sorted((ROOT / "tests/data").glob("format-*.h5")), ids=lambda path: path.name)
def test_results_of_every_released_format_open_whole_and_can_be_extended(path):
    assert all(one["errors"]["discretization"] > 0 for one in opened_whole(path)["predictions"])
    Path("copy.h5").write_bytes(path.read_bytes())
    study = dh.load(path).study
    assert dh.run(study.model_copy(update={"eta": (*study.eta, 0.9)}), "copy.h5").monte_carlo[-1].eta == 0.9


@pytest.mark.parametrize(("name", "key"), [("packing", "peak_quantiles"), ("ply", "peaks"), ("scan", "periodic_error")])
def test_the_other_kinds_of_result_in_format_3_open_whole(name, key):
    assert opened_whole(ROOT / f"tests/data/{name}-format-3.h5")[key]


def test_there_is_a_sample_of_the_present_format():
    assert (ROOT / f"tests/data/format-{FORMAT_VERSION}.h5").exists()


def test_a_newer_format_and_a_damaged_file_are_refused(small):
    dh.run(small, "out.h5")
    whole = Path("out.h5").read_bytes()
    with h5py.File("out.h5", "r+") as file:
        offset = file["monte_carlo/N=3/eta=0.2/tensors"].id.get_chunk_info(0).byte_offset
        file.attrs["format_version"] = 99
    with pytest.raises(dh.InputError, match="format version 99"):
        dh.load("out.h5")
    for damaged in (whole[: len(whole) // 2], whole[:offset] + b"\x55" * 4 + whole[offset + 4 :]):
        Path("out.h5").write_bytes(damaged)
        with pytest.raises(dh.InputError, match="damaged"):
            dh.load("out.h5")


def test_reading_and_drawing_start_neither_mpi_nor_dolfinx(small):
    dh.run(small, "out.h5")
    script = """
import sys, defect_homog as dh
from defect_homog.cli.commands import app
dh.load("out.h5").summary
for arguments in (["show", "out.h5"], ["plot", "out.h5"], ["report", "out.h5"], ["init"]):
    app(arguments, standalone_mode=False)
print(sorted({"mpi4py", "dolfinx", "petsc4py", "gmsh"} & set(sys.modules)))
"""
    assert python("-c", script).stdout.endswith("[]\n")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_result_that_this_process_has_open_still_loads_and_resumes(mode):
    expected = dh.run("rod", "rod.h5").summary
    with h5py.File("rod.h5", mode):
        assert dh.load("rod.h5").summary == expected
        assert dh.run("rod", "rod.h5").summary == expected


def test_a_file_that_may_be_sound_is_never_to_be_overwritten():
    dh.run("rod", "rod.h5")
    with h5py.File("rod.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(dh.InputError, match=r"upgrade it$"):
        dh.run("rod", "rod.h5")
