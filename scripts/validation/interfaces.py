"""Interfaces and cracks: do the stated errors cover the truth, and does `accuracy` meet the closed forms?"""

from collections.abc import Iterator
from math import inf

import numpy as np
import truths
from error_bars import Comparison, Random, Table, ball, compare, contrast, coverage, lattice, mesh, requests, run

import defect_homog as dh


def resistance(random: Random) -> float:
    return float(10 ** random.uniform(-4, 4))


def bonded(shapes: list[Table], b: float | Table, a: float | Table = 1, **law: object) -> Table:
    cell = {"background": "a", "shapes": shapes, "interfaces": [{"between": ["a", "b"]} | law]}
    return {"physics": "elasticity" if isinstance(a, dict) else "conduction", "phases": {"a": a, "b": b}, "cell": cell}


def settings(random: Random, tips: bool = False) -> Table:
    """A mesh as a user might set it, or an accuracy."""
    return {"mesh": mesh(random, corners=tips)} if random.random() < 0.6 else {"accuracy": random.choice([1e-3, 1e-4])}


def resistive_discs(random: Random) -> Iterator[Comparison]:
    """Discs behind a resistance, anywhere on skew lattices (multipoles)"""
    vectors, b, R = lattice(random), contrast(random), resistance(random)
    nearest = min(np.linalg.norm(np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) @ vectors, axis=1))
    radius = nearest * random.uniform(0.1, 0.485)
    study = bonded([ball(random.random(2) @ vectors, radius)], b, resistance=R)
    study["cell"]["lattice"] = vectors
    yield from compare(study | settings(random), A0=truths.array_of_discs(vectors, [(radius, b)], 1, R))


def resistive_balls(random: Random) -> Iterator[Comparison]:
    """One disc or sphere behind a resistance (closed form)"""
    d, b, R, radius = int(random.choice([2, 2, 3])), contrast(random), resistance(random), random.uniform(0.1, 0.3)
    study = bonded([], b, resistance=R) | {"defects": {"shapes": ball([0.5] * d, radius)}, "mesh": mesh(random, d)}
    study["cell"]["dimension"] = d
    study["expansion"] = {"N": [5, 10, 20] if d == 2 else [2, 3, 4], "order": 1}
    fraction = np.pi * radius**d * (1 if d == 2 else 4 / 3)
    yield from compare(study, A1=truths.one_ball(np.ones(d), b / (1 + b * R / radius), fraction))


def resistive_layers(random: Random) -> Iterator[Comparison]:
    """Layers whose resistance a defect changes (closed form)"""
    b, good, bad, eta = contrast(random), resistance(random), resistance(random), random.uniform(0.01, 0.4)
    study = bonded([ball([0.5], 0.2)], b, resistance=good)
    study["defects"] = {"interfaces": [{"between": ["a", "b"], "resistance": bad}]}
    rod = dh.Rod(*(1 / (0.6 + 0.4 / b + 2 * R) for R in (good, bad)))
    exact = dict(zip(("A0", "A1", "A2"), rod.expansion().coefficients, strict=True))
    yield from compare(study | requests(random, eta), **exact, value=rod.effective(eta))


def one_defect(crack: Table, shapes: list[Table], k: float = 1) -> Table:
    """A uniform matrix of 1, whose defect has this crack, and these shapes of conductivity k."""
    phases, cell = {"a": 1} | ({"b": k} if shapes else {}), {"background": "a"}
    cell["dimension"] = 3 if crack["type"] == "penny" else 2
    return {"phases": phases, "cell": cell, "defects": {"shapes": shapes, "cracks": [crack]}}


def debonded_disc(k: float, radius: float, angle: float, turn: float) -> tuple[Table, np.ndarray]:
    direction = np.array([np.cos(turn), np.sin(turn)])
    cap = {"type": "cap", "center": [0.5, 0.5], "radius": radius, "direction": direction, "angle": angle}
    return one_defect(cap, [ball([0.5, 0.5], radius)], k), truths.one_debonded_disc(k, radius, angle, direction)


def slit(half_length: float, turn: float) -> tuple[Table, np.ndarray]:
    along, normal = half_length * np.array([np.cos(turn), np.sin(turn)]), [-np.sin(turn), np.cos(turn)]
    crack = {"type": "slit", "start": 0.5 - along, "end": 0.5 + along}
    return one_defect(crack, []), -np.pi * half_length**2 * np.outer(normal, normal)


def first_coefficient(random: Random, material: Table, A1: np.ndarray) -> Iterator[Comparison]:
    expansion = {"N": [[5, 10, 20], [4, 6, 9]][random.integers(2)], "order": 1}
    yield from compare(material | {"mesh": mesh(random, corners=True), "expansion": expansion}, A1=A1)


