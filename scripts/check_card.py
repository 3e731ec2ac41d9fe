#!/usr/bin/env python3
"""Load the material cards of fully anisotropic results into CalculiX, and compare its stresses and fluxes with theirs.

    apt-get install calculix-ccx
    .venv/bin/python scripts/check_card.py

Each card goes into one element, of which every node is moved, or heated, as a uniform unit load prescribes. The cards
of engineering constants are tried on orthotropic results, and the frame "lamina" on both kinds.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import defect_homog as dh

ETA = 0.2
#: CalculiX prints seven digits.
TOLERANCE = 2e-6
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
CUBE = np.array([[*corner, z] for z in (0, 1) for corner in SQUARE])
VOIGT = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
#: The places of Voigt's components among those that CalculiX prints.
PRINTED = np.array([0, 1, 2, 5, 4, 3])
#: The places in the cell's tensor of a lamina's components, whose axes 1, 2 and 3 are z, x and y.
LAMINA = [VOIGT.index(tuple(sorted(((i + 2) % 3, (j + 2) % 3)))) for i, j in VOIGT]
RANDOM = np.random.default_rng(0)


def anisotropic(size: int, scale: float) -> np.ndarray:
    root = np.eye(size) + RANDOM.uniform(-0.3, 0.3, (size, size))
    return scale * root @ root.T


def orthotropic(size: int, scale: float) -> np.ndarray:
    normal = np.arange(size) < (3 if size == 6 else 0)
    return anisotropic(size, scale) * (np.outer(normal, normal) | np.eye(size, dtype=bool))


def result_with_card(folder: Path, physics: str, phases: dict, d: int, engineering: bool, **keys: str) -> dh.Result:
    # Layers are orthotropic on any mesh.
    lower, upper = ([0.1, 0, 0], [0.8, 1, 1]) if engineering else ([0.1] * 3, [0.8, 0.6, 0.5])
    shape = {"type": "box", "lower": lower[:d], "upper": upper[:d], "phase": "filler"}
    cell = {"dimension": d, "background": "matrix", "shapes": [shape]}
    study = {"physics": physics, "phases": phases, "cell": cell, "defects": [{"shapes": []}], "eta": [ETA], **keys}
    if engineering:
        study["defects"] = [{}]
    study |= {"mesh": {"resolution": 3, "estimate_error": False}, "expansion": {"N": [2, 3]}}
    result = dh.run(study, folder / "result.h5", overwrite=True)
    line = ["card", "result.h5", "--eta", str(ETA), "--name", "M", "--for", "calculix", "-o", "card.inp"]
    line += ["--engineering"] * engineering
    subprocess.run([sys.executable, "-m", "defect_homog", *line], cwd=folder, check=True, capture_output=True)
    return result


def calculix(folder: Path, element: str, nodes: np.ndarray, step: list[str], wanted: str) -> np.ndarray:
    """The output `wanted` at the element's first integration point."""
    numbers = range(1, len(nodes) + 1)
    deck = ["*NODE, NSET=ALL", *(f"{n}, {', '.join(map(str, x))}" for n, x in zip(numbers, nodes, strict=True))]
    deck += [f"*ELEMENT, TYPE={element}, ELSET=E", ", ".join(map(str, [1, *numbers])), "*INCLUDE, INPUT=card.inp"]
    deck += ["*SOLID SECTION, ELSET=E, MATERIAL=M", "1.", "*INITIAL CONDITIONS, TYPE=TEMPERATURE", "ALL, 0."]
    (folder / "job.inp").write_text("\n".join([*deck, "*STEP", *step, "*EL PRINT, ELSET=E", wanted, "*END STEP", ""]))
    (folder / "job.dat").unlink(missing_ok=True)
    log = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True, check=False).stdout
    if "*ERROR" in log or "*WARNING reading" in log:
        sys.exit(log)
    rows = [line.split() for line in (folder / "job.dat").read_text().splitlines()]
    return np.array(next(row[2:] for row in rows if row[:2] == ["1", "1"]), dtype=float)


def stresses(folder: Path, element: str, nodes: np.ndarray, places: list[int]) -> np.ndarray:
    """One column for each unit strain, and a last one for a degree at no strain."""
    columns = []
    for place in [*places, None]:
        gradient = np.zeros((nodes.shape[1],) * 2)
        if place is not None:
            gradient[VOIGT[place]] = 1
        moves = [f"{n + 1}, {i + 1}, {i + 1}, {u}" for (n, i), u in np.ndenumerate(nodes @ gradient.T)]
        step = ["*STATIC", "*BOUNDARY", *moves, "*TEMPERATURE", f"ALL, {float(place is None)}"]
        columns.append(calculix(folder, element, nodes, step, "S")[PRINTED[places]])
    return np.transpose(columns)


def elastic_errors(folder: Path, physics: str, d: int, engineering: bool, **keys: str) -> dict[str, float]:
    element, nodes, places = ("CPS4", SQUARE, [0, 1, 5]) if physics == "plane stress" else ("C3D8", CUBE, [*range(6)])
    moduli = orthotropic if engineering else anisotropic
    phases = {
        name: {"C": moduli(6, scale), "alpha": RANDOM.uniform(1e-5, 5e-5, 3 if engineering else 6)}
        for name, scale in (("matrix", 3e9), ("filler", 2e10))
    }
    result = result_with_card(folder, physics, phases, d, engineering, **keys)
    found, C = stresses(folder, element, nodes, places), result.predict(ETA)
    if keys:
        C = C[np.ix_(LAMINA, LAMINA)]
    label = ", ".join([physics, *keys.values(), *["engineering constants"] * engineering])
    return {
        f"{label}, stresses under unit strains": relative(found[:, :-1], C),
        f"{label}, thermal stress": relative(found[:, -1], -C @ result.cte(ETA)),
    }


def conduction_error(folder: Path, engineering: bool) -> float:
    moduli = orthotropic if engineering else anisotropic
    result = result_with_card(folder, "conduction", {"matrix": moduli(3, 1), "filler": moduli(3, 9)}, 3, engineering)
    steps = (
        ["*HEAT TRANSFER, STEADY STATE", "1., 1.", "*BOUNDARY", *(f"{n + 1}, 11, 11, {-T}." for n, T in enumerate(x))]
        for x in CUBE.T
    )
    return relative(np.transpose([calculix(folder, "C3D8", CUBE, step, "HFL") for step in steps]), result.predict(ETA))


def relative(found: np.ndarray, expected: np.ndarray) -> float:
    return np.abs(found - expected).max() / np.abs(expected).max()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, errors = Path(name), {}
        for engineering in (False, True):
            errors |= elastic_errors(folder, "elasticity", 3, engineering)
            errors |= elastic_errors(folder, "elasticity", 2, engineering, frame="lamina")
            errors |= elastic_errors(folder, "plane stress", 2, engineering)
            errors[f"conduction{', orthotropic' * engineering}, fluxes"] = conduction_error(folder, engineering)
    for label, error in errors.items():
        print(f"{label}: {error:.1e}")
    sys.exit(int(max(errors.values()) > TOLERANCE))
