"""What digits cost: whole runs that ask for an accuracy, the default error estimates, and `check`'s forecast."""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import tomlkit
from harness import HERE, Figures, baseline_solve, compare, output_of, table, whole_run

import defect_homog as dh

#: Each has its material from a study, its eta and its accuracy.
ASKED = {
    "material 1": ("inclusions", 0.4, 1e-5),
    "material 2": ("laminate", 0.4, 1e-4),
    "`spheres`": ("spheres", 0.4, 1e-4),
    "`spheres`, one digit more": ("spheres", 0.4, 1e-5),
    "boron in aluminium": (HERE / "boron.toml", 0.1, 1e-4),
    "`debonded`": ("debonded", 0.05, 1e-4),
    "`scattered`": ("scattered", 0, 1e-4),
}
BUILT_IN = ("inclusions", "laminate", "hexagonal", "spheres", "ply", "particles", "paper-inclusions")


def _asking(source: str | Path, eta: float, accuracy: float) -> Figures:
    material = dh.read_study(source).model_dump(include=set(dh.Material.model_fields), mode="json", exclude_none=True)
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.toml")).write_text(tomlkit.dumps({"eta": eta, "accuracy": accuracy} | material))
        figures = whole_run(study, keep=Path(folder, "out.h5"))
        (answer,) = dh.load(Path(folder, "out.h5")).answers
    if not answer["met"]:
        sys.exit(f"{source} did not meet {accuracy:g}: {answer}")
    return figures | {"value": answer["tensor"][0][0], "error": answer["error"]}


def accuracy() -> None:
    found = compare(**{label: partial(_asking, *case) for label, case in ASKED.items()})
    rows = (
        (
            label,
            *(f"{number:g}" for number in ASKED[label][1:]),
            f"{one['value']:.8g} ± {one['error']:.1e}",
            f"{one['seconds']:.3g} s",
            f"{one['seconds'] / baseline_solve():.2g}",
        )
        for label, one in found.items()
    )
    title = f"Whole runs that meet an accuracy; a baseline solve takes {baseline_solve():.3g} s"
    table(title, rows, ("", "eta", "accuracy", "entry (1,1)", "time", "baseline solves"))


def estimates() -> None:
    rows = []
    for name in BUILT_IN:
        found = compare(full=partial(whole_run, name), bare=partial(whole_run, name, ["mesh.estimate_error=false"]))
        forecast = json.loads(output_of(sys.executable, "-P", "-m", "defect_homog", "check", name, "--json"))["seconds"]
        full, bare = (one["seconds"] for one in found.values())
        rows.append((f"`{name}`", f"{full:.3g} s", f"{full / bare:.2f}", f"{forecast / full:.2f}"))
    header = ("", "time", "over that with `estimate_error = false`", "`check`'s forecast over it")
    table("The built-in studies", rows, header)


SECTIONS = [accuracy, estimates]
