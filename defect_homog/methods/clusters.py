"""List the clusters of one, two or three defects in a periodic N^d supercell, and sum their interactions.

Clusters that are translates of each other are listed once. A cluster's `size` is its number of defects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from defect_homog.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Clusters:
    sites: Ints  #: (n, size, d)
    states: Ints  #: (n, size), 1 for the first defect kind

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def size(self) -> int:
        return self.sites.shape[1]


@lru_cache(maxsize=4)
def cluster_shapes(N: int, d: int, size: int) -> tuple[Ints, Floats]:
    """One set of sites (n, size, d) for each class of translates, and the number (n,) of such sets per cell.

    That density is 1, unless a translation maps the set onto itself.
    """
    cells, grid = N**d, (N,) * d
    if size == 1:
        return np.zeros((1, 1, d), dtype=np.int32), np.ones(1)
    others = 1 + np.array([np.arange(cells - 1)] if size == 2 else np.triu_indices(cells - 1, 1))
    flat = np.concatenate([np.zeros_like(others[:1]), others])
    sites = np.array(np.unravel_index(flat, grid), dtype=np.int32)  # (d, size, sets)
    codes = []
    for origin in range(size):
        moved = np.ravel_multi_index(tuple(sites - sites[:, origin, None]), grid, mode="wrap")
        codes.append(cells ** np.arange(size)[::-1] @ np.sort(moved, axis=0))
    _, first, copies = np.unique(np.min(codes, axis=0), return_index=True, return_counts=True)
    return sites.T[first], copies / size


def neighbour_offsets(d: int) -> Ints:
    """(n, d): the offsets to a cell's neighbours, one of each opposite pair. In 2D, diagonal ones are included."""
    return np.array([[1, 0], [0, 1], [1, -1], [1, 1]]) if d == 2 else np.eye(d, dtype=np.int64)


def cluster_count(N: int, d: int, size: int, kinds: int) -> int:
    """The number of clusters, by Burnside's lemma, without listing them."""
    cells = N**d
    own_images = size**d - 1 if N % size == 0 else 0  # translations of order `size`
    through_origin = (1, cells - 1, (cells - 1) * (cells - 2) // 2)[size - 1]
    return (through_origin + own_images) // size * kinds**size


def list_clusters(N: int, d: int, size: int, kinds: int, indices: Ints) -> Clusters:
    """The clusters with these numbers. The sites vary slowest, then the first defect's kind, and so on."""
    shape, assignment = np.divmod(indices, kinds**size)
    states = 1 + np.stack(np.unravel_index(assignment, (kinds,) * size), axis=1)
    return Clusters(cluster_shapes(N, d, size)[0][shape], states)


def coefficient_by_kind(N: int, d: int, size: int, weights: Floats, interactions: Floats) -> Floats:
    """(kinds, loads, loads): each defect kind's contribution to the coefficient of eta^size.

    That coefficient is the mean interaction of such clusters per cell. The defects of a cluster share it equally.
    """
    kinds, shape = len(weights), interactions.shape[1:]
    density = cluster_shapes(N, d, size)[1]
    totals = np.tensordot(density, interactions.reshape(len(density), kinds**size, *shape), 1)
    shares = np.zeros((kinds, *shape))
    for members, total in zip(product(range(kinds), repeat=size), totals, strict=True):
        for kind in members:
            shares[kind] += weights[list(members)].prod() * total / size
    return shares


def pair_map(N: int, d: int, kinds: int, interactions: Floats) -> Floats:
    """(kinds, kinds, N, ..., N, loads, loads): entry [a, b, k] is the interaction of kind a at 0 with kind b at k."""
    clusters = list_clusters(N, d, 2, kinds, np.arange(len(interactions)))
    (a, b), offsets = clusters.states.T - 1, clusters.sites[:, 1].T
    pairs = np.zeros((kinds, kinds, *(N,) * d, *interactions.shape[1:]))
    pairs[b, a, *(-offsets % N)] = interactions
    pairs[a, b, *offsets] = interactions
    return pairs


def inclusion_exclusion(excess: Callable[[Clusters], Floats], clusters: Clusters) -> Floats:
    """Interactions from `excess`, which gives T(D) - T({}) for each cluster D."""
    total = excess(clusters)
    for size in range(1, clusters.size):
        for members in map(list, combinations(range(clusters.size), size)):
            subsets = Clusters(clusters.sites[:, members], clusters.states[:, members])
            total = total + (-1) ** (clusters.size - size) * excess(subsets)
    return total
