"""A mesh as a file gives it, before its lattice is known, and the numbering of nodes of any degree."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.elements import reference_nodes, tabulate
from defect_homog.meshing.topology import unique_rows


@dataclass(frozen=True, eq=False)
class RawMesh:
    cell_type: str
    degree: int
    points: Floats  #: (nodes, d)
    elements: Ints  #: (elements, nodes per element), in Basix's order
    regions: Ints  #: (elements,): each element's phase, as an index into the study's phases
    axes: Floats | None = None  #: (elements, components): the file's array of orientations

    def with_degree(self, degree: int) -> Self:
        """The same elements with the nodes of another degree, placed by the present isoparametric map."""
        if degree == self.degree:
            return self
        nodes = reference_nodes(self.cell_type, degree)
        points = tabulate(self.cell_type, self.degree, nodes)[0] @ self.points[self.elements]
        first, elements = number_nodes(self.cell_type, self.elements, degree)
        return replace(self, degree=degree, points=points.reshape(-1, points.shape[2])[first], elements=elements)


def number_nodes(cell_type: str, elements: Ints, degree: int) -> tuple[Ints, Ints]:
    """Number the Lagrange nodes of this degree on elements that list their vertices first.

    Returns the index at which each node first occurs in the flattened new connectivity, and that connectivity.
    """
    # Elements share a node when they give the same weights to the same vertices.
    weights = np.rint(tabulate(cell_type, 1, reference_nodes(cell_type, degree))[0] * degree**3).astype(np.int64)
    vertices = elements[:, None, : weights.shape[1]].astype(np.int64)
    keys = np.sort(np.where(weights > 0, vertices * (degree**3 + 1) + weights, -1), axis=2)
    first, numbers = unique_rows(keys.reshape(-1, weights.shape[1]))
    return first, numbers.reshape(keys.shape[:2])
