"""The coarsest mesh of a sphere, or of concentric spheres, in a parallelepiped: layers of prisms along rays.

Each face of the cell is cut into eight triangles. Rays from the spheres' centre to their corners carry all the other
vertices, and the core is a fan of tetrahedra. At a high degree this has half the error of Gmsh's coarsest mesh, with
little more than half the nodes on the boundary. It also has all the symmetries that the cell has.
"""

from itertools import pairwise, permutations, product

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.material.shapes import Ball
from defect_homog.meshing.shapes.geometry import Geometry
from defect_homog.meshing.shapes.linear_mesh import Elements
from defect_homog.meshing.shapes.surfaces import dot, length
from defect_homog.meshing.topology import unique_rows

#: The number of element edges along each side of the cell.
RADIAL_RESOLUTION = 2
#: Fields fall as powers of the radius, so each layer ends at about this many times the radius at which it starts.
_LAYER_RATIO = 1.6
#: The widest angle between the rays of one element, in degrees. It is 55 at the centre of a cube.
_WIDEST_ANGLE = 70


def radial_mesh(geometry: Geometry, groups: list[list[int]]) -> Elements | None:
    """One mesh for each of the `groups` of shapes, or None unless each has concentric balls well within the cell."""
    cell, (boundary, triangles) = geometry.cell, _cube_surface()
    if cell.dimension != 3 or cell.voronoi or geometry.cracks:
        return None
    vertices, simplices, holders = list[Floats](), list[Ints](), list[Ints]()
    for group in groups:
        balls = [shape for i in group if isinstance(shape := geometry.shapes[i], Ball)]
        if len(balls) < len(group) or len({ball.center for ball in balls}) != 1:
            return None
        centre, radii = np.array(balls[0].center), np.array([ball.radius for ball in balls])
        if np.abs(cell.face_ranges(balls[radii.argmax()].reach)).max() >= 0.5:
            return None
        rays = boundary @ cell.lattice - centre
        directions = (rays / length(rays)[:, None])[triangles]
        if dot(directions, np.roll(directions, 1, axis=1)).min() < np.cos(np.radians(_WIDEST_ANGLE)):
            return None
        shells = _shells(length(rays), radii)
        points = centre + (shells / length(rays))[1:, :, None] * rays
        tetrahedra, layers = _tetrahedra(triangles, len(shells))
        simplices.append(tetrahedra + sum(map(len, vertices)))
        vertices += [boundary, np.vstack([*points, centre]) @ np.linalg.inv(cell.lattice)]
        own = np.pad(group, (0, max(map(len, groups)) - len(group)), constant_values=-1)
        holders.append(np.where(shells.max(axis=1)[layers, None] <= np.resize(radii, len(own)), own, -1))
    numbers = np.repeat(np.arange(len(groups)), list(map(len, simplices)))
    return Elements(np.vstack(vertices), np.vstack(simplices), numbers, np.vstack(holders), np.zeros((0, 4)))


def _cube_surface() -> tuple[Floats, Ints]:
    """The 26 vertices of the unit cube's surface, and its 48 triangles as (face centre, edge midpoint, corner)."""
    steps = [np.diag(signs)[list(axes)] for axes in permutations(range(3)) for signs in product((-0.5, 0.5), repeat=3)]
    corners = 0.5 + np.cumsum(steps, axis=1).reshape(-1, 3)
    first, numbers = unique_rows(corners)
    return corners[first], numbers.reshape(-1, 3)


def _shells(reach: Floats, radii: Floats) -> Floats:
    """(shells, rays): the vertices' distances from the centre, from those on the cell's boundary, `reach`, inwards."""
    shells = [reach]
    for outer, inner in pairwise([reach, *(np.full_like(reach, radius) for radius in np.unique(radii)[::-1])]):
        count = max(round(np.log((outer / inner).max()) / np.log(_LAYER_RATIO)), 1)
        shells.extend(np.geomspace(outer, inner, count + 1)[1:])
    return np.array(shells)


def _tetrahedra(triangles: Ints, shells: int) -> tuple[Ints, Ints]:
    """The tetrahedra between the shells and within the last, and the number of the shell outside each.

    Vertices are numbered shell by shell, and the centre is last. Of the ways to cut a prism, the most accurate is that
    whose diagonals lead inwards to the longer ray.
    """
    rays = triangles.max() + 1
    is_inner = np.arange(4) > np.arange(3)[:, None]
    prisms = (triangles[:, np.arange(4) - is_inner] + rays * is_inner).reshape(-1, 4)
    core = np.column_stack([triangles + rays * (shells - 1), np.full(len(triangles), rays * shells)])
    layers = [*(prisms + rays * shell for shell in range(shells - 1)), core]
    return np.vstack(layers), np.repeat(np.arange(shells), list(map(len, layers)))
