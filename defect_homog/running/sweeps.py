"""Run a study for every combination of some values, into one file.

Each combination is an ordinary run with a working file of its own; see results/sweep_file.py.
"""

import contextlib
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from defect_homog.base.errors import ComputationError, InputError
from defect_homog.base.output_files import check_writable, locked
from defect_homog.material.composite import states_of
from defect_homog.results import sweep_file
from defect_homog.results.checkpoint import checkpoint_folder
from defect_homog.results.storage import Unreadable
from defect_homog.results.sweep_file import Combination
from defect_homog.running.pool import WorkerPool, with_worker_pool
from defect_homog.running.result_file import OVERWRITE_ADVICE
from defect_homog.running.runner import run_on_pool
from defect_homog.running.task_queue import TaskQueue
from defect_homog.running.tasks import Progress, no_progress
from defect_homog.running.world import on_root, ranks_by_node
from defect_homog.study.schema import Study
from defect_homog.study.variation import described

type Point = tuple[Combination, Study]  #: the values of the varied keys, and the study that has them


def run_sweep(
    points: Sequence[Point], comm: MPI.Intracomm, path: Path, overwrite: bool = False, progress: Progress = no_progress
) -> None:
    """Run the sweep on all ranks. A combination that fails does not stop the others; its error is raised at the end."""
    combinations = [combination for combination, _ in points]
    with contextlib.ExitStack() as lock:
        on_root(comm, lambda: _open_sweep(points, path, overwrite, lock))
        run_all = _run_on_one_rank_each if len(points) >= comm.size > 1 else _run_on_all_ranks
        failures = [error for found in comm.allgather(run_all(points, comm, path, progress)) for error in found]
        on_root(comm, lambda: sweep_file.pack(path, combinations, complete=not failures))
    if failures:
        raise failures[0]


def _open_sweep(points: Sequence[Point], path: Path, overwrite: bool, lock: contextlib.ExitStack) -> None:
    """Lock the file, check that the new sweep includes every stored run, and give each of those a working file."""
    combinations = [combination for combination, _ in points]
    check_writable(path, [state.file for _, study in points for state in states_of(study)])
    lock.enter_context(locked(path))
    if overwrite:
        shutil.rmtree(checkpoint_folder(path), ignore_errors=True)
    stored = [] if overwrite or not path.exists() or not path.stat().st_size else _started(path)
    if dropped := [one for one in stored if one not in combinations]:
        raise InputError(
            f"{path} holds another sweep: it has {described(dropped[0])}, which this one leaves out; {OVERWRITE_ADVICE}"
        )
    checkpoint_folder(path).mkdir(exist_ok=True)
    if stored:
        sweep_file.unpack(path)
    sweep_file.pack(path, combinations, complete=False)


def _started(path: Path) -> list[Combination]:
    """The stored combinations that have a run. One that could not even start may be dropped."""
    try:
        return [combination for combination, data in sweep_file.read_sweep(path) if data is not None]
    except Unreadable:
        raise
    except InputError as error:
        raise InputError(f"{error}; {OVERWRITE_ADVICE}") from None


def _run_on_all_ranks(points: Sequence[Point], comm: MPI.Intracomm, path: Path, progress: Progress) -> list[Exception]:
    """Run the combinations one after another on all ranks, and return their errors."""

    def report(done: int, fraction: float, label: str) -> None:
        progress((done + fraction) / len(points), label)

    def run_points(pool: WorkerPool) -> list[Exception]:
        return [error for done, point in enumerate(points) for error in _run(pool, point, path, partial(report, done))]

    return with_worker_pool(comm, run_points) or []


def _run_on_one_rank_each(
    points: Sequence[Point], comm: MPI.Intracomm, path: Path, progress: Progress
) -> list[Exception]:
    """Give each combination to one rank. That scales best, since meshing and setting up a cell are mostly serial."""
    ranks_on_node = next(len(ranks) for ranks in ranks_by_node(comm) if comm.rank in ranks)
    queue = TaskQueue([1.0] * len(points), comm, lambda done: progress(done / len(points), "sweep"))

    def answer_task_requests(fraction: float, label: str) -> None:
        queue.advance(0)

    def run_points(pool: WorkerPool) -> list[Exception]:
        (node,), failures = pool.resources.nodes, []
        memory = replace(node.memory, node=node.memory.node / ranks_on_node)
        pool.resources = replace(pool.resources, nodes=(replace(node, memory=memory),))
        for number in queue:
            failures += _run(pool, points[number], path, answer_task_requests)
            queue.advance(1)
        return failures

    failures = with_worker_pool(MPI.COMM_SELF, run_points) or []
    queue.finish()
    return failures


def _run(pool: WorkerPool, point: Point, path: Path, progress: Progress) -> list[Exception]:
    combination, study = point
    working = sweep_file.working_file(path, combination)
    try:
        run_on_pool(pool, study, working, progress=progress)
    except (InputError, ComputationError) as error:
        return [type(error)(f"{described(combination)}: {str(error).replace(str(working), str(path))}")]
    return []
