"""Do the stated errors cover the truth? Seeded materials, ordinary settings, and truths from elsewhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import truths

import defect_homog as dh

type Random = np.random.Generator
type Table = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    what: str
    true_error: float
    stated: float
    warned: bool
    mild: bool  #: smooth, and of contrast up to 100

    @property
    def miss(self) -> float:
        return self.true_error / self.stated


def compare(study: Table, mild: bool, **truth: Any) -> Iterator[Comparison]:
    """`truth` may give A0, A1 and A2, and the `value` at the study's one eta, to within `doubt`."""
    summary = dh.run(study).summary
    stated = {"A0": (summary["periodic"], summary.get("periodic_error", np.inf))}
    if limit := summary.get("limit"):
        stated |= {key: (limit[key], np.max(error)) for key, error in limit["error"].items()}
    for one in summary.get("predictions", []):
        best = next(one[key] for key in ("two_sided", "third_order", "second_order", "first_order") if key in one)
        stated["prediction"] = best, one["error"]
    for one in summary.get("monte_carlo", []):
        stated["Monte Carlo"] = one.get("controlled", one)["mean"], one["error"]
    for what, (value, error) in stated.items():
        exact = truth.get(what if what.startswith("A") else "value")
        if exact is not None and error > 4 * truth.get("doubt", 0):
            part = truth.get("part", np.asarray)
            gap = float(np.abs(part(value) - exact).max())
            yield Comparison(what, gap, error, "warnings" in summary, mild and gap > 1e-8 * np.abs(exact).max())


def contrast(random: Random, most: float = 1e4) -> float:
    return float(np.exp(random.uniform(np.log(3), np.log(most))) ** random.choice([-1, 1]))


def is_mild(*conductivities: float) -> bool:
    return max(1, *conductivities) / min(1, *conductivities) <= 100


def lattice(random: Random) -> np.ndarray:
    return (
        np.eye(2)
        if random.random() < 0.4
        else np.array([[1, 0], [random.uniform(-0.6, 0.6), random.uniform(0.6, 1.3)]])
    )


def ball(center: Any, radius: float, phase: str = "b") -> Table:
    return {"type": "ball", "center": list(center), "radius": radius, "phase": phase}


def box(low: float, high: float) -> Table:
    return {"type": "box", "lower": [low] * 2, "upper": [high] * 2, "phase": "b"}


def mesh(random: Random, d: int = 2, corners: bool = False) -> Table:
    if d == 3:
        return {"resolution": int(random.integers(3, 6)), "degree": int(random.integers(1, 3))}
    grading = float(random.choice([1, 10, 100])) if corners else 1
    return {"resolution": int(random.integers(4, 11)), "degree": int(random.integers(1, 4)), "grading": grading}


def requests(random: Random, eta: float, kinds: int = 1, d: int = 2) -> Table:
    sizes = [[5, 10, 20], [4, 6], [5], [3, 4, 6], [8, 12, 16]] if d < 3 else [[3, 4, 6], [3], [2, 4]]
    N = sizes[random.integers(len(sizes))]
    order = int(random.choice([1, 2, 2, 3 if max(N) <= 6 and d < 3 else 2]))
    sampling = {"N": int(random.choice([6, 12, 20] if d < 3 else [4])), "seed": int(random.integers(1000))}
    return {
        "eta": eta,
        "expansion": {"N": N, "order": order, "two_sided": kinds == 1 and bool(random.random() < 0.4)},
        "monte_carlo": sampling | {"control_variates": bool(random.random() < 0.6)},
    }


def layers(random: Random) -> Iterator[Comparison]:
    """1D, two kinds (closed form)"""
    b, c, share = contrast(random), contrast(random, 10), random.uniform(0.1, 0.9)
    cell = {"background": "a", "shapes": [ball([0.5], share / 2)]}
    study = {"phases": {"a": 1, "b": b, "c": c}, "cell": cell, "defects": [{"shapes": []}, {"replace": {"b": "c"}}]}
    rod, eta = dh.Rod(1 / (1 - share + share / b), 1 / (1 - share / 2 + share / 2 / c)), random.uniform(0.01, 0.4)
    exact = dict(zip(("A1", "A2"), rod.expansion().coefficients[1:], strict=True))
    yield from compare(study | requests(random, eta, 2), is_mild(b, c), **exact, value=rod.effective(eta))