def debonds(random: Random) -> Iterator[Comparison]:
    """One partly debonded disc (closed form)"""
    radius, angle, turn = random.uniform([0.12, 10, 0], [0.4, 170, 2 * np.pi])
    yield from first_coefficient(random, *debonded_disc(contrast(random), radius, angle, turn))


def slits(random: Random) -> Iterator[Comparison]:
    """One slit (closed form)"""
    yield from first_coefficient(random, *slit(*random.uniform([0.05, 0], [0.45, np.pi])))


def rows_of_slits(random: Random) -> Iterator[Comparison]:
    """Rows of slits, in every physics (Koiter)"""
    physics = str(random.choice(["conduction", "plane stress", "elasticity"]))
    a, spacing = random.uniform([0.1, 3], [0.48, 4])
    phase = contrast(random) if physics == "conduction" else {"E": contrast(random), "nu": random.uniform(0, 0.45)}
    solid = {"physics": physics, "phases": {"a": phase}, "cell": {"lattice": [[1, 0], [0, spacing]], "background": "a"}}
    exact = truths.rows_of_slits(dh.homogenize(dh.Material(**solid)), a, spacing)
    solid["cell"]["cracks"] = [{"type": "slit", "start": [0.5 - a, spacing / 2], "end": [0.5 + a, spacing / 2]}]
    yield from compare(solid | settings(random, tips=True), A0=exact, doubt=1e-8 * exact.max())


FAMILIES = {resistive_discs: 20, resistive_balls: 8, resistive_layers: 6, debonds: 12, slits: 6, rows_of_slits: 12}


def interfaces(seed: int = 0) -> None:
    coverage(seed, FAMILIES)


def closed_forms() -> Iterator[tuple[str, Table, str, float]]:
    """Each case's name and study, the quantity that is known, and its value. The tests hold the quicker cases."""
    material, A1 = slit(0.3, 0)
    yield "One slit", material | {"eta": 0.1}, "A1", A1[1, 1]
    for k, angle in ((10, 60), (0.2, 135)):
        material, A1 = debonded_disc(k, 0.3, angle, np.pi / 2)
        yield f"One disc of {k}, with a cap of {angle}°", material | {"eta": 0.1}, "A1", A1[1, 1]
    debonded = {"interfaces": [{"between": ["a", "b"], "resistance": inf}]}
    array = bonded([ball([0.5, 0.5], 0.4)], 50, resistance=0.02) | {"defects": debonded, "eta": 1.0}
    yield "Discs that are all debonded", array, "k", truths.array_of_discs(np.eye(2), [(0.4, 0)], 1)[1, 1]
    penny = {"type": "penny", "center": [0.5] * 3, "radius": 0.3, "normal": [0, 1, 0]}
    yield "One penny crack", one_defect(penny, []) | {"eta": 0.05}, "A1", -8 / 3 * 0.3**3
    cell = {"background": "a", "cracks": [penny | {"radius": 0.05}]}  # small, so that the cracks do not interact
    elastic = {"physics": "elasticity", "phases": {"a": {"E": 1, "nu": 0.3}}, "cell": cell}
    yield "Small elastic penny cracks", elastic, "E2", 1 / (1 + 16 * 0.91 * 0.05**3 / 3)
    spheres = bonded([ball([0.5] * 3, 0.3)], {"K": 40, "G": 30}, {"K": 4, "G": 1}, compliance=[0.0225, 0.2])
    yield "Neutral elastic spheres", spheres, "K", 4


def cracks(_seed: int = 0) -> None:
    print("| Case, at `accuracy = 1e-4` | Met | Quantity | Ours | Stated error | True error |\n" + "| --- " * 6 + "|")
    for name, study, quantity, truth in closed_forms():
        summary = run(study | {"accuracy": 1e-4}).summary
        (answer,) = summary["answers"]
        if quantity == "A1":
            value, error = summary["limit"]["A1"][1][1], summary["limit"]["error"]["A1"][1][1]
        elif quantity == "E2":
            value, error = answer["constants"]["E2"], answer["constants_error"]["E2"]
        else:
            tensor = np.array(answer["tensor"])
            value, error = tensor[:3, :3].mean() if quantity == "K" else tensor[1, 1], answer["error"]
        cells = f"{value:.7g} | {error:.1e} | {abs(value - truth):.1e}"
        print(f"| {name} | {'yes' if answer['met'] else 'no'} | {quantity} | {cells} |", flush=True)
