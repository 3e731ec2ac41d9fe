"""Time the lattice engine's stages, and fit the RATES of defect_homog/engines/lattice/operation_counts.py to them."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from harness import table
from scipy.optimize import least_squares

import defect_homog as dh
from defect_homog.engines.lattice.cost_model import LatticeCostModel
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.lattice.operation_counts import RATES, Work, times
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
#: Each series is timed for about this many seconds.
SECONDS = 0.15
#: How firmly a rate that the cases hardly measure keeps its present value.
INERTIA = 0.3


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def stages(
    name: str, changes: dict[str, Any], degree: int, resolution: int, ports: float | None, N: int
) -> Iterator[tuple[str, Work, float]]:
    tolerance = ports or 1e-9
    study = dh.read_study(
        name, changes | {"mesh.degree": degree, "mesh.resolution": resolution, "solver.tolerance": tolerance}
    )
    medium = Medium.of(study, build_mesh(study, study.mesh))
    cost_model, recipe, d = LatticeCostModel.of(medium, study.solver), CellBuilder(medium, ports), medium.mesh.dimension
    work = cost_model.sizes.training(tolerance) if ports else cost_model.sizes.condensation()
    yield "training" if ports else "condensation", work, seconds(lambda: recipe.result().cell.few_modes(tolerance))

    cell = recipe.result().cell
    local, modes = len(cell.dofmap.imposed), len(cell.few_modes(tolerance).sizes)
    sizes = replace(cost_model.sizes.full, masters=cell.dofmap.master_count, local=local, modes=modes)
    engine = LatticeEngine(lambda N, size: recipe.result(), 1, tolerance, math.inf)
    clusters = partial(Interactions, d=d, weights=(1.0,))
    yield (
        "Green function",
        cost_model.work(sizes, N, 1, math.inf)[0],
        seconds(partial(clusters(N=N, size=1).compute, engine, np.arange(1))),
    )
    samples = Samples(N=N, d=d, weights=(1.0,), eta=0.4, seed=0, count=40)
    for series, size in ((clusters(N=N, size=2), 2), (clusters(N=min(N, 8), size=3), 3), (samples, 0)):
        each = cost_model.work(sizes, series.N, size, math.inf)[1]
        count = math.ceil(min(series.count, SECONDS / sum(RATES[unit] * amount for unit, amount in each)))
        series.compute(engine, np.arange(1))
        indices = np.linspace(0, series.count - 1, count).astype(int)
        yield (
            ("realizations", "", "pairs", "triples")[size],
            times(count, each),
            seconds(partial(series.compute, engine, indices)),
        )


if __name__ == "__main__":
    labels, amounts, measured = [], [], []
    dh.homogenize(dh.read_study("inclusions"), solver=dh.Solver(engine="lattice"))  # loads the libraries
    for case in CASES:
        for stage, work, taken in stages(*case):
            labels.append(f"{case[0]} {' '.join(case[1])} {case[2:]}: {stage}")
            amounts.append([sum(amount for name, amount in work if name == unit) for unit in RATES])
            measured.append(taken)
    present = np.array(amounts) * list(RATES.values())
    fit = least_squares(lambda x: np.r_[np.log(present @ np.exp(x) / measured), INERTIA * x], np.zeros(len(RATES)))
    factors = np.exp(fit.x)
    rows = (
        (label, f"{taken:.3g} s", f"{now.sum() / taken:.2f}", f"{now @ factors / taken:.2f}")
        for label, now, taken in zip(labels, present, measured, strict=True)
    )
    table("The lattice engine's cost model", rows, ("", "time", "model / time", "after the fit"))
    print(*(f'"{unit}": {RATES[unit] * factor:.1e},' for unit, factor in zip(RATES, factors, strict=True)), sep="\n")
