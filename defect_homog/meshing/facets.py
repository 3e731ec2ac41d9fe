"""Quadrature on the facets of a mesh."""

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import CUBE, SIMPLEX, facet_nodes, quadrature, reference_nodes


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
