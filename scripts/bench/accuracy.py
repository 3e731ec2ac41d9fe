"""What digits cost: whole runs that ask for an accuracy, the default error estimates, and `check`'s forecast."""

import json
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from harness import HERE, Figures, baseline_solve, compare, output_of, table, whole_run

import defect_homog as dh
from defect_homog.material.packing import particles

type Study = dict[str, Any]

BUILT_IN = ("inclusions", "laminate", "hexagonal", "spheres", "ply", "particles", "paper-inclusions")


def _material(source: str | Path, eta: float, accuracy: float) -> Study:
    material = dh.read_study(source).model_dump(include=set(dh.Material.model_fields), mode="json", exclude_none=True)
    return {"eta": eta, "accuracy": accuracy} | material


def _balls(phases: Study, balls: Iterable[tuple[Any, float, str]], accuracy: float, **more: Any) -> Study:
    shapes = [{"type": "ball", "center": center, "radius": radius, "phase": phase} for center, radius, phase in balls]
    return {"accuracy": accuracy, **more, "phases": phases, "cell": {"background": "matrix", "shapes": shapes}}


def _packed(d: int, fraction: float, gap: float, accuracy: float, phases: Study | None = None, **more: Any) -> Study:
    tables = {"cell": {"dimension": d, "background": "matrix"}, "phases": phases or {"matrix": 1, "fibre": 10}}
    return {"accuracy": accuracy, **more, **tables, "packing": {"phase": "fibre", "fraction": fraction, "gap": gap}}


def _run(study: Study) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.toml")).write_text(tomlkit.dumps(study))
        figures = whole_run(path, keep=Path(folder, "out.h5"))
        result = dh.load(Path(folder, "out.h5"))
    if not all(answer["met"] for answer in result.answers):
        sys.exit(f"a study did not meet its accuracy: {result.warnings}")
    eta = study.get("eta", 0)
    return figures | {"value": result.predict(eta)[0, 0], "error": result.error(eta)}


def _print(title: str, studies: dict[str, Study]) -> None:
    found = compare(baseline=baseline_solve, **{label: partial(_run, study) for label, study in studies.items()})
    baseline = found.pop("baseline")["seconds"]
    rows = (
        (
            label,
            f"{studies[label]['accuracy']:.0e}" if "accuracy" in studies[label] else "",
            f"{one['value']:.8g} ± {one['error']:.1e}",
            f"{one['seconds']:.3g} s",
            f"{one['seconds'] / baseline:.2f}",
            f"{one['bytes'] / 1e9:.2f} GB",
        )
        for label, one in found.items()
    )
    header = ("", "accuracy", "entry (1,1)", "time", "baseline solves", "peak memory")
    table(f"{title}; a baseline solve takes {baseline:.3g} s", rows, header)


def accuracy() -> None:
    studies = {
        "Material 1 at eta = 0.4": _material("inclusions", 0.4, 1e-5),
        "Material 2 at eta = 0.4": _material("laminate", 0.4, 1e-4),
        "Boron in aluminium at eta = 0.1": _material(HERE / "boron.toml", 0.1, 1e-4),
        "`debonded` at eta = 0.05": _material("debonded", 0.05, 1e-4),
        "`scattered`": _material("scattered", 0, 1e-4),
    }
    _print("Whole runs in 2D", studies)


def accuracy_3d() -> None:
    middle, elastic = [0.5] * 3, {"physics": "elasticity"}
    metal = {"matrix": {"E": 70, "nu": 0.33}, "carbide": {"E": 410, "nu": 0.17}}
    neutral = {"matrix": {"K": 6.48, "G": 1.5}, "coat": {"K": 6, "G": 2.5}, "core": {"K": 12, "G": 7}}
    side, centres, radii = particles(dh.Packing("filler", 0.3), 3, 20, 0)
    many = [(list(x / side), r / side, "filler") for x, r in zip(centres, radii, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        np.save(image := f"{folder}/image.npy", np.random.default_rng(0).integers(2, size=(6, 8, 12), dtype=np.uint8))
        voxels = {"phases": dict(zip("01", metal.values(), strict=True)), "cell": {"image": image}}
        studies = {
            "`spheres` at eta = 0.4": _material("spheres", 0.4, 1e-5),
            "Carbide spheres in aluminium, a fifth missing": _balls(
                metal, [(middle, 0.35, "carbide")], 1e-4, **elastic, eta=0.2, defects=[{"shapes": []}]
            ),
            "An elastic coated sphere": _balls(
                neutral, [(middle, 0.42, "coat"), (middle, 0.21, "core")], 1e-4, **elastic
            ),
            "One cell of 20 random spheres at 30 %, contrast 20": _balls({"matrix": 1, "filler": 20}, many, 1e-3),
            "An elastic image of 6 x 8 x 12 on `fem`": elastic | voxels | {"solver": {"engine": "fem"}},
        }
        _print("Whole runs in 3D", studies)


def packings() -> None:
    """The ply's accuracy holds for each soft modulus, and not only for the largest entry."""
    glass = {"matrix": {"E": 3.5, "nu": 0.35}, "fibre": {"E": 72, "nu": 0.22}}
    studies = {
        "Discs at 50 %, contrast 10": _packed(2, 0.5, 0.05, 3e-3),
        "The same discs": _packed(2, 0.5, 0.05, 1e-3),
        "A glass ply at 60 %": _packed(
            2, 0.6, 0.02, 1e-2, glass, physics="elasticity", accuracy_of=["E1", "G12", "G13"]
        ),
        "Spheres at 30 %, contrast 10": _packed(3, 0.3, 0.02, 1e-2),
    }
    _print("Random packings", studies)


def tables() -> None:
    def measured(count: int) -> Study:
        side, centres, radii = particles(dh.Packing("fibre", 0.55), 2, count, 0)
        shapes = {"type": "table", "rows": np.column_stack([centres, radii]).tolist(), "phase": "fibre"}
        cell = {"lattice": [[side, 0], [0, side]], "background": "matrix", "shapes": shapes}
        return {"accuracy": 1e-3, "phases": {"matrix": 1, "fibre": 10}, "cell": cell}

    _print("Measured fibres at 55 %", {f"A table of {count:,} fibres": measured(count) for count in (200, 2000)})


def estimates() -> None:
    rows = []
    for name in BUILT_IN:
        found = compare(full=partial(whole_run, name), bare=partial(whole_run, name, ["mesh.estimate_error=false"]))
        forecast = json.loads(output_of(sys.executable, "-P", "-m", "defect_homog", "check", name, "--json"))["seconds"]
        full, bare = (one["seconds"] for one in found.values())
        rows.append((f"`{name}`", f"{full:.3g} s", f"{full / bare:.2f}", f"{forecast / full:.2f}"))
    header = ("", "time", "over that with `estimate_error = false`", "`check`'s forecast over it")
    table("The built-in studies", rows, header)


SECTIONS = [accuracy, accuracy_3d, packings, tables, estimates]
