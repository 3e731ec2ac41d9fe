"""Do the stated errors cover the truth? Seeded materials, ordinary settings, and truths from elsewhere.

If the variable VALIDATION_CACHE names a folder, results are kept there, and a later run only repeats their analysis.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import truths

import defect_homog as dh
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.export import write_msh

type Random = np.random.Generator
type Table = dict[str, Any]
type Families = dict[Callable[[Random], Iterator[Comparison]], int]  #: each family, and its number of materials

_TEMPORARY = tempfile.TemporaryDirectory()
FOLDER = Path(os.environ.get("VALIDATION_CACHE", _TEMPORARY.name)).resolve()
#: A stated error is judged only if it is this many times the truth's own.
RESOLVED = 4
#: A true error below this share of the largest value of its sort is rounding, and has no meaningful ratio.
ROUNDING = 1e-8


@dataclass(frozen=True)
class Comparison:
    sort: str  #: "tensor", "constant" or "expansion"
    what: str
    true_error: float
    stated: float
    warned: bool
    measurable: bool  #: the true error is more than rounding

    @property
    def miss(self) -> float:
        return self.true_error / self.stated


def file_for(content: Any, suffix: str) -> Path:
    return FOLDER / (hashlib.sha256(repr(content).encode()).hexdigest()[:16] + suffix)


def run(study: Table) -> dh.Result:
    path = file_for(study, ".h5")
    return dh.load(path) if path.exists() and dh.load(path).complete else dh.run(study, path)


def reported(summary: Table) -> dict[str, Table]:
    """Each tensor of a study with at most one eta, as a table with "tensor", "error", and perhaps constants."""
    found = {"A0": {key.removeprefix("periodic_"): value for key, value in summary.items() if "periodic_" in key}}
    found["A0"]["tensor"] = summary["periodic"]
    for key, error in summary.get("limit", {}).get("error", {}).items():
        found[key] = {"tensor": summary["limit"][key], "error": np.max(error)}
    for one in summary.get("predictions", []):
        best = next(one[key] for key in ("two_sided", "third_order", "second_order", "first_order") if key in one)
        found["prediction"] = one | {"tensor": best}
    for one in summary.get("monte_carlo", []):
        found["Monte Carlo"] = one | {"tensor": one.get("controlled", one)["mean"]}
    if answers := summary.get("answers"):  # its warnings are about the answer alone
        return {"answer" if answers[0]["eta"] else "A0": answers[0]}
    return {what: one for what, one in found.items() if "error" in one}


def numbers(entry: Table) -> dict[tuple[str, str], tuple[Any, float]]:
    """By sort and name, each value and its error, which is 0 for an exact truth."""
    found = {("tensor", ""): (np.array(entry["tensor"]), entry.get("error", 0))}
    for name, value in entry.get("constants", {}).items():
        found["constant", name] = value, entry.get("constants_error", {}).get(name, 0)
    for row, value in enumerate(entry.get("cte", ())):
        found["expansion", f"cte[{row}]"] = value, entry["cte_error"][row] if "cte_error" in entry else 0
    return found


def compare(study: Table, doubt: float = 0, **truth: Any) -> Iterator[Comparison]:
    """`truth` may give A0, A1, A2 and the `value` at the study's one eta.

    Each is a tensor that is good to `doubt`, or a table as from `reported`.
    """
    summary = run(study).summary
    # Every image and mesh file has the notice that it is taken as given, and so is it by the truth.
    warned = any("as given" not in warning for warning in summary.get("warnings", ()))
    for what, entry in reported(summary).items():
        if (exact := truth.get(what if what.startswith("A") else "value")) is None:
            continue
        known = numbers(exact if isinstance(exact, dict) else {"tensor": exact, "error": doubt})
        for (sort, name), (value, error) in numbers(entry).items():
            true_value, own_error = known.get((sort, name), (0, np.inf))
            floor = ROUNDING * (np.abs(exact["cte"]).max() if sort == "expansion" and own_error < np.inf else 0)
            floor = max(floor, ROUNDING * np.abs(true_value).max())
            gap = float(np.abs(value - true_value).max())
            if error > RESOLVED * own_error and max(np.abs(true_value).max(), gap) > floor:  # not 0 by symmetry
                yield Comparison(sort, f"{what} {name}", gap, error, warned, gap > floor)


def contrast(random: Random, most: float = 1e4) -> float:
    return float(np.exp(random.uniform(np.log(3), np.log(most))) ** random.choice([-1, 1]))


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
    yield from compare(study | requests(random, eta, 2), **exact, value=rod.effective(eta))


def discs(random: Random) -> Iterator[Comparison]:
    """Discs, coated or close, on skew lattices (multipoles)"""
    vectors, b, c = lattice(random), contrast(random), contrast(random, 1e3)
    nearest = min(np.linalg.norm(np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) @ vectors, axis=1))
    rings = [(nearest * random.choice([random.uniform(0.1, 0.45), 0.485]), b)]
    if random.random() < 0.4:
        rings = [(rings[0][0], c), (rings[0][0] * (1 - 10 ** random.uniform(-3.5, -1)), b)]
    center = random.random(2) @ vectors
    shapes = [ball(center, radius, name) for (radius, _), name in zip(rings, "cb"[-len(rings) :], strict=True)]
    study = {"phases": {"a": 1, "b": b, "c": c}, "cell": {"lattice": vectors, "background": "a", "shapes": shapes}}
    exact = truths.array_of_discs(vectors, rings, 1)
    yield from compare(study | {"mesh": mesh(random)}, A0=exact)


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
    yield from compare(study, A1=truths.one_ball(a, b, fraction))


def spheres(random: Random) -> Iterator[Comparison]:
    """Cubic arrays of spheres (Sangani and Acrivos)"""
    b, radius = contrast(random), random.uniform(0.15, 0.3)
    study = {"phases": {"a": 1, "b": b}, "cell": {"background": "a", "shapes": ball([0.5] * 3, radius)}}
    exact = truths.cubic_spheres(1, b, radius) * np.eye(3)
    yield from compare(study | {"mesh": mesh(random, 3)}, A0=exact, doubt=1e-6)


def corners(random: Random) -> Iterator[Comparison]:
    """Squares and checkerboards (Obnosov, Keller)"""
    b, touching = contrast(random), random.random() < 0.5
    shapes = [box(0, 0.5), box(0.5, 1)] if touching else [box(0.25, 0.75)]
    study = {"phases": {"a": 1, "b": b}, "cell": {"background": "a", "shapes": shapes}}
    exact = np.sqrt(b if touching else (1 + 3 * b) / (3 + b)) * np.eye(2)
    yield from compare(study | {"mesh": mesh(random, corners=True)}, A0=exact)


def checkerboards(random: Random) -> Iterator[Comparison]:
    """Random checkerboards at eta = 1/2 (Dykhne)"""
    b = contrast(random, 30 if random.random() < 0.8 else 1e4)
    study = {"phases": {"a": 1, "b": b}, "cell": {"dimension": 2, "background": "a"}, "defects": {"background": "b"}}
    study |= {"mesh": mesh(random, corners=True) | {"resolution": 3}} | requests(random, 0.5)
    yield from compare(study, value=np.sqrt(b) * np.eye(2))


def equal_shear_moduli(random: Random) -> Iterator[Comparison]:
    """Elastic fibres or particles of the matrix's shear modulus (Hill, Levin)"""
    d, radius, eta = int(random.choice([2, 2, 2, 3])), random.uniform(0.2, 0.42), random.uniform(0.05, 0.5)
    K = 10 ** random.uniform(0, 2) * np.array([1, contrast(random, 30)])
    alpha = random.uniform(5e-6, 80e-6, 2)
    phases = {name: {"K": K[i], "G": 1, "alpha": alpha[i]} for i, name in enumerate("ab")}
    study = {"physics": "elasticity", "phases": phases, "cell": {"background": "a", "shapes": ball([0.5] * d, radius)}}
    study["mesh"] = mesh(random, d) | {"resolution": 5 if d == 2 else 3}
    if d == 2:
        study |= {"defects": {"shapes": []}} | requests(random, eta)
    fraction = np.pi * radius**d * (1 if d == 2 else 4 / 3)
    A0, value = (truths.equal_shear_moduli(K, 1, alpha, share) for share in (fraction, (1 - eta) * fraction))
    yield from compare(study, A0=A0, value=value)


