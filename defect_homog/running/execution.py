"""Compute tasks on all ranks. There is no master: whoever is free takes the next from a shared counter."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from mpi4py import MPI

from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.errors import ComputationError
from defect_homog.methods.series import Level
from defect_homog.results.ledger import Record
from defect_homog.running.counters import Counters
from defect_homog.running.engines import Engines
from defect_homog.running.tasks import Progress, Task, split
from defect_homog.running.world import on_root, wait_for_all

_NEXT_TASK, _DONE, _FAILURES = range(3)


class Execution:
    """One pass over the missing work. `save` gets each batch as soon as it is computed."""

    def __init__(
        self,
        work: Sequence[Task],
        media: Mapping[Level, Medium],
        solver: Solver,
        comm: MPI.Intracomm,
        save: Callable[[Record], None],
        progress: Progress,
    ) -> None:
        self._work, self._media, self._solver, self._comm = work, media, solver, comm
        self._save, self._progress = save, progress
        self._total = sum(task.seconds for task in work)
        self._per_tensor = {task.allocation.series.key: task.seconds / len(task.indices) for task in work}
        self._records: list[Record] = []
        self._earlier, self._label = 0.0, ""

    def run(self) -> list[Record]:
        """Every rank gets all records, or all raise the first failure."""
        for size in sorted({task.allocation.group for task in self._work}):
            work = [task for task in self._work if task.allocation.group == size]
            self._run_in_groups(split(work, self._comm.size // size), size)
            self._earlier += sum(task.seconds for task in work) / self._total
        return [record for records in self._comm.allgather(self._records) for record in records]

    def _run_in_groups(self, tasks: list[Task], size: int) -> None:
        comm = self._comm
        group, counters = comm.Split(comm.rank // size), Counters(3, comm)
        engines, failure = Engines(self._media, self._solver, group), None
        while (number := on_root(group, partial(counters.add, _NEXT_TASK, 1))) < len(tasks):
            try:
                self._compute(tasks[number], engines, group, counters)
            except Exception as error:
                if size > 1 and not isinstance(error, ComputationError):
                    traceback.print_exc()
                    comm.Abort(1)  # the rest of the group may be waiting inside a collective call
                failure = error
                counters.add(_FAILURES, 1)
                counters.add(_NEXT_TASK, len(tasks))
        engines.release()
        wait_for_all(comm, lambda: self._report(counters))
        self._report(counters)
        counters.free()
        group.Free()
        failures = [error for error in comm.allgather(failure) if error is not None]
        if failures:
            raise failure or failures[0]

    def _compute(self, task: Task, engines: Engines, group: MPI.Comm, counters: Counters) -> None:
        series, distributed = task.allocation.series, task.allocation.cost.distributed
        if not distributed and group.rank > 0:
            return  # this rank only lends its memory
        team = group if distributed else MPI.COMM_SELF
        self._label = series.label
        self._report(counters)
        for indices in task.batches():
            if on_root(team, partial(self._keep, engines.compute(task.allocation, indices), counters)):
                return

    def _keep(self, record: Record, counters: Counters) -> bool:
        """Returns whether another rank has failed."""
        self._save(record)
        self._records.append(record)
        counters.add(_DONE, round(1e15 * self._per_tensor[record.key] * len(record.indices) / self._total))
        self._report(counters)
        return counters.add(_FAILURES, 0) > 0

    def _report(self, counters: Counters) -> None:
        if self._comm.rank == 0:
            self._progress(min(1, self._earlier + counters.add(_DONE, 0) / 1e15), self._label)
