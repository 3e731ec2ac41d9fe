"""Quadrature on a mesh: over a whole supercell that is held on one rank, and over facets."""

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import (
    CUBE,
    SIMPLEX,
    facet_nodes,
    linear_pieces,
    quadrature,
    reference_nodes,
    tabulate,
)
from defect_homog.meshing.tiling import Tiling


class Integrator:
    """Values and gradients of nodal functions at the quadrature points of a whole supercell.

    Arrays at those points have the leading axes (elements, points). Lengths are in units of the cell.
    """

    def __init__(self, tiling: Tiling, degree: int) -> None:
        self.tiling, mesh = tiling, tiling.mesh
        self.ids, self.elements = tiling.compact()
        self.cells, self.cell_elements = tiling.locate(np.arange(tiling.element_count))
        points, weights = quadrature(mesh.cell_type, degree)
        self._values, self._gradients = tabulate(mesh.cell_type, mesh.degree, points)
        jacobians = mesh.jacobians(points)
        self.weights = (np.abs(np.linalg.det(jacobians)) * weights)[self.cell_elements]
        self._inverse = np.linalg.inv(jacobians)

    def values(self, nodal: Floats) -> Floats:
        return nodal[self.elements] @ self._values.T

    def gradients(self, nodal: Floats) -> Floats:
        """With a last axis of length d."""
        reference = np.tensordot(nodal[self.elements], self._gradients, (1, 2))
        return np.einsum("eqba,eqa->eqb", self._inverse[self.cell_elements], reference)

    def integral(self, values: Floats) -> float:
        return float((values * self.weights).sum())

    def mean(self, values: Floats) -> Floats:
        """From (elements, points, ...) to (...), over the elements' volume."""
        return np.tensordot(self.weights, values, 2) / self.weights.sum()

    def tested(self, values: Floats) -> Floats:
        """The integral of a function against each basis function."""
        return np.bincount(self.elements.ravel(), ((values * self.weights) @ self._values).ravel())

    def element_means(self, values: Floats) -> Floats:
        """From (elements, points, ...) to (elements, ...)."""
        return np.einsum("eq,eq...->e...", self.weights / self.weights.sum(axis=1, keepdims=True), values)


def facet_quadrature(mesh: CellMesh, elements: Ints, facet: int) -> tuple[Floats, Floats, Floats]:
    """A rule on one local facet of these elements, for the cell of unit volume.

    Returns its points (q, d) on the reference cell, the outward unit normals (n, q, d), and the weights (n, q).
    """
    d, vertices = mesh.dimension, reference_nodes(mesh.cell_type, 1)
    corners = vertices[facet_nodes(mesh.cell_type, 1)[facet]]
    tangents, facet_type = corners[1:d] - corners[0], (SIMPLEX if len(corners) == d else CUBE).get(d - 1)
    on_facet, weights = quadrature(facet_type, 2 * mesh.degree + 2) if facet_type else (np.zeros((1, 0)), np.ones(1))
    outward = corners[0] - vertices.mean(axis=0)
    outward = outward - outward @ np.linalg.pinv(tangents) @ tangents
    outward *= np.sqrt(np.linalg.det(tangents @ tangents.T)) / np.linalg.norm(outward)
    points = corners[0] + on_facet @ tangents
    jacobians = mesh.jacobians(points, elements)
    normals = np.abs(np.linalg.det(jacobians))[..., None] * (np.linalg.inv(jacobians) @ outward)  # Nanson's formula
    areas = np.linalg.norm(normals, axis=2)
    return points, normals / areas[..., None], areas * weights


def upright_pieces(cell_type: str, degree: int, points: Floats, elements: Ints) -> tuple[Ints, Floats]:
    """Elements cut into right-handed linear pieces (elements, pieces, vertices), and each one's volume as drawn."""
    pieces = linear_pieces(cell_type, degree)
    vertices = np.arange(pieces.shape[1])
    mirrored = vertices ^ 1 if cell_type in CUBE.values() else np.r_[1, 0, vertices[2:]]
    inverted = _signed_volumes(cell_type, reference_nodes(cell_type, degree)[pieces]) < 0
    pieces = elements[:, np.where(inverted[:, None], pieces[:, mirrored], pieces)]
    volumes = sum(_signed_volumes(cell_type, points[piece]) for piece in pieces.swapaxes(0, 1))
    return np.where(np.less(volumes, 0)[:, None, None], pieces[..., mirrored], pieces), np.abs(volumes)


def _signed_volumes(cell_type: str, corners: Floats) -> Floats:
    """Of linear elements (n, vertices, d)."""
    points, weights = quadrature(cell_type, corners.shape[2] - 1 if cell_type in CUBE.values() else 0)
    return np.linalg.det(tabulate(cell_type, 1, points)[1] @ (corners - corners[:, :1])[:, None]) @ weights
