"""Compute the tensors that a run's store lacks. This is serial code on rank 0, which uses a worker pool."""

import importlib
import logging
import math
import platform
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cache, partial
from importlib import metadata

from mpi4py import MPI

from defect_homog.base.version import __version__
from defect_homog.engines.medium import Medium
from defect_homog.estimates.required import wanted_task_sets
from defect_homog.methods.task_sets import Level, Samples
from defect_homog.results.run_data import RunData
from defect_homog.running.pool import WorkerPool
from defect_homog.running.result_file import ResultFile
from defect_homog.running.tasks import Progress, Task

log = logging.getLogger(__name__)

#: A pass is brief if it is estimated to take no longer than this.
_BRIEF_SECONDS = 0.5
#: The distributions whose versions a result records. DOLFINx comes under two names.
_DOLFINX = ("fenics-dolfinx", "dolfinx-solver-real")
_LIBRARIES = ("fenics-basix", "fenics-ffcx", "gmsh", "h5py", "mpi4py", "numpy", "scipy")


def complete(
    pool: WorkerPool,
    data: RunData,
    media: Mapping[Level, Medium],
    file: ResultFile,
    progress: Progress,
    deadline: float = math.inf,
) -> bool:
    """Compute the missing tensors. This takes several passes, since results may call for more tensors.

    The file is written before the first pass, and before any other that is not brief; the checkpoint has the rest.
    Monte Carlo comes last, so that an interrupted run already shows all else.
    Returns False if `pool.processor_seconds()` passed the deadline first.
    """
    seconds_done, announced = 0.0, 0
    while tasks := missing_tasks(pool, data, media):
        if (time_left := deadline - pool.processor_seconds()) <= 0:
            return False
        known = sum(len(record.indices) for record in data.store.records.values())
        if (total := known + sum(len(task.indices) for task in tasks)) > announced:
            _announce(tasks, known, pool)
            announced = total
        data.provenance = _with_this_run(data.provenance, pool.resources.ranks)
        this_pass = [task for task in tasks if not isinstance(task.allocation.task_set, Samples)] or tasks
        if not seconds_done or sum(task.seconds for task in this_pass) > _BRIEF_SECONDS:
            file.write(data)
        report = partial(_as_fraction, progress, seconds_done, seconds_done + sum(task.seconds for task in tasks))
        pool.compute(this_pass, data, media, file.path, report, time_left)
        seconds_done += sum(task.seconds for task in this_pass)
    return True


def missing_tasks(pool: WorkerPool, data: RunData, media: Mapping[Level, Medium]) -> list[Task]:
    """One task for each task set that is incomplete. Raises InputError if one does not fit in the pool's memory."""
    incomplete = [task_set for task_set in wanted_task_sets(data) if data.store.whole(task_set) is None]
    tasks = (Task(one, data.missing(one.task_set)) for one in pool.allocate(incomplete, media, data.study.solver))
    return [task for task in tasks if len(task.indices)]


def _as_fraction(progress: Progress, earlier: float, total: float, seconds: float, label: str) -> None:
    progress(min(1, (earlier + seconds) / total), label)


def _announce(tasks: Sequence[Task], known: int, pool: WorkerPool) -> None:
    ranks = pool.resources.ranks
    log.info(
        "tensors to compute: %s%s; engine %s, %s",
        f"{sum(len(task.indices) for task in tasks):,}",
        f", going on from {known:,}" if known else "",
        " and ".join(sorted({task.allocation.cost.engine for task in tasks})),
        f"{ranks} rank{'s' * (ranks > 1)}",
    )


def _with_this_run(provenance: dict[str, str], ranks: int) -> dict[str, str]:
    """The stored versions and rank counts, with those of this run added. A resumed run so lists all that took part."""
    joined = {
        key: ", ".join(dict.fromkeys([*provenance.get(key, value).split(", "), value]))
        for key, value in (_versions() | {"ranks": str(ranks)}).items()
    }
    return {"started": datetime.now(UTC).isoformat(timespec="seconds")} | provenance | joined


@cache
def _versions() -> dict[str, str]:
    vendor, version = MPI.get_vendor()
    return {
        "defect-homog": __version__,
        "python": platform.python_version(),
        "dolfinx": next((found.version for name in _DOLFINX for found in metadata.distributions(name=name)), "unknown"),
        "petsc": importlib.import_module("petsc4py").__version__,  # its wheel has no metadata; this loads no library
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        **{name: found.version for name in _LIBRARIES for found in metadata.distributions(name=name)},
    }
