"""The cost of the peaks of many cells, beside that of solving for them. Both are in processor time."""

import time
from dataclasses import replace

from harness import Figures, compare, table


def peak_cost(N: int = 32, samples: int = 98) -> None:
    """The cell's set-up, which both share, is left out. The peaks' own set-up is included."""
    from mpi4py import MPI

    import defect_homog as dh
    from defect_homog.base.machine import limited_threads
    from defect_homog.engines.catalogue import COST_MODELS
    from defect_homog.methods.loads import MeanLoad
    from defect_homog.methods.task_sets import FieldSamples
    from defect_homog.running.preparation import prepare

    def seconds(degree: int, with_peaks: bool) -> Figures:
        data, media = prepare(dh.read_study("ply", {"mesh.degree": degree}))
        load = MeanLoad((0.05, 0, 0, 0, 0, 0), True, -120)
        peaks = FieldSamples(N=N, seed=0, count=samples, loads=(load,), unbounded=((),) * 3, **data.plan.cells_at(0.05))
        task_set, model = (
            peaks if with_peaks else peaks.samples,
            COST_MODELS["lattice"](media["reference"], data.study.solver),
        )
        engine, batch = model.engine("periodic", MPI.COMM_SELF, 4e9), model.cost(task_set, 4e9).batch
        with limited_threads():
            replace(peaks.samples, eta=0.5).compute(engine, [0])
            start = time.process_time()
            for first in range(0, samples, batch):
                task_set.compute(engine, range(samples)[first : first + batch])
        return {"seconds": time.process_time() - start}

    rows = []
    for degree in (2, 4):
        found = compare(solves=lambda p=degree: seconds(p, False), both=lambda p=degree: seconds(p, True))
        solves, both = (found[key]["seconds"] for key in ("solves", "both"))
        rows.append((str(degree), f"{solves:.3g} s", f"{both:.3g} s", f"{(both - solves) / solves:.2f}"))
    header = ("degree", "solves", "solves and peaks", "peaks / solves")
    table(f"The peaks of {samples * N**2:,} cells of the study `ply`, under one load", rows, header)


SECTIONS = [peak_cost]
