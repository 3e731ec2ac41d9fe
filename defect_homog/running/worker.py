"""What every rank does with a request from rank 0: compute its share of the tasks, and checkpoint each batch."""

import contextlib
import sys
import time
import traceback
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import ComputationError, InputError
from defect_homog.base.machine import limited_threads
from defect_homog.base.warning_log import collected_warnings
from defect_homog.engines.catalogue import cost_models_for
from defect_homog.engines.cost_model import SharesSetUp
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.engine import Engine
from defect_homog.methods.task_sets import ExpansionPoint, Level
from defect_homog.results.checkpoint import Journal
from defect_homog.results.store import Record
from defect_homog.running.task_queue import TaskQueue
from defect_homog.running.tasks import Progress, Task, split
from defect_homog.running.world import gather, on_root, picklable, ranks_by_node, wait_for_all, wait_until
from defect_homog.study.allocation import Allocation

#: A rank that fails in a distributed solve waits this many seconds to learn that the rest of its group failed too.
FAILURE_TIMEOUT = 30


@dataclass(frozen=True)
class WorkRequest:
    tasks: Sequence[Task]
    solver: Solver
    new_media: Mapping[Level, Medium]  #: the media that no earlier request has sent
    reset: bool  #: whether to discard the media and engines of earlier requests
    result: Path | None  #: the file whose checkpoint gets the journals
    identity: str  #: `RunData.identity`, which names the journals
    time_limit: float  #: once a rank has used this many processor seconds, all stop after their present batch


@dataclass(frozen=True)
class WorkReport:
    """What one rank did with a request."""

    records: list[Record]
    failure: Exception | None
    seconds: float  #: of processor time


class EngineCache:
    """Makes engines on demand. Only the one in use keeps a supercell in memory."""

    def __init__(self, media: Mapping[Level, Medium], solver: Solver, comm: MPI.Comm) -> None:
        self._media, self._solver, self._comm = media, solver, comm
        self._engines: dict[tuple[str, ExpansionPoint, str], Engine] = {}
        self._current: Engine | None = None

    def compute(self, allocation: Allocation, indices: Ints) -> Record:
        """The tensors with these indices. If the engine fails, the allocation's fallback is tried."""
        task_set, name, start = allocation.task_set, allocation.cost.engine, time.perf_counter()
        try:
            with collected_warnings() as warnings:
                engine = self._engine(allocation, task_set.point)
                if engine is not self._current:
                    self.release()
                self._current = engine
                values = task_set.compute(engine, indices)
            if not np.isfinite(values).all():
                raise ComputationError(f"{task_set.label}: the {name} engine gave a number that is not finite")
        except ComputationError:
            if allocation.fallback is None:
                raise
            return self.compute(allocation.fallback, indices)
        seconds = time.perf_counter() - start
        return Record(task_set.key, indices, values, name, seconds, tuple(warnings), engine.measurements)

    def release(self) -> None:
        if self._current is not None:
            self._current.release()
        self._current = None

    def _engine(self, allocation: Allocation, point: ExpansionPoint) -> Engine:
        name, boundary = allocation.cost.engine, allocation.task_set.boundary
        if (name, point, boundary) not in self._engines:
            if point.swapped:
                engine = self._engine(allocation, ExpansionPoint(point.level)).swapped()
            else:
                self.release()
                cost_model = cost_models_for(self._media[point.level], self._solver)[name]
                engine = cost_model.engine(boundary, self._comm, allocation.memory)
            self._engines[name, point, boundary] = engine
        return self._engines[name, point, boundary]


@dataclass(frozen=True)
class _Group:
    """Ranks that take tasks together, to distribute one solve or to give one rank all their memory.

    The first rank is the group's leader.
    """

    comm: MPI.Intracomm
    failure_comm: MPI.Comm  #: a duplicate, which is free of the messages that a failed solve leaves pending
    engines: EngineCache

    def all_failed(self) -> bool:
        """Called by a rank whose solve failed. Returns whether all the others call it too."""
        barrier, deadline = self.failure_comm.Ibarrier(), time.monotonic() + FAILURE_TIMEOUT
        wait_until(lambda: barrier.Test() or time.monotonic() > deadline)
        return barrier.Test()