def random_material(random: Random, most: float) -> tuple[Table, bool]:
    """One or two kinds of defect of an ellipse or a rectangle, and whether it is smooth."""
    vectors, b, c, smooth = lattice(random), contrast(random, most), contrast(random, 10), random.random() < 0.7
    center, half = vectors.sum(axis=0) / 2, random.uniform(0.12, 0.26 if smooth else 0.18, 2)
    if smooth:
        shape = {"type": "ellipse", "center": center, "radii": half, "angle": random.uniform(0, 180), "phase": "b"}
    else:
        shape = {"type": "box", "lower": center - half, "upper": center + half, "phase": "b"}
    defects = [{"shapes": []}, {"replace": {"b": "c"}, "weight": random.uniform(0.3, 3)}][: random.integers(1, 3)]
    cell = {"lattice": vectors, "background": "a", "shapes": [shape]}
    return {"phases": {"a": 1, "b": b, "c": c}, "cell": cell, "defects": defects}, smooth


def finer_runs(random: Random) -> Iterator[Comparison]:
    """Ellipses and rectangles, one or two kinds (much finer runs)"""
    (material, smooth), eta = random_material(random, 1e3), random.uniform(0.05, 0.6)
    fine = {"resolution": 8, "degree": 5, "grading": 1 if smooth else 1000, "estimate_error": False}
    sampling = {"N": 48, "samples": 60, "control_variates": True, "seed": 10**6}
    tables = {"eta": eta, "mesh": fine, "expansion": {"N": [24, 36, 48]}, "monte_carlo": sampling}
    far = run(material | tables)
    limit, (sampled,) = far.limit, far.monte_carlo
    value = sampled.controlled.mean + limit(eta) - far.expansions[-1](eta)
    study = material | {"mesh": mesh(random, corners=not smooth)} | requests(random, eta, len(material["defects"]))
    exact = dict(zip(("A0", "A1", "A2"), limit.coefficients, strict=True))
    yield from compare(study, **exact, value=value, doubt=max(sampled.controlled.stderr.max(), 1e-7))


