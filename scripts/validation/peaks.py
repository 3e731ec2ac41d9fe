"""The peaks: against closed forms and multipoles, and whether their errors cover a much finer run."""

import time
from typing import Any

import numpy as np

import defect_homog as dh

type Table = dict[str, Any]

MATERIALS, SAMPLED_MATERIALS = 30, 10
#: In core-seconds, for the exact values. Only the case in 3D comes near it.
BUDGET = 120
#: The settings under test, in turn; and those of the finer run.
SETTINGS: list[Table] = [
    {"accuracy": 1e-3},
    {"mesh": {"resolution": 10, "degree": 1}},
    {"accuracy": 1e-4},
    {"mesh": {"resolution": 6, "degree": 2}},
    {"mesh": {"resolution": 5, "degree": 3}},
]
FINER = {"mesh": {"resolution": 12, "degree": 5, "estimate_error": False}, "solver": {"tolerance": 1e-10}}
MORE_CELLS = {
    "mesh": {"resolution": 8, "degree": 4, "estimate_error": False},
    "solver": {"tolerance": 1e-7},
    "monte_carlo": {"N": 64, "samples": 25, "seed": 1234},
}


def ball(center: Any, radius: float, phase: str) -> Table:
    return {"type": "ball", "center": list(center), "radius": radius, "phase": phase}


def one_inclusion(d: int, phases: Table, load: Table, physics: str = "conduction") -> Table:
    defects = [{"name": "one", "shapes": [ball([0.5] * d, 0.3, "b")]}]
    cell = {"dimension": d, "background": "a"}
    return {"physics": physics, "phases": phases, "cell": cell, "defects": defects, "loads": [{"name": "x"} | load]}


def peak_values(seed: int) -> None:
    along_x, solid = {"gradient": [1, 0]}, {"a": {"E": 1, "nu": 0.3}, "b": 0}
    array = one_inclusion(2, {"a": 1, "b": 20, "air": 0}, along_x) | {
        "cell": {"background": "a", "shapes": [ball([0.5, 0.5], 0.4, "b")]},
        "defects": [{"name": "missing", "shapes": []}, {"name": "pore", "replace": {"b": "air"}}],
    }
    cases = [
        ("Conducting disc", one_inclusion(2, {"a": 1, "b": 10}, along_x), {"one": 20 / 11}),
        ("Insulating disc", one_inclusion(2, {"a": 1, "b": 0.1}, along_x), {"one": 2 / 1.1}),
        ("Hole in a sheet (Kirsch)", one_inclusion(2, solid, {"stress": [1, 0, 0]}, "plane-stress"), {"one": 3}),
        ("Square array (multipoles)", array, {None: 4.54095, "missing": 4.888, "pore": 5.155}),
        (
            "Spherical pore (Goodier)",
            one_inclusion(3, solid, {"stress": np.eye(6)[0]}, "elasticity"),
            {"one": 22.5 / 11},
        ),
    ]
    print("| At accuracy = 1e-4 | Defect | Computed | Reference | True error | Stated error | Seconds |")
    print("| --- " * 7 + "|")
    for name, study, truths in cases:
        start, peaks = time.process_time(), dh.run(study | {"accuracy": 1e-4, "budget": BUDGET}).peaks
        for defect, truth in truths.items():
            own = (one for one in peaks if (one["defect"], one["phase"]) == (defect, "a"))
            peak = next(one for one in own if one["measure"] in ("gradient", "max_principal"))
            errors = f"{abs(peak['value'] / truth - 1):.1e} | {peak['error'] / truth:.1e}"
            seconds = time.process_time() - start
            print(
                f"| {name} | {defect or ''} | {peak['value']:.5f} | {truth:.6g} | {errors} | {seconds:.0f} |",
                flush=True,
            )


