from dataclasses import replace
from pathlib import Path

import pytest
from commands import assert_same_summary, command, sets
from in_process import json_of
from materials import assert_close
from mpi4py import MPI

import defect_homog as dh
from defect_homog.estimates.saving import save
from defect_homog.presentation.result import Result, data_of
from defect_homog.results.storage import read_run
from defect_homog.running.merging import merge_shards
from defect_homog.running.pool import with_worker_pool
from defect_homog.running.runner import run_on_pool


def shard(small, number, count=3, name=None, **changes):
    path = Path(name or f"{number}.h5")
    study = dh.read_study(small, changes)
    with_worker_pool(MPI.COMM_SELF, lambda pool: run_on_pool(pool, study, path, shard=(number, count)))
    return path


def test_three_merged_shards_equal_the_single_run(small):
    changes = {"monte_carlo.control_variates": True, "expansion.two_sided": True}
    assert (
        "shard 1/3" in command("run", small, *sets(**dict.fromkeys(changes, "true")), "--shard", "1/3", ranks=2).stdout
    )
    files = [shard(small, 2, **changes), Path("small.shard-1-of-3.h5"), shard(small, 0, **changes)]
    assert sum(dh.load(path).monte_carlo[0].samples for path in files) == 6
    merged, study = json_of("merge", *files, "-o", "all.h5"), dh.read_study(small, changes)
    assert_same_summary(merged, dh.run(study).summary, 1e-13)
    assert dh.run(study, "all.h5").summary == merged


def test_merge_notices_other_auxiliary_solves_and_other_meshes_for_them(small):
    files = [shard(small, number, 2, **{"mesh.estimate_error": None}) for number in range(2)]
    fewer, moved = read_run(files[1]), read_run(files[1])
    fewer.auxiliary = replace(fewer.auxiliary, task_sets=fewer.auxiliary.task_sets[:-1])
    mesh = moved.level_meshes["refined"]
    moved.level_meshes["refined"] = replace(mesh, fractional=mesh.fractional + 1e-3 * ~mesh.on_boundary[:, None])
    for data, complaint in ((fewer, "other auxiliary solves"), (moved, "its refined mesh")):
        save(data, files[1].absolute())
        with pytest.raises(dh.InputError, match=rf"1\.h5 is foreign.*{complaint}"):
            merge_shards(files, Path("all.h5"), False)


def test_merge_names_what_is_missing_doubled_foreign_or_unfinished(small):
    foreign = shard(small, 1, name="foreign.h5", **{"monte_carlo.seed": 1})
    first, half, whole = shard(small, 0), shard(small, 1, 2, "half.h5"), Path("whole.h5")
    dh.run(small, whole)
    cut = data_of(dh.load(shard(small, 2)))
    cut.store.records.pop(cut.plan.samples()[0].key)
    save(data_of(Result(cut)), Path("2.h5").absolute())
    with pytest.raises(dh.InputError) as caught:
        merge_shards([foreign, first, first, half, whole, Path("2.h5")], Path("all.h5"), False)
    for complaint in (
        "foreign.h5 is foreign: against 0.h5, monte_carlo.seed was 7 and is now 1",
        "half.h5 is foreign: against 0.h5, it is one of 2 shards, not 3",
        "whole.h5 is not a shard",
        "2.h5 (shard 2/3) is unfinished",
        "shard 0/3 is doubled",
        "missing shards: 1/3",
    ):
        assert complaint in str(caught.value)
    assert not Path("all.h5").exists()


def test_merge_overwrites_neither_a_shard_nor_another_result(small):
    files = [shard(small, number, 2) for number in range(2)]
    dh.run("rod", "rod.h5")
    for output in (files[0], Path("rod.h5")):
        with pytest.raises(dh.InputError, match="name another file"):
            merge_shards(files, output, False)


def test_one_shard_does_not_take_over_anothers_file(small):
    with pytest.raises(dh.InputError, match="it is shard 0/3"):
        shard(small, 1, name=shard(small, 0))


def test_a_shard_of_format_1_merges_with_one_that_has_auxiliary_solves(small):
    new, old = shard(small, 0, 2, **{"mesh.estimate_error": None}), data_of(dh.load(shard(small, 1, 2)))
    old.auxiliary = None
    save(data_of(Result(old)), Path("1.h5").absolute())
    merge_shards([new, Path("1.h5")], Path("all.h5"), False)
    merged, whole = dh.load("all.h5"), dh.run(small)
    assert merged.complete
    assert_close(merged.limit.coefficients, whole.limit.coefficients, 1e-13)
    assert_close(merged.monte_carlo[-1].tensors, whole.monte_carlo[-1].tensors, 1e-13)
