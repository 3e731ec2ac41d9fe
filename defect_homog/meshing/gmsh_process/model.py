"""Gmsh's numbers and nodes for our elements."""

import gmsh
import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.meshing.elements import CUBE

_FAMILIES = {
    "interval": "Line",
    "triangle": "Triangle",
    "quadrilateral": "Quadrangle",
    "tetrahedron": "Tetrahedron",
    "hexahedron": "Hexahedron",
}


def element_type(cell_type: str, degree: int) -> int:
    return gmsh.model.mesh.getElementType(_FAMILIES[cell_type], degree)


def gmsh_nodes(cell_type: str, degree: int) -> Floats:
    """Gmsh's nodes of an element, in its order, on Basix's reference cell."""
    _, d, _, count, coordinates, _ = gmsh.model.mesh.getElementProperties(element_type(cell_type, degree))
    nodes = np.reshape(coordinates, (count, d))
    return (nodes + 1) / 2 if cell_type in CUBE.values() else nodes
