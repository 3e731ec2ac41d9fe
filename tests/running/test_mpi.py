"""Every test here really starts mpirun."""

import json

import pytest
from commands import TWO_NODES, assert_same_summary, command, python, sets

import defect_homog as dh
from defect_homog.running import auxiliary

#: Few solves suffice where the question is how ranks share one.
FEM = {"solver.engine": "fem", "monte_carlo.samples": 2, "monte_carlo.N": 3}
SPLIT = FEM | {"solver.ranks_per_solve": 6}
#: Ranks 0 and 2 are one node, and rank 1 is the other.
ONE_NODE, ACROSS, ALL = [0, 2], [0, 1], [0, 1, 2]
#: For each case: its study and the changes to it, the sets of ranks that run it, and their tolerance against one rank.
CASES = {
    "lattice": (
        "small.toml",
        {"solver.engine": "lattice", "monte_carlo.control_variates": True, "expansion.order": 3},
        [ONE_NODE, ALL],
        1e-11,
    ),
    "fem, a solve per rank": ("small.toml", FEM, [ONE_NODE, ALL], 1e-11),
    "fem, all ranks on each solve": (
        "small.toml",
        SPLIT | {"mesh.degree": 3, "expansion.N": [1, 2]},
        [ACROSS, ALL],
        1e-11,
    ),
    "multigrid, and every boundary condition": (
        "small.toml",
        SPLIT
        | {"solver.petsc.pc_type": "gamg", "phases.fibre": [[120, 30], [-10, 60]]}
        | {"expansion.boundary": "dirichlet", "monte_carlo.boundary": "neumann"},
        [ONE_NODE],
        1e-9,
    ),
    "more ranks than elements": (
        "rod",
        SPLIT | {"mesh.resolution": 1, "expansion.N": 1, "monte_carlo.N": 2, "cell.shapes": []},
        [ALL],
        1e-11,
    ),
    "a target error": ("small.toml", {"monte_carlo.samples": 10, "monte_carlo.target_stderr": 0.15}, [ONE_NODE], 1e-12),
}
RUN_THE_CASES = """
import json, sys, numpy as np, defect_homog as dh
from defect_homog.running import auxiliary
from defect_homog.running.world import wait_for_all, world
comm, cases = world(), json.loads(sys.argv[1])
sys.excepthook = lambda *error: (sys.__excepthook__(*error), comm.Abort(1))
auxiliary.OPTIONAL = 0, 0  # hundreds of solves, for each of which all ranks would have to meet
for name, (source, changes, subsets, _) in cases.items():
    for ranks in subsets:
        subset = comm.Split(comm.rank in ranks)
        if comm.rank in ranks:
            dh.run(dh.read_study(source, changes), f"{name} {ranks}.h5", comm=subset)
        wait_for_all(comm)

study = dh.read_study("laminate", {"mesh.resolution": 4})
for solve, name in ((lambda comm: dh.solve_fields(study, [[0, 1], [0, 0]], comm=comm), "correctors"),
                    (lambda comm: dh.solve_two_scale(study, 3, comm=comm), "rebuilt")):
    together, alone = (getattr(solve(one), name) for one in (comm, comm.Split(comm.rank)))
    assert np.abs(together - alone).max() < 1e-9 * np.abs(alone).max(), name
"""


@pytest.mark.usefixtures("small")
def test_one_two_and_three_ranks_agree_on_tensors_and_fields(monkeypatch):
    """One launch serves all cases, since starting the ranks takes longer than most of them."""
    python("-c", RUN_THE_CASES, json.dumps(CASES), ranks=3, env=TWO_NODES)
    monkeypatch.setattr(auxiliary, "OPTIONAL", (0, 0))
    alone = {name: dh.run(dh.read_study(source, changes)) for name, (source, changes, *_) in CASES.items()}
    for name, (*_, subsets, tolerance) in CASES.items():
        for ranks in subsets:
            print(name, ranks)
            assert_same_summary(dh.load(f"{name} {ranks}.h5").summary, alone[name].summary, tolerance)
    assert alone["more ranks than elements"].periodic.tolist() == [[pytest.approx(20)]]
    assert alone["a target error"].monte_carlo[0].samples > 10


