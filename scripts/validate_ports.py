#!/usr/bin/env python3
"""Compare the lattice engine with and without ports on seeded random materials, and print a Markdown table.

    .venv/bin/python scripts/validate_ports.py [--first 0] [--count 40]

The materials cover every physics, two and three dimensions, shapes and images, one or two defect kinds, phases that
are anisotropic or not symmetric, and contrasts of up to 1e4 either way. Ports are used whether or not they pay.
Errors are in units of the tolerance. It exits with 1 if a tensor's is above 1, or that of A1 or A2 above 10.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import defect_homog as dh
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import build_mesh
from defect_homog.methods.clusters import coefficient_by_kind
from defect_homog.methods.task_sets import Interactions, Samples

LIMITS = {"tensor": 1.0, "A1": 10.0, "A2": 10.0}
MEMORY = 4e9
#: By dimension: the sides of the fresh arrangements, and the side for A1 and A2.
SIDES = {2: ((2, 5), 6), 3: ((2, 4), 4)}
ETAS = (0.1, 0.5, 0.9)


class Case(NamedTuple):
    label: str
    medium: Medium
    tolerance: float


def random_phase(rng: np.random.Generator, physics: str, d: int, size: float, skew: bool) -> Any:
    if physics != "conduction":
        return {"E": size, "nu": rng.uniform(0, 0.45), "alpha": rng.uniform(1, 10)}
    turn, spin = np.linalg.qr(rng.normal(size=(d, d)))[0], rng.normal(size=(d, d))
    symmetric = turn @ np.diag(rng.uniform(1, 4, d)) @ turn.T
    return (size * ((symmetric + symmetric.T) / 2 + skew * (spin - spin.T) / 2)).tolist()


def random_shapes(rng: np.random.Generator, d: int, phase: str) -> list[Any]:
    """A ball that is enclosed or crosses faces, or a box that reaches some."""
    if rng.random() < 0.6:
        centre = rng.choice([0.5, 0.5, 0.1], d) + rng.uniform(-0.03, 0.03, d)
        return [dh.Ball(center=centre.tolist(), radius=rng.uniform(0.22, 0.34), phase=phase)]
    return [dh.Box(lower=rng.choice([0, 0.25], d).tolist(), upper=rng.choice([0.5, 0.75, 1], d).tolist(), phase=phase)]


def random_image(rng: np.random.Generator, d: int, side: int, path: Path) -> Path:
    noise = rng.normal(size=(side,) * d)
    for axis in [*range(d)] * 2:
        noise += np.roll(noise, 1, axis)
    np.save(path, (noise > np.quantile(noise, 0.6)).astype(np.uint8))
    return path


def random_case(seed: int, folder: Path) -> Case:
    rng = np.random.default_rng(seed)
    d, physics = (3 if seed % 5 == 4 else 2), ("conduction", "elasticity")[seed % 2]
    physics = "plane stress" if physics == "elasticity" and d == 2 and seed % 4 == 3 else physics
    contrast, kinds = 10.0 ** rng.choice([-4, 4, *rng.uniform(-3, 3, 3)]), int(rng.choice([1, 1, 2]))
    skew, image, small = physics == "conduction" and rng.random() < 0.4, rng.random() < 0.2, physics != "conduction"
    sizes = (1, contrast, np.sqrt(contrast))
    phases = {str(name): random_phase(rng, physics, d, size, skew) for name, size in enumerate(sizes)}
    if image:
        side = {2: (32, 20), 3: (8, 5)}[d][small]
        cell = dh.Cell(image=random_image(rng, d, side, folder / f"{seed}.npy"))
        defects, mesh = [dh.Defect(replace={"1": "0"}), dh.Defect(replace={"0": "2"})][:kinds], dh.Mesh()
    else:
        cell = dh.Cell(dimension=d, background="0", shapes=random_shapes(rng, d, "1"))
        other = random_shapes(rng, d, "1") if d == 2 and rng.random() < 0.5 else []
        defects = [dh.Defect(shapes=other), dh.Defect(replace={"1": "2"})][:kinds]
        mesh = dh.Mesh(resolution=8, degree=3 - small) if d == 2 else dh.Mesh(resolution=3, degree=2 - small)
    material = dh.Material(physics=physics, phases=phases, cell=cell, defects=defects)
    words = [f"{d}D {physics}", "not symmetric" * skew, "image" * image, "two kinds" * (kinds == 2), f"{contrast:.1g}"]
    tolerance = 10.0 ** -rng.integers(4, (9, 7)[d - 2])
    return Case(", ".join(filter(None, words)), Medium.of(material, build_mesh(material, mesh)), tolerance)


def engine(medium: Medium, tolerance: float, ports: bool) -> LatticeEngine:
    cell = CellBuilder(medium, tolerance if ports else None).cell()
    return LatticeEngine(lambda N, size: cell, medium, tolerance, MEMORY)


def compare(medium: Medium, tolerance: float) -> dict[str, float]:
    """The worst errors in units of the tolerance, and the unknowns per cell with and without ports."""
    d, kinds = medium.mesh.dimension, len(medium.rows) - 1
    engines = [engine(medium, tolerance, ports=True), engine(medium, tolerance / 30, ports=False)]
    weights, (sides, N) = np.full(kinds, 1 / kinds), SIDES[d]
    found = dict.fromkeys(LIMITS, 0.0)

    def note(name: str, reduced: np.ndarray, full: np.ndarray, floor: float = 0) -> None:
        sizes = np.maximum(np.abs(full).max(axis=(-2, -1)), floor)
        found[name] = max(found[name], float((np.abs(reduced - full).max(axis=(-2, -1)) / sizes).max()) / tolerance)

    for side in sides:
        for eta in ETAS:
            samples = Samples(N=side, d=d, weights=tuple(weights), eta=eta, seed=1, count=(6, 1)[side > 2])
            note("tensor", *(samples.compute(one, np.arange(samples.count)) for one in engines))
    for ends in [engines, [one.swapped() for one in engines]][: 1 + (kinds == 1)]:
        periodic = [one.tensors(np.zeros((1, *(1,) * d), dtype=int), np.eye(kinds + 1)[0]) for one in ends]
        note("tensor", *periodic)
        for size in (1, 2):
            series = Interactions(N=N, d=d, weights=tuple(weights), size=size)
            values = (series.compute(one, np.arange(series.count)) for one in ends)
            sums = (coefficient_by_kind(N, d, size, weights, one).sum(axis=0) for one in values)
            note(f"A{size}", *sums, np.abs(periodic[1]).max())
    kept, every = (CellBuilder(medium, one).cell().dofmap.master_count for one in (tolerance, None))
    return found | {"stored": engines[0].measurements.get("port_error", 0) / tolerance, "kept": kept, "of": every}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=40)
    arguments, failed = parser.parse_args(), 0
    print(
        "| seed | material, contrast | tolerance | unknowns | stored error | tensors | A1 | A2 |",
        "| ---" * 8 + " |",
        sep="\n",
    )
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder:
            case = random_case(seed, Path(folder))
        found = compare(case.medium, case.tolerance)
        failed += any(found[name] > limit for name, limit in LIMITS.items())
        errors = " | ".join(f"{found[name]:.2f}" for name in ("stored", *LIMITS))
        print(
            f"| {seed} | {case.label} | {case.tolerance:.0e} | {found['kept']} of {found['of']} | {errors} |",
            flush=True,
        )
    print(f"\n{failed} of {arguments.count} beyond the limits")
    sys.exit(bool(failed))
