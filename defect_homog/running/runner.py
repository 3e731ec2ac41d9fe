"""One run from start to finish. Rank 0 plans it and holds the result; every rank computes and journals."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from defect_homog.engines.medium import Medium
from defect_homog.errors import InputError
from defect_homog.estimates.derived import wanted_series
from defect_homog.methods.series import Level, Samples
from defect_homog.presentation.result import Result, data_of
from defect_homog.results.run_data import RunData
from defect_homog.running.crew import Crew, lead
from defect_homog.running.provenance import with_this_run
from defect_homog.running.result_file import ResultFile
from defect_homog.running.tasks import Progress, Task
from defect_homog.running.world import on_root
from defect_homog.study.schema import Study

log = logging.getLogger(__name__)


def _silent(fraction: float, label: str) -> None:
    """The Progress of a run that shows none."""


def run_study(
    study: Study,
    comm: MPI.Intracomm,
    output: Path | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: Progress = _silent,
) -> Result:
    """Collective. Every rank gets the same result, or the same exception."""
    plan = partial(run_with, study=study, output=output, overwrite=overwrite, shard=shard, progress=progress)
    return on_every_rank(lead(comm, plan, result_on_every_rank=True), study, comm)


def on_every_rank(result: Result | None, study: Study, comm: MPI.Comm) -> Result:
    """Collective. Rank 0's result. Phases may be functions, which do not travel, so each rank puts in its own."""

    def with_phases(data: RunData, phases: object) -> RunData:
        return replace(data, study=data.study.model_copy(update={"phases": phases}))

    data = on_root(comm, lambda: with_phases(data_of(result), {}) if result else None)
    assert data is not None
    return result or Result(with_phases(data, study.phases))


def run_with(
    crew: Crew,
    study: Study,
    output: Path | None = None,
    *,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: Progress = _silent,
) -> Result:
    """On rank 0 alone, within `lead`: open the result file, complete it and write it."""
    if shard and study.monte_carlo and study.monte_carlo.target_stderr:
        raise InputError("monte_carlo.target_stderr: shards cannot know when to stop; give samples instead")
    with ResultFile(output, overwrite) as file:
        data, media = file.open(study, shard)
        complete(crew, data, media, file, progress)
        result = Result(data)
        file.write(result)
    return result


def complete(
    crew: Crew,
    data: RunData,
    media: Mapping[Level, Medium],
    file: ResultFile | None = None,
    progress: Progress = _silent,
) -> None:
    """Fill the ledger, pass by pass, since what is wanted may grow with what is known.

    Monte Carlo waits until nothing else is lacking, so that a run that is cut short already shows the rest.
    """
    file = file or ResultFile(None, overwrite=False)
    done, put_off = 0.0, list[Task]()
    while work := _missing_work(crew, data, media):
        if _tensors(work) > _tensors(put_off):
            _announce(work, data, crew.resources.ranks)
        now = [task for task in work if not isinstance(task.allocation.series, Samples)] or work
        put_off = [task for task in work if task not in now]
        data.provenance = with_this_run(data.provenance, crew.resources.ranks)
        file.write(Result(data))
        report = partial(_as_fraction, progress, done, done + sum(task.seconds for task in work))
        data.ledger.add(crew.compute(now, media, data.study.solver, file.path, data.identity, report))
        done += sum(task.seconds for task in now)


def _missing_work(crew: Crew, data: RunData, media: Mapping[Level, Medium]) -> list[Task]:
    lacking = [series for series in wanted_series(data) if data.ledger.whole(series) is None]
    tasks = (Task(one, data.missing(one.series)) for one in crew.allocate(lacking, media, data.study.solver))
    return [task for task in tasks if len(task.indices)]


def _tensors(work: Sequence[Task]) -> int:
    return sum(len(task.indices) for task in work)


def _as_fraction(progress: Progress, earlier: float, total: float, seconds: float, label: str) -> None:
    progress(min(1, (earlier + seconds) / total), label)


def _announce(work: Sequence[Task], data: RunData, ranks: int) -> None:
    known = sum(len(record.indices) for record in data.ledger.records.values())
    log.info(
        "tensors to compute: %s%s; engine %s, %d rank%s",
        f"{_tensors(work):,}",
        f", going on from {known:,}" if known else "",
        " and ".join(sorted({task.allocation.cost.engine for task in work})),
        ranks,
        "s" * (ranks > 1),
    )