def material(random: np.random.Generator, number: int) -> Table:
    """A disc or an ellipse, with one defect. Every third is elastic, and every fourth has an imperfect interface."""
    radius, center = random.uniform(0.2, 0.42), [0.5, 0.5]
    shape = ball(center, radius, "b")
    if random.random() < 0.3:
        axes = {"radii": [radius, radius * random.uniform(0.5, 0.9)], "angle": random.uniform(0, 180)}
        shape = {"type": "ellipsoid", "center": center, "phase": "b", **axes}
    moved = ball(0.5 + random.uniform(-0.1, 0.1, 2), random.uniform(0.15, 0.3), "b")
    defects = [{"shapes": []}, {"replace": {"b": "air"}}, {"replace": {"b": "c"}}, {"shapes": [moved]}]
    phases: Table = {"a": 1.0, "b": 10 ** random.uniform(-1.5, 2), "c": 10 ** random.uniform(-1, 1)}
    study: Table = {"cell": {"background": "a", "shapes": [shape]}, "defects": [defects[random.integers(4)]]}
    keys, size, law = ("gradient", "flux"), 2, "resistance"
    if number % 3 == 0:
        phases = {
            key: {"E": E, "nu": random.uniform(0.1, 0.4), "alpha": random.uniform(0, 1)} for key, E in phases.items()
        }
        study["physics"], size = ("elasticity", 6) if number % 2 else ("plane-stress", 3)
        keys, law = ("strain", "stress"), "compliance"
    if number % 4 == 1:
        study["cell"]["interfaces"] = [{"between": ["a", "b"], law: 10 ** random.uniform(-2, 0)}]
    load = {"name": "load", keys[random.integers(2)]: random.normal(size=size), "temperature": float(size > 2)}
    return study | {"phases": phases | {"air": 0}, "loads": [load]}


def peaks(seed: int) -> None:
    ratios: dict[str, list[float]] = {str(settings): [] for settings in SETTINGS}
    for number in range(MATERIALS):
        study, settings = material(np.random.default_rng([seed, number]), number), SETTINGS[number % len(SETTINGS)]
        run, finer = (dh.run(study | one).summary for one in (settings, FINER))
        for key in ("peaks", "interface_peaks"):
            for peak, truth in zip(run[key], finer[key], strict=True):
                ratios[str(settings)].append(abs(peak["value"] - truth["value"]) / peak["error"])
    print_coverage(f"{MATERIALS} materials, seed {seed}", ratios)


def quantiles(seed: int) -> None:
    """The quantiles of the cells' peaks and the phases' averages, against more cells of another seed."""
    ratios: dict[str, list[float]] = {"Quantiles": [], "Means": [], "Standard deviations": []}
    for number in range(SAMPLED_MATERIALS):
        random = np.random.default_rng([seed, number])
        study = material(random, number) | {"eta": 10 ** random.uniform(-2, -0.5)}
        run, finer = (dh.run(study | one) for one in (SETTINGS[number % len(SETTINGS)], MORE_CELLS))
        truths = {(one["phase"], one["measure"], one["exceeded_in"]): one["value"] for one in finer.peak_quantiles}
        for one in run.peak_quantiles:
            if (key := (one["phase"], one["measure"], one["exceeded_in"])) in truths and one["error"]:
                ratios["Quantiles"].append(abs(one["value"] - truths[key]) / one["error"])
        for one, truth in zip(run.phase_averages, finer.phase_averages, strict=True):
            for name, key in {"Means": "mean", "Standard deviations": "std"}.items():
                if one[f"{key}_error"]:
                    ratios[name].append(np.max(np.abs(np.subtract(one[key], truth[key])) / one[f"{key}_error"]))
    print_coverage(f"{SAMPLED_MATERIALS} materials, seed {seed}", ratios)


def print_coverage(title: str, ratios: dict[str, list[float]]) -> None:
    """A row for each list of true errors over stated ones, and a row for all."""
    print(f"| {title} | Values | Covered | Median true / stated | Worst |\n" + "| --- " * 5 + "|")
    for name, own in (ratios | {"All": [one for some in ratios.values() for one in some]}).items():
        print(f"| {name} | {len(own)} | {np.mean(np.less_equal(own, 1)):.1%} | {np.median(own):.2f} | {max(own):.2f} |")
