"""One run from start to finish. Rank 0 plans it and holds the result; every rank computes and journals."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from defect_homog.base.errors import InputError
from defect_homog.presentation.result import Result, data_of
from defect_homog.results.run_data import RunData
from defect_homog.running.adaptive_loop import run_adaptively
from defect_homog.running.completion import complete, silent
from defect_homog.running.pool import WorkerPool, with_worker_pool
from defect_homog.running.result_file import ResultFile
from defect_homog.running.tasks import Progress
from defect_homog.running.world import on_root
from defect_homog.study.schema import Study


def run_study(
    study: Study,
    comm: MPI.Intracomm,
    output: Path | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: Progress = silent,
) -> Result:
    """Collective. Every rank gets the same result, or the same exception."""
    plan = partial(run_on_pool, study=study, output=output, overwrite=overwrite, shard=shard, progress=progress)
    return on_every_rank(with_worker_pool(comm, plan, result_on_every_rank=True), study, comm)


def on_every_rank(result: Result | None, study: Study, comm: MPI.Comm) -> Result:
    """Collective. Rank 0's result. Phases may be functions, which do not travel, so each rank puts in its own."""

    def with_phases(data: RunData, phases: object) -> RunData:
        return replace(data, study=data.study.model_copy(update={"phases": phases}))

    data = on_root(comm, lambda: with_phases(data_of(result), {}) if result else None)
    assert data is not None
    return result or Result(with_phases(data, study.phases))


def run_on_pool(
    pool: WorkerPool,
    study: Study,
    output: Path | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: Progress = silent,
) -> Result:
    """On rank 0 alone, within `with_worker_pool`: open the result file, complete it and write it."""
    if shard and study.monte_carlo and study.monte_carlo.target_stderr:
        raise InputError("monte_carlo.target_stderr: shards cannot know when to stop; give samples instead")
    if shard and study.accuracy:
        raise InputError("accuracy: shards cannot choose their settings together; run it under mpirun instead")
    with ResultFile(output, overwrite) as file:
        if study.accuracy is None:
            data, media = file.open(study, shard)
            complete(pool, data, media, file, progress)
        else:
            data = run_adaptively(pool, study, file, progress)
        result = Result(data)
        file.write(result)
    return result