FAIL_ON_RANK_ONE = """
import sys
from defect_homog.running.world import world
comm = world()
from defect_homog import ComputationError, cli
from defect_homog.methods import task_sets
from defect_homog.running import auxiliary, worker
auxiliary.OPTIONAL = 0, 0
worker.FAILURE_TIMEOUT = 0.2
def fail(*_):
    raise {}("only rank one")
if comm.rank == 1:
    task_sets.Samples.compute = fail
cli.main()
"""


@pytest.mark.parametrize(("error", "changes"), [("RuntimeError", {}), ("ComputationError", SPLIT)])
def test_an_error_on_one_rank_ends_all(small, error, changes):
    arguments = ["run", small, *sets(**changes or {"monte_carlo__samples": 1_000_000})]
    done = python(
        "-c", FAIL_ON_RANK_ONE.format(error), *arguments, ranks=2, env={} if changes else TWO_NODES, status=None
    )
    assert done.returncode not in (0, 2)
    assert "only rank one" in done.stderr


def test_bad_input_under_mpirun_gives_one_message_after_naming_the_transport(small):
    done = command("run", small, *sets(eta=2), ranks=2, env=TWO_NODES, status=2)
    assert done.stderr.count("error:") == done.stderr.count("nodes communicate through libfabric") == 1
    assert not done.stdout


def test_ranks_share_a_cold_or_broken_cache_and_need_no_home(tmp_path, monkeypatch):
    script = """
import sys, defect_homog as dh
study = dh.read_study("rod", {"solver.engine": "fem", "solver.ranks_per_solve": int(sys.argv[1])})
print(dh.sample(study, 3, 0.5, 8).mean[0, 0])
"""
    expected = pytest.approx(dh.sample(dh.read_study("rod", {"solver.engine": "lattice"}), 3, 0.5, 8).mean[0, 0], 1e-9)

    def on_two_ranks(ranks_per_solve, **environment):
        lines = python(
            "-c", script, ranks_per_solve, ranks=2, env=environment | {"PYTHONUNBUFFERED": ""}
        ).stdout.split()
        return list(map(float, lines))

    assert on_two_ranks(2, XDG_CACHE_HOME=str(tmp_path / "cache")) == [expected] * 2
    libraries = list((tmp_path / "cache/defect-homog/code").glob("*/*.so"))
    assert len(libraries) == len({path.name for path in libraries}) == 2  # each is compiled once
    for path in libraries:
        path.write_bytes(b"")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert dh.sample(dh.read_study("rod", {"solver.engine": "fem"}), 3, 0.5, 8).mean[0, 0] == expected
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), "/proc/no-home")
    assert on_two_ranks(1, **nowhere) == [expected] * 2  # one rank gets no task, and so never starts PETSc


def test_the_lattice_engine_runs_without_loading_dolfinx():
    script = """
import sys, h5py, defect_homog as dh
dh.run("rod", "rod.h5")
print("dolfinx" in sys.modules, h5py.File("rod.h5")["provenance"].attrs["dolfinx"][:4])
"""
    assert python("-c", script).stdout.split() == ["False", "0.11"]


def test_thousands_of_fem_solves_leak_neither_memory_nor_communicators():
    """MPICH has about 2,000 communicators, so this many solves, or runs, would exhaust any that leak."""
    script = """
import psutil, defect_homog as dh
from mpi4py import MPI
study = dh.read_study("inclusions", {"mesh": {"resolution": 4}, "solver.engine": "fem"})
def spare():
    made = []
    try:
        while len(made) < 5000:
            made.append(MPI.COMM_WORLD.Dup())
    except MPI.Exception:
        pass
    for comm in made:
        comm.Free()
    return len(made)
for samples, runs in ((20, 10), (2000, 1), (20, 10)):
    for _ in range(runs):
        dh.sample(study, 3, 0.4, samples)
    print(psutil.Process().memory_info().rss, spare())
"""
    (before, spare), *later = (map(int, line.split()) for line in python("-c", script, ranks=1).stdout.splitlines())
    for memory, left in later:
        assert memory - before < 10e6
        assert left == spare
