"""Integrate nodal functions over a whole supercell that is held on one rank."""

import numpy as np

from defect_homog.arrays import Floats
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import quadrature, tabulate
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

    def tested(self, values: Floats) -> Floats:
        """The integral of a function against each basis function."""
        return np.bincount(self._by_cell.ravel(), ((values * self.weights) @ self._values).ravel())

    def element_means(self, values: Floats) -> Floats:
        """From (cells, elements, points, ...) to (cells * elements, ...)."""
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        return np.einsum("eq,ceq...->ce...", shares, values).reshape(-1, *values.shape[3:])
