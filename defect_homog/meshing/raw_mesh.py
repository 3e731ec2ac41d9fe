"""What passes to and from Gmsh: a recipe, and a mesh that is not yet known to be periodic."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.material.shapes import Shape
from defect_homog.meshing.elements import reference_nodes, tabulate


class Recipe(NamedTuple):
    """What Gmsh is asked for."""

    shapes: tuple[Shape, ...]
    lattice: tuple[tuple[float, ...], ...]
    resolution: int
    degree: int
    grading: float
    per_turn: int  #: the fewest elements per full turn of a curve, however small it is
    variant: int  #: the same geometry with its seams elsewhere, meshed by another algorithm


@dataclass(frozen=True, eq=False)
class RawMesh:
    cell_type: str
    degree: int
    points: Floats  #: (nodes, d)
    elements: Ints  #: (elements, nodes per element), in Basix's order
    regions: Ints  #: (elements,), an index into whatever the mesh's source says of its regions

    def with_degree(self, degree: int) -> Self:
        """The same elements with the nodes of another degree, placed by the present geometry."""
        if degree == self.degree:
            return self
        nodes = reference_nodes(self.cell_type, degree)
        points = tabulate(self.cell_type, self.degree, nodes)[0] @ self.points[self.elements]
        # Elements share a node when they give the same weights to the same vertices.
        weights = np.rint(tabulate(self.cell_type, 1, nodes)[0] * degree**3).astype(np.int64)
        vertices = self.elements[:, None, : weights.shape[1]]
        keys = np.sort(np.where(weights > 0, vertices * (degree**3 + 1) + weights, -1), axis=2)
        _, first, elements = np.unique(
            keys.reshape(-1, weights.shape[1]), axis=0, return_index=True, return_inverse=True
        )
        points = points.reshape(-1, points.shape[2])[first]
        return replace(self, degree=degree, points=points, elements=elements.reshape(keys.shape[:2]))
