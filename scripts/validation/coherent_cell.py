"""Do the coherent cell's errors hold? Seeded materials, against exact relations and against enumeration.

The exact relations test whole answers. They say little of truncation, since the series itself obeys them order by
order. That error is therefore tested on small supercells, where the mean over all arrangements can be computed.
"""

import time
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

import defect_homog as dh
from defect_homog.engines.catalogue import COST_MODELS
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import build_mesh
from defect_homog.methods.coherent import CoherentTerms

type Random = np.random.Generator
type Table = dict[str, Any]

MATERIALS, SUPERCELLS, ACCURACY, BUDGET = 32, 40, 1e-4, 60
#: By dimension and number of states, the largest supercell whose arrangements are enumerated.
ENUMERATED_N = {(2, 2): 4, (2, 3): 3, (3, 2): 2, (3, 3): 2}


def balls(phases: list[Any], lattice: np.ndarray, radius: float, probabilities: np.ndarray) -> Table:
    """The first phase is the matrix. Each other one is a state of the ball."""
    shape = {"type": "ball", "center": (lattice.sum(axis=0) / 2).tolist(), "radius": radius, "phase": "p1"}
    return {
        "phases": {f"p{number}": phase for number, phase in enumerate(phases)},
        "cell": {"lattice": lattice.tolist(), "background": "p0", "shapes": [shape]},
        "defects": [{"replace": {"p1": f"p{n}"}, "weight": p} for n, p in enumerate(probabilities[1:], start=2)],
        "eta": float(1 - probabilities[0]),
    }


def random_lattice(random: Random, d: int) -> tuple[np.ndarray, float]:
    """A square, hexagonal or oblique lattice, or a cubic one; and the radius of a ball that fits in its cell."""
    oblique = [random.uniform(0, 0.4), random.uniform(0.8, 1.3)]
    lattice = np.eye(d) if d != 2 else np.array([[1, 0], [[0, 1], [0.5, 0.75**0.5], oblique][random.integers(3)]])
    return lattice, float(random.uniform(0.28, 0.47) / np.linalg.norm(np.linalg.inv(lattice), axis=0).max())


def random_probabilities(random: Random, states: int) -> np.ndarray:
    eta = random.uniform(0.05, 0.9)
    return np.r_[1 - eta, eta * random.dirichlet(np.full(states - 1, 2.0))]


def answer(study: Table) -> tuple[Table, np.ndarray]:
    (found,) = dh.run(study | {"accuracy": ACCURACY, "budget": BUDGET}).summary["answers"]
    return found, np.array(found["tensor"])


def equal_shear_moduli(random: Random, d: int = 2) -> tuple[list[Table], float, float]:
    """Hill. Like the next three, it returns its answers, and their true and their stated relative error."""
    (lattice, radius), p = random_lattice(random, d), random_probabilities(random, random.integers(2, 7 - d))
    nu = 0.5 - 10 ** random.uniform(-3.5 if d == 2 else -1.3, -0.3, 1 + len(p))
    study = balls([{"E": 2 * (1 + one), "nu": one} for one in nu], lattice, radius, p) | {"physics": "elasticity"}
    fraction = np.pi * radius**d * (1, 4 / 3)[d - 2] / np.linalg.det(lattice)
    modulus = 1 / (np.r_[1 - fraction, fraction * p] @ ((1 - 2 * nu) / (2 - 2 * nu)))
    truth = np.diag([2.0, 2, 2, 1, 1, 1]) + (modulus - 2) * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    found, tensor = answer(study)
    return [found], np.abs(tensor - truth).max() / modulus, found["error"] / modulus


def self_dual(random: Random) -> tuple[list[Table], float, float]:
    """Keller and Dykhne: on a square lattice, discs that are k as often as 1 / k leave the matrix's conductivity."""
    k = 10 ** random.uniform(0.3, 4, random.integers(1, 3))
    p = np.tile(random.dirichlet(np.full(len(k), 2.0)) / 2, 2)
    found, tensor = answer(balls([1, *k, *1 / k], np.eye(2), random.uniform(0.28, 0.45), p))
    return [found], np.abs(tensor - np.eye(2)).max(), found["error"]


def dual_pair(random: Random) -> tuple[list[Table], float, float]:
    """Keller: with every conductivity inverted, the tensor A becomes A / det A."""
    (lattice, radius), p = random_lattice(random, 2), random_probabilities(random, random.integers(2, 6))
    k = np.r_[1, 10 ** random.uniform(-4, 4, len(p))]
    (one, A), (other, B) = (answer(balls(list(k**sign), lattice, radius, p)) for sign in (1, -1))
    sizes = np.abs(A).max(), np.abs(B).max()
    gap = np.abs(A / np.linalg.det(A) - B).max() / sizes[1]
    return [one, other], gap, one["error"] / sizes[0] + other["error"] / sizes[1]


