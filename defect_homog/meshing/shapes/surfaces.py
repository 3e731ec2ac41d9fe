"""Implicit equations for the boundaries of shapes. Nodes are projected on them, and gaps are measured between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from defect_homog.base.arrays import Floats, Mask
from defect_homog.material.interfaces import Crack, Penny, Slit
from defect_homog.material.shapes import Ball, Box, Cylinder, Ellipsoid, Polygon, Shape

_NEWTON_STEPS = 12
_TINY = 1e-100  #: added to denominators that may be zero


@dataclass(frozen=True)
class Surfaces:
    """Quadrics |stretch (x - centre)| = 1 and planes normal . (x - centre) = 0, in an array of any shape.

    A quadric has a zero `normal`, and a plane a zero `stretch`. If both are zero, every point satisfies the equation.
    """

    stretch: Floats  #: (..., d, d), symmetric; its eigenvalues are the inverse semi-axes, or 0 along a cylinder
    normal: Floats  #: (..., d)
    centre: Floats  #: (..., d)
    span: Floats  #: (...): the radius about `centre` that contains the part of the surface which bounds the shape

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, index: Any) -> "Surfaces":
        return Surfaces(self.stretch[index], self.normal[index], self.centre[index], self.span[index])

    @property
    def curved(self) -> Mask:
        return np.asarray(self.stretch.any(axis=(-2, -1)))

    def placed(self, offset: Floats, unit: float) -> Self:
        """The surfaces moved by `offset`, with lengths then divided by `unit`."""
        return type(self)(self.stretch * unit, self.normal, (self.centre + offset) / unit, self.span / unit)

    def distance(self, x: Floats) -> tuple[Floats, Floats]:
        """The signed distance from points (..., d), right to first order, and the unit normal there."""
        stretched = np.einsum("...ab,...b->...a", self.stretch, x - self.centre)
        radius = length(stretched)
        gradient = np.einsum("...ab,...b->...a", self.stretch, stretched / (radius[..., None] + _TINY)) + self.normal
        slope = length(gradient) + _TINY
        return (radius - self.curved + dot(self.normal, x - self.centre)) / slope, gradient / slope[..., None]

    def curvature(self, x: Floats) -> Floats:
        """(..., d, d): the derivative of the unit normal along the surface."""
        normal, square = self.distance(x)[1], self.stretch @ self.stretch
        along = np.eye(x.shape[-1]) - normal[..., None] * normal[..., None, :]
        slope = length(np.einsum("...ab,...b->...a", square, x - self.centre)) + _TINY
        return along @ square @ along / slope[..., None, None]

    def holds(self, x: Floats) -> Mask:
        """Whether points of the surface are within `span`, and so may be on the shape's boundary."""
        return length(x - self.centre) <= self.span * (1 + 1e-9)

    def project(self, x: Floats) -> Floats:
        """Project points (..., d) on the intersection of the surfaces along the last axis. The map is smooth in x."""
        for _ in range(_NEWTON_STEPS):
            distance, normals = self.distance(x[..., None, :])
            if np.abs(distance).max(initial=0) < 1e-15:
                break
            if distance.shape[-1] > 1:  # damped, because surfaces may be tangent or the same
                gram = normals @ normals.mT + 1e-10 * np.eye(distance.shape[-1])
                distance = np.linalg.solve(gram, distance[..., None])[..., 0]
            x = x - np.einsum("...k,...ka->...a", distance, normals)
        return x


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...a,...a->...", a, b)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def plane(normal: Floats, centre: Floats, span: Any) -> Surfaces:
    d = len(normal)
    return Surfaces(np.zeros((1, d, d)), normal[None] / (length(normal) or 1), centre[None], np.array([span]))


def _quadric(stretch: Floats, centre: Floats, span: Any) -> Surfaces:
    return Surfaces(stretch[None], np.zeros((1, len(centre))), centre[None], np.array([span]))


def _faces_of(corner: Floats, edges: Floats) -> Iterator[Surfaces]:
    """The faces of a parallelepiped: the lower and the upper one across each edge in turn."""
    for edge, normal in zip(edges, np.linalg.inv(edges).T, strict=True):
        for side in (-1, 1):
            centre = corner + (edges.sum(axis=0) + side * edge) / 2
            yield plane(normal, centre, (length(edges).sum() - length(edge)) / 2)


def boundary_of(shape: Shape) -> Iterator[Surfaces]:
    match shape:
        case Box():
            yield from _faces_of(np.array(shape.lower), np.diag(np.subtract(shape.upper, shape.lower)))
        case Ball() if shape.dimension == 1:
            yield from _faces_of(np.subtract(shape.center, shape.radius), np.array([[2 * shape.radius]]))
        case Ball():
            yield _quadric(np.eye(shape.dimension) / shape.radius, np.array(shape.center), shape.radius)
        case Ellipsoid():
            yield _quadric(shape.rotation / shape.radii @ shape.rotation.T, np.array(shape.center), max(shape.radii))
        case Cylinder():
            start, end = np.array(sorted([shape.start, shape.end]))
            axis = end - start
            across = np.eye(3) - np.outer(axis, axis) / (axis @ axis)
            yield _quadric(across / shape.radius, (start + end) / 2, np.hypot(shape.radius, length(axis) / 2))
            yield from (plane(axis, centre, shape.radius) for centre in (start, end))
        case Polygon():
            d, heights = shape.dimension, shape.z or (0.0, 0.0)
            for a, b in zip(shape.corners, np.roll(shape.corners, -1, axis=0), strict=True):
                normal, centre = np.array([b[1] - a[1], a[0] - b[0], 0]), np.array([*(a + b) / 2, np.mean(heights)])
                yield plane(normal[:d], centre[:d], np.hypot(length(b - a), np.ptp(heights)) / 2)
            middle = shape.corners.mean(axis=0)
            for z in shape.z or ():
                yield plane(np.eye(3)[2], np.array([*middle, z]), length(shape.corners - middle).max())


def surfaces_of_crack(crack: Crack) -> list[Surfaces]:
    """The surface on which a crack lies, and a second one that meets the first along the crack's front."""
    if isinstance(crack, Slit):
        along, centre = np.subtract(crack.end, crack.start), np.add(crack.start, crack.end) / 2
        radius, normal = length(along) / 2, along[::-1] * [-1, 1]
        return [plane(normal, centre, radius), _quadric(np.eye(2) / radius, centre, radius)]
    centre = np.array(crack.center)
    sphere = _quadric(np.eye(crack.dimension) / crack.radius, centre, crack.radius)
    if isinstance(crack, Penny):
        return [plane(np.array(crack.normal), centre, crack.radius), sphere]
    height, radius = (crack.radius * part(np.radians(crack.angle)) for part in (np.cos, np.sin))
    return [sphere, plane(crack.axis, centre + height * crack.axis, radius)]


def directions(d: int, count: int) -> Floats:
    """(count, d): unit vectors that are spread evenly; in 3D, along Fibonacci's spiral."""
    steps = np.arange(count)
    if d < 3:
        return np.column_stack([np.cos(2 * np.pi * steps / count), np.sin(2 * np.pi * steps / count)])[:, :d]
    height, angle = (2 * steps + 1) / count - 1, np.pi * (3 - np.sqrt(5)) * steps
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])
