"""The rules by which the lattice engine picks its algorithms. Its cost model applies them too, to estimated sizes."""

import math
from typing import Literal

import numpy as np

from defect_homog.engines.medium import Medium

#: A multiple-scattering series, one dense solve for each cluster, or that solve in long double.
type ClusterMethod = Literal["series", "direct", "extended"]

#: Up to this condition number, iterations run in single precision or in modes.
WELL_CONDITIONED = 300
#: From this one on, an iteration is the last resort.
ILL_CONDITIONED = 1e4
#: An iteration in modes is the faster one with fewer than this many of them per periodic master.
FEW_MODES = 0.7
#: A Green function of up to this many numbers takes no memory worth saving.
SMALL_GREEN = 3e7
#: The side of the supercell on which ports are trained, by dimension.
TRAINING_N = {2: 4, 3: 3}
#: About the coherent cell, the nearest pairs are averaged over at most MANY_STATES, and other clusters over fewer.
MANY_STATES, FEW_STATES = 32, 6
#: By dimension: at most how many pairs count as nearest, and how many triples are solved.
NEAR_PAIRS, TRIPLES = {1: 8, 2: 12, 3: 20}, {1: 300, 2: 300, 3: 600}
#: Each such factor of contrast costs the interior solves one refinement in long double.
CONTRAST_PER_REFINEMENT = 500


def refinements(medium: Medium) -> int:
    """A stiff inclusion costs as many digits as its contrast has."""
    return int(np.log(medium.contrast) / np.log(CONTRAST_PER_REFINEMENT))


def training_count(states: int) -> int:
    """How many arrangements of each kind train the ports. One holds 16 cells or more, so many states need fewer."""
    return min(states, 3 + math.ceil(states / 4))


def green_sizes(N: int, infinite: bool) -> tuple[int, ...]:
    """The supercells whose Green functions the coherent cell needs. For the infinite lattice, N is 4 or more."""
    return (N // 2, 3 * N // 4, N) if infinite else (N,)


def cluster_method(k: float, s: float, cells: int, tolerance: float) -> ClusterMethod | None:
    """The fastest method whose rounding errors stay below the tolerance, if there is one.

    They grow with the factor k by which a defect changes the stiffness of the cell's boundary, and with the
    ratio s of that stiffness to A0: as k^2 in the series, and as k and s^2 in a direct solve. The constants
    are upper bounds found against the fem engine.
    """
    k = max(k, s)
    direct = 500 * k + s**2 / cells
    if np.finfo(float).eps * 10 * k * (k + 5) <= tolerance:
        return "series"
    if np.finfo(float).eps * direct <= tolerance:
        return "direct"
    return "extended" if np.finfo(np.longdouble).eps * direct <= tolerance else None


def scatters_in_modes(method: ClusterMethod, modes: int, masters: int, cells: int, size: int) -> bool:
    """Modes are quicker to gather than masters. For triples that is worth a larger Green function."""
    return method == "series" and (modes <= masters or (size == 3 and modes**2 * cells <= SMALL_GREEN))


def iterates_in_modes(condition: float, symmetric: bool, modes: int, masters: int) -> bool:
    return symmetric and condition <= WELL_CONDITIONED and modes < FEW_MODES * masters
