"""Integrate nodal functions over a whole supercell that is held on one rank."""

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import CUBE, linear_pieces, quadrature, reference_nodes, tabulate
from defect_homog.meshing.tiling import Tiling


class Integrator:
    """Values and gradients of nodal functions at the quadrature points of a whole supercell.

    Arrays at those points have the leading axes (cells, elements, points). Lengths are in units of the cell.
    """

    def __init__(self, mesh: CellMesh, N: int, degree: int) -> None:
        self.tiling = Tiling(mesh, N)
        self.ids, self.elements = self.tiling.compact()
        self._by_cell = self.elements.reshape(-1, *mesh.elements.shape)
        points, weights = quadrature(mesh.cell_type, degree)
        self._values, self._gradients = tabulate(mesh.cell_type, mesh.degree, points)
        jacobians = mesh.jacobians(points)
        self.weights, self._inverse = np.abs(np.linalg.det(jacobians)) * weights, np.linalg.inv(jacobians)

    def values(self, nodal: Floats) -> Floats:
        return nodal[self._by_cell] @ self._values.T

    def gradients(self, nodal: Floats) -> Floats:
        """With a last axis of length d."""
        reference = np.tensordot(nodal[self._by_cell], self._gradients, (2, 2))
        return np.einsum("eqba,ceqa->ceqb", self._inverse, reference)

    def integral(self, values: Floats) -> float:
        return float((values * self.weights).sum())

    def mean(self, values: Floats) -> Floats:
        """From (cells, elements, points, ...) to (...)."""
        return np.tensordot(self.weights, values.mean(axis=0), 2)

    def tested(self, values: Floats) -> Floats:
        """The integral of a function against each basis function."""
        return np.bincount(self._by_cell.ravel(), ((values * self.weights) @ self._values).ravel())

    def element_means(self, values: Floats) -> Floats:
        """From (cells, elements, points, ...) to (cells * elements, ...)."""
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        return np.einsum("eq,ceq...->ce...", shares, values).reshape(-1, *values.shape[3:])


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
