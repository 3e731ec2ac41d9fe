"""Which loads a porous image can support, from the connectivity of its solid.

Voxels that share a node are connected. A connected component *winds* along a lattice vector if it reaches its own
periodic image there. Under a mean gradient that vanishes along all its winding vectors, it moves without strain.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.physics.kinematics import Kinematics

#: Singular values below this are 0. The others are far larger, since winding vectors are small integers.
_ROUNDING = 1e-10


def supported_loads(solid: Mask, lattice: Floats, kinematics: Kinematics) -> Floats:
    """(loads, loads): the projector that removes every load under which all components move without strain."""
    supported = np.diag(kinematics.generalized.astype(float))
    for windings in _windings(solid):
        directions = windings @ lattice
        across = np.eye(len(lattice)) - _projector(directions / np.linalg.norm(directions, axis=1, keepdims=True))
        relaxed = np.moveaxis(kinematics.operator @ across, 0, -1).reshape(-1, kinematics.loads)
        supported += np.eye(kinematics.loads) - _projector(relaxed)
    return _projector(supported)


def _projector(rows: Floats) -> Floats:
    """The orthogonal projector onto the span of these rows."""
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    projector = directions[sizes > _ROUNDING].T @ directions[sizes > _ROUNDING]
    return np.where(np.abs(projector - np.rint(projector)) < _ROUNDING**1.5, np.rint(projector), projector)


def _windings(solid: Mask) -> Iterator[Ints]:
    """(n, d) for each component that winds: integer lattice vectors that span the directions in which it does."""
    links = _links(solid)
    cell_of: dict[int, Ints] = {}
    for first in links:
        if first in cell_of:
            continue
        cell_of[first], waiting, windings = np.zeros(solid.ndim, dtype=int), [first], set()
        while waiting:
            part = waiting.pop()
            for other, shift in links[part]:
                if other not in cell_of:
                    cell_of[other] = cell_of[part] + shift
                    waiting.append(other)
                elif (loop := cell_of[part] + shift - cell_of[other]).any():
                    windings.add(tuple(loop))
        if windings:
            yield np.array(sorted(windings))


def _links(solid: Mask) -> dict[int, list[tuple[int, Ints]]]:
    """For each part that is connected within the cell: the parts that continue it, and in which neighbouring cell."""
    d = solid.ndim
    parts = scipy.ndimage.label(np.pad(solid, (0, 1), "wrap"), np.ones((3,) * d))[0]
    links = defaultdict(list)
    for axis, shift in enumerate(np.eye(d, dtype=int)):
        last, first = (np.ravel(np.moveaxis(parts, axis, 0)[end]) for end in (-1, 0))
        for pair in np.unique((last + 1j * first)[first > 0]):
            links[int(pair.real)].append((int(pair.imag), shift))
            links[int(pair.imag)].append((int(pair.real), -shift))
    return links