def solids(random: Random) -> Table:
    """A matrix "a", at times nearly incompressible; a filler "b", at times orthotropic or a pore; and a third, "c"."""

    def solid(E: float, nu: float) -> Table:
        return {"E": E, "nu": nu, "alpha": 10 ** random.uniform(-5.5, -4)}

    physics, E = str(random.choice(["elasticity", "plane stress"])), contrast(random, 100)
    carbon = {"E1": 70, "E2": 5, "G12": 5, "G23": 2, "nu12": 0.2, "alpha": [-0.5e-6, 10e-6], "axes": [0, 0, 1]}
    filler = [solid(E, random.uniform(0.1, 0.4)), 0, carbon][random.choice(3, p=[0.6, 0.25, 0.15])]
    matrix = solid(1, random.uniform(0.2, 0.42) if random.random() < 0.8 else 0.49)
    return {"physics": physics, "phases": {"a": matrix, "b": filler, "c": solid(contrast(random, 10), 0.3)}}


def two_ellipses(random: Random) -> Table:
    """Of the phases "b" and, at times, "c"."""
    radii, angle = random.uniform(0.15, 0.33, 2), random.uniform(0, 180)
    filler = {"type": "ellipse", "center": [0.4, 0.4], "radii": radii, "angle": angle, "phase": "b"}
    return {"background": "a", "shapes": [filler, ball([0.83, 0.83], 0.12, "c")][: random.integers(1, 3)]}


def used(material: Table) -> Table:
    """Without the phases that no shape has."""
    names = {"a", *(shape["phase"] for shape in material["cell"]["shapes"])}
    return material | {"phases": {name: phase for name, phase in material["phases"].items() if name in names}}


def finely(material: Table, **mesh: float) -> Table:
    """A0 at degree 5. Its error is taken from the same mesh at degree 4, and so is far too wide."""
    settings = ({"resolution": 8, "degree": degree, "grading": 1, "estimate_error": False} | mesh for degree in (4, 5))
    coarse, fine = (run(material | {"mesh": one}).summary for one in settings)
    found = {"tensor": fine["periodic"], "error": np.abs(np.subtract(fine["periodic"], coarse["periodic"])).max()}
    if constants := fine.get("periodic_constants"):
        errors = {name: abs(value - coarse["periodic_constants"][name]) for name, value in constants.items()}
        found |= {"constants": constants, "constants_error": errors, "cte": fine["periodic_cte"]}
        found["cte_error"] = np.abs(np.subtract(fine["periodic_cte"], coarse["periodic_cte"]))
    return found


def elastic_cells(random: Random) -> Iterator[Comparison]:
    """Elastic ellipses and pores, with fixed meshes or `accuracy` (degree 5)"""
    material = used(solids(random) | {"cell": two_ellipses(random)})
    settings = {"mesh": mesh(random)} if random.random() < 0.7 else {"accuracy": random.choice([1e-2, 1e-3])}
    yield from compare(material | settings, A0=finely(material))


def particles(random: Random) -> Iterator[Comparison]:
    """Elastic balls and pores in 3D (degree 5)"""
    cell = {"background": "a", "shapes": [ball([0.5] * 3, random.uniform(0.25, 0.4))]}
    material = used(solids(random) | {"physics": "elasticity", "cell": cell})
    settings = {"resolution": 3, "degree": int(random.integers(1, 3))}
    yield from compare(material | {"mesh": settings}, A0=finely(material, resolution=2))


