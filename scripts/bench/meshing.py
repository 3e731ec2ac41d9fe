"""What a new geometry costs in a loop, as an optimizer runs one."""

import json
import sys
from statistics import median

from harness import output_of, table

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


SECTIONS = [new_geometry]
