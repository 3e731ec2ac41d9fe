import resource

import numpy as np
import pytest
from commands import command, sets
from in_process import invoke, json_of
from materials import inclusions, study_of

import defect_homog as dh
from defect_homog.base.machine import Memory, _cgroup_headroom, memory_at_hand
from defect_homog.cli.check import job_size, job_size_text
from defect_homog.cli.console import TimeLeft
from defect_homog.engines.cost_model import Cost
from defect_homog.running.preparation import prepare
from defect_homog.running.tasks import Task, split
from defect_homog.study.allocation import LIBRARY_BYTES, Node, Resources, allocate, result_bytes


def allocations(study, gigabytes=16, ranks=1):
    data, media = prepare(study)
    return allocate(
        data.plan.task_sets(), media, study.solver, Resources((Node(ranks, Memory(*[gigabytes * 1e9] * 2)),))
    )


def sweep(**tables):
    return study_of(inclusions(), eta=0.4, **tables)


def test_auto_takes_the_lattice_for_the_paper_and_fem_for_what_it_cannot_do():
    assert {one.cost.engine for one in allocations(dh.read_study("paper-laminate"))} == {"lattice"}
    assert allocations(sweep(monte_carlo={"N": 20, "boundary": "neumann"}))[-1].cost.engine == "fem"


def test_auto_leaves_a_fine_image_to_the_voxel_engine():
    np.save("cell.npy", np.zeros((32, 32, 32), dtype=int))
    study = dh.Study(phases={0: 1}, cell={"image": "cell.npy"}, defects=[{}], expansion={"N": 2, "order": 1})
    assert {one.cost.engine for one in allocations(study)} == {"voxel"}


def test_auto_never_picks_what_does_not_fit():
    study = study_of(inclusions(dimension=3), eta=0.4, mesh={"resolution": 14}, monte_carlo={"N": 3, "samples": 500})
    roomy = allocations(study)[-1]
    assert roomy.cost.engine == "lattice"
    assert allocations(study, (roomy.cost.memory + 1.9e8) / 1e9)[-1].cost.engine == "fem"
    with pytest.raises(dh.InputError, match="are at hand"):
        allocations(study, 0.25)


@pytest.mark.parametrize(("engine", "N"), [("lattice", 700), ("fem", 110)])
def test_ranks_pool_their_memory_for_a_large_solve(engine, N):
    assert allocations(sweep(monte_carlo={"N": N}, solver={"engine": engine}), 5, ranks=4)[-1].group == 2


def nodes(*layout, **options):
    """Each is its ranks and its gigabytes."""
    return Resources(tuple(Node(ranks, Memory(*[size * 1e9] * 2)) for ranks, size in layout), **options)


@pytest.mark.parametrize("layout", [[(62, 124), (2, 4)], [(2, 4), (62, 124)]])
def test_a_small_node_beside_a_large_one_has_its_own_share(layout):
    data, media = prepare(sweep(monte_carlo={"N": 80}))
    found = allocate(data.plan.task_sets(), media, data.study.solver, nodes(*layout))[-1]
    assert (found.group, found.memory) == (1, pytest.approx(2e9 - LIBRARY_BYTES))


@pytest.mark.parametrize(("group", "lenders"), [(2, 2), (4, 2), (8, 6)])
def test_only_ranks_on_the_same_node_lend_their_memory(group, lenders):
    resources, share = nodes((6, 12), (2, 4)), 2e9 - LIBRARY_BYTES
    assert resources.for_one_solve(Cost("", 1, 0, 1, 1, 0), group) == lenders * share
    assert resources.for_one_solve(Cost("", 1, 0, 1, 1, 0, distributed=True), group) == group * share


def test_a_large_result_needs_room_only_where_it_is_held():
    data, media = prepare(sweep(monte_carlo={"N": [2, 3], "samples": 10**7}))
    arguments = data.plan.task_sets(), media, data.study.solver
    assert allocate(*arguments, nodes((32, 16), (32, 16)))
    with pytest.raises(dh.InputError, match="the result would take"):
        allocate(*arguments, nodes((32, 16), (32, 16), result_on_every_rank=True))


