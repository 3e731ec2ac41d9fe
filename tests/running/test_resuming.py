"""A run that is killed, starved of disk or extended ends in the numbers of an undisturbed one."""

import random
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import assert_same_summary, command, python, python_line, sets
from in_process import invoke
from materials import COARSE, inclusions, study_of

import defect_homog as dh
from defect_homog.base.machine import Memory
from defect_homog.methods import task_sets
from defect_homog.results.checkpoint import Journal, read_checkpoint
from defect_homog.results.storage import read_run
from defect_homog.results.store import Record
from defect_homog.running import auxiliary, world
from defect_homog.running.preparation import prepare
from defect_homog.study.allocation import LIBRARY_BYTES, Node, Resources, allocate

LONG = {"monte_carlo.N": 40, "monte_carlo.samples": 400}
ARGUMENTS = ["run", "small.toml", *sets(**LONG)]


def journals():
    return sorted(Path("small.h5.checkpoint").glob("*.journal"))


def start(*arguments, ranks=None, until_bytes=3000):
    """A run, once it has added this much of Monte Carlo to its checkpoint."""
    before = set(journals())
    line = python_line("-m", "defect_homog", *arguments, ranks=ranks)
    process = subprocess.Popen(
        line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while sum(len(path.read_bytes().partition(b"/eta=")[2]) for path in set(journals()) - before) < until_bytes:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


def kill(process):
    for member in [*psutil.Process(process.pid).children(recursive=True), process]:
        member.kill()
    process.communicate()


def test_kills_and_a_torn_checkpoint_lose_nothing(small):
    expected = dh.run(dh.read_study(small, LONG)).summary
    chance, done = random.Random(5), 0
    for ranks in (2, 1, 3):
        kill(start(*ARGUMENTS, ranks=ranks, until_bytes=chance.randrange(3000, 6000)))
        longest = max(journals(), key=lambda path: path.stat().st_size)
        longest.write_bytes(longest.read_bytes()[: -chance.randrange(1, 100)] + b"\0" * chance.randrange(50))
        state = dh.load("small.h5").summary["unfinished"]
        assert done < state["done"] < state["total"]
        done = state["done"]
    assert "unfinished" in invoke("show", "small.h5").stdout
    finished = command(*ARGUMENTS, ranks=2)
    assert f"going on from {done}" in finished.stderr
    assert_same_summary(dh.load("small.h5").summary, expected, 1e-13)
    assert sorted(path.name for path in Path().iterdir()) == ["small.h5", "small.toml"]


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 2), (signal.SIGINT, None), (signal.SIGUSR1, 2)])
def test_a_run_holds_its_output_until_a_signal_stops_it_and_says_how_to_resume(small, number, ranks):
    process = start("run", small, *sets(monte_carlo__samples=10**6), ranks=ranks)
    try:
        with pytest.raises(dh.InputError, match="another run is writing"):
            dh.run(small, "small.h5", overwrite=True)
    finally:
        process.send_signal(number)
    _, messages = process.communicate(timeout=60)
    assert process.returncode not in (0, 2)
    assert f"stopped by {number.name}" in messages
    assert "run the same command again" in messages
    assert "Traceback" not in messages
    stopped = dh.load("small.h5")
    assert (stopped.complete, stopped.study.monte_carlo.samples) == (False, 10**6)


def test_a_full_disk_loses_nothing(small):
    changes = {"monte_carlo.N": 2, "monte_carlo.samples": 1700}
    study = dh.read_study(small, changes)
    expected = dh.run(study).summary
    rooms = [5_000, 60_000, 150_000]  # bytes, which end in the first write, the checkpoint and the last write
    script = f"""
import resource, sys
from mpi4py import MPI
from defect_homog.cli import main
arguments = sys.argv[:]
for room in {rooms}:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
    sys.argv = [*arguments, "-o", f"{{room}}.h5"]
    try:
        main()
    except SystemExit as ending:
        print(ending.code)
"""
    done = python("-c", script, "run", small, *sets(**changes))
    assert done.stdout.split() == ["1"] * 3
    assert "Traceback" not in done.stderr
    for room in rooms:
        assert any("could not write" in line and f"{room}.h5" in line for line in done.stderr.splitlines())
        assert_same_summary(dh.run(study, f"{room}.h5").summary, expected, 1e-13)


