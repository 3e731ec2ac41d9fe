"""The lattice on which the cell repeats, and the cell's outline: a parallelepiped, or a Voronoi cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from defect_homog.base.arrays import Floats, Ints

type Reach = Callable[[Floats], float]  #: a body's support function: the largest x . direction over it

#: Primitive vectors, for a distance of 1 between neighbours. In these bases, the cells that share any point of a
#: Voronoi cell's boundary lie within one block of 2^d cells, which the lattice engine relies on.
NAMED_LATTICES: dict[str, Floats] = {
    "square": np.eye(2),
    "hexagonal": np.array([[1, 0], [0.5, 3**0.5 / 2]]),
    "cubic": np.eye(3),
    "fcc": (1 - np.eye(3)) / 2**0.5,
    "bcc": (1 - 2 * np.eye(3)) / 3**0.5,
}
#: The volume of a ball of radius 1, by dimension.
UNIT_BALL = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}
#: Points that are closer than this, as a fraction of the cell, are not told apart.
COINCIDENT_POINTS = 1e-9


def ranges_along(directions: Floats, reach: Reach) -> Floats:
    """The least and the greatest values (2, n) of x . direction over the body whose support function is `reach`."""
    return np.array([[-reach(-one) for one in directions], [reach(one) for one in directions]])


@dataclass(frozen=True)
class UnitCell:
    """A convex cell with pairs of opposite faces.

    Pair j is where the *face coordinate* `normals[j] . (x - centre)` is -1/2 and 1/2, and the lattice vector
    `translations[j] @ lattice` takes the first face to the second.
    """

    vectors: tuple[tuple[float, ...], ...]  #: the lattice vectors, as tuples so that the cell can be hashed
    voronoi: bool = False  #: the Voronoi cell about the origin; otherwise the vectors' parallelepiped, from the origin

    @cached_property
    def lattice(self) -> Floats:
        return np.array(self.vectors)

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @property
    def centre(self) -> Floats:
        return np.zeros(self.dimension) if self.voronoi else self.lattice.sum(axis=0) / 2

    @property
    def corner(self) -> Floats:
        """The origin of a parallelepiped; or a farthest vertex of a Voronoi cell, where the lattice has most room."""
        if not self.voronoi:
            return np.zeros(self.dimension)
        vertices = np.concatenate(self.faces)
        distances = np.linalg.norm(vertices, axis=1)
        return np.asarray(vertices[np.argmax(distances > distances.max() * (1 - COINCIDENT_POINTS))])

    @property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.lattice)))

    @cached_property
    def translations(self) -> Ints:
        """The translation (pairs, d) across each pair of faces, as whole multiples of the lattice vectors."""
        if not self.voronoi:
            return np.eye(self.dimension, dtype=np.int64)
        steps = np.array(list(product((-1, 0, 1), repeat=self.dimension)))
        points = steps @ self.lattice
        # Two cells share a face if no other lattice point is as close to their midpoint as they are.
        distances = np.linalg.norm(points[:, None] / 2 - points, axis=2)
        nearest = distances <= np.linalg.norm(points / 2, axis=1)[:, None] * (1 + COINCIDENT_POINTS)
        neighbours = steps[nearest.sum(axis=1) == 2]
        return neighbours[len(neighbours) // 2 :]

    @cached_property
    def normals(self) -> Floats:
        """The normal (pairs, d) of each pair of faces. Its length is the inverse of the distance between the two."""
        if not self.voronoi:
            return np.linalg.inv(self.lattice).T
        vectors = self.translations @ self.lattice
        return vectors / (vectors**2).sum(axis=1, keepdims=True)

    def face_coordinates(self, points: Floats) -> Floats:
        """The face coordinates (..., pairs) of points (..., d)."""
        return (points - self.centre) @ self.normals.T

    def face_ranges(self, reach: Reach) -> Floats:
        """(2, pairs): the least and the greatest face coordinates of a body."""
        return ranges_along(self.normals, reach) - self.normals @ self.centre

    def shifts(self, reach: Reach, margin: float) -> Ints:
        """(n, d): the lattice translations that bring a body to within the distance `margin` of the cell."""
        dual = np.linalg.inv(self.lattice).T
        body, cell = ranges_along(dual, reach), np.concatenate(self.faces) @ dual.T
        slack = margin * np.linalg.norm(dual, axis=1)
        first, last = np.floor(cell.min(axis=0) - body[1] - slack), np.ceil(cell.max(axis=0) - body[0] + slack)
        shifts = np.array(list(product(*map(range, first.astype(int), last.astype(int) + 1))))
        lowest, highest = self.face_ranges(reach)[:, None] + shifts @ self.lattice @ self.normals.T
        return shifts[(np.maximum(lowest, -highest) <= 0.5 + margin * np.linalg.norm(self.normals, axis=1)).all(axis=1)]

    @cached_property
    def faces(self) -> list[Floats]:
        """The vertices (n, d) of each face, in no order: pair by pair, the lower face first."""
        d, planes = self.dimension, np.array([sign * normal for normal in self.normals for sign in (-1, 1)])
        systems = (np.array(some) for some in combinations(planes, d))
        corners = np.array(
            [np.linalg.solve(one, np.full(d, 0.5)) for one in systems if np.linalg.matrix_rank(one) == d]
        )
        heights = corners @ planes.T
        is_new = ~np.tril(np.abs(heights[:, None] - heights).max(axis=2) < COINCIDENT_POINTS, -1).any(axis=1)
        is_vertex = is_new & (heights.max(axis=1) < 0.5 + COINCIDENT_POINTS)
        return [self.centre + corners[is_vertex & (height > 0.5 - COINCIDENT_POINTS)] for height in heights.T]
