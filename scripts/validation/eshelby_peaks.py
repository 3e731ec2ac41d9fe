"""The peaks in 3D, against Eshelby's solution for one ellipsoid in an infinite matrix.

The strain within the ellipsoid is uniform, and Hill's jump relation gives that on the matrix's side of its surface.
The matrix's peak lies on that surface in conduction, and in elasticity if the inclusion is the softer phase.
"""

from typing import Any

import numpy as np
from peaks import Table, print_coverage
from scipy.integrate import lebedev_rule
from scipy.spatial.transform import Rotation

import defect_homog as dh

MATERIALS = 12
#: The settings under test, in turn.
SETTINGS: list[Table] = [
    {"accuracy": 1e-3, "budget": 30},
    {"mesh": {"resolution": 2, "degree": 3}},
    {"mesh": {"resolution": 4, "degree": 2}},
]
#: An orthonormal basis of the symmetric tensors, in the order of a load's components.
PAIRS = np.eye(3)[[0, 1, 2, 1, 0, 0], :, None] * np.eye(3)[[0, 1, 2, 2, 2, 1], None]
MANDEL = (PAIRS + PAIRS.mT) / np.linalg.norm(PAIRS + PAIRS.mT, axis=(1, 2), keepdims=True)
#: A peak over the surface is the largest value at this many random normals.
NORMALS = 200_000


def moduli(phase: Any) -> np.ndarray:
    if not isinstance(phase, dict):
        return phase * np.eye(3)
    trace, nu = np.trace(MANDEL, axis1=1, axis2=2), phase["nu"]
    return phase["E"] / (1 + nu) * (np.eye(6) + nu / (1 - 2 * nu) * np.outer(trace, trace))


def jump_operator(matrix: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """For each normal, takes the polarization behind a surface to the jump of the strain across it."""
    strains = normals[:, :, None] if len(matrix) == 3 else np.einsum("aij,nj->nai", MANDEL, normals)
    return strains @ np.linalg.inv(strains.mT @ matrix @ strains) @ strains.mT


def exact_peaks(phases: Table, semi_axes: np.ndarray, remote: np.ndarray) -> dict[tuple[str, str], float]:
    """By phase and measure, under a remote flux or stress. The columns of `semi_axes` span the ellipsoid."""
    matrix, inclusion = moduli(phases["a"]), moduli(phases["b"])
    points, weights = lebedev_rule(47)
    hill = np.average(jump_operator(matrix, points.T @ np.linalg.inv(semi_axes)), axis=0, weights=weights)
    inside = np.linalg.solve(np.eye(len(matrix)) + hill @ (inclusion - matrix), np.linalg.solve(matrix, remote))
    normals = np.random.default_rng(0).normal(size=(NORMALS, 3))
    outside = inside + jump_operator(matrix, normals) @ (inclusion - matrix) @ inside
    found = {}
    for phase, stresses in {"a": outside @ matrix, "b": inside[None] @ inclusion}.items():
        if len(matrix) == 3:
            measures = {"flux": np.linalg.norm(stresses, axis=1)}
        else:
            principal = np.linalg.eigvalsh(np.tensordot(stresses, MANDEL, 1))
            measures = {"von_mises": 4.5**0.5 * principal.std(axis=1), "max_principal": principal[:, -1]}
            measures["hydrostatic"] = principal.mean(axis=1)
        found |= {(phase, name): values.max() for name, values in measures.items()}
    return found


def peaks_3d(seed: int) -> None:
    """Spheres and ellipsoids take turns, and every third pair of them is elastic."""
    ratios: dict[str, list[float]] = {"Spheres": [], "Ellipsoids": []}
    for number in range(MATERIALS):
        random = np.random.default_rng([seed, number])
        radii = random.uniform(0.25, 0.38) * (np.r_[1, random.uniform(0.6, 0.9, 2)] if number % 2 else np.ones(3))
        angle, centre = random.uniform(0, 180), [0.5] * 3
        shape = {"type": "ellipsoid", "radii": radii, "angle": angle} if number % 2 else {"type": "ball"}
        shape |= {"center": centre, "phase": "b"} | ({} if number % 2 else {"radius": radii[0]})
        study: Table = {"cell": {"dimension": 3, "background": "a"}, "defects": [{"shapes": [shape]}]}
        if number // 2 % 3 == 2:
            phases = {key: {"E": E, "nu": random.uniform(0.1, 0.4)} for key, E in [("a", 1), ("b", 0.02)]}
            remote = random.normal(size=6)
            study |= {"physics": "elasticity", "loads": {"name": "x", "stress": remote * MANDEL.max(axis=(1, 2))}}
        else:
            phases, remote = {"a": 1.0, "b": 10 ** random.uniform(-2, 2)}, random.normal(size=3)
            study["loads"] = {"name": "x", "flux": remote}
        truths = exact_peaks(phases, Rotation.from_euler("z", angle, degrees=True).as_matrix() * radii, remote)
        for peak in dh.run(study | {"phases": phases} | SETTINGS[(number + number // 6) % len(SETTINGS)]).peaks:
            if peak["defect"] and (truth := truths.get((peak["phase"], peak["measure"]))):
                ratios["Ellipsoids" if number % 2 else "Spheres"].append(abs(peak["value"] - truth) / peak["error"])
    print_coverage(f"{MATERIALS} inclusions, seed {seed}", ratios)
