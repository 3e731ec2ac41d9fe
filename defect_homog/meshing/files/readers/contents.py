"""What a mesh file holds, whatever its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from defect_homog.base.arrays import Floats, Ints

#: Each shape's dimension, under Basix's name for it.
DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
}
#: The shape of a polygon with so many vertices.
POLYGONS = {3: "triangle", 4: "quadrilateral"}
#: The name of the array that holds the orientations of a deck's sections, which apply unless the study names another.
SECTION_AXES = "*ORIENTATION"


class Group(NamedTuple):
    """A named or numbered set of elements: a physical group, an element set, or one value of a cell array."""

    name: str | None
    number: int | None = None


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """Elements of one kind. An element may be listed in several blocks, and then is in the groups of them all."""

    shape: str
    nodes: Ints  #: (elements, nodes): the vertices first, going round each quadrangle; the others in any fixed order
    groups: tuple[Group, ...] = ()
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)  #: by name: (elements,) or (elements, components)


class PeriodicLink(NamedTuple):
    """Two faces that the file declares periodic."""

    dimension: int  #: that of the faces
    translation: Floats | None  #: (3,), if the file states it
    steps: Floats  #: (pairs, 3), from each node to its image


@dataclass(frozen=True, eq=False)
class MeshFile:
    """Nodes, elements with their groups, and any periodic faces."""

    points: Floats  #: (nodes, up to 3)
    blocks: list[ElementBlock]
    links: list[PeriodicLink] = field(default_factory=list)


class Numbering:
    """A map from the numbers that a file gives its nodes or elements to indices from 0, in increasing order.

    `what` is "node" or "element", for messages. `first` is where each distinct number first occurs.
    """

    def __init__(self, numbers: Ints, what: str) -> None:
        self.numbers, self.first = np.unique(numbers, return_index=True)
        self._what = what

    def contains(self, numbers: Ints) -> np.ndarray:
        return self.numbers[self._nearest(numbers)] == numbers

    def indices(self, numbers: Ints) -> Ints:
        indices = self._nearest(numbers)
        if (missing := numbers[self.numbers[indices] != numbers]).size:
            raise ValueError(f"it lacks {self._what} {missing[0]}")
        return indices

    def _nearest(self, numbers: Ints) -> Ints:
        if not len(self.numbers):
            raise ValueError(f"it has no {self._what}s")
        return np.minimum(np.searchsorted(self.numbers, numbers), len(self.numbers) - 1)


def numbered_points(numbers: Ints, points: Floats) -> tuple[Numbering, Floats]:
    """The numbering, and the points in its order. A partitioned file may repeat a node, but only at the same place."""
    numbering = Numbering(numbers, "node")
    unique = points[numbering.first]
    if len(unique) < len(points) and (moved := (unique[numbering.indices(numbers)] != points).any(axis=1)).any():
        raise ValueError(f"node {numbers[moved][0]} is in two places")
    return numbering, unique