def discs(random: Random) -> Iterator[Comparison]:
    """Discs, coated or close, on skew lattices (multipoles)"""
    vectors, b, c = lattice(random), contrast(random), contrast(random, 1e3)
    nearest = min(np.linalg.norm(np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) @ vectors, axis=1))
    rings = [(nearest * random.choice([random.uniform(0.1, 0.45), 0.485]), b)]
    if coated := random.random() < 0.4:
        rings = [(rings[0][0], c), (rings[0][0] * (1 - 10 ** random.uniform(-3.5, -1)), b)]
    center = random.random(2) @ vectors
    shapes = [ball(center, radius, name) for (radius, _), name in zip(rings, "cb"[-len(rings) :], strict=True)]
    study = {"phases": {"a": 1, "b": b, "c": c}, "cell": {"lattice": vectors, "background": "a", "shapes": shapes}}
    exact = truths.array_of_discs(vectors, rings, 1)
    yield from compare(study | {"mesh": mesh(random)}, is_mild(b, c if coated else 1), A0=exact)


def dilute(random: Random) -> Iterator[Comparison]:
    """One disc in an anisotropic matrix, or one ball (closed form)"""
    d = int(random.choice([2, 2, 2, 3]))
    vectors, b = lattice(random) if d == 2 else np.eye(3), contrast(random)
    a = np.array([1, 10 ** random.uniform(-2, 0) if random.random() < 0.5 else 1] if d == 2 else [1, 1, 1], float)
    radius = random.uniform(0.1, 0.24)
    fraction = np.pi * radius**d * (1 if d == 2 else 4 / 3) / abs(np.linalg.det(vectors))
    study = {"phases": {"a": a, "b": b}, "cell": {"lattice": vectors, "background": "a"}, "mesh": mesh(random, d)}
    study |= {"defects": {"shapes": ball(vectors.sum(axis=0) / 2, radius)}}
    study["expansion"] = {"N": [[5, 10, 20], [4, 5], [2, 3, 4]][random.integers(3) if d == 2 else 2], "order": 1}
    yield from compare(study, is_mild(b, *a), A1=truths.one_ball(a, b, fraction))


def spheres(random: Random) -> Iterator[Comparison]:
    """Cubic arrays of spheres (Sangani and Acrivos)"""
    b, radius = contrast(random), random.uniform(0.15, 0.3)
    study = {"phases": {"a": 1, "b": b}, "cell": {"background": "a", "shapes": ball([0.5] * 3, radius)}}
    exact = truths.cubic_spheres(1, b, radius) * np.eye(3)
    yield from compare(study | {"mesh": mesh(random, 3)}, is_mild(b), A0=exact, doubt=1e-6)


def corners(random: Random) -> Iterator[Comparison]:
    """Squares and checkerboards (Obnosov, Keller)"""
    b, touching = contrast(random), random.random() < 0.5
    shapes = [box(0, 0.5), box(0.5, 1)] if touching else [box(0.25, 0.75)]
    study = {"phases": {"a": 1, "b": b}, "cell": {"background": "a", "shapes": shapes}}
    exact = np.sqrt(b if touching else (1 + 3 * b) / (3 + b)) * np.eye(2)
    yield from compare(study | {"mesh": mesh(random, corners=True)}, False, A0=exact)


def checkerboards(random: Random) -> Iterator[Comparison]:
    """Random checkerboards at eta = 1/2 (Dykhne)"""
    b = contrast(random, 30 if random.random() < 0.8 else 1e4)
    study = {"phases": {"a": 1, "b": b}, "cell": {"dimension": 2, "background": "a"}, "defects": {"background": "b"}}
    study |= {"mesh": mesh(random, corners=True) | {"resolution": 3}} | requests(random, 0.5)
    yield from compare(study, False, value=np.sqrt(b) * np.eye(2))


