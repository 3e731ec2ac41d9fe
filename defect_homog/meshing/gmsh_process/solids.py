"""The cell, shapes and cracks as OpenCASCADE entities.

Shapes and cracks arrive as namespaces with the fields of their classes in `material`. Their lengths are divided by
`unit`. `per_turn` is the least number of elements around a circle. Each `variant` puts OpenCASCADE's seam lines
elsewhere, for another attempt at meshing.
"""

from collections.abc import Sequence
from itertools import pairwise
from types import SimpleNamespace

import gmsh
import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.material.lattices import UnitCell

type Entity = tuple[int, int]  #: Gmsh's (dimension, tag)

occ = gmsh.model.occ


def padded_to_3d(vector: Floats | Sequence[float]) -> list[float]:
    return [*vector, 0.0, 0.0][:3]


def add_parallelepiped(corner: Floats, edges: Floats) -> Entity:
    entity = (0, occ.addPoint(*padded_to_3d(corner)))
    for edge in edges:
        entity = _extrude(entity, edge)
    return entity


def add_cell(cell: UnitCell, unit: float) -> Entity:
    """The cell, with lengths divided by `unit`."""
    if not cell.voronoi:
        return add_parallelepiped(np.zeros(cell.dimension), cell.lattice / unit)
    if cell.dimension == 2:
        return _add_polygon(_in_cyclic_order(np.unique(np.concatenate(cell.faces), axis=0)) / unit)
    faces = [_add_polygon(_in_cyclic_order(vertices) / unit)[1] for vertices in cell.faces]
    volume = occ.addVolume([occ.addSurfaceLoop(faces, sewing=True)])
    occ.remove([(2, face) for face in faces], recursive=True)  # sewing has copied them
    return 3, volume


def _in_cyclic_order(vertices: Floats) -> Floats:
    """The vertices of a convex polygon, in order around it."""
    arms = vertices - vertices.mean(axis=0)
    x, y = np.linalg.svd(arms)[2][:2] @ arms.T
    return vertices[np.argsort(np.arctan2(y, x))]


def _add_polygon(corners: Sequence[Floats] | Floats) -> Entity:
    points = [occ.addPoint(*padded_to_3d(corner)) for corner in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
    return 2, occ.addPlaneSurface([occ.addCurveLoop(lines)])


def add_crack(crack: SimpleNamespace, unit: float, per_turn: int) -> list[Entity]:
    """Add the entities that the mesh must contain for a crack. A cap lies on a ball that is already there.

    The nodes of a crack's front are not duplicated, so each crack gets an interior vertex in order to open.
    """
    if crack.type == "slit":
        points = np.linspace(crack.start, crack.end, per_turn // 2 + 1) / unit
        return [add_segment(*ends) for ends in pairwise(points)]
    centre, radius = np.divide(crack.center, unit), crack.radius / unit
    if crack.type == "penny":
        return [(2, occ.addDisk(*centre, radius, radius, zAxis=crack.normal)), (0, occ.addPoint(*centre))]
    if crack.angle == 180:
        return []
    axis, angle = np.divide(crack.direction, np.linalg.norm(crack.direction)), np.radians(crack.angle)
    apex, front_centre = centre + radius * axis, centre + radius * np.cos(angle) * axis
    if len(centre) == 3:
        return [(0, occ.addPoint(*apex)), (1, occ.addCircle(*front_centre, radius * np.sin(angle), zAxis=axis))]
    across = radius * np.sin(angle) * axis[::-1] * [-1, 1]
    return [(0, occ.addPoint(*padded_to_3d(point))) for point in (apex, front_centre - across, front_centre + across)]


def add_segment(start: Floats, end: Floats) -> Entity:
    return 1, occ.addLine(occ.addPoint(*padded_to_3d(start)), occ.addPoint(*padded_to_3d(end)))


def add_shape(shape: SimpleNamespace, offset: Floats, unit: float, variant: int) -> Entity:
    """A shape moved by `offset`, with lengths then divided by `unit`."""

    def place(point: Floats | Sequence[float]) -> Floats:
        return (offset + np.asarray(point)) / unit

    match shape.type:
        case "box":
            return add_parallelepiped(place(shape.lower), np.diag(place(shape.upper) - place(shape.lower)))
        case "ball":
            return _add_ball(place(shape.center), shape.radius / unit, variant)
        case "ellipse" | "ellipsoid":
            return _add_ellipsoid(shape, padded_to_3d(place(shape.center)), np.divide(shape.radii, unit), variant)
        case "cylinder":
            start, end = place(shape.start), place(shape.end)
            return _with_seam_moved(
                (3, occ.addCylinder(*start, *(end - start), shape.radius / unit)), start, end - start, variant
            )
        case _:
            base = shape.z[:1] if shape.z else ()
            face = _add_polygon([place([*corner, *base]) for corner in shape.corners])
            return _extrude(face, np.array([0, 0, shape.z[1] - shape.z[0]]) / unit) if shape.z else face


def _add_ball(center: Floats, radius: float, variant: int) -> Entity:
    if len(center) == 1:
        return add_parallelepiped(center - radius, np.array([[2 * radius]]))
    if len(center) == 2:
        return _with_seam_moved((2, occ.addDisk(*center, 0, radius, radius)), center, [0, 0, 1], variant)
    return _with_seam_moved((3, occ.addSphere(*center, radius)), center, [3, variant, 1], variant)


def _add_ellipsoid(shape: SimpleNamespace, center: list[float], radii: Floats, variant: int) -> Entity:
    angle = np.radians(shape.angle)
    if len(radii) == 2:
        entity = (2, occ.addDisk(*center, radii.max(), radii.min()))
        angle += np.pi / 2 * (radii[1] > radii[0])  # OpenCASCADE wants the long axis first
    else:
        entity = _add_ball(np.array(center), float(radii.max()), variant)
        if np.ptp(radii) > 0:
            occ.dilate([entity], *center, *(radii / radii.max()))
    occ.rotate([entity], *center, *shape.axis, angle)
    return entity


def _with_seam_moved(entity: Entity, centre: Floats, axis: Floats | Sequence[float], variant: int) -> Entity:
    """Rotate a round shape about its own axis, which only moves the seam of OpenCASCADE's parametrization."""
    if variant:
        occ.rotate([entity], *padded_to_3d(centre), *axis, 1.1 * variant)
    return entity


def _extrude(entity: Entity, edge: Floats) -> Entity:
    return next(made for made in occ.extrude([entity], *padded_to_3d(edge)) if made[0] == entity[0] + 1)
