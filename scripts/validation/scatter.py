"""Do the errors hold with scatter? Seeded materials against exact relations, and rules against those of higher order.

Hill's relation and the formula for layers test the rules for moduli and sizes. No exact relation depends on where a
fibre lies, and Keller's holds for each rule by itself, so the other rules are tested against much finer ones.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from coherent_cell import ACCURACY, Random, Table, answer
from scipy import stats

import defect_homog as dh

type Trial = tuple[list[Table], float, float]  #: the answers, and their true and their stated relative error

CENTER, RADIUS = "cell.shapes.0.center", "cell.shapes.0.radius"
#: The area of each lattice's cell. A disc about the origin has room up to the radius 1/2.
LATTICES = {"square": 1.0, "hexagonal": 0.75**0.5}


def random_law(random: Random, key: str, low: float, high: float) -> tuple[Table, float, Callable[[Any], float]]:
    """A table for values between two positive ends, the value to state, and the exact mean of any function."""
    mean, std = float(np.sqrt(low * high)), float(random.uniform(0.15, 0.5) * (high - low))
    ends, kind = {"low": low, "high": high}, random.choice(["uniform", "normal", "lognormal", "values", "beta"])
    if kind == "values":
        values = low * (high / low) ** random.uniform(size=random.integers(3, 60))
        return {"key": key, "law": "values", "values": values}, mean, lambda function: function(values).mean()
    variance = np.log1p((std / mean) ** 2)
    frozen, table = {
        "uniform": (stats.uniform(low, high - low), {"law": "uniform", **ends}),
        "normal": (stats.norm(mean, std), {"law": "normal", "std": std, **ends}),
        "lognormal": (
            stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2)),
            {"law": "lognormal", "std": std, **ends},
        ),
        "beta": (beta := stats.beta(*random.uniform(1, 5, 2), low, high - low), {"law": beta}),
    }[kind]

    def expect(function: Any) -> float:
        points = np.geomspace(low, high, 20)[1:-1]
        return float(frozen.expect(function, lb=low, ub=high, conditional=True, points=points, limit=200))

    return {"key": key, **table}, mean, expect


def fibres(lattice: str, phases: Table, radius: float, scatter: list[Table]) -> Table:
    shape = {"type": "ball", "center": [0, 0], "radius": radius, "phase": "fibre"}
    return {
        "phases": phases,
        "cell": {"lattice": lattice, "background": "resin", "shapes": [shape]},
        "scatter": scatter,
    }


def displacement(random: Random, room: float) -> Table:
    table = {"key": CENTER, "law": "ball", "radius": room * random.uniform(0.4, 0.9)}
    return table | ({"law": "normal", "std": table["radius"] / 2} if random.uniform() < 0.5 else {})


def equal_shear_moduli(random: Random) -> Trial:
    """Hill. The bulk modulus scatters, and the radius or the position too; some fibres may be missing."""
    lattice = str(random.choice(list(LATTICES)))
    area, resin, low = LATTICES[lattice], 10 ** random.uniform(0, 1), 10 ** random.uniform(-1, 0.5)
    law, K, mean_of = random_law(random, "phases.fibre.K", low, low * 10 ** random.uniform(0.5, 3))
    laws, radius, eta = [law], random.uniform(0.28, 0.4), random.choice([0, random.uniform(0.05, 0.9)])
    power = radius**2
    if random.uniform() < 0.7:
        law, radius, mean_over_radii = random_law(random, RADIUS, random.uniform(0.15, 0.3), random.uniform(0.35, 0.45))
        laws, power = [*laws, law], mean_over_radii(lambda r: r**2)
    else:
        laws.append(displacement(random, 0.5 - radius))
    study = fibres(lattice, {"resin": {"K": resin, "G": 1}, "fibre": {"K": K, "G": 1}}, radius, laws)
    fraction = (1 - eta) * np.pi * power / area
    modulus = 1 / ((1 - fraction) / (resin + 4 / 3) + fraction * mean_of(lambda K: 1 / (K + 4 / 3)))
    truth = np.diag([2.0, 2, 2, 1, 1, 1]) + (modulus - 2) * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    found, tensor = answer(study | {"physics": "elasticity"} | ({"eta": eta, "defects": {"shapes": []}} if eta else {}))
    return [found], np.abs(tensor - truth).max() / modulus, found["error"] / modulus


def dual_pair(random: Random) -> Trial:
    """Keller: with every conductivity inverted, A becomes A / det A. A share eta of the fibres is of another phase."""
    lattice, radius = str(random.choice(list(LATTICES))), random.uniform(0.28, 0.42)
    law = displacement(random, 0.5 - radius)
    if random.uniform() < 0.5:
        law, radius, _ = random_law(random, RADIUS, random.uniform(0.15, 0.3), random.uniform(0.35, 0.47))
    k, defects = (
        10 ** random.uniform(-4, 4, 2),
        {"eta": random.uniform(0, 0.9), "defects": {"replace": {"fibre": "other"}}},
    )
    phases = ({"resin": 1, "fibre": k[0] ** sign, "other": k[1] ** sign} for sign in (1, -1))
    (one, A), (other, B) = (answer(fibres(lattice, each, radius, [law]) | defects) for each in phases)
    sizes = np.abs(A).max(), np.abs(B).max()
    gap = np.abs(A / np.linalg.det(A) - B).max() / sizes[1]
    return [one, other], gap, one["error"] / sizes[0] + other["error"] / sizes[1]


def self_dual(random: Random) -> Trial:
    """Keller and Dykhne: displaced discs that are k as often as 1 / k leave the matrix's conductivity."""
    k, radius = 10 ** random.uniform(0.5, 4), random.uniform(0.28, 0.42)
    laws = [{"key": "phases.fibre", "law": stats.loguniform(1 / k, k)}, displacement(random, 0.5 - radius)]
    lattice = str(random.choice(list(LATTICES)))
    found, tensor = answer(fibres(lattice, {"resin": 1, "fibre": 1}, radius, laws[: random.integers(1, 3)]))
    return [found], np.abs(tensor - np.eye(2)).max(), found["error"]


