"""In 3D, `accuracy` estimates the mesh error on smooth shapes from the two lower degrees. Does that cover it?"""

import numpy as np
from error_bars import Random, Table, contrast
from peaks import print_coverage

import defect_homog as dh

MATERIALS, ACCURACIES = 24, (1e-3, 1e-4)
FINER = {"mesh": {"resolution": 6, "degree": 5, "estimate_error": False}, "solver": {"tolerance": 1e-8}}


def _shapes(random: Random, number: int) -> list[Table]:
    def ball(center: object, radius: float, phase: str = "b") -> Table:
        return {"type": "ball", "center": center, "radius": radius, "phase": phase}

    middle, radius, axis = [0.5] * 3, random.uniform(0.2, 0.47), random.normal(size=3).tolist()
    radii, share = random.uniform(0.15, 0.42, 3).tolist(), random.uniform(0.5, 0.9)
    return [
        [ball(middle, radius)],
        [ball(middle, radius), ball(middle, share * radius, "c")],
        [ball((0.5 + (0.5 - radius) * random.uniform(-0.8, 0.8, 3)).tolist(), radius)],
        [ball([0.28] * 3, 0.27 * share), ball([0.72] * 3, 0.55 * radius, "c")],
        [{"type": "ellipsoid", "center": middle, "radii": radii, "axis": axis, "angle": 90 * share, "phase": "b"}],
        [{"type": "cylinder", "radius": radius, "phase": "b"}],
    ][number % 6]


def material(random: Random, number: int) -> Table:
    """A sphere that is central, coated or off-centre; two spheres; an ellipsoid; or a fibre. Every fifth is elastic."""
    cell = {"dimension": 3, "background": "a", "shapes": _shapes(random, number)}
    moduli = {"a": 1, "b": contrast(random, 1e3), "c": contrast(random, 30)}
    if number % 5:
        return {"cell": cell, "phases": moduli}
    phases = {name: {"E": E, "nu": random.uniform(0.1, 0.42)} for name, E in moduli.items()}
    return {"physics": "elasticity", "cell": cell, "phases": phases}


def lower_degrees(seed: int) -> None:
    ratios: dict[str, list[float]] = {}
    for number in range(MATERIALS):
        study, accuracy = material(np.random.default_rng([seed, number]), number), ACCURACIES[number // 6 % 2]
        result, finer = dh.run(study | {"accuracy": accuracy}), dh.run(study | FINER)
        ratios.setdefault(f"{accuracy:g}", []).append(np.abs(result.periodic - finer.periodic).max() / result.error())
    print_coverage(f"{MATERIALS} materials, seed {seed}", ratios)
