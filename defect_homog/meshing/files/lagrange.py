"""Turn any element of a file into a complete Lagrange element, with its nodes in Basix's order.

Formats agree on the vertices, but each numbers the other nodes in its own way, and some differ between their
versions. So that order is not looked up: it is the one that puts the nodes nearest to where straight elements have
theirs. A serendipity element gets the nodes that it lacks from those around them.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.elements import reference_nodes, tabulate

MAX_DEGREE = 3
#: Files list the vertices going round each quadrangle, and Basix lists them row by row.
_VERTICES = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6], "pyramid": [0, 1, 3, 2, 4]}
#: The order of the nodes is found from a sample of about this many elements.
_SAMPLE = 1000


def vertex_count(shape: str) -> int:
    return len(reference_nodes(shape, 1))


def layout(shape: str, count: int) -> tuple[int, Mask]:
    """The degree of an element with `count` nodes, and a mask of those nodes of the complete element that it has."""
    for degree in range(1, MAX_DEGREE + 1):
        on_edges = _entity_vertices(shape, degree).sum(axis=1) <= 2
        for present in (np.ones_like(on_edges), on_edges):
            if present.sum() == count:
                return degree, present
    raise InputError(f"it has {shape} elements of {count} nodes; use Lagrange or serendipity elements of order 1 to 3")


def in_order(shape: str, nodes: Ints, points: Floats) -> Ints:
    """Reorder the columns of `nodes` (elements, count) into Basix's order."""
    (degree, present), vertices = layout(shape, nodes.shape[1]), vertex_count(shape)
    corners, others = nodes[:, _VERTICES.get(shape, slice(vertices))], nodes[:, vertices:]
    if degree == 1:
        return corners
    from scipy.optimize import linear_sum_assignment  # slow to import

    sample = slice(None, None, 1 + len(nodes) // _SAMPLE)
    straight = _vertex_weights(shape, degree)[present][vertices:] @ points[corners[sample]]
    distances = ((straight[:, :, None] - points[others[sample]][:, None]) ** 2).sum(axis=3)
    sizes = np.maximum(distances.max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    return np.hstack([corners, others[:, linear_sum_assignment((distances / sizes).sum(axis=0))[1]]])


@cache
def completion(shape: str, count: int) -> Floats:
    """(all nodes, count): the weights that give each node from those that are present.

    A missing node takes the least-norm weights on the boundary of its face or cell that reproduce quadratics. For
    order 2 that is the serendipity element's own geometry, and two neighbours always agree on their face.
    """
    degree, present = layout(shape, count)
    nodes, entity_vertices = reference_nodes(shape, degree), _entity_vertices(shape, degree)
    factors = np.hstack([np.ones((len(nodes), 1)), nodes]).T
    quadratics = np.array([a * b for a, b in combinations_with_replacement(factors, 2)])
    weights = np.eye(len(nodes))
    for node in np.flatnonzero(~present):
        around = present & (entity_vertices <= entity_vertices[node]).all(axis=1)
        weights[node, around] = np.linalg.lstsq(quadratics[:, around], quadratics[:, node], rcond=1e-10)[0]
    return weights[:, present]


def _vertex_weights(shape: str, degree: int) -> Floats:
    """(nodes, vertices): each node of a straight element as a weighted mean of its vertices."""
    return tabulate(shape, 1, reference_nodes(shape, degree))[0]


def _entity_vertices(shape: str, degree: int) -> Mask:
    """(nodes, vertices): the vertices of the edge, face or cell that each node is inside."""
    return _vertex_weights(shape, degree) > 1e-9
