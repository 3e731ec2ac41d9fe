"""The rules by which the lattice engine picks its algorithms. Its cost model applies them too, to estimated sizes."""

import math
from typing import Literal

import numpy as np

from defect_homog.engines.medium import Medium

#: A multiple-scattering series, one dense solve for each cluster, or that solve in long double.
type ClusterMethod = Literal["series", "direct", "extended"]

#: Up to this condition number, iterations may run in single precision, or in the amplitudes of the modes.
WELL_CONDITIONED = 300
#: Above this condition number, a sparse factorization is used whenever it fits in memory.
ILL_CONDITIONED = 1e4
#: Iterating in the modes is faster if there are fewer than this many of them per master dof.
FEW_MODES = 0.7
#: Up to this many entries, a Green function's memory is negligible.
SMALL_GREEN = 3e7
#: The side of the supercell on which ports are trained, by dimension.
TRAINING_N = {2: 4, 3: 3}
#: In the expansion about the coherent cell, the nearest pairs are averaged over at most MANY_STATES states, and all
#: other clusters over at most FEW_STATES.
MANY_STATES, FEW_STATES = 32, 6
#: By dimension: at most how many pairs count as nearest, and how many triples are solved.
NEAR_PAIRS, TRIPLES = {1: 8, 2: 12, 3: 20}, {1: 300, 2: 300, 3: 600}
#: The interior solves get one step of iterative refinement, in long double, for each such factor of contrast.
CONTRAST_PER_REFINEMENT = 500
#: No refinement is needed if the tolerance exceeds the contrast times this.
ROUNDING_PER_CONTRAST = 2e-12
#: While ports are trained, a state's Schur complement is formed whole if it has at most this many dofs.
DENSE_DOFS = 4000


def refinements(medium: Medium, tolerance: float) -> int:
    """The steps of iterative refinement for interior solves, which lose as many digits as the contrast has."""
    if medium.contrast * ROUNDING_PER_CONTRAST < tolerance:
        return 0
    return int(np.log(medium.contrast) / np.log(CONTRAST_PER_REFINEMENT))


def forms_complement(local: int, refinements: int, ports: bool) -> bool:
    """Whether MUMPS forms the Schur complement on this many local dofs. Its result cannot be refined."""
    return not refinements and (local <= DENSE_DOFS or not ports)


def training_count(states: int) -> int:
    """The number of training arrangements of each type. One can hold many states, so few are enough."""
    return min(states, 3 + math.ceil(states / 4))


def green_sizes(N: int, infinite: bool) -> tuple[int, ...]:
    """The sides whose Green functions the coherent cell needs: three, to extrapolate to the infinite lattice."""
    return (N // 2, 3 * N // 4, N) if infinite else (N,)


def cluster_method(k: float, s: float, cells: int, tolerance: float, ports: bool = False) -> ClusterMethod | None:
    """The fastest method whose rounding errors stay below the tolerance, if there is one.

    `k` is the factor by which a defect changes the stiffness of the cell's boundary, and `s` is the ratio of the
    boundary's stiffness to the perfect lattice's tensor. Rounding errors grow as k^2 in the scattering series, and
    mainly as k and s^2 in a direct solve. The constants are upper bounds, found by comparison with the fem engine.
    """
    k = max(k, s)
    direct = 500 * k + s**2 / cells + ports * k**2 / 2000  # the term in k^2 is the rounding of the ports' basis
    if np.finfo(float).eps * 10 * k * (k + 5) <= tolerance:
        return "series"
    if np.finfo(float).eps * direct <= tolerance:
        return "direct"
    return "extended" if np.finfo(np.longdouble).eps * direct <= tolerance else None


def scatters_in_modes(method: ClusterMethod, modes: int, masters: int, cells: int, size: int) -> bool:
    """Whether clusters of `size` defects are solved in the amplitudes of the modes, and not in the master dofs.

    In modes, the Green function's entries are used as they are stored. For triples that is worth a larger table.
    """
    return method == "series" and (modes <= masters or (size == 3 and modes**2 * cells <= SMALL_GREEN))


def iterates_in_modes(condition: float, symmetric: bool, modes: int, masters: int) -> bool:
    return symmetric and condition <= WELL_CONDITIONED and modes < FEW_MODES * masters
