"""Quadrature over a whole supercell that is held on one rank."""

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.elements import CUBE, linear_pieces, quadrature, reference_nodes, tabulate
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
        """The gradient (elements, points, d) of a function with these nodal values."""
        reference = np.tensordot(nodal[self.elements], self._gradients, (1, 2))
        return np.einsum("eqba,eqa->eqb", self._inverse[self.cell_elements], reference)

    def integral(self, values: Floats) -> float:
        return float((values * self.weights).sum())

    def mean(self, values: Floats) -> Floats:
        """The volume average (...) of values (elements, points, ...)."""
        return np.tensordot(self.weights, values, 2) / self.weights.sum()

    def tested(self, values: Floats) -> Floats:
        """The integral of a function against each basis function."""
        return np.bincount(self.elements.ravel(), ((values * self.weights) @ self._values).ravel())

    def element_means(self, values: Floats) -> Floats:
        """The average (elements, ...) over each element of values (elements, points, ...)."""
        return np.einsum("eq,eq...->e...", self.weights / self.weights.sum(axis=1, keepdims=True), values)


def upright_pieces(cell_type: str, degree: int, points: Floats, elements: Ints) -> tuple[Ints, Floats]:
    """Cut elements into positively oriented linear ones (elements, pieces, vertices), for drawing.

    Also returns the volume of each element's pieces together.
    """
    pieces = linear_pieces(cell_type, degree)
    vertices = np.arange(pieces.shape[1])
    mirrored = vertices ^ 1 if cell_type in CUBE.values() else np.r_[1, 0, vertices[2:]]
    inverted = _signed_volumes(cell_type, reference_nodes(cell_type, degree)[pieces]) < 0
    pieces = elements[:, np.where(inverted[:, None], pieces[:, mirrored], pieces)]
    volumes = sum(_signed_volumes(cell_type, points[piece]) for piece in pieces.swapaxes(0, 1))
    return np.where(np.less(volumes, 0)[:, None, None], pieces[..., mirrored], pieces), np.abs(volumes)


def _signed_volumes(cell_type: str, corners: Floats) -> Floats:
    """The signed volumes of linear elements with these corners (n, vertices, d)."""
    points, weights = quadrature(cell_type, corners.shape[2] - 1 if cell_type in CUBE.values() else 0)
    return np.linalg.det(tabulate(cell_type, 1, points)[1] @ (corners - corners[:, :1])[:, None]) @ weights
