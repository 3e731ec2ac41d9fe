"""The lattice engine's ports, and the check of its cost model."""

import json
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import HERE, Figures, baseline_solve, compare, output_of, table, whole_run

RELEASE_1 = "92cbfb1"
BARE = ("mesh.estimate_error=false", "eta=0.4")
SPHERES = ("mesh.degree=3", "mesh.resolution=8", *BARE)
ELASTIC_SPHERES = """
physics = "elasticity"
phases = { matrix = { E = 20, nu = 0.3 }, sphere = { E = 120, nu = 0.2 } }
defects = [{ shapes = [] }]
mesh = { degree = 2, resolution = 8 }
expansion = { N = 8 }
solver = { tolerance = 1e-5 }

[cell]
dimension = 3
background = "matrix"
shapes = [{ type = "ball", center = [0.5, 0.5, 0.5], radius = 0.3, phase = "sphere" }]
"""


def _spheres(tolerance: float, sizes: str, N: int, samples: int) -> Figures:
    changes = (f"solver.tolerance={tolerance}", f"expansion.N={sizes}", f"monte_carlo={{N={N}, samples={samples}}}")
    return whole_run("spheres", [*SPHERES, *changes])


def _run_text(text: str, changes: tuple[str, ...], env: dict[str, str] | None = None) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.toml")).write_text(text)
        return whole_run(study, changes, env=env)


def ports_3d() -> None:
    runs = {
        "`spheres`, degree 3, 1e-6: A2 at N = 4, 8, 12, and 40 realizations at N = 12": partial(
            _spheres, 1e-6, "[4,8,12]", 12, 40
        ),
        "the same at 1e-5: A2 and one realization at N = 64": partial(_spheres, 1e-5, "64", 64, 1),
        "elastic spheres, degree 2, 1e-5: A2 at N = 8": partial(_run_text, ELASTIC_SPHERES, BARE),
    }
    found = compare(baseline=baseline_solve, **runs)
    baseline = found.pop("baseline")["seconds"]
    rows = (
        (label, f"{one['seconds']:.3g} s", f"{one['seconds'] / baseline:.2g}", f"{one['bytes'] / 1e9:.2f} GB")
        for label, one in found.items()
    )
    table("Whole runs with ports, at resolution 8", rows, ("", "time", "baseline solves", "peak memory"))


def _material_2(what: str, ports: bool) -> Figures:
    changes = {"mesh": {"degree": 3, "resolution": 16, "grading": 30}, "solver.tolerance": 1e-7, "solver.ports": ports}
    return json.loads(
        output_of(sys.executable, HERE / "measure.py", what, "paper-laminate", 24, 40, json.dumps(changes))
    )


def ports_2d() -> None:
    rows = []
    for label, what in (("A2", "pairs"), ("a realization, mean of 40", "lattice")):
        found = compare(every=partial(_material_2, what, ports=False), ports=partial(_material_2, what, ports=True))
        every, ports = found["every"]["seconds"], found["ports"]["seconds"]
        rows.append((label, f"{every:.3g} s", f"{ports:.3g} s", f"{every / ports:.0f}"))
    title = "Material 2 at degree 3, resolution 16, grading 30, tolerance 1e-7 and N = 24, without the cell's set-up"
    table(title, rows, ("", "without ports", "with ports", "speed-up"))


def third_order() -> None:
    """Release 1 is taken from the repository's history, and runs once."""
    root, changes = HERE.parents[1], ("expansion.order=3", "mesh.estimate_error=false")
    with tempfile.TemporaryDirectory() as folder:
        output_of("git", "-C", root, "archive", "-o", f"{folder}/old.tar", RELEASE_1)
        subprocess.run(["tar", "-xf", "old.tar"], cwd=folder, check=True)
        study = re.findall(r"```toml\n(.*?)```", Path(folder, "docs/tutorial.md").read_text(), re.DOTALL)[0]
        old = _run_text(study, changes, {"PYTHONPATH": folder})["seconds"]
    new = compare(now=partial(_run_text, study, changes))["now"]["seconds"]
    rows = [("release 1", f"{old:.3g} s", "1"), ("now", f"{new:.3g} s", f"{old / new:.3g}")]
    table("A coated fibre with two defect kinds, to third order at N = 5, 10 and 20", rows, ("", "time", "speed-up"))


def rates() -> None:
    print(output_of(sys.executable, HERE / "rates.py"))


SECTIONS = [ports_3d, ports_2d, third_order, rates]
