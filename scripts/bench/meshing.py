"""What a new geometry costs in a loop, as an optimizer runs one; and what each further state costs."""

import json
import sys
from functools import partial
from statistics import median

from harness import Figures, compare, output_of, table

LOOP = """
import json, sys, time
import defect_homog as dh

d, resolution = map(int, sys.argv[1:])
seconds = []
for step in range(11):
    ball = dh.Ball(center=[0.5] * d, radius=0.25 + 0.01 * step, phase="filler")
    material = dh.Material(phases={"matrix": 20, "filler": 120}, cell=dh.Cell(background="matrix", shapes=[ball]))
    start = time.perf_counter()
    dh.homogenize(material, mesh=dh.Mesh(resolution=resolution, degree=2))
    seconds.append(time.perf_counter() - start)
print(json.dumps(seconds))
"""


def new_geometry() -> None:
    rows = []
    for label, d, resolution in (("disc, resolution 10", 2, 10), ("sphere, resolution 4", 3, 4)):
        first, *later = json.loads(output_of(sys.executable, "-P", "-c", LOOP, d, resolution))
        rows.append((label, f"{first:.3g} s", f"{median(later):.3g} s"))
    table("`homogenize` at degree 2, with a new radius each time", rows, ("", "first call", "later calls"))


STATES = """
import sys, time
import numpy as np
import defect_homog as dh
from defect_homog.meshing.build import build_mesh

def seconds(count):
    centers = 0.5 + 0.15 * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)[:, None].view(float)
    cell, *defects = ([dh.Ball(center, 0.3, "filler")] for center in [(0.5, 0.5), *centers])
    phases, defects = {"matrix": 1, "filler": 10}, [dh.Defect(shapes=shapes) for shapes in defects]
    start = time.perf_counter()
    build_mesh(dh.Material(phases, dh.Cell(background="matrix", shapes=cell), defects), dh.Mesh(6, 3))
    return time.perf_counter() - start

seconds(2)  # starts Gmsh
print(seconds(int(sys.argv[1])))
"""


def states() -> None:
    def meshing(count: int) -> Figures:
        return {"seconds": float(output_of(sys.executable, "-P", "-c", STATES, count))}

    found = compare(**{str(count): partial(meshing, count) for count in (1, 5, 25)})
    rows = ((n, f"{one['seconds']:.3g} s", f"{one['seconds'] / found['1']['seconds']:.3g}") for n, one in found.items())
    table("Meshing a disc and its displaced copies, at degree 3", rows, ("kinds of defect", "time", "over one kind"))


SECTIONS = [new_geometry, states]