def equal_shear_moduli(random: Random) -> Iterator[Comparison]:
    """Elastic fibres of the matrix's shear modulus (Hill)"""
    K, radius, eta = contrast(random, 100), random.uniform(0.2, 0.42), random.uniform(0.05, 0.5)
    study = {"physics": "elasticity", "phases": {"a": {"K": 1, "G": 1}, "b": {"K": K, "G": 1}}}
    study |= {"cell": {"background": "a", "shapes": ball([0.5, 0.5], radius)}, "defects": {"shapes": []}}
    study |= {"mesh": mesh(random) | {"resolution": 5}} | requests(random, eta)
    rod = dh.Rod(1 / (np.pi * radius**2 / (K + 4 / 3) + (1 - np.pi * radius**2) / (7 / 3)), 7 / 3)
    exact = dict(zip(("A0", "A1", "A2"), rod.expansion().coefficients, strict=True))
    yield from compare(study, True, **exact, value=rod.effective(eta), part=lambda C: np.array(C)[0, 0])


def random_material(random: Random, most: float) -> tuple[Table, bool]:
    """One or two kinds of defect of an ellipse or a rectangle, and whether it is mild."""
    vectors, b, c, smooth = lattice(random), contrast(random, most), contrast(random, 10), random.random() < 0.7
    center, half = vectors.sum(axis=0) / 2, random.uniform(0.12, 0.26 if smooth else 0.18, 2)
    if smooth:
        shape = {"type": "ellipse", "center": center, "radii": half, "angle": random.uniform(0, 180), "phase": "b"}
    else:
        shape = {"type": "box", "lower": center - half, "upper": center + half, "phase": "b"}
    defects = [{"shapes": []}, {"replace": {"b": "c"}, "weight": random.uniform(0.3, 3)}][: random.integers(1, 3)]
    cell = {"lattice": vectors, "background": "a", "shapes": [shape]}
    return {"phases": {"a": 1, "b": b, "c": c}, "cell": cell, "defects": defects}, smooth and is_mild(b, c)


def finer_runs(random: Random) -> Iterator[Comparison]:
    """Ellipses and rectangles, one or two kinds (much finer runs)"""
    (material, mild), eta = random_material(random, 1e3), random.uniform(0.05, 0.6)
    corners = material["cell"]["shapes"][0]["type"] == "box"
    fine = {"resolution": 8, "degree": 5, "grading": 1000 if corners else 1, "estimate_error": False}
    sampling = {"N": 48, "samples": 60, "control_variates": True, "seed": 10**6}
    tables = {"eta": eta, "mesh": fine, "expansion": {"N": [24, 36, 48]}, "monte_carlo": sampling}
    far = dh.run(material | tables)
    limit, (run,) = far.limit, far.monte_carlo
    value = run.controlled.mean + limit(eta) - far.expansions[-1](eta)
    study = material | {"mesh": mesh(random, corners=corners)} | requests(random, eta, len(material["defects"]))
    exact = dict(zip(("A0", "A1", "A2"), limit.coefficients, strict=True))
    yield from compare(study, mild, **exact, value=value, doubt=max(run.controlled.stderr.max(), 1e-7))


#: Each family, and its number of materials.
FAMILIES: dict[Callable[[Random], Iterator[Comparison]], int] = {
    layers: 8,
    discs: 30,
    dilute: 20,
    spheres: 6,
    corners: 20,
    checkerboards: 10,
    equal_shear_moduli: 6,
    finer_runs: 16,
}


def row(name: str, found: list[Comparison]) -> str:
    unwarned = np.array([one.miss for one in found if not one.warned])
    mild = [one for one in found if one.mild]
    cells = [name, str(len(found)), str(len(found) - len(unwarned))]
    cells += [f"{np.mean(unwarned <= 1):.0%}", f"{unwarned.max():.2f}"] if len(unwarned) else ["", ""]
    usefulness = (
        [f"{np.median([1 / one.miss for one in mild]):.1f}", f"{sum(one.warned for one in mild)} of {len(mild)}"]
        if mild
        else ["", ""]
    )
    return "| " + " | ".join(cells + usefulness).replace("%", " %") + " |"


def coverage(seed: int = 0) -> None:
    print("| Materials (truth) | Comparisons | Warned | Covered | Worst miss | Mild: stated / true | Mild: warned |")
    print("| --- " * 7 + "|")
    everything = []
    for number, (family, count) in enumerate(FAMILIES.items()):
        found = [one for case in range(count) for one in family(np.random.default_rng([seed, number, case]))]
        print(row(family.__doc__ or "", found), flush=True)
        everything += found
    print(row("**All**", everything))
