"""Random packings: whether they are in equilibrium, and whether the errors of their tensors and peaks hold.

Every run under test has a seed of its own. Its truth is a known value, or a much finer run with yet another seed.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from peaks import Table, print_coverage

import defect_homog as dh
from defect_homog.meshing.build import mesh_realization

sys.path.append(str(Path(__file__).parents[2] / "tests"))

from packed import DISCS, DISCS_LIMIT, GLASS_PLY, contact_value, hill_misfits, known_contact_value, with_packing

SEEDS, FEWER_SEEDS = 20, 6
DEBONDED = {"interfaces": [{"between": ["fibre", "resin"], "compliance": np.inf}]}
SPHERES = DISCS | {"cell": {"dimension": 3, "background": "resin"}, "packing": {"phase": "fibre", "fraction": 0.3}}
#: By name: a study at the default accuracy, and its exact conductivity or else the keys of a much finer packing.
HARDER: dict[str, tuple[Table, float | Table]] = {
    "Discs of 5 and 1/5 in equal shares (Keller)": (
        DISCS
        | {"phases": {"resin": 1, "fibre": 5, "poor": 0.2}, "eta": 0.5, "defects": {"replace": {"fibre": "poor"}}},
        1.0,
    ),
    "Discs at 65 %, contrast 1,000": (
        with_packing(DISCS | {"phases": {"resin": 1, "fibre": 1000}}, fraction=0.65, gap=0.02),
        {"count": 128, "samples": 40},
    ),
    "Pores at 50 %, lognormal radii": (
        with_packing(DISCS | {"phases": {"resin": 1, "fibre": 0}}, radius={"law": "lognormal", "mean": 1, "std": 0.3}),
        {"count": 160, "samples": 30},
    ),
    "Glass ply at 60 %": (GLASS_PLY | {"accuracy_of": ["E1", "G13"]}, {"count": 128, "samples": 24}),
    "Spheres at 30 %": (SPHERES, {"count": 24, "samples": 8}),
}
#: A material whose rare peaks come from defects, and one whose peaks come from narrow gaps.
LOADED = {
    "discs, 5 % of them pores": DISCS
    | {"phases": DISCS["phases"] | {"air": 0}, "eta": 0.05, "defects": {"replace": {"fibre": "air"}}}
    | {"loads": {"name": "load", "flux": [1, 0]}},
    "glass in a sheet": GLASS_PLY
    | {"physics": "plane-stress", "loads": {"name": "load", "stress": [50e-3, 0, 0], "temperature": -100}},
}


def equilibrium(seed: int) -> None:
    print("| Dimension | Fraction | Contact value | Equation of state | Difference / standard error |")
    print("| --- " * 5 + "|")
    for d, fraction, samples in [(2, 0.3, 2000), (2, 0.5, 600), (2, 0.65, 200), (3, 0.3, 300), (3, 0.45, 100)]:
        value, stderr = contact_value(dh.Packing("a", fraction, gap=0, seed=seed), d, 256, samples)
        known = known_contact_value(d, fraction)
        print(f"| {d} | {fraction} | {value:.3f} ± {stderr:.3f} | {known:.3f} | {(value - known) / stderr:.1f} |")


def packing_meshes(seed: int) -> None:
    """A realization that cannot be meshed raises an error."""
    print("| Dimension | Fraction | Meshed | Worst error of the fraction | Most elements |\n" + "| --- " * 5 + "|")
    for d, fraction, count in [(2, 0.65, 200), (3, 0.4, 30)]:
        study = dh.Study(**with_packing(DISCS if d == 2 else SPHERES, fraction=fraction, gap=0.02, seed=seed))
        meshes = (mesh_realization(study, dh.Mesh(degree=3), index).mesh for index in range(count))
        errors, elements = np.transpose([(one.phase_volumes[0, 1] - fraction, one.element_count) for one in meshes])
        print(f"| {d} | {fraction} | {len(errors)} | {np.abs(errors).max():.0e} | {elements.max():,.0f} |", flush=True)


def packings(seed: int) -> None:
    """The discs whose conductivity is known from multipoles, and the exact relations of a ply."""
    _print_header()
    for accuracy, runs in ((1e-2, SEEDS), (3e-3, SEEDS), (1e-3, FEWER_SEEDS)):
        _print_row(
            f"Discs at 50 %, to {accuracy:g} (multipoles)", DISCS | {"accuracy": accuracy}, DISCS_LIMIT, seed, runs
        )
    ply = dh.run(with_packing(GLASS_PLY, seed=seed))
    misfits = ", ".join(f"{one:.1e}" for one in hill_misfits(GLASS_PLY, ply.predict(0), ply.cte()))
    print(f"\nA glass ply at 60 % misses Hill's relations for C13 and C33, and Levin's relation, by {misfits}.")


def hard_packings(seed: int) -> None:
    _print_header()
    for name, (study, truth) in HARDER.items():
        if isinstance(truth, dict):
            finer = with_packing(study, **truth, seed=_seeds(seed, 0).stop - 1) | {"accuracy": 3e-3}
            (answer,) = dh.run(finer | {"accuracy_of": []}).answers
            name, truth = f"{name} (finer run, ± {answer['error'] / np.max(answer['tensor']):.1e})", answer["tensor"]
        _print_row(name, study, truth, seed, FEWER_SEEDS)


def packing_peaks(seed: int) -> None:
    ratios: dict[str, list[float]] = {}
    for name, study in LOADED.items():
        finer = with_packing(study, count=128, samples=60, seed=_seeds(seed, 0).stop - 1) | {"mesh": {"degree": 4}}
        truths = dict(_statistics(dh.run(finer)))
        for one in _seeds(seed, FEWER_SEEDS):
            for key, (value, error) in _statistics(dh.run(with_packing(study, seed=one))):
                if key in truths and error is not None:
                    ratio = np.max(np.abs(np.subtract(value, truths[key][0])) / error)
                    ratios.setdefault(f"{key[0]}: {name}", []).append(ratio)
    print_coverage(f"Seed {seed}", ratios)


def _statistics(result: dh.Result) -> Iterator[tuple[tuple[str, ...], tuple]]:
    """A key, which starts with the kind of number; and the value and its error."""
    for one in result.peak_quantiles:
        yield (f"1 in {1 / one['exceeded_in']:,.0f}", one["phase"], one["measure"]), (one["value"], one["error"])
    for one in result.phase_averages:
        yield from (((key, one["phase"]), (one[key], one[f"{key}_error"])) for key in ("mean", "std"))


def _seeds(seed: int, count: int) -> range:
    return range(1000 * (seed + 1), 1000 * (seed + 1) + count)


def _print_header() -> None:
    print("| Material (truth) | Runs | Met | Covered | True / stated error: median, worst | Seconds each |")
    print("| --- " * 6 + "|")


def _print_row(name: str, study: Table, truth: float | list, seed: int, runs: int) -> None:
    start = time.process_time()
    answers = [dh.run(with_packing(study, seed=one)).answers[0] for one in _seeds(seed, runs)]
    truth = truth * np.eye(2) if isinstance(truth, float) else np.array(truth)
    ratios = np.array([np.abs(one["tensor"] - truth).max() / one["error"] for one in answers])
    counts = f"{runs} | {sum(one['met'] for one in answers)} | {(ratios <= 1).sum()}"
    seconds = (time.process_time() - start) / runs
    print(f"| {name} | {counts} | {np.median(ratios):.2f}, {ratios.max():.2f} | {seconds:.1f} |", flush=True)
