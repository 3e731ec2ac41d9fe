#!/usr/bin/env python3
"""Install the package with every direct dependency at its lower bound, and try every command there.

    scripts/lower_bounds.py [NAME==VERSION ...] [--keep FOLDER]

A version on the command line replaces that of pyproject.toml, which is how a true bound is found. Use the oldest
Python that the package allows, since old releases have no wheels for a new one.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SMALL = "--set mesh.resolution=4 --set expansion.N=[2,3] --set monte_carlo.N=3 --set monte_carlo.samples=4"
IMAGE_STUDY = """
physics = "elasticity"
phases = { 0 = { E = 1, nu = 0.3 }, 1 = { E = 9, nu = 0.2 } }
cell = { image = "cell.tif" }
"""
WRITE_IMAGES = """
import nrrd, numpy, tifffile, PIL.Image
labels = numpy.random.default_rng(0).integers(0, 2, (6, 6), dtype="uint8")
tifffile.imwrite("cell.tif", labels, compression="lzw")
PIL.Image.fromarray(labels).save("cell.png")
nrrd.write("cell.nrrd", labels)
"""
USE_THE_API = """
import defect_homog as dh
assert abs(dh.homogenize(dh.read_study("rod"))[0, 0] - 40) < 1e-8
result = dh.load("a.h5")
result.plot(), result.to_dataframe(), result._repr_html_()
"""
#: Each is the exit status that it should have, and the arguments of defect-homog.
COMMANDS = [
    (0, "--help"),
    (0, "--version"),
    (0, "run --help"),
    (2, "run"),
    (2, "check inclusions --set eta=2"),
    (0, "init"),
    (0, "check inclusions"),
    (0, f"run inclusions {SMALL} -o a.h5"),
    (0, f"run inclusions {SMALL} --set solver.engine=fem --set mesh.estimate_error=false --shard 0/1 -o b.h5"),
    (0, "run inclusions --set accuracy=0.01 --set eta=0.1 --set monte_carlo.samples=2 --set budget=5 -o d.h5"),
    (0, "merge b.h5 -o c.h5"),
    (0, f"sweep inclusions {SMALL} --over phases.fibre=[2,50] -o e.h5"),
    (0, "report e.h5"),
    (0, "run image.toml --set solver.engine=voxel --json"),
    (0, "check image.toml --set cell.image=cell.png"),
    (0, "check image.toml --set cell.image=cell.nrrd"),
    (0, f"check {ROOT / 'examples/coated-fibre.toml'}"),
    (0, "show a.h5"),
    (0, "show a.h5 --csv"),
    (0, "plot a.h5 -o figures"),
    (0, "report a.h5"),
    (0, "mesh inclusions -o cell.msh"),
    (0, "fields a.h5 -o a.vtu"),
]


def lowest_versions() -> dict[str, str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = (re.match(r"([\w.-]+)(?:\[.*\])?\s*[>=]=\s*([\w.]+)", line) for line in project["dependencies"])
    return {bound[1]: bound[2] for bound in bounds if bound}


def install(folder: Path, versions: dict[str, str]) -> Path:
    """Returns the folder of its programs. The build works on a copy, which leaves the checkout clean."""
    source, programs = folder / "source", folder / "venv/bin"
    shutil.rmtree(source, ignore_errors=True)
    shutil.copytree(ROOT / "defect_homog", source / "defect_homog")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip = [programs / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
    for wanted in (["--prefer-binary", *map("==".join, versions.items())], ["--no-deps", "--force-reinstall", source]):
        if subprocess.run([*pip, *wanted]).returncode:
            sys.exit("these versions cannot be installed together")
    return programs


def failures(programs: Path, scratch: Path) -> int:
    (scratch / "image.toml").write_text(IMAGE_STUDY)
    python, command = programs / "python", programs / "defect-homog"
    trials = [
        ("writing images", 0, [python, "-c", WRITE_IMAGES]),
        *((words, status, [command, *words.split()]) for status, words in COMMANDS),
        ("two ranks", 0, [programs / "mpirun", "-n", "2", command, "run", "inclusions", *SMALL.split()]),
        ("the Python API", 0, [python, "-c", USE_THE_API]),
    ]
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env["XDG_CACHE_HOME"] = str(programs.parents[1] / "cache")
    count = 0
    for name, status, line in trials:
        done = subprocess.run(line, cwd=scratch, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        failed = done.returncode != status or "Traceback" in done.stderr
        print(f"FAILED: {name}\n{done.stderr[-1500:]}" if failed else f"ok: {name}", flush=True)
        count += failed
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("versions", nargs="*", metavar="NAME==VERSION")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the environment here, and use it again")
    arguments = parser.parse_args()
    versions = lowest_versions() | dict(text.split("==") for text in arguments.versions)
    print(*map("==".join, versions.items()), flush=True)
    with tempfile.TemporaryDirectory() as temporary, tempfile.TemporaryDirectory() as scratch:
        sys.exit(failures(install((arguments.keep or Path(temporary)).resolve(), versions), Path(scratch)) > 0)
