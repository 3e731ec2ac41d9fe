"""Every test here really starts mpirun."""

import json

import pytest
from commands import assert_same_summary, command, python, sets, summary_of

import defect_homog as dh

#: With this, MPICH treats the ranks as those of two nodes.
TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2"}
#: Few solves suffice where the question is how ranks share one.
FEM = {"solver__engine": "fem", "mesh__estimate_error": "false", "monte_carlo__samples": 2, "monte_carlo__N": 3}


def lean_run(*arguments, **options):
    """With only the checks that it needs: the others are hundreds of solves, for each of which all ranks must meet."""
    script = """
from defect_homog import cli
from defect_homog.running import auxiliary
auxiliary.WELCOME = 0, 0
cli.main()
"""
    return json.loads(python("-c", script, "run", *arguments, "--json", **options).stdout)


@pytest.mark.parametrize(
    "changes",
    [
        {"solver__engine": "lattice", "monte_carlo__control_variates": "true", "expansion__order": 3},
        FEM,
        FEM | {"solver__ranks_per_solve": 6, "mesh__degree": 3, "expansion__N": "[1,2]"},
    ],
    ids=["lattice", "fem, a solve per rank", "fem, all ranks on each solve"],
)
def test_one_two_and_three_ranks_agree(small, changes):
    two, three = (TWO_NODES, {}) if "solver__ranks_per_solve" in changes else ({}, TWO_NODES)
    one, *others = (
        lean_run(small, "-o", f"{ranks}.h5", *sets(**changes), ranks=ranks, env=env)
        for ranks, env in ((1, {}), (2, two), (3, three))
    )
    for other in others:
        assert_same_summary(other, one, 1e-11)


def test_distributed_multigrid_and_every_boundary_agree_with_one_rank(small):
    changes = sets(
        solver__ranks_per_solve=2,
        solver__petsc__pc_type="gamg",
        phases__fibre="[[120, 30], [-10, 60]]",
        expansion__boundary="dirichlet",
        monte_carlo__boundary="neumann",
        **FEM,
    )
    one, two = (lean_run(small, "-o", f"{ranks}.h5", *changes, ranks=ranks) for ranks in (1, 2))
    assert_same_summary(two, one, 1e-9)


def test_more_ranks_than_elements():
    changes = sets(
        solver__engine="fem", solver__ranks_per_solve=3, mesh__resolution=1, expansion__N=1, monte_carlo__N=2
    )
    found = summary_of("run", "rod", *changes, *sets(cell__shapes="[]", monte_carlo__samples=2), ranks=3)
    assert found["periodic"] == [[pytest.approx(20)]]


def test_a_target_error_does_not_depend_on_ranks(small):
    changes = sets(monte_carlo__samples=10, monte_carlo__target_stderr=0.15, mesh__estimate_error="false")
    one, two = (summary_of("run", small, "-o", f"{ranks}.h5", *changes, ranks=ranks) for ranks in (None, 2))
    assert one["monte_carlo"][0]["samples"] > 10
    assert_same_summary(two, one, 1e-12)


def test_the_api_gives_every_rank_the_same_fields():
    script = """
import defect_homog as dh, numpy as np
from mpi4py import MPI
study = dh.read_study("laminate", {"mesh.resolution": 4})
for solve, name in ((lambda **comm: dh.solve_fields(study, [[0, 1], [0, 0]], **comm), "correctors"),
                    (lambda **comm: dh.solve_two_scale(study, 3, **comm), "rebuilt")):
    together, alone = (getattr(solve(**comm), name) for comm in ({}, {"comm": MPI.COMM_SELF}))
    print(np.abs(together - alone).max() / np.abs(alone).max())
"""
    errors = python("-c", script, ranks=2, env={"PYTHONUNBUFFERED": ""}).stdout.split()
    assert len(errors) == 4
    assert max(map(float, errors)) < 1e-9


FAIL_ON_RANK_ONE = """
import sys
from mpi4py import MPI
from defect_homog import ComputationError, cli
from defect_homog.methods import task_sets
from defect_homog.running import worker as execution
worker.FAILURE_TIMEOUT = 0.2
def fail(*_):
    raise {}("only rank one")
if MPI.COMM_WORLD.rank == 1:
    task_sets.Samples.compute = fail
cli.main()
"""


@pytest.mark.parametrize(
    ("error", "changes"), [("RuntimeError", {}), ("ComputationError", FEM | {"solver__ranks_per_solve": 2})]
)
def test_an_error_on_one_rank_ends_all(small, error, changes):
    arguments = ["run", small, *sets(**changes or {"monte_carlo__samples": 1_000_000})]
    done = python(
        "-c", FAIL_ON_RANK_ONE.format(error), *arguments, ranks=2, env={} if changes else TWO_NODES, status=None
    )
    assert done.returncode not in (0, 2)
    assert "only rank one" in done.stderr


def test_bad_input_under_mpirun_gives_one_message(small):
    done = command("run", small, *sets(eta=2), ranks=3, status=2)
    assert done.stderr.count("error:") == 1
    assert not done.stdout


def test_ranks_share_a_cold_or_broken_cache_and_need_no_home(small, tmp_path):
    arguments = ["run", small, *sets(**FEM)]
    changes = {"solver.engine": "fem", "mesh.estimate_error": False, "monte_carlo.samples": 2, "monte_carlo.N": 3}
    expected = json.loads(json.dumps(dh.run(dh.read_study(small, changes)).summary))
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert_same_summary(summary_of(*arguments, "-o", "cold.h5", ranks=3, env=cache), expected, 1e-11)
    libraries = list((tmp_path / "cache/defect-homog/code").glob("*/*.so"))
    assert len(libraries) == len({path.name for path in libraries}) == 2  # each is compiled once
    for path in libraries:
        path.write_bytes(b"")
    assert_same_summary(summary_of(*arguments, "-o", "broken.h5", env=cache), expected, 1e-11)
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), "/proc/no-home")
    assert_same_summary(summary_of(*arguments, "-o", "homeless.h5", ranks=2, env=nowhere), expected, 1e-11)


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