def layers(random: Random) -> Trial:
    """A layer's conductivity, its thickness and the resistance of its two faces all scatter."""
    low = 10 ** random.uniform(-3, 0)
    conductivity, k, over_k = random_law(random, "phases.fibre", low, low * 10 ** random.uniform(1, 4))
    size, radius, over_radii = random_law(random, RADIUS, 0.1, 0.45)
    bond, R, over_R = random_law(random, "cell.interfaces.0.resistance", 0.01, 10 ** random.uniform(-1, 1))
    cell = {"background": "resin", "shapes": {"type": "ball", "center": 0.5, "radius": radius, "phase": "fibre"}}
    cell |= {"interfaces": {"between": ["resin", "fibre"], "resistance": R}}
    share = 2 * over_radii(lambda r: r)
    truth = 1 / (1 - share + share * over_k(lambda k: 1 / k) + 2 * over_R(lambda R: R))
    found, tensor = answer({"phases": {"resin": 1, "fibre": k}, "cell": cell, "scatter": [conductivity, size, bond]})
    return [found], abs(tensor[0, 0] / truth - 1), found["error"] / truth


def scatter(seed: int = 0) -> None:
    families: dict[str, tuple[Callable[[Random], Trial], int]] = {
        "Equal shear moduli": (equal_shear_moduli, 6),
        "Self-dual discs": (self_dual, 3),
        "Pairs of dual materials": (dual_pair, 3),
        "Layers": (layers, 8),
    }
    print(f"| Truth, with scatter | Answers | Meet {ACCURACY:g} | True / stated error: median, worst | Seconds |")
    print("| --- " * 5 + "|")
    for family, (name, (trial, count)) in enumerate(families.items()):
        start = time.process_time()
        trials = [trial(np.random.default_rng([seed, family, n])) for n in range(count)]
        found, ratios = [one for some, *_ in trials for one in some], [true / stated for _, true, stated in trials]
        spread, seconds = f"{np.median(ratios):.2f}, {max(ratios):.2f}", (time.process_time() - start) / len(found)
        print(f"| {name} | {len(found)} | {sum(one['met'] for one in found)} | {spread} | {seconds:.1f} |", flush=True)


def rules(seed: int = 0) -> None:
    """The distance of the rule of order 3 from that of order 6, over the part `scatter` of its error."""
    random, ratios = np.random.default_rng(seed), dict[str, list[float]]()
    for name in 2 * ["position", "radius", "angle of an ellipse", "angle of a debond", "resistance"]:
        radius, lattice = random.uniform(0.28, 0.42), str(random.choice(list(LATTICES)))
        study = fibres(lattice, {"resin": 1, "fibre": 10 ** random.uniform(-2, 3)}, radius, [])
        cell, (shape,) = study["cell"], study["cell"]["shapes"]
        if name == "position":
            law = displacement(random, 0.5 - radius)
        elif name == "radius":
            law, shape["radius"], _ = random_law(random, RADIUS, 0.15, 0.48)
        elif name == "resistance":
            law, R, _ = random_law(random, "cell.interfaces.0.resistance", 1e-3, 10 ** random.uniform(-1, 1))
            cell["interfaces"] = {"between": ["resin", "fibre"], "resistance": R}
        elif name == "angle of a debond":
            law, angle, _ = random_law(random, "cell.cracks.0.angle", 10, random.uniform(60, 150))
            cell["cracks"] = {"type": "cap", "center": [0, 0], "radius": radius, "direction": [1, 0], "angle": angle}
        else:
            law, angle, _ = random_law(random, "cell.shapes.0.angle", 1, random.uniform(60, 180))
            cell["shapes"] = {
                "type": "ellipse",
                "center": [0, 0],
                "radii": [radius, 0.15],
                "phase": "fibre",
                "angle": angle,
            }
        fixed = {"accuracy": 0.1, "solver": {"tolerance": 1e-6}}
        fixed["mesh"] = {
            "resolution": 4,
            "degree": 4,
            "estimate_error": False,
            "grading": 100 if "cracks" in cell else 1,
        }
        low, high = (
            dh.run(study | fixed | {"scatter": law | {"order": order}, "budget": 1e-3}).answers[0] for order in (3, 6)
        )
        gap = np.abs(np.subtract(low["tensor"], high["tensor"])).max()
        ratios.setdefault(name, []).append(gap / (low["errors"]["scatter"] + low["errors"]["solver"]))
    print("| Key that scatters | True / stated error of the rule of order 3 |\n| --- | --- |")
    for name, found in ratios.items():
        print(f"| {name} | {', '.join(f'{one:.2f}' for one in found)} |")
