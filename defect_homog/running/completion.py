"""Fill a run's ledger with all that it lacks. This is serial code, on the rank that leads a crew."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

from defect_homog.engines.medium import Medium
from defect_homog.estimates.required import wanted_task_sets
from defect_homog.methods.task_sets import Level, Samples
from defect_homog.results.run_data import RunData
from defect_homog.running.pool import WorkerPool
from defect_homog.running.provenance import with_this_run
from defect_homog.running.result_file import ResultFile
from defect_homog.running.tasks import Progress, Task

log = logging.getLogger(__name__)


def complete(
    pool: WorkerPool,
    data: RunData,
    media: Mapping[Level, Medium],
    file: ResultFile,
    progress: Progress,
) -> None:
    """Fill the ledger, pass by pass, since what is wanted may grow with what is known.

    Monte Carlo waits until nothing else is lacking, so that a run that is cut short already shows the rest.
    """
    done, put_off = 0.0, list[Task]()
    while work := _missing_work(pool, data, media):
        if _tensors(work) > _tensors(put_off):
            _announce(work, data, pool.resources.ranks)
        now = [task for task in work if not isinstance(task.allocation.task_set, Samples)] or work
        put_off = [task for task in work if task not in now]
        data.provenance = with_this_run(data.provenance, pool.resources.ranks)
        file.write(data)
        report = partial(_as_fraction, progress, done, done + sum(task.seconds for task in work))
        data.store.add(pool.compute(now, media, data.study.solver, file.path, data.identity, report))
        done += sum(task.seconds for task in now)


def _missing_work(pool: WorkerPool, data: RunData, media: Mapping[Level, Medium]) -> list[Task]:
    lacking = [series for series in wanted_task_sets(data) if data.store.whole(series) is None]
    tasks = (Task(one, data.missing(one.task_set)) for one in pool.allocate(lacking, media, data.study.solver))
    return [task for task in tasks if len(task.indices)]


def _tensors(work: Sequence[Task]) -> int:
    return sum(len(task.indices) for task in work)


def _as_fraction(progress: Progress, earlier: float, total: float, seconds: float, label: str) -> None:
    progress(min(1, (earlier + seconds) / total), label)


def _announce(work: Sequence[Task], data: RunData, ranks: int) -> None:
    known = sum(len(record.indices) for record in data.store.records.values())
    log.info(
        "tensors to compute: %s%s; engine %s, %d rank%s",
        f"{_tensors(work):,}",
        f", going on from {known:,}" if known else "",
        " and ".join(sorted({task.allocation.cost.engine for task in work})),
        ranks,
        "s" * (ranks > 1),
    )
