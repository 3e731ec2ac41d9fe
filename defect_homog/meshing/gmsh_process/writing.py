"""Write a supercell as a Gmsh .msh file, with its physical groups and periodic constraints."""

from pathlib import Path

import gmsh
import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.elements import CUBE, SIMPLEX, facet_nodes, nearest, reference_nodes, tabulate
from defect_homog.meshing.tiling import Tiling

_FAMILIES = {
    "interval": "Line",
    "triangle": "Triangle",
    "quadrilateral": "Quadrangle",
    "tetrahedron": "Tetrahedron",
    "hexahedron": "Hexahedron",
}


def write(path: Path, tiling: Tiling) -> None:
    """Write a supercell in format 4.1. A parallelepiped also gets its faces, and their periodic constraints."""
    mesh, d = tiling.mesh, tiling.mesh.dimension
    ids, elements = tiling.compact()
    cells, cell_elements = tiling.locate(np.arange(tiling.element_count))
    phases = mesh.phases[tiling.states.ravel()[cells], cell_elements]
    fractional = tiling.fractional(ids)
    points = np.zeros((len(ids), 3))
    points[:, :d] = mesh.origin + fractional @ mesh.lattice

    order = nearest(gmsh_nodes(mesh.cell_type, mesh.degree), reference_nodes(mesh.cell_type, mesh.degree))
    for count, phase in enumerate(np.unique(phases).tolist()):
        tag = gmsh.model.addDiscreteEntity(d, phase + 1)
        if count == 0:
            gmsh.model.mesh.addNodes(d, tag, np.arange(len(ids)) + 1, points.ravel())
        nodes = elements[phases == phase][:, order].ravel() + 1
        gmsh.model.mesh.addElementsByType(tag, element_type(mesh.cell_type, mesh.degree), [], nodes)
        gmsh.model.addPhysicalGroup(d, [tag], tag, mesh.phase_names[phase])

    facet_type, local = _facets(mesh.cell_type, mesh.degree)
    facets = elements[:, local].reshape(-1, local.shape[1])
    links = []
    for axis in range(d) if mesh.is_parallelepiped else ():
        sides = []
        for side, name in enumerate(("lower", "upper")):
            on_face = fractional[:, axis] == side * tiling.N
            tag = gmsh.model.addDiscreteEntity(d - 1, 2 * axis + side + 1)
            gmsh.model.mesh.addElementsByType(tag, facet_type, [], facets[on_face[facets].all(axis=1)].ravel() + 1)
            gmsh.model.addPhysicalGroup(d - 1, [tag], tag, f"{'xyz'[axis]} {name}")
            sides.append(np.flatnonzero(on_face))
        if mesh.unmatched:
            continue
        images = [tiling.periodic_image(ids[side]) for side in sides]  # the node ids put both faces in the same order
        sides = [side[np.isin(own, other)] + 1 for side, own, other in zip(sides, images, images[::-1], strict=True)]
        translation = np.eye(4)
        translation[:d, 3] = tiling.N * mesh.lattice[axis]
        links += [
            f"{d - 1} {2 * axis + 2} {2 * axis + 1}",
            "16 " + " ".join(map(repr, translation.ravel().tolist())),
            str(len(sides[0])),
            *(f"{image} {master}" for master, image in zip(*sides, strict=True)),
        ]
    gmsh.write(str(path))
    if not links:
        return
    # Gmsh ties nodes only while it meshes, so the constraints of a finished mesh are appended here.
    with path.open("a") as file:
        file.write("\n".join(["$Periodic", str(d), *links, "$EndPeriodic", ""]))


def element_type(cell_type: str, degree: int) -> int:
    return gmsh.model.mesh.getElementType(_FAMILIES[cell_type], degree)


def gmsh_nodes(cell_type: str, degree: int) -> Floats:
    """Gmsh's nodes of an element, in its order, on Basix's reference cell."""
    _, d, _, count, coordinates, _ = gmsh.model.mesh.getElementProperties(element_type(cell_type, degree))
    nodes = np.reshape(coordinates, (count, d))
    return (nodes + 1) / 2 if cell_type in CUBE.values() else nodes


def _facets(cell_type: str, degree: int) -> tuple[int, Ints]:
    """Gmsh's element type for a facet, and each facet's nodes within the element, in Gmsh's order."""
    nodes, corners = reference_nodes(cell_type, degree), facet_nodes(cell_type, 1)
    d = nodes.shape[1]
    if d == 1:
        return gmsh.model.mesh.getElementType("Point", 0), corners
    facet_type = (SIMPLEX if cell_type in SIMPLEX.values() else CUBE)[d - 1]
    weights = tabulate(facet_type, 1, gmsh_nodes(facet_type, degree))[0]
    return element_type(facet_type, degree), np.array([nearest(weights @ nodes[c], nodes) for c in corners])
