"""One run from start to finish. Rank 0 reads and writes the result; every rank computes and journals."""

import contextlib
import logging
import os
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from defect_homog.engines.medium import Medium
from defect_homog.errors import InputError
from defect_homog.estimates.derived import wanted_series
from defect_homog.machine import THREAD_VARIABLES
from defect_homog.methods.series import Level
from defect_homog.presentation.result import Result
from defect_homog.results.checkpoint import Journal
from defect_homog.results.run_data import RunData
from defect_homog.running.result_file import ResultFile
from defect_homog.running.tasks import Progress, Task
from defect_homog.running.world import on_root, resources_of
from defect_homog.study.allocation import Resources, allocate
from defect_homog.study.schema import Study

log = logging.getLogger(__name__)


def run_study(
    study: Study,
    comm: MPI.Intracomm,
    output: Path | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: Progress = lambda fraction, label: None,
) -> Result:
    """Collective. Every rank gets the same result, or the same exception."""
    if shard and study.monte_carlo and study.monte_carlo.target_stderr:
        raise InputError("monte_carlo.target_stderr: shards cannot know when to stop; give samples instead")
    resources = resources_of(comm)
    with ResultFile(output, overwrite) as file:
        data, media = on_root(comm, lambda: file.open(study, shard))
        while work := on_root(comm, lambda: _missing_work(data, media, resources)):
            # DOLFINx loads only once the study is known to be sound, and to need it.
            from defect_homog.running.execution import Execution
            from defect_homog.running.provenance import with_this_run

            data.provenance = with_this_run(data.provenance, comm.size)
            on_root(comm, lambda: file.write(Result(data)))
            with contextlib.closing(Journal(file.path, data.identity)) as journal, _one_thread():
                data.ledger.add(Execution(work, media, study.solver, comm, journal.append, progress).run())
        result = Result(data)
        on_root(comm, lambda: file.write(result))
    return result


def _missing_work(data: RunData, media: Mapping[Level, Medium], resources: Resources) -> list[Task]:
    lacking = [series for series in wanted_series(data) if data.ledger.whole(series) is None]
    allocations = allocate(lacking, media, data.study.solver, resources)
    tasks = (Task(allocation, data.missing(allocation.series)) for allocation in allocations)
    work = [task for task in tasks if len(task.indices)]
    if work:
        known = sum(len(record.indices) for record in data.ledger.records.values())
        engines = " and ".join(sorted({task.allocation.cost.engine for task in work}))
        log.info(
            "tensors to compute: %s%s; engine %s, %d rank%s",
            f"{sum(len(task.indices) for task in work):,}",
            f", going on from {known:,}" if known else "",
            engines,
            resources.ranks,
            "s" * (resources.ranks > 1),
        )
    return work


def _one_thread() -> contextlib.AbstractContextManager[object]:
    """Ranks are the parallelism, and BLAS threads would fight them, unless the user has said otherwise."""
    chosen = any(name in os.environ for name in THREAD_VARIABLES)
    return contextlib.nullcontext() if chosen else threadpool_limits(1)
