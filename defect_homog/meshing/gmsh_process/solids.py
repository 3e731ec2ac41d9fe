"""Shapes as OpenCASCADE entities."""

from collections.abc import Sequence
from types import SimpleNamespace

import gmsh
import numpy as np

from defect_homog.base.arrays import Floats

type Entity = tuple[int, int]  #: Gmsh's (dimension, tag)

occ = gmsh.model.occ


def in_space(vector: Floats | Sequence[float]) -> list[float]:
    return [*vector, 0.0, 0.0][:3]


def add_parallelepiped(corner: Floats, edges: Floats) -> Entity:
    entity = (0, occ.addPoint(*in_space(corner)))
    for edge in edges:
        entity = _extrude(entity, edge)
    return entity


def add_segment(start: Floats, end: Floats) -> Entity:
    return 1, occ.addLine(occ.addPoint(*in_space(start)), occ.addPoint(*in_space(end)))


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
            return _add_ellipsoid(shape, in_space(place(shape.center)), np.divide(shape.radii, unit), variant)
        case "cylinder":
            start, end = place(shape.start), place(shape.end)
            return _turned(
                (3, occ.addCylinder(*start, *(end - start), shape.radius / unit)), start, end - start, variant
            )
        case _:
            base = shape.z[:1] if shape.z else ()
            points = [occ.addPoint(*in_space(place([*corner, *base]))) for corner in shape.corners]
            lines = [occ.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
            face = (2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))
            return _extrude(face, np.array([0, 0, shape.z[1] - shape.z[0]]) / unit) if shape.z else face


def _add_ball(center: Floats, radius: float, variant: int) -> Entity:
    if len(center) == 1:
        return add_parallelepiped(center - radius, np.array([[2 * radius]]))
    if len(center) == 2:
        return _turned((2, occ.addDisk(*center, 0, radius, radius)), center, [0, 0, 1], variant)
    return _turned((3, occ.addSphere(*center, radius)), center, [3, variant, 1], variant)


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


def _turned(entity: Entity, centre: Floats, axis: Floats | Sequence[float], variant: int) -> Entity:
    """Rotate a round shape about its own axis, which only moves the seam of OpenCASCADE's parametrization."""
    if variant:
        occ.rotate([entity], *in_space(centre), *axis, 1.1 * variant)
    return entity


def _extrude(entity: Entity, edge: Floats) -> Entity:
    return next(made for made in occ.extrude([entity], *in_space(edge)) if made[0] == entity[0] + 1)
