"""MPIR_CVAR_NUM_CLIQUES makes MPICH treat the ranks of this machine as those of several nodes."""

import json
from pathlib import Path

import pytest
from commands import TWO_NODES, python
from hypothesis import given
from hypothesis import strategies as st

import defect_homog as dh
from defect_homog.engines.lattice.cost_model import LatticeCostModel
from defect_homog.methods import task_sets
from defect_homog.running.task_queue import workers_to_ask
from defect_homog.running.tasks import assign_to_nodes

#: Ranks 0 and 2 are one node. Rank 0 stays out of MPI, as in a long solve, until both other ranks have got far.
#: Then it and rank 2 stall again, answering only between their batches, until rank 1 has relieved their node.
A_RANK_THAT_DOES_NOT_ANSWER = """
import json, time
from pathlib import Path
from mpi4py import MPI
from defect_homog.running.task_queue import TaskQueue
from defect_homog.running.world import ranks_by_node
comm = MPI.COMM_WORLD
assert ranks_by_node(comm) == [[0, 2], [1]]
shared, taken = TaskQueue([1.0] * 90, comm.Dup(), lambda seconds: None), []
def until(name, meanwhile=lambda: None):
    for _ in range(10_000):
        if Path(name).exists():
            return
        meanwhile()
        time.sleep(0.005)
    comm.Abort(3)
for task in shared:
    taken.append(task)
    Path(f"{comm.rank} took {len(taken)}").touch()
    if comm.rank == 0:
        until("1 took 30"), until("2 took 20")
    if (comm.rank, len(taken)) in ((0, 1), (2, 20)):
        until("1 took 40", lambda: shared.advance(0))
    shared.advance(1.0)
shared.finish()
Path(f"{comm.rank}.json").write_text(json.dumps(taken))
"""


def test_no_rank_needs_an_answer_until_its_node_has_no_task_left_and_then_it_helps():
    python("-c", A_RANK_THAT_DOES_NOT_ANSWER, ranks=3, env=TWO_NODES)
    taken = [json.loads(Path(f"{rank}.json").read_text()) for rank in range(3)]
    assert sorted(task for share in taken for task in share) == list(range(90))
    assert len(taken[1]) >= 40


A_POOL_ON_TWO_NODES = """
import numpy as np, defect_homog as dh
from mpi4py import MPI
from mpi4py.util import pkl5
from defect_homog.estimates.summary import is_complete
from defect_homog.methods.task_sets import Samples
from defect_homog.running.pool import with_worker_pool
from defect_homog.running.runner import run_on_pool
comm, compute = MPI.COMM_WORLD, Samples.compute
pkl5._bigmpi.blocksize = 256  # so that small arrays go the way of those above 2 GiB
study = dh.read_study("small.toml", {"mesh.estimate_error": False, "solver.engine": "lattice"})
graded = study.model_copy(update={"phases": {"matrix": lambda x: 20 + x[0], "fibre": 120.0}})

together, alone = (dh.sample(graded, 3, 0.4, 30, comm=one) for one in (comm, MPI.COMM_SELF))
assert np.allclose(together.tensors, alone.tensors, rtol=0, atol=1e-11)

def fail_once(*arguments):
    Samples.compute = compute
    raise dh.ComputationError("only rank one")

def plan(pool):
    try:
        run_on_pool(pool, study)
    except dh.ComputationError as error:
        return str(error), is_complete(run_on_pool(pool, study))

if comm.rank == 1:
    Samples.compute = fail_once
assert with_worker_pool(comm, plan) == (("only rank one", True) if comm.rank == 0 else None)
"""


@pytest.mark.usefixtures("small")
def test_two_nodes_agree_with_one_rank_and_outlive_a_failure():
    python("-m", "mpi4py", "-c", A_POOL_ON_TWO_NODES, ranks=2, env=TWO_NODES)


@given(st.lists(st.floats(0.01, 10), max_size=60), st.lists(st.integers(1, 9), min_size=1, max_size=9))
def test_each_task_is_assigned_once_and_no_worker_gets_a_task_more_than_its_share(seconds, workers):
    assigned = assign_to_nodes(seconds, workers)
    assert sorted(task for tasks in assigned for task in tasks) == list(range(len(seconds)))
    loads = [sum(seconds[task] for task in tasks) / count for tasks, count in zip(assigned, workers, strict=True)]
    assert max(loads) - min(loads) <= max(seconds, default=0) + 1e-9


@pytest.mark.parametrize(
    ("nodes", "asked"), [([[0, 1, 2]], []), ([[0, 2], [1]], [1]), ([[n] for n in range(5)], [3, 4, 1])]
)
def test_a_worker_asks_on_other_nodes_only(nodes, asked):
    assert workers_to_ask(2, nodes) == asked


def test_a_run_that_stops_in_monte_carlo_has_all_the_rest(small, monkeypatch):
    study = dh.read_study(small, {"mesh.estimate_error": False, "solver.engine": "lattice"})
    made, make = [], LatticeCostModel.engine
    monkeypatch.setattr(LatticeCostModel, "engine", lambda *arguments: made.append(1) or make(*arguments))
    whole = dh.run(study).summary
    assert len(made) == 1  # for all passes

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(task_sets.Samples, "compute", stop)
    with pytest.raises(KeyboardInterrupt):
        dh.run(study, "cut.h5")
    cut = dh.load("cut.h5").summary
    assert "unfinished" in cut
    for key in ("periodic", "expansion", "limit", "supercells"):
        assert cut[key] == whole[key]