def test_damage_anywhere_in_a_journal_keeps_only_whole_entries(tmp_path):
    journal = Journal(tmp_path / "small.h5", "run")
    for index in range(3):
        journal.append(Record("key", np.array([index]), np.full((1, 2, 2), index + 0.5), "fem", 1.0))
    journal.close()
    (path,) = journals()
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            kept = [record.values[0, 0, 0] for record in read_checkpoint(tmp_path / "small.h5", "run")]
            assert kept == [0.5, 1.5][: 3 * at // len(whole)]


def test_extending_a_study_computes_only_what_is_new(small, monkeypatch):
    dh.run(small, "out.h5")
    computed, compute = [], task_sets.Samples.compute

    def watched(self, engine, indices):
        computed.extend((self.N, self.eta, int(index)) for index in indices)
        return compute(self, engine, indices)

    monkeypatch.setattr(task_sets.Samples, "compute", watched)
    more = dh.read_study(small, {"monte_carlo.samples": 7, "monte_carlo.N": [3, 5, 4], "eta": [0.1, 0.2, 0.6]})
    extended = dh.run(more, "out.h5")
    assert len(computed) == 3 * 3 * 7 - 2 * 2 * 6
    assert not [key for key in computed if key[0] != 5 and key[1] != 0.1 and key[2] < 6]
    assert_same_summary(extended.summary, dh.run(more).summary, 1e-13)


def test_another_study_never_overwrites_a_result(small):
    dh.run(small, "out.h5")
    before = Path("out.h5").read_bytes()
    for change, message in [
        ({"phases.fibre": 100}, "phases.fibre was 120.0 and is now 100.0"),
        ({"cell.shapes.0.radius": 0.2}, r"cell.shapes\[0\].radius was 0.3"),
        ({"mesh.resolution": 7}, "mesh.resolution was 6"),
        ({"mesh.degree": 2}, "mesh.degree was 1"),
        ({"monte_carlo.seed": 8}, "monte_carlo.seed was 7"),
        ({"solver.tolerance": 1e-12}, "solver.tolerance"),
        ({"solver.engine": "fem"}, "solver.engine"),
        ({"monte_carlo.samples": 5}, "it has 6 samples"),
        ({"eta": 0.2}, "eta = 0.6, which this study leaves out"),
    ]:
        other = dh.read_study(small, change)
        with pytest.raises(dh.InputError, match=f"{message}.*--overwrite"):
            dh.run(other, "out.h5")
        assert Path("out.h5").read_bytes() == before
    assert dh.run(other, "out.h5", overwrite=True).summary == dh.load("out.h5").summary
    assert dh.load("out.h5").study.eta == (0.2,)


def test_auxiliary_solves_depend_on_neither_the_free_memory_nor_a_later_cost_model(small, monkeypatch):
    study = dh.read_study(small, {"mesh.estimate_error": None})
    first = dh.run(study, "out.h5").summary
    data, media = prepare(study)
    with monkeypatch.context() as patch:
        patch.setattr(world, "memory_at_hand", lambda ranks: Memory(1e6, 1e6))
        auxiliary.add_auxiliary_solves(data, media)
    assert data.auxiliary == read_run("out.h5").auxiliary
    monkeypatch.setattr(auxiliary, "NEEDED", (0, 0))
    monkeypatch.setattr(auxiliary, "OPTIONAL", (0, 0))
    assert dh.run(study, "out.h5").summary == first


def test_a_job_with_little_memory_leaves_out_the_auxiliary_solves_that_do_not_fit(monkeypatch):
    study = study_of(inclusions(), mesh=dh.Mesh(40, 3))
    data, media = prepare(study)
    (own,) = allocate(data.plan.asked(), media, study.solver, Resources((Node(1, Memory(1e10, 1e10)),)))
    room = LIBRARY_BYTES + 1.05 * own.cost.memory
    monkeypatch.setattr(world, "memory_at_hand", lambda ranks: Memory(room, room))
    result = dh.run(study, "out.h5")
    assert abs(result.periodic[0, 0] - 30.1354402) < result.error() < 1e-3
    assert list(read_run("out.h5").level_meshes) == ["coarser"]


def test_changed_contents_of_an_image_or_a_function_are_noticed():
    np.save("cell.npy", [[0, 1, 1]])
    study = dh.Study(phases={0: 1, 1: 2}, cell={"image": "cell.npy"})
    dh.run(study, "image.h5")
    Path("cell.npy").rename("moved.npy")
    assert dh.run(dh.Study(phases={1: 2, 0: 1}, cell={"image": "moved.npy"}), "image.h5").complete
    np.save("cell.npy", [[0, 0, 1]])
    with pytest.raises(dh.InputError, match=r"contents of cell\.image"):
        dh.run(study, "image.h5")

    for _ in range(2):
        dh.run(study_of(inclusions(matrix=lambda x: 1 + x[0]), mesh=COARSE), "function.h5")
    with pytest.raises(dh.InputError, match="a function in phases"):
        dh.run(study_of(inclusions(matrix=lambda x: 1 + x[1]), mesh=COARSE), "function.h5")


def test_a_file_that_is_no_result_is_left_alone(small):
    Path("notes.h5").write_text("precious")
    with pytest.raises(dh.InputError, match="not a defect-homog result"):
        dh.run(small, "notes.h5")
    assert Path("notes.h5").read_text() == "precious"
