"""Read and write .msh files."""

from pathlib import Path

import gmsh
import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.errors import InputError
from defect_homog.meshing.elements import CUBE, SIMPLEX, facet_nodes, nearest, reference_nodes, tabulate
from defect_homog.meshing.gmsh_side.model import element_type, extract, gmsh_nodes
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.tiling import Tiling


def read(path: Path) -> tuple[RawMesh, list[list[str]], Floats]:
    """The mesh, the physical names and tags of each region, and the translations (n, d) in $Periodic."""
    gmsh.open(str(path))
    d = max((d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d))), default=0)
    if d == 0:
        raise InputError("it holds no elements; mesh the cell before saving it")
    entities = [tag for _, tag in gmsh.model.getEntities(d) if len(gmsh.model.mesh.getElementTypes(d, tag))]
    labels = []
    for entity in entities:
        groups = gmsh.model.getPhysicalGroupsForEntity(d, entity)
        if not len(groups):
            raise InputError(f"its {d}D entity {entity} is in no physical group; make one group per phase")
        labels.append([name for name in (_group_name(d, tag) for tag in groups) if name] + [*map(str, groups)])
    transforms = [gmsh.model.mesh.getPeriodicNodes(*face)[3] for face in gmsh.model.getEntities(d - 1)]
    translations = np.array([matrix[3:12:4][:d] for matrix in transforms if len(matrix) == 16])
    return (extract(d, {tag: region for region, tag in enumerate(entities)}), labels, translations.reshape(-1, d))


def _group_name(d: int, tag: int) -> str:
    try:
        return gmsh.model.getPhysicalName(d, tag)
    except UnicodeDecodeError:
        raise InputError(f"the name of physical group {tag} is not UTF-8; save the file as UTF-8") from None


def write(path: Path, tiling: Tiling, phases: Ints) -> None:
    """Write a supercell whose elements have these phases, in format 4.1, with its periodic faces."""
    mesh, d = tiling.mesh, tiling.mesh.dimension
    ids, elements = tiling.compact()
    fractions = tiling.fractions(ids)
    points = np.zeros((len(ids), 3))
    points[:, :d] = mesh.origin + fractions @ mesh.lattice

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
    for axis in range(d):
        sides = []
        for side, name in enumerate(("lower", "upper")):
            on_face = fractions[:, axis] == side * tiling.N
            tag = gmsh.model.addDiscreteEntity(d - 1, 2 * axis + side + 1)
            gmsh.model.mesh.addElementsByType(tag, facet_type, [], facets[on_face[facets].all(axis=1)].ravel() + 1)
            gmsh.model.addPhysicalGroup(d - 1, [tag], tag, f"{'xyz'[axis]} {name}")
            sides.append(np.flatnonzero(on_face) + 1)  # ids sort both faces in the same order
        translation = np.eye(4)
        translation[:d, 3] = tiling.N * mesh.lattice[axis]
        links += [
            f"{d - 1} {2 * axis + 2} {2 * axis + 1}",
            "16 " + " ".join(map(repr, translation.ravel().tolist())),
            str(len(sides[0])),
            *(f"{image} {master}" for master, image in zip(*sides, strict=True)),
        ]
    gmsh.write(str(path))
    # Gmsh ties nodes only while it meshes, so the constraints of a finished mesh are appended here.
    with path.open("a") as file:
        file.write("\n".join(["$Periodic", str(d), *links, "$EndPeriodic", ""]))


def _facets(cell_type: str, degree: int) -> tuple[int, Ints]:
    """Gmsh's element type for a facet, and each facet's nodes within the element, in Gmsh's order."""
    nodes, corners = reference_nodes(cell_type, degree), facet_nodes(cell_type, 1)
    d = nodes.shape[1]
    if d == 1:
        return gmsh.model.mesh.getElementType("Point", 0), corners
    facet_type = (SIMPLEX if cell_type in SIMPLEX.values() else CUBE)[d - 1]
    weights = tabulate(facet_type, 1, gmsh_nodes(facet_type, degree))[0]
    return element_type(facet_type, degree), np.array([nearest(weights @ nodes[c], nodes) for c in corners])