class Worker:
    """One rank's media and engines, which it keeps between requests. All its methods are collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        #: Groups are filled in this order, so that each spans as few nodes as it can.
        self._position = [rank for ranks in ranks_by_node(comm) for rank in ranks].index(comm.rank)
        self._media: dict[Level, Medium] = {}
        self._groups: dict[int, _Group] = {}  #: by size

    def execute(self, request: WorkRequest, progress: Progress) -> list[WorkReport]:
        """Compute this rank's share, and return all ranks' reports on rank 0.

        `progress` takes the estimated seconds done.
        """
        start = time.process_time()
        try:
            with limited_threads():
                records, failure = self._compute(request, progress, start + request.time_limit)
            sent = failure and _with_traceback(failure, self._comm.rank)
            reports = gather(self._comm, WorkReport(records, sent, time.process_time() - start))
        except Exception:
            if self._comm.size > 1:  # the others may wait in a collective call, from which only an abort frees them
                print(traceback.format_exc(), file=sys.stderr, flush=True)
                time.sleep(0.5)  # the launcher drops whatever output it has not forwarded by the abort
                self._comm.Abort(1)
            raise
        return [replace(own, failure=failure) for own in reports[:1]] + reports[1:]  # rank 0 keeps its traceback

    def close(self) -> None:
        for group in self._groups.values():
            group.comm.Free()
            group.failure_comm.Free()
        self._media, self._groups = {}, {}

    def _compute(
        self, request: WorkRequest, progress: Progress, deadline: float
    ) -> tuple[list[Record], Exception | None]:
        if request.reset:
            self.close()
        self._media |= request.new_media
        try:
            self._share_set_up(request)
        except (ComputationError, InputError) as error:  # raised on all ranks alike
            return [], error
        with contextlib.closing(Journal(request.result, request.identity)) as journal:
            execution = _Execution(self._comm, journal, progress, deadline)
            for size in sorted({task.allocation.group for task in request.tasks}):
                tasks = [task for task in request.tasks if task.allocation.group == size]
                if not execution.run(tasks, self._group(size, request.solver)):
                    break
        return execution.records, execution.failure

    def _share_set_up(self, request: WorkRequest) -> None:
        """Do once, for all ranks, the set-up that each rank's engine would otherwise repeat."""
        by_engine = defaultdict(list)
        for task in request.tasks if self._comm.size > 1 else ():
            by_engine[task.level_and_engine].append(task.allocation)
        for (level, name), allocations in by_engine.items():
            cost_model = cost_models_for(self._media[level], request.solver)[name]
            has_one_rank_per_solve = all(one.group == 1 for one in allocations)
            if isinstance(cost_model, SharesSetUp) and has_one_rank_per_solve:
                cost_model.share_set_up([one.task_set for one in allocations], self._comm, allocations[0].memory)

    def _group(self, size: int, solver: Solver) -> _Group:
        if size not in self._groups:
            comm = MPI.Intracomm(self._comm.Split(self._position // size, self._position))
            self._groups[size] = _Group(comm, comm.Dup(), EngineCache(self._media, solver, comm))
        return self._groups[size]


class _Execution:
    """One rank's progress through one request. A group's leader takes the group's tasks and keeps their records."""

    def __init__(self, comm: MPI.Intracomm, journal: Journal, progress: Progress, deadline: float) -> None:
        self.records: list[Record] = []
        self.failure: Exception | None = None
        self._comm, self._journal, self._progress, self._deadline = comm, journal, progress, deadline
        self._seconds_done, self._label = 0.0, ""

    def run(self, whole_tasks: Sequence[Task], group: _Group) -> bool:
        """Collective. Compute the tasks that need groups of this size, and return whether to go on with others."""
        tasks = split(whole_tasks, self._comm.size // group.comm.size)
        self._seconds_per_tensor = {
            task.allocation.task_set.key: task.seconds / len(task.indices) for task in whole_tasks
        }
        self._label = tasks[0].allocation.task_set.label
        leaders = self._comm.Split(0 if group.comm.rank == 0 else MPI.UNDEFINED)  # a null communicator elsewhere
        if leaders:
            self._queue = TaskQueue([task.seconds for task in tasks], leaders, self._report)
        numbers = iter(self._queue if leaders else ())
        while (number := on_root(group.comm, lambda: next(numbers, None))) is not None:
            if (
                leaders or tasks[number].allocation.cost.distributed
            ):  # otherwise this rank idles, and the leader uses its memory
                self._compute(tasks[number], group)
        group.engines.release()
        if leaders:
            self._queue.finish()
            leaders.Free()
        wait_for_all(self._comm)
        self._seconds_done += sum(task.seconds for task in whole_tasks)
        return not self._comm.allreduce(self.failure is not None or self._is_late(), MPI.LOR)

    def _compute(self, task: Task, group: _Group) -> None:
        solving = group.comm if task.allocation.cost.distributed else MPI.COMM_SELF
        self._label = task.allocation.task_set.label
        try:
            if solving.rank == 0:
                self._queue.advance(0)
            for indices in task.batches():
                if not on_root(solving, partial(self._checkpoint, group.engines.compute(task.allocation, indices))):
                    return
        except Exception as error:
            if solving.size > 1 and not (isinstance(error, ComputationError) and group.all_failed()):
                raise
            self.failure = error
            if solving.rank == 0:
                self._queue.stop_all()

    def _checkpoint(self, record: Record) -> bool:
        """Checkpoint a batch, and return whether to go on."""
        self._journal.append(record)
        self.records.append(record)
        if self._is_late():
            self._queue.stop_all()
        return self._queue.advance(self._seconds_per_tensor[record.key] * len(record.indices))

    def _is_late(self) -> bool:
        return time.process_time() > self._deadline

    def _report(self, seconds: float) -> None:
        self._progress(self._seconds_done + seconds, self._label)


def _with_traceback(error: Exception, rank: int) -> Exception:
    """A copy of the error to send to rank 0. Pickling drops the traceback, so an unexpected error gets it as a note."""
    copy = picklable(error)
    if not isinstance(error, ComputationError | InputError):
        copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_exception(error))}")
    return copy
