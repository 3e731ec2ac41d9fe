"""The cost of the peaks of many cells, beside that of solving for them. Both are in processor time."""

import time
from dataclasses import replace

from harness import Figures, compare, table

#: Glass in epoxy at 60 %, with missing fibres. The hexagon keeps the fibre from the faces, which makes solves cheap.
PLY = {
    "physics": "elasticity",
    "phases": {"epoxy": {"E": 3.5, "nu": 0.35, "alpha": 60e-6}, "glass": {"E": 72, "nu": 0.22, "alpha": 5e-6}},
    "cell": {
        "lattice": "hexagonal",
        "background": "epoxy",
        "shapes": {"type": "ball", "center": [0, 0], "radius": 0.40669, "phase": "glass"},
    },
    "defects": {"shapes": []},
}


def peak_cost(N: int = 32, samples: int = 98, degree: int = 4) -> None:
    """The cell's set-up, which both share, is left out. The peaks' own set-up is included."""
    from mpi4py import MPI

    import defect_homog as dh
    from defect_homog.base.machine import limited_threads
    from defect_homog.engines.catalogue import COST_MODELS
    from defect_homog.methods.loads import MeanLoad
    from defect_homog.methods.task_sets import FieldSamples
    from defect_homog.running.preparation import prepare

    def seconds(with_peaks: bool) -> Figures:
        data, media = prepare(dh.Study(**PLY, mesh=dh.Mesh(4, degree), solver=dh.Solver(tolerance=1e-7)))
        load = MeanLoad((0.05, 0, 0, 0, 0, 0), True, -120)
        peaks = FieldSamples(N=N, seed=0, count=samples, loads=(load,), unbounded=((),) * 2, **data.plan.cells_at(0.05))
        task_set = peaks if with_peaks else peaks.samples
        model = COST_MODELS["lattice"](media["reference"], data.study.solver)
        engine, batch = model.engine("periodic", MPI.COMM_SELF, 4e9), model.cost(task_set, 4e9).batch
        with limited_threads():
            replace(peaks.samples, eta=0.5).compute(engine, [0])
            start = time.process_time()
            for first in range(0, samples, batch):
                task_set.compute(engine, range(samples)[first : first + batch])
        return {"seconds": time.process_time() - start}

    found = compare(solves=lambda: seconds(False), both=lambda: seconds(True))
    solves, both = (found[key]["seconds"] for key in ("solves", "both"))
    rows = [(str(degree), f"{solves:.3g} s", f"{both:.3g} s", f"{(both - solves) / solves:.2f}")]
    header = ("degree", "solves", "solves and peaks", "peaks / solves")
    table(f"The peaks of {samples * N**2:,} cells of a hexagonal ply, under one load", rows, header)


SECTIONS = [peak_cost]
