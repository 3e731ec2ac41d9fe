"""The worker pool: serial code on rank 0 decides what to compute, and all ranks compute it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from defect_homog.base.machine import processor_seconds
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.task_sets import Level, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.running.tasks import Progress, Task, no_progress
from defect_homog.running.worker import Worker, WorkRequest
from defect_homog.running.world import broadcast, resources_of
from defect_homog.study.allocation import Allocation, Resources, allocate


class WorkerPool:
    """Rank 0's means of giving work to all ranks. They keep their engines while the media and solver stay the same."""

    def __init__(self, comm: MPI.Intracomm, worker: Worker, resources: Resources) -> None:
        self.resources, self._comm, self._worker = resources, comm, worker
        self._media: dict[Level, Medium] = {}
        self._solver: Solver | None = None
        self._set_up: set[tuple[Level, str]] = set()
        self._seconds_of_others = 0.0

    def processor_seconds(self) -> float:
        """A clock of the processor time that all ranks have used. Waiting for a busy machine does not advance it."""
        return processor_seconds() + self._seconds_of_others

    def allocate(self, task_sets: Sequence[TaskSet], media: Mapping[Level, Medium], solver: Solver) -> list[Allocation]:
        """Choose an engine and ranks for each task set.

        Engines that the ranks have already set up cost no set-up time.
        """
        return allocate(
            task_sets, media, solver, self.resources, self._set_up if self._is_current(media, solver) else ()
        )

    def compute(
        self,
        tasks: Sequence[Task],
        data: RunData,
        media: Mapping[Level, Medium],
        result: Path | None,
        progress: Progress,
        time_limit: float,
    ) -> None:
        """Add the tasks' tensors to the run's store, and to the checkpoint of the file `result`.

        The ranks stop early once one has used its share of `time_limit` core-seconds. Any rank's failure is raised
        here, and the pool can still be used after that. `progress` takes the estimated seconds done.
        """
        solver = data.study.solver
        if reset := not self._is_current(media, solver):
            self._media, self._solver, self._set_up = {}, solver, set()
        used = {task.level_and_engine for task in tasks}
        new = {level: media[level] for level, _ in used if level not in self._media}
        request = WorkRequest(tasks, solver, new, reset, result, data.identity, time_limit / self._comm.size)
        broadcast(self._comm, request)
        self._media |= new
        self._set_up |= used
        reports = self._worker.execute(request, progress)
        self._seconds_of_others += sum(report.seconds for report in reports[1:])
        for failure in filter(None, (report.failure for report in reports)):
            raise failure
        data.store.add(record for report in reports for record in report.records)

    def _is_current(self, media: Mapping[Level, Medium], solver: Solver) -> bool:
        """Whether the media and the solver that the ranks hold are still these."""
        return solver == self._solver and all(media.get(level, old) is old for level, old in self._media.items())


def with_worker_pool[T](
    comm: MPI.Intracomm, function: Callable[[WorkerPool], T], *, result_on_every_rank: bool = False
) -> T | None:
    """Collective. Rank 0 calls the function and returns its value, while the others serve its pool and return None.

    If the function raises, all ranks do.
    """
    resources = replace(resources_of(comm), result_on_every_rank=result_on_every_rank)
    with contextlib.closing(Worker(comm)) as worker:
        if comm.rank > 0:
            while (request := broadcast(comm, None)) is not None:
                worker.execute(request, no_progress)
            return None
        try:
            value = function(WorkerPool(comm, worker, resources))
        except Exception as error:
            broadcast(comm, error)
            raise
        broadcast(comm, None)
        return value
