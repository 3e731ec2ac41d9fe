"""One measurement, in a process of its own so that its peak memory is its own. It prints a line of JSON.

measure.py WHAT STUDY N SAMPLES [CHANGES]

CHANGES to the study are a JSON object.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from bare import bare_solver
from mpi4py import MPI
from scipy import fft

import defect_homog as dh
from defect_homog.engines.lattice.cellwise import CellwiseChange
from defect_homog.engines.lattice.green import Convolution
from defect_homog.running.preparation import prepare
from defect_homog.running.tasks import Task
from defect_homog.running.worker import EngineCache
from defect_homog.running.world import on_root, resources_of
from defect_homog.study.allocation import allocate

COMM = MPI.COMM_WORLD


def seconds(work: Callable[[], Any]) -> float:
    COMM.Barrier()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def floor(work: Callable[[], Any]) -> float:
    """Count the products that the work asks for, then time their FFTs and matrix products alone."""
    with (
        mock.patch.object(Convolution, "__call__", autospec=True, side_effect=Convolution.__call__) as greens,
        mock.patch.object(CellwiseChange, "__call__", autospec=True, side_effect=CellwiseChange.__call__) as changes,
    ):
        work()
    (green, forces), (change, _) = greens.call_args.args, changes.call_args.args
    (waves, n, _), grid, matrix = green.kernel.shape, green._grid, change.matrices[0]
    fields = np.ones((len(forces), n, *grid), forces.dtype)
    spectra = np.ones((waves, n, len(forces)), green.kernel.dtype)
    local, axes = np.ones((len(matrix), fields[0, 0].size), forces.dtype), range(1, 1 + len(grid))

    def bare() -> None:
        for _ in range(greens.call_count):
            for column in fields:
                fft.irfftn(fft.rfftn(column, axes=axes), grid, axes)
            green.kernel @ spectra
        for _ in range(changes.call_count * len(forces)):
            matrix @ local

    return min(seconds(bare) for _ in range(3))


def measure(what: str, name: str, N: int, samples: int, more: dict[str, Any]) -> dict[str, Any]:
    solver = {"engine": "fem" if what == "fem" else "lattice", "ranks_per_solve": COMM.size}
    changes = {"eta": 0.4, "expansion": {"N": N}, "monte_carlo": {"N": N, "samples": samples}, "solver": solver}
    study = dh.read_study(name, changes | more)
    data, media = on_root(COMM, lambda: prepare(study))
    (series,), engines = data.plan.samples(), EngineCache(media, study.solver, COMM)
    wanted = data.plan.expansion(N) if what in ("A2", "pairs") else [series]
    tasks = [
        Task(one, np.arange(one.task_set.count)) for one in allocate(wanted, media, study.solver, resources_of(COMM))
    ]

    def compute(task: Task, indices: np.ndarray) -> np.ndarray:
        return engines.compute(task.allocation, indices).values

    def compute_all() -> None:
        for task in tasks:
            for indices in task.batches():
                compute(task, indices)

    if what == "pairs":  # A2 with its Green function, and without the cell's set-up
        compute(tasks[0], np.arange(1))
        engines.release()
        return {"seconds": seconds(compute_all)}
    if what == "A2":  # with the cell's set-up too, and without loading the libraries
        dh.homogenize(study, solver=dh.Solver(engine="lattice"), mesh=dh.Mesh(resolution=2))
        return {"seconds": seconds(compute_all)}
    if what == "bare":
        solve = bare_solver(media["reference"], N, study.solver.tolerance)
        tensors: list[np.ndarray] = []
        times = [seconds(lambda i=i: tensors.append(solve(series.states(i)))) for i in range(samples)]
        return {"seconds": float(np.mean(times)), "A11": tensors[0][0, 0]}
    first = compute(tasks[0], np.arange(1))  # the set-up, which is left out
    found = {"seconds": seconds(compute_all) / samples, "A11": first[0, 0, 0]}
    if what == "lattice" and N <= 80:
        batch = next(tasks[0].batches())
        found["floor"] = floor(lambda: compute(tasks[0], batch)) / len(batch)
    engines.release()
    return found


if __name__ == "__main__":
    result = measure(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), json.loads([*sys.argv, "{}"][5]))
    result["bytes"] = COMM.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if COMM.rank == 0:
        print(json.dumps(result))
