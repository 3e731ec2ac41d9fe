"""Between Gmsh's current model and plain arrays."""

from collections.abc import Mapping

import gmsh
import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.errors import InputError
from defect_homog.meshing.elements import CUBE, nearest, reference_nodes
from defect_homog.meshing.raw_mesh import RawMesh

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


def extract(d: int, region_of_entity: Mapping[int, int]) -> RawMesh:
    """The d-dimensional elements of the given entities."""
    types = list(gmsh.model.mesh.getElementTypes(d))
    known = {element_type(name, degree): (name, degree) for name in _FAMILIES for degree in range(1, 7)}
    if len(types) != 1 or types[0] not in known:
        found = ", ".join(gmsh.model.mesh.getElementProperties(number)[0] for number in types) or "none"
        raise InputError(
            f"its elements are: {found}; use one kind of triangle, quadrangle, tetrahedron or hexahedron, "
            "of order 1 to 3, with Mesh.SecondOrderIncomplete = 0"
        )
    cell_type, degree = known[types[0]]
    order = nearest(reference_nodes(cell_type, degree), gmsh_nodes(cell_type, degree))
    blocks: list[Ints] = [
        gmsh.model.mesh.getElementsByType(types[0], entity)[1].reshape(-1, len(order))[:, order]
        for entity in region_of_entity
    ]
    used, elements = np.unique(np.concatenate(blocks), return_inverse=True)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(tags[by_tag], used)]]
    if not np.isfinite(points).all():
        raise InputError("some node coordinates are not finite numbers; save the mesh again")
    if np.ptp(points[:, d:], axis=0).max(initial=0) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(f"its {d}D elements are not along {'xyz'[:d]}; a 3D cell needs a Physical Volume")
    regions = np.repeat(list(region_of_entity.values()), [len(block) for block in blocks])
    return RawMesh(cell_type, degree, points[:, :d], elements.reshape(-1, len(order)), regions)
