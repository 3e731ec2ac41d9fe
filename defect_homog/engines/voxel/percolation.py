"""Which loads a porous sample can bear, from how its solid is connected.

Voxels that share a node are connected. A connected piece *winds* along a lattice vector if it reaches its own periodic
image there. It escapes any mean gradient that vanishes along all of its windings, and is then not strained at all.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.physics.kinematics import Kinematics

#: Tells 0 from the other singular values and entries of projectors, which come from small whole numbers.
_ROUNDING = 1e-10


def borne_loads(solid: Mask, lattice: Floats, kinematics: Kinematics) -> Floats:
    """(loads, loads): the projector that removes every load which all pieces escape."""
    borne = np.diag(kinematics.generalized.astype(float))
    for windings in _windings(solid):
        directions = windings @ lattice
        across = np.eye(len(lattice)) - _projector(directions / np.linalg.norm(directions, axis=1, keepdims=True))
        escaped = np.moveaxis(kinematics.operator @ across, 0, -1).reshape(-1, kinematics.loads)
        borne += np.eye(kinematics.loads) - _projector(escaped)
    return _projector(borne)


def _projector(rows: Floats) -> Floats:
    """Onto their span."""
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    projector = directions[sizes > _ROUNDING].T @ directions[sizes > _ROUNDING]
    return np.where(np.abs(projector - np.rint(projector)) < _ROUNDING**1.5, np.rint(projector), projector)


def _windings(solid: Mask) -> Iterator[Ints]:
    """(n, d) for each piece that winds: whole lattice vectors that span the directions in which it does."""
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
