"""Periodic arrangements of hard discs or spheres in equilibrium, where all that are free of overlap are equally likely.

Random points grow to their radii while they move, and Metropolis Monte Carlo then erases the memory of that growth.
hard_spheres.c does both.
"""

import ctypes
import functools
import math
from pathlib import Path

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.c_library import CLibrary
from defect_homog.base.errors import ComputationError
from defect_homog.material.lattices import UNIT_BALL

#: By dimension, the volume fractions at which equal balls start to crystallize, and up to which balls are arranged.
FREEZING, DENSEST = {2: 0.70, 3: 0.494}, {2: 0.77, 3: 0.56}
_CLOSE_PACKING = {2: math.pi / math.sqrt(12), 3: math.pi / math.sqrt(18)}
#: A trial move is up to this share of the gap that the balls would have in the densest lattice. About 40 % succeed.
_STEP = {2: 0.7, 3: 0.5}
#: The number of sweeps is this times (diameter / step)^2, which lets a ball diffuse past its neighbours.
_DIFFUSION = 30
#: In a box of more than this many diameters, the longest density wave is the slowest to relax, as the side squared.
_WIDE_BOX = 16
#: Growth may take this many times as long as the equilibration. Balls that have not grown by then have jammed.
_PATIENCE = 10
_ATTEMPTS = 20

_LIBRARY = CLibrary(
    "hard-spheres",
    "the generator of packings",
    [Path(__file__).with_suffix(".c")],
    {"equilibrate": (ctypes.c_int, "iiaidiiia")},
)
_JAMMED, _OUT_OF_MEMORY = 1, 2


def arrange(radii: Floats, d: int, stream: np.random.PCG64) -> Floats:
    """The centres (n, d) of balls of these radii in the periodic unit box. Only the stream's raw numbers are used."""
    centres, largest = np.empty((len(radii), d)), float(np.max(radii))
    diameter, fraction = 2 * float(radii.mean()), UNIT_BALL[d] * float((radii**d).sum())
    # The step is rounded, since the last bit of a power differs between machines, and would change the whole chain.
    step = float(f"{min(_STEP[d] * diameter * ((_CLOSE_PACKING[d] / fraction) ** (1 / d) - 1), 0.5):.3g}")
    sweeps = math.ceil(_DIFFUSION * (max(diameter, 1 / _WIDE_BOX) / step) ** 2)
    bins = min(int(0.5 / largest), math.ceil(2 * len(radii) ** (1 / d)))
    settings = (bins if bins > 3 else 1, step, _PATIENCE * sweeps, sweeps)
    for _ in range(_ATTEMPTS if largest < 0.5 else 0):
        status = _library().equilibrate(len(radii), d, radii, *settings, int(stream.random_raw() >> 1), centres)
        if status == _OUT_OF_MEMORY:
            raise MemoryError
        if status != _JAMMED:
            return centres
    raise ComputationError(
        f"packing: {len(radii)} particles do not fit into one periodic cell at this fraction; raise packing.count, "
        "or lower packing.fraction or packing.gap"
    )


@functools.cache
def _library() -> ctypes.CDLL:
    # A fused multiply-add would round differently on the machines that have it.
    return _LIBRARY.load(["-O3", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"])
