"""What every rank does with an order: compute its share of the tasks, and journal each batch at once."""

import contextlib
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mpi4py import MPI

from defect_homog.base.errors import ComputationError, InputError
from defect_homog.base.machine import limited_threads
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.task_sets import Level
from defect_homog.results.checkpoint import Journal
from defect_homog.results.store import Record
from defect_homog.running.engines import EngineCache, share_set_up
from defect_homog.running.task_queue import TaskQueue
from defect_homog.running.tasks import Progress, Task, split
from defect_homog.running.world import gather, on_root, portable, ranks_by_node, wait_for_all, wait_until

#: A rank that fails in a shared solve waits this many seconds to learn that the rest of its group failed too.
PATIENCE = 30


@dataclass(frozen=True)
class WorkRequest:
    work: Sequence[Task]
    new_media: Mapping[Level, Medium]
    solver: Solver
    afresh: bool  #: whether to forget the media and engines of earlier orders
    result: Path | None  #: the file whose checkpoint gets the journals
    identity: str  #: RunData.identity


@dataclass(frozen=True)
class _Group:
    """Ranks that take tasks together."""

    comm: MPI.Intracomm
    roll_call: MPI.Comm  #: the same ranks, apart from whatever a failed solve has left pending
    engines: EngineCache


class Worker:
    """One rank's media and engines, which last from order to order. All its methods are collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._place = [rank for ranks in ranks_by_node(comm) for rank in ranks].index(comm.rank)
        self._media: dict[Level, Medium] = {}
        self._groups: dict[int, _Group] = {}  #: by size

    def carry_out(self, order: WorkRequest, progress: Progress) -> tuple[list[Record], Exception | None]:
        """Rank 0 gets all records, and the first failure. `progress` takes estimated seconds, not a fraction."""
        if order.afresh:
            self.close()
        self._media |= order.new_media
        with limited_threads():
            try:
                share_set_up([task.allocation for task in order.work], self._media, order.solver, self._comm)
            except (ComputationError, InputError) as error:  # raised on all ranks alike
                return [], error
            records, failure = self._compute(order, progress)
        failures = gather(self._comm, failure and _for_rank_zero(failure, self._comm.rank))
        every = [record for share in gather(self._comm, records) for record in share]
        return every, failure or next(filter(None, failures), None)

    def _compute(self, order: WorkRequest, progress: Progress) -> tuple[list[Record], Exception | None]:
        records: list[Record] = []
        failure, earlier = None, 0.0
        with contextlib.closing(Journal(order.result, order.identity)) as journal:
            for size in sorted({task.allocation.group for task in order.work}):
                work = [task for task in order.work if task.allocation.group == size]
                stage = _Stage(work, self._comm, self._group(size, order.solver), journal, progress, earlier)
                stage.run()
                records += stage.records
                earlier += sum(task.seconds for task in work)
                failure = stage.failure
                if self._comm.allreduce(failure is not None, MPI.LOR):
                    break
        return records, failure

    def close(self) -> None:
        for group in self._groups.values():
            group.comm.Free()
            group.roll_call.Free()
        self._media, self._groups = {}, {}

    def _group(self, size: int, solver: Solver) -> _Group:
        if size not in self._groups:
            comm = MPI.Intracomm(self._comm.Split(self._place // size, self._place))
            self._groups[size] = _Group(comm, comm.Dup(), EngineCache(self._media, solver, comm))
        return self._groups[size]


class _Stage:
    """The tasks that need groups of one size. A group's first rank takes them, and keeps their records."""

    def __init__(
        self, work: list[Task], comm: MPI.Intracomm, group: _Group, journal: Journal, progress: Progress, earlier: float
    ) -> None:
        self.records: list[Record] = []
        self.failure: Exception | None = None
        self._comm, self._group, self._journal = comm, group, journal
        self._tasks = split(work, comm.size // group.comm.size)
        self._per_tensor = {task.allocation.task_set.key: task.seconds / len(task.indices) for task in work}
        self._label = self._tasks[0].allocation.task_set.label
        self._leaders = comm.Split(0 if group.comm.rank == 0 else MPI.UNDEFINED)
        if self._leaders:
            seconds = [task.seconds for task in self._tasks]
            self._shared = TaskQueue(seconds, self._leaders, lambda done: progress(earlier + done, self._label))

    def run(self) -> None:
        numbers = iter(self._shared if self._leaders else ())
        while (number := on_root(self._group.comm, lambda: next(numbers, None))) is not None:
            cost = self._tasks[number].allocation.cost
            if not cost.distributed and not self._leaders:
                continue  # this rank only lends its memory
            team = self._group.comm if cost.distributed else MPI.COMM_SELF
            try:
                self._compute(self._tasks[number], team)
            except Exception as error:
                if team.size > 1 and not (isinstance(error, ComputationError) and self._whole_group_failed()):
                    raise  # the others may be waiting inside a collective call, from which only an abort frees them
                self.failure = error
                if self._leaders:
                    self._shared.stop_all()
        self._group.engines.release()
        if self._leaders:
            self._shared.finish()
            self._leaders.Free()
        wait_for_all(self._comm)

    def _compute(self, task: Task, team: MPI.Comm) -> None:
        self._label = task.allocation.task_set.label
        if self._leaders:
            self._shared.advance(0)
        for indices in task.batches():
            if not on_root(team, partial(self._keep, self._group.engines.compute(task.allocation, indices))):
                return

    def _keep(self, record: Record) -> bool:
        """Returns whether to go on."""
        self._journal.append(record)
        self.records.append(record)
        return self._shared.advance(self._per_tensor[record.key] * len(record.indices))

    def _whole_group_failed(self) -> bool:
        request, deadline = self._group.roll_call.Ibarrier(), time.monotonic() + PATIENCE
        wait_until(lambda: request.Test() or time.monotonic() > deadline)
        return request.Test()


def _for_rank_zero(error: Exception, rank: int) -> Exception:
    """A traceback does not travel, so one that nobody expected goes as a note."""
    copy = portable(error)
    if not isinstance(error, ComputationError | InputError):
        copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_exception(error))}")
    return copy
