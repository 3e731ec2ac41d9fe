"""Reference Lagrange elements, from Basix. Nodes are equispaced and in Basix's order throughout."""

from functools import cache
from itertools import permutations
from typing import Any

import basix
import numpy as np

from defect_homog.base.arrays import Floats, Ints

SIMPLEX = {1: "interval", 2: "triangle", 3: "tetrahedron"}
CUBE = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@cache
def _lagrange(cell_type: str, degree: int) -> Any:
    family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
    return basix.create_element(family, basix.CellType[cell_type], degree, variant)


def reference_nodes(cell_type: str, degree: int) -> Floats:
    """The nodes (nodes, d) of the reference element. The vertices come first."""
    return _lagrange(cell_type, degree).points


def tabulate(cell_type: str, degree: int, points: Floats) -> tuple[Floats, Floats]:
    """At points (..., d) of the reference cell: the shape functions (..., nodes), and gradients (..., d, nodes)."""
    table = _lagrange(cell_type, degree).tabulate(1, points.reshape(-1, points.shape[-1]))[..., 0]
    table = table.reshape(len(table), *points.shape[:-1], table.shape[-1])
    return table[0], np.moveaxis(table[1:], 0, -2)


def derivatives(cell_type: str, degree: int, values: Floats, points: Floats) -> Floats:
    """The gradients (n, q, d, k) of nodal values (n, nodes, k), at reference points (q, d) or (n, q, d)."""
    gradients, (q, d) = tabulate(cell_type, degree, points)[1], points.shape[-2:]
    rows = gradients.reshape(*points.shape[:-2], q * d, values.shape[1])  # one product for each element is far faster
    products = rows @ values
    return products.reshape(len(products), q, d, values.shape[2])


def quadrature(cell_type: str, exact_to: int) -> tuple[Floats, Floats]:
    """Points (q, d) and weights (q,) of the rule that DOLFINx uses for polynomials of this degree."""
    return basix.make_quadrature(basix.CellType[cell_type], exact_to)


def facet_nodes(cell_type: str, degree: int) -> Ints:
    """The nodes (facets, nodes per facet) on each facet of the reference cell."""
    return np.array(_lagrange(cell_type, degree).entity_closure_dofs[-2])


def nearest(points: Floats, among: Floats) -> Ints:
    """For each of a few points, the index of the closest of `among`."""
    return np.linalg.norm(points[:, None] - among, axis=2).argmin(axis=1)


@cache
def linear_pieces(cell_type: str, degree: int) -> Ints:
    """(degree^d, vertices): an element cut into linear ones between its nodes, for drawing."""
    nodes, vertices = degree * reference_nodes(cell_type, degree), reference_nodes(cell_type, 1)
    d = nodes.shape[1]
    corners = np.indices((degree,) * d).reshape(d, -1).T
    if cell_type in CUBE.values():
        return np.array([nearest(corner + vertices, nodes) for corner in corners])
    # Kuhn's simplices fill the region x_1 >= ... >= x_d, and differences map that onto the reference cell.
    paths = [np.cumsum([np.zeros(d), *np.eye(d)[list(order)]], axis=0) for order in permutations(range(d))]
    pieces = [-np.diff(corner + path, append=0) for corner in corners for path in paths]
    return np.array([nearest(piece, nodes) for piece in pieces if piece.min() >= 0])


def edge_vertices(cell_type: str) -> Ints:
    return np.array(basix.topology(basix.CellType[cell_type])[1])