def layers(random: Random) -> tuple[list[Table], float, float]:
    (lattice, radius), p = random_lattice(random, 1), random_probabilities(random, random.integers(2, 6))
    k = np.r_[1, 10 ** random.uniform(-4, 4, len(p))]
    truth = 1 / (np.r_[1 - 2 * radius, 2 * radius * p] @ (1 / k))
    found, tensor = answer(balls(list(k), lattice, radius, p))
    return [found], abs(tensor[0, 0] / truth - 1), found["error"] / truth


def truncation(random: Random, number: int) -> float | None:
    """The true error on a small supercell over the stated one; None if the terms do not fall."""
    d, states = 2 + (number % 8 == 7), 2 + (number % 3 == 2)
    (lattice, radius), p = random_lattice(random, d), random_probabilities(random, states)
    k, elastic = np.r_[1, 10 ** random.uniform(-3, 3, states)], d == 2 and number % 5 == 4
    table = balls([{"E": E, "nu": random.uniform(0, 0.45)} if elastic else E for E in k], lattice, radius, p)
    if number % 4 == 1:  # whole cells change, so that the states touch
        table["cell"] |= {"background": "p1", "shapes": []}
        table["phases"] = {
            name: {"E": E, "nu": 0.3} if elastic else E for name, E in zip(table["phases"], k**0.3, strict=True)
        }
    table.pop("eta")
    material = dh.Material(**table, physics="elasticity" if elastic else "conduction")
    medium = Medium.of(material, build_mesh(material, dh.Mesh(resolution=5 - d, degree=4 - d - elastic)))
    engine: Any = COST_MODELS["lattice"](medium, dh.Solver(ports=False)).engine("periodic", MPI.COMM_SELF, 4e9)
    N = ENUMERATED_N[d, states]
    terms = CoherentTerms(*engine.coherent_terms(N, False, p))
    if (error := terms.truncation_error(1e-9)) is None:
        return None
    every = np.array(list(product(range(states), repeat=N**d))).reshape(-1, *(N,) * d)
    shifted = (np.roll(every, shift, range(1, 1 + d)).reshape(len(every), -1) for shift in np.ndindex((N,) * d))
    codes = np.min([one @ states ** np.arange(N**d) for one in shifted], axis=0)
    _, first, copies = np.unique(codes, return_index=True, return_counts=True)  # one of each set of translates
    tensors = np.concatenate([engine.tensors(part, p) for part in np.array_split(every[first], 20)])
    mean = np.tensordot(copies * p[every[first]].reshape(len(first), -1).prod(axis=1), tensors, 1)
    return float(np.abs(terms.value - mean).max() / (error.of_entries(len(mean)).max() + 2e-9 * np.abs(mean).max()))


def coherent(seed: int = 0) -> None:
    families: dict[str, tuple[Callable[[Random], tuple[list[Table], float, float]], float]] = {
        "Equal shear moduli": (equal_shear_moduli, 1 / 4),
        "Equal shear moduli, 3D": (lambda random: equal_shear_moduli(random, 3), 1 / 32),
        "Self-dual discs": (self_dual, 1 / 4),
        "Pairs of dual materials": (dual_pair, 3 / 8),
        "Layers": (layers, 3 / 32),
    }
    print(
        f"| Truth | Answers | Meet {ACCURACY:g} | By the coherent cell | True / stated error: median, worst | Seconds |"
    )
    print("| --- " * 6 + "|")
    for family, (name, (trial, share)) in enumerate(families.items()):
        start = time.process_time()
        trials = [trial(np.random.default_rng([seed, family, n])) for n in range(round(share * MATERIALS))]
        found, ratios = [one for some, *_ in trials for one in some], [true / stated for _, true, stated in trials]
        counts = len(found), sum(one["met"] for one in found), sum("coherent" in one["method"] for one in found)
        spread, seconds = f"{np.median(ratios):.2f}, {max(ratios):.2f}", (time.process_time() - start) / len(found)
        print(f"| {name} | {' | '.join(map(str, counts))} | {spread} | {seconds:.1f} |", flush=True)


def enumeration(seed: int = 0) -> None:
    found = [truncation(np.random.default_rng([seed, n]), n) for n in range(SUPERCELLS)]
    ratios = [one for one in found if one is not None]
    print(
        f"The coherent cell's terms fall on {len(ratios)} of {SUPERCELLS} small supercells. Its true truncation error "
        f"over the stated one has the median {np.median(ratios):.2f}, and is {max(ratios):.2f} at worst."
    )
