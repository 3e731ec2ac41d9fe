"""Mesh topology on plain arrays. An entity (an edge, a facet or a simplex) is a row of vertex numbers."""

from itertools import combinations

import numpy as np

from defect_homog.base.arrays import Floats, Ints


def unique_rows(rows: Ints | Floats) -> tuple[Ints, Ints]:
    """The index at which each distinct row first occurs, and each row's number among the distinct ones.

    This is `np.unique` along axis 0, with its index and inverse, but far quicker.
    """
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """As `unique_rows`, but the distinct rows are numbered in the order in which they first occur."""
    first, numbers = unique_rows(rows)
    return np.sort(first), np.argsort(np.argsort(first))[numbers]


def padded_rows(rows: Ints, values: Ints, count: int) -> Ints:
    """(count, most): the distinct `values` that are paired with each of `count` rows, in order, padded with -1."""
    pairs = np.column_stack([rows, values])
    rows, values = pairs[unique_rows(pairs)[0]].T
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((count, place.max(initial=0) + 1), -1)
    table[rows, place] = values
    return table


def local_entities(vertices: int, size: int) -> Ints:
    """(entities, size): every choice of `size` of a simplex's vertices, such as its edges for 2."""
    return np.array(list(combinations(range(vertices), size)), dtype=np.int64).reshape(-1, size)


def entities_of(simplices: Ints, size: int) -> tuple[Ints, Ints]:
    """The distinct entities (n, size) of these simplices, each sorted, and each simplex's indices into them."""
    local = local_entities(simplices.shape[1], size)
    entities = np.sort(simplices[:, local], axis=2).reshape(-1, size)
    first, numbers = unique_rows(entities)
    return entities[first], numbers.reshape(-1, len(local))


def find(wanted: Ints, among: Ints) -> Ints:
    """The row of `among` that has the same vertices as each of `wanted` (..., size), or -1."""
    if not len(among):
        return np.full(wanted.shape[:-1], -1)
    powers = np.uint64(max(wanted.max(initial=0), among.max()) + 1) ** np.arange(among.shape[1], dtype=np.uint64)
    keys, known = (np.sort(rows, axis=-1).astype(np.uint64) @ powers for rows in (wanted, among))
    order = np.argsort(known)
    rows = order[np.searchsorted(known[order], keys).clip(max=len(among) - 1)]
    return np.where(known[rows] == keys, rows, -1)


def facet_neighbours(facets: Ints) -> Ints:
    """For facets (..., nodes): the flat index of the other one that has the same nodes, or -1 if there is none."""
    numbers = unique_rows(np.sort(facets.reshape(-1, facets.shape[-1]), axis=1))[1]
    places = np.arange(len(numbers))
    others = np.bincount(numbers, places).astype(np.int64)[numbers] - places
    return np.where(np.bincount(numbers)[numbers] == 2, others, -1).reshape(facets.shape[:-1])


def components(count: int, starts: Ints, ends: Ints) -> Ints:
    """(count,): the connected component of each vertex of the graph with these edges."""
    from scipy.sparse import coo_array, csgraph  # slow to load

    starts, ends = np.broadcast_arrays(starts, ends)
    graph = coo_array((np.ones(starts.size, dtype=bool), (starts.ravel(), ends.ravel())), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def periodic_keys(masters: Ints, shifts: Ints) -> Ints:
    """A key (n, size) for each node of some entities, which is the same in every periodic image of the entity.

    `masters` (n, size) are the nodes' periodic masters, and `shifts` (n, size, d) their positions in whole cells.
    """
    relative, d = shifts - shifts.min(axis=1, keepdims=True), shifts.shape[2]
    return masters * 2**d + relative @ 2 ** np.arange(d)


def barycentric(reference_points: Floats) -> Floats:
    return np.column_stack([1 - reference_points.sum(axis=1), reference_points])


def signed_volumes(corners: Floats) -> Floats:
    """d! times the volumes of simplices with these corners (n, d + 1, d)."""
    return determinants(corners[:, 1:] - corners[:, :1])


def determinants(matrices: Floats) -> Floats:
    """As `np.linalg.det`, which is ten times slower on matrices of size 2 and 3."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) < 3:
        return m[0, 0] if len(m) == 1 else m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    return np.sum([m[0, i] * (m[1, i - 2] * m[2, i - 1] - m[1, i - 1] * m[2, i - 2]) for i in range(3)], axis=0)