def test_an_elastic_result_holds_six_by_six_tensors():
    phases = {"matrix": {"E": 1, "nu": 0.3}, "fibre": {"E": 9, "nu": 0.2}}
    np.save("cell.npy", [[0, 1], [0, 0]])
    data, media = prepare(
        dh.Study(physics="elasticity", phases=dict(enumerate(phases.values())), cell={"image": "cell.npy"})
    )
    assert result_bytes([data.plan.periodic()], media) == 8 * 36 + 8


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"expansion": {"N": 60, "order": 3}}, "limit for order 3"),
        ({"monte_carlo": {"N": 2, "samples": 10**9}}, "limit is 10,000,000 samples"),
        ({"monte_carlo": {"N": list(range(1, 80)), "samples": 10**7}}, "the result would take"),
        ({"mesh": {"resolution": 90_000}}, "mesh.resolution.*nodes"),
        ({"supercells": {"N": 10**15}}, "cells"),
    ],
)
def test_limits_are_refused_with_their_estimate(tables, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run(sweep(**tables))


def test_a_million_cells_per_side_is_refused_under_a_memory_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    for N in (1_000_000, 1000):
        done = command("run", "inclusions", *sets(monte_carlo__N=N), status=2, preexec_fn=cap)
        assert f"N = {N}, eta = 0.1 would have" in done.stderr
        assert "GB of memory" in done.stderr
    assert not list(tmp_path.iterdir())


def test_job_limits_count(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1000")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert memory_at_hand().node < 3000 * 2**20


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_container_limit_counts_from_any_level(tmp_path, line, folder, limit, used):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / limit).write_text("max\n")
    (tmp_path / folder / limit).write_text("1000\n")
    (tmp_path / folder / "memory.stat").write_text(f"file 500\n{used} 300\n")
    (tmp_path / "membership").write_text(f"7:cpu:/other\n{line}\n")
    assert list(_cgroup_headroom(tmp_path / "membership", tmp_path)) == [700]


def test_tasks_cover_the_work_once_and_end_small():
    work = [
        Task(one, np.arange(one.task_set.count))
        for one in allocations(sweep(monte_carlo={"N": [5, 80], "samples": 200}))
    ]
    tasks = split(work, 4)
    for whole in work:
        pieces = [task.indices for task in tasks if task.allocation is whole.allocation]
        np.testing.assert_array_equal(np.concatenate(pieces), whole.indices)
    assert max(task.seconds for task in tasks) < sum(task.seconds for task in work) / 8


def test_check_sizes_a_job_without_computing(tmp_path):
    size = json_of("check", "paper-inclusions", *sets(solver__engine="fem"), "--ranks", 2)
    assert size["series"][-1]["unknowns"] == size["cell"]["unknowns"] * 80**2
    assert size["seconds"] > 1000
    assert not list(tmp_path.iterdir())


def test_the_table_of_check_fits_a_terminal_and_loses_nothing():
    study = study_of(inclusions(), eta=0.123456, monte_carlo={"N": 1000, "samples": 10**7}, expansion={"N": 1000})
    size = job_size(study, nodes((128, 4000)), None)
    text = job_size_text(size)
    assert max(map(len, text.splitlines())) <= 80
    assert "0.123456" in text
    assert any("cases" in line and "time" in line for line in text.splitlines())


def test_check_sizes_the_first_round_of_an_accuracy_and_says_what_it_read():
    np.save("cell.npy", [[0, 1, 1, 1], [0, 0, 0, 0]])
    size = job_size(dh.Study(phases={0: 1, 1: 2}, cell={"image": "cell.npy"}, accuracy=0.01), nodes((1, 16)), None)
    assert (size["accuracy"], size["budget"]) == (0.01, 600)
    for words in ("first round", "4 x 2 cubic voxels (x, y)", "37.5 %"):
        assert words in job_size_text(size)


def test_the_time_left_follows_the_pace_and_starts_again_with_more_work():
    left = TimeLeft()
    moments = [(0, 100), (0.01, 100.5), (0.25, 110), (0.9, 136), (0.5, 140), (0.6, 150)]
    assert [left.text(*moment) for moment in moments] == ["", "", "30 s left", "4.0 s left", "", "40 s left"]


def test_check_defines_the_terms_that_its_table_uses_and_no_others():
    text = " ".join(invoke("check", "starter").stdout.split())
    assert "A1 is the effect of single defects" in text
    assert "with N of them along each side" in text
    assert ("(swapped)" in text) == ("Swapped means" in text)
    assert ("coherent cell, N" in text) == ("The coherent cell is" in text)
