"""Let serial code on rank 0 decide what to compute, and all ranks compute it."""

import contextlib
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.task_sets import Level, TaskSet
from defect_homog.results.store import Record
from defect_homog.running.tasks import Progress, Task
from defect_homog.running.worker import Worker, WorkRequest
from defect_homog.running.world import broadcast, resources_of
from defect_homog.study.allocation import Allocation, Resources, allocate


class WorkerPool:
    """Rank 0's handle on all ranks. They keep their engines for as long as it names the same media and solver."""

    def __init__(self, comm: MPI.Intracomm, worker: Worker, resources: Resources) -> None:
        self.resources, self._comm, self._worker = resources, comm, worker
        self._media: dict[Level, Medium] = {}
        self._solver: Solver | None = None
        self._ready: set[tuple[Level, str]] = set()

    def allocate(self, series: Sequence[TaskSet], media: Mapping[Level, Medium], solver: Solver) -> list[Allocation]:
        """An engine that is already set up costs that much less."""
        return allocate(series, media, solver, self.resources, self._ready if self._has(media, solver) else ())

    def compute(
        self,
        work: Sequence[Task],
        media: Mapping[Level, Medium],
        solver: Solver,
        result: Path | None,
        identity: str,
        progress: Progress,
    ) -> list[Record]:
        """Raises any rank's failure, after which the crew can go on. `progress` takes the estimated seconds done."""
        if afresh := not self._has(media, solver):
            self._media, self._solver, self._ready = {}, solver, set()
        used = {(task.allocation.task_set.point.level, task.allocation.cost.engine) for task in work}
        new = {level: media[level] for level, _ in used if level not in self._media}
        order = broadcast(self._comm, WorkRequest(work, new, solver, afresh, result, identity))
        self._media |= new
        self._ready |= used
        records, failure = _carry_out(self._worker, order, self._comm, progress)
        if failure is not None:
            raise failure
        return records

    def _has(self, media: Mapping[Level, Medium], solver: Solver) -> bool:
        return solver == self._solver and all(media.get(level, old) is old for level, old in self._media.items())


def with_worker_pool[T](
    comm: MPI.Intracomm, plan: Callable[[WorkerPool], T], *, result_on_every_rank: bool = False
) -> T | None:
    """Collective. Rank 0 calls `plan`, and gets its value; the others serve it, and get None. All raise if it does."""
    resources = replace(resources_of(comm), result_on_every_rank=result_on_every_rank)
    with contextlib.closing(Worker(comm)) as worker:
        if comm.rank > 0:
            while (order := broadcast(comm, None)) is not None:
                _carry_out(worker, order, comm, lambda seconds, label: None)
            return None
        try:
            value = plan(WorkerPool(comm, worker, resources))
        except Exception as error:
            broadcast(comm, error)
            raise
        broadcast(comm, None)
        return value


def _carry_out(
    worker: Worker, order: WorkRequest, comm: MPI.Intracomm, progress: Progress
) -> tuple[list[Record], Exception | None]:
    try:
        return worker.carry_out(order, progress)
    except Exception:
        if comm.size > 1:  # the ranks are out of step
            traceback.print_exc()
            comm.Abort(1)
        raise
