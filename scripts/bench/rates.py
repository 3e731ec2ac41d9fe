"""Time the lattice engine's stages, and compare them with the seconds that its cost model predicts."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from harness import table

import defect_homog as dh
from defect_homog.engines.lattice.cost_model import LatticeCostModel
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import build_mesh
from defect_homog.methods.task_sets import Interactions, Samples

ELASTIC = {"physics": "elasticity", "phases.matrix": {"E": 20, "nu": 0.3}}
SOLID = {"E": 120, "nu": 0.2}
#: A study, changes to it, the degree and the resolution, the ports' tolerance or None, and N.
CASES: list[tuple[str, dict[str, Any], int, int, float | None, int]] = [
    ("inclusions", {}, 1, 10, None, 80),
    ("inclusions", {}, 3, 10, None, 8),
    ("inclusions", {}, 2, 10, 1e-9, 40),
    ("inclusions", {}, 3, 40, 1e-7, 20),
    ("inclusions", ELASTIC | {"phases.fibre": SOLID}, 2, 10, None, 8),
    ("inclusions", ELASTIC | {"phases.fibre": SOLID}, 4, 8, 1e-6, 20),
    ("laminate", {}, 1, 10, None, 40),
    ("laminate", {}, 3, 20, None, 6),
    ("laminate", {}, 3, 20, 1e-7, 24),
    ("laminate", {"phases.stripe": 2e3}, 2, 10, 1e-6, 16),
    ("laminate", {"phases.stripe": 2e7}, 2, 10, None, 16),
    ("laminate", {"phases.stripe": 2e6}, 2, 10, 1e-6, 24),
    ("spheres", {}, 1, 8, None, 6),
    ("spheres", {}, 2, 6, None, 3),
    ("spheres", {}, 2, 6, 1e-9, 8),
    ("spheres", {}, 3, 8, 1e-6, 12),
    ("spheres", {}, 4, 4, 1e-5, 6),
    ("spheres", ELASTIC | {"phases.sphere": SOLID}, 2, 5, 1e-5, 6),
]
#: Each task set is timed for about this many seconds.
SECONDS = 0.15


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def stages(
    name: str, changes: dict[str, Any], degree: int, resolution: int, ports: float | None, N: int
) -> Iterator[tuple[str, float, float]]:
    """Each stage's name, and its predicted and measured seconds."""
    tolerance = ports or 1e-9
    study = dh.read_study(
        name, changes | {"mesh.degree": degree, "mesh.resolution": resolution, "solver.tolerance": tolerance}
    )
    medium = Medium.of(study, build_mesh(study, study.mesh))
    cost_model, builder, d = (
        LatticeCostModel.of(medium, study.solver),
        CellBuilder(medium, ports),
        medium.mesh.dimension,
    )
    predicted = cost_model.sizes.seconds(ports)
    yield "training" if ports else "condensation", predicted, seconds(lambda: builder.cell().few_modes(tolerance))

    cell = builder.cell()
    local, modes = len(cell.dofmap.imposed), len(cell.few_modes(tolerance).sizes)
    sizes = replace(cost_model.sizes.full, masters=cell.dofmap.master_count, local=local, modes=modes)
    engine = LatticeEngine(lambda N, size: cell, medium, tolerance, math.inf)
    clusters = partial(Interactions, d=d, weights=(1.0,))
    yield (
        "Green function",
        cost_model.seconds(sizes, N, 1, math.inf)[0],
        seconds(partial(clusters(N=N, size=1).compute, engine, np.arange(1))),
    )
    samples = Samples(N=N, d=d, weights=(1.0,), eta=0.4, seed=0, count=40)
    for task_set, size in ((clusters(N=N, size=2), 2), (clusters(N=min(N, 8), size=3), 3), (samples, 0)):
        each = cost_model.seconds(sizes, task_set.N, size, math.inf)[1]
        count = math.ceil(min(task_set.count, SECONDS / each))
        task_set.compute(engine, np.arange(1))
        indices = np.linspace(0, task_set.count - 1, count).astype(int)
        yield (
            ("realizations", "", "pairs", "triples")[size],
            count * each,
            seconds(partial(task_set.compute, engine, indices)),
        )


if __name__ == "__main__":
    dh.homogenize(dh.read_study("inclusions"), solver=dh.Solver(engine="lattice"))  # loads the libraries
    timed = [(f"{case[0]} {' '.join(case[1])} {case[2:]}", *stage) for case in CASES for stage in stages(*case)]
    rows = ((case, stage, f"{taken:.3g} s", f"{predicted / taken:.2f}") for case, stage, predicted, taken in timed)
    table("The lattice engine's cost model", rows, ("", "stage", "time", "model / time"))
    ratios = np.array([predicted / taken for *_, predicted, taken in timed])
    print(f"The median ratio is {np.median(ratios):.2f}, and {np.mean(np.abs(np.log2(ratios)) < 1):.0%} are within 2.")
