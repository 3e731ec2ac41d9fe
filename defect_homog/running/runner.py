"""One run from start to finish. Rank 0 plans it and holds the result, and every rank computes."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from defect_homog.base.errors import InputError
from defect_homog.results.checkpoint import read_checkpoint
from defect_homog.results.run_data import RunData
from defect_homog.running.adaptive_loop import run_adaptively
from defect_homog.running.auxiliary import add_auxiliary_solves, fit_auxiliary_solves
from defect_homog.running.compatibility import AnotherStudy
from defect_homog.running.completion import complete
from defect_homog.running.pool import WorkerPool, with_worker_pool
from defect_homog.running.preparation import prepare
from defect_homog.running.result_file import open_result_file
from defect_homog.running.tasks import Progress, no_progress
from defect_homog.running.world import broadcast
from defect_homog.study.content import with_rates
from defect_homog.study.schema import Study


def run_study(study: Study, comm: MPI.Intracomm, output: Path | None = None, *, overwrite: bool = False) -> RunData:
    """Run a study. This is collective, and every rank gets the same result or the same exception."""

    def with_phases(data: RunData, phases: object) -> RunData:
        return replace(data, study=data.study.model_copy(update={"phases": phases}))

    data = with_worker_pool(
        comm, lambda pool: run_on_pool(pool, study, output, overwrite=overwrite), result_on_every_rank=True
    )
    # Phases may be functions, which cannot be pickled, so each rank puts in its own.
    received = broadcast(comm, data and with_phases(data, {}))
    assert received is not None
    return data or with_phases(received, study.phases)


def run_on_pool(
    pool: WorkerPool,
    study: Study,
    output: Path | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: Progress = no_progress,
) -> RunData:
    """On rank 0 alone: open the result file, compute what it lacks, and write it. `shard` is (I, K) for part I of K."""
    if shard and study.monte_carlo and study.monte_carlo.target_stderr:
        raise InputError("monte_carlo.target_stderr: shards cannot know when to stop; give samples instead")
    if shard and study.packing and study.is_adaptive:
        raise InputError("packing.samples: is required for shards, which cannot know when to stop; add it")
    if shard and study.is_adaptive:
        raise InputError("accuracy: shards cannot choose their settings together; run it under mpirun instead")
    with open_result_file(output, study, overwrite) as file:
        earlier, study = file.earlier, with_rates(study)
        if earlier and shard and earlier.shard != shard:
            raise AnotherStudy(f"it is {'shard {}/{}'.format(*earlier.shard) if earlier.shard else 'not a shard'}")
        if not study.is_adaptive:
            data, media = prepare(study, earlier)
            data.shard = shard
            add_auxiliary_solves(data, media, earlier)
            fit_auxiliary_solves(data, media, pool.resources)
            if file.path and not earlier and not overwrite:  # the file was lost, but its checkpoint may be there
                data.store.add(read_checkpoint(file.path, data.identity))
            complete(pool, data, media, file, progress)
        else:
            data = run_adaptively(pool, study, file, progress)
        file.write(data)
    return data
