"""Cells drawn and meshed in Gmsh itself, and saved as Gmsh and meshio save them."""

from contextlib import contextmanager
from pathlib import Path

import gmsh
import meshio
import numpy as np

import defect_homog as dh

#: The groups' names and tags, with their conductivities.
GROUPS = {"matrix": (9, 20.0), "filler": (7, 120.0)}
BY_NAME = {name: value for name, (_, value) in GROUPS.items()}
BY_TAG = dict(GROUPS.values())


def from_file(path, phases=BY_NAME, defects=(), **cell):
    return dh.Material(phases=phases, cell=dh.Cell(mesh=path, **cell), defects=defects)


@contextmanager
def gmsh_session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model
    finally:
        gmsh.finalize()


def set_options(**options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def draw_fibre(kind, order=1, serendipity=False, skew=0.0, radius=0.3, origin=(0, 0), periodic=True):
    """A periodic cell with a round fibre.

    `kind` is triangles, quadrangles or mixed, or in 3D tetrahedra, hexahedra, prisms, or "both" for hexahedra
    beside prisms.
    """
    geo, solid = gmsh.model.geo, kind in ("tetrahedra", "hexahedra", "prisms", "both")
    lattice = np.array([[1.2, 0, 0], [skew, 1, 0], [0, 0, 0.5]])
    at = np.array([*origin, 0])
    corners = [geo.addPoint(*(at + np.dot(corner, lattice[:2]))) for corner in ((0, 0), (1, 0), (1, 1), (0, 1))]
    middle = at + np.dot([0.48, 0.53], lattice[:2])
    centre = geo.addPoint(*middle)
    rim = [geo.addPoint(*(middle + radius * np.array([np.cos(t), np.sin(t), 0]))) for t in 4 + np.arange(4) * np.pi / 2]
    sides = [geo.addLine(corners[i], corners[(i + 1) % 4]) for i in range(4)]
    arcs = [geo.addCircleArc(rim[i], centre, rim[(i + 1) % 4]) for i in range(4)]
    spokes = [geo.addLine(*ends) for ends in zip(rim, corners, strict=True)]
    loops = [[sides[i], -spokes[(i + 1) % 4], -arcs[i], spokes[i]] for i in range(4)]
    regions = [geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in (*loops, arcs)]
    for line in sides + arcs + spokes:
        geo.mesh.setTransfiniteCurve(line, 2 if line in spokes else 3)
    if not periodic:
        geo.mesh.setTransfiniteCurve(sides[1], 4)
    for face in {"quadrangles": regions, "hexahedra": regions, "mixed": regions[1:3], "both": regions[1:3]}.get(
        kind, []
    ):
        geo.mesh.setTransfiniteSurface(face)
        geo.mesh.setRecombine(2, face)
    if solid:
        layers = {} if kind == "tetrahedra" else {"numElements": [1], "recombine": True}
        regions = [tag for d, tag in geo.extrude([(2, face) for face in regions], *lattice[2], **layers) if d == 3]
    geo.synchronize()
    d = 3 if solid else 2
    for name, entities in (("matrix", regions[:4]), ("filler", regions[4:])):
        gmsh.model.addPhysicalGroup(d, entities, GROUPS[name][0], name)
    gmsh.model.addPhysicalGroup(1, sides[:1], 7, "bottom")
    if periodic and kind not in ("hexahedra", "prisms", "both"):
        _tie_faces(d, lattice[:d])
    set_options(MeshSizeMin=1, MeshSizeFromPoints=0, MeshSizeExtendFromBoundary=0, SecondOrderIncomplete=serendipity)
    gmsh.model.mesh.generate(d)
    gmsh.model.mesh.setOrder(order)


def _tie_faces(d, lattice):
    boxes = {tag: np.reshape(gmsh.model.getBoundingBox(d - 1, tag), (2, 3)) for _, tag in gmsh.model.getEntities(d - 1)}
    for step in lattice:
        translation = np.eye(4)
        translation[:3, 3] = step
        for source, box in boxes.items():
            for image in (tag for tag, other in boxes.items() if np.allclose(box + step, other, atol=1e-6)):
                gmsh.model.mesh.setPeriodic(d - 1, [image], [source], translation.ravel())


def filler_share():
    """By Gmsh's own shape functions."""
    d, volumes = gmsh.model.getDimension(), dict.fromkeys(GROUPS, 0)
    for name, (tag, _) in GROUPS.items():
        for entity in gmsh.model.getEntitiesForPhysicalGroup(d, tag):
            for kind in gmsh.model.mesh.getElementTypes(d, entity):
                points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
                determinants = gmsh.model.mesh.getJacobians(kind, points, entity)[1]
                volumes[name] += (np.abs(determinants).reshape(-1, len(weights)) @ weights).sum()
    return volumes["filler"] / sum(volumes.values())


def renumber(rng):
    """Sparse numbers in a random order, for nodes and elements."""
    nodes, elements = gmsh.model.mesh.getNodes()[0], np.concatenate(gmsh.model.mesh.getElements()[1])
    gmsh.model.mesh.renumberNodes(nodes, 5 + 3 * rng.permutation(len(nodes)))
    gmsh.model.mesh.renumberElements(elements, 2 + 2 * rng.permutation(len(elements)))


def saved(name, **options):
    set_options(**options)
    gmsh.write(name)
    return Path(name)


def in_meshio(rng, scale=1.0):
    """The solid elements, shuffled, with their tags as the cell array "region"."""
    mesh = meshio.read(saved("plain.msh", MshFileVersion=2.2, Binary=1), "gmsh")
    order = rng.permutation(len(mesh.points))
    cells, regions = [], []
    for block, tags in zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True):
        if block.dim == gmsh.model.getDimension():
            shuffled = rng.permutation(len(tags))
            cells.append((block.type, np.argsort(order)[block.data[shuffled]]))
            regions.append(tags[shuffled])
    return meshio.Mesh(scale * mesh.points[order], cells, cell_data={"region": regions})