def elastic_defects(random: Random) -> Iterator[Comparison]:
    """The same, missing at random (much finer runs)"""
    cell = two_ellipses(random)
    material = used(solids(random) | {"cell": cell}) | {"defects": {"shapes": cell["shapes"][1:]}}
    eta = random.uniform(0.03, 0.4)
    fine = {"mesh": {"resolution": 5, "degree": 4}, "solver": {"tolerance": 1e-7}}
    far = run(material | fine | {"eta": eta, "expansion": {"N": [5, 7, 10], "order": 3, "two_sided": True}})
    settings = requests(random, eta) | {"mesh": {"resolution": 5, "degree": int(random.integers(1, 3))}}
    if random.random() < 0.3:
        settings = {"eta": eta, "accuracy": 3e-3, "budget": 10}
    truth = reported(far.summary)
    yield from compare(material | settings, **truth, value=truth["prediction"])


def rectangles(random: Random) -> tuple[Table, np.ndarray]:
    """Two rectangles that do not touch, in conduction or elasticity; and the labels of their 8 x 8 image."""
    conductors = {"phases": {"a": 1, "b": contrast(random, 100) * (random.random() < 0.7), "c": contrast(random, 10)}}
    labels, shapes = np.zeros((8, 8), dtype=np.uint8), []
    for label, (first, last) in enumerate([(1, 5), (6, 8)], start=1):
        lower = np.array([first, random.integers(1, 4)])
        upper = np.array([random.integers(first + 1, last + 1), lower[1] + random.integers(2, 5)])
        labels[lower[0] : upper[0], lower[1] : upper[1]] = label
        shapes.append({"type": "box", "lower": lower / 8, "upper": upper / 8, "phase": "abc"[label]})
    phases = solids(random) if random.random() < 0.75 else conductors
    return phases | {"cell": {"background": "a", "shapes": shapes}}, labels


def images(random: Random) -> Iterator[Comparison]:
    """Images of rectangles and pores (the shapes, graded, at degree 5)"""
    material, labels = rectangles(random)
    np.save(path := file_for(labels.T, ".npy"), labels.T)
    study = material | {"phases": dict(enumerate(material["phases"].values())), "cell": {"image": str(path)}}
    yield from compare(
        study | {"mesh": {"resolution": int(random.choice([8, 16, 32]))}}, A0=finely(material, grading=300)
    )


def mesh_files(random: Random) -> Iterator[Comparison]:
    """Mesh files of rectangles and pores (the same)"""
    material, _ = rectangles(random)
    settings = dh.Mesh(resolution=int(random.integers(6, 13)))
    if not (path := file_for((material, settings), ".msh")).exists():
        write_msh(path, build_mesh(dh.Material(**material), settings), 1, 0)
    study = material | {"cell": {"mesh": str(path)}, "mesh": {"degree": int(random.integers(1, 4))}}
    yield from compare(study, A0=finely(material, grading=300))


FAMILIES: Families = {
    layers: 8,
    discs: 30,
    dilute: 20,
    spheres: 6,
    corners: 20,
    checkerboards: 10,
    equal_shear_moduli: 8,
    finer_runs: 16,
    elastic_cells: 24,
    elastic_defects: 8,
    images: 10,
    mesh_files: 10,
    particles: 3,
}


def row(name: str, found: list[Comparison]) -> str:
    unwarned = [one for one in found if not one.warned]
    misses, ratios = [one.miss for one in unwarned], [1 / one.miss for one in unwarned if one.measurable]
    cells = [name, len(found), len(unwarned), sum(miss <= 1 for miss in misses)]
    cells += [f"{max(misses):.2f}", f"{np.median(ratios):.1f}"] if ratios else ["", ""]
    return f"| {' | '.join(map(str, cells))} |"


def coverage(seed: int = 0, families: Families = FAMILIES) -> None:
    print("| Materials (truth) | Comparisons | Unwarned | Covered | Worst miss | Stated / true |")
    print("| --- " * 6 + "|")
    everything = []
    for number, (family, count) in enumerate(families.items()):
        found = [one for case in range(count) for one in family(np.random.default_rng([seed, number, case]))]
        print(row(family.__doc__ or "", found), flush=True)
        everything += found
    for sort in ("tensor", "constant", "expansion"):
        if found := [one for one in everything if one.sort == sort]:
            print(row(f"**All {sort}s**", found))
