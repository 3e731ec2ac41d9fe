"""Refinement by splitting edges. Each piece of an element keeps the curved geometry map of that parent element."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.cell_mesh import on_grid
from defect_homog.meshing.elements import SIMPLEX, reference_nodes
from defect_homog.meshing.shapes.blending import GeometryMap
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.topology import barycentric, entities_of, find, local_entities, unique_rows


@dataclass(frozen=True, eq=False)
class Refinement:
    """The simplices, or *pieces*, into which the elements of a curved mesh have been cut."""

    mapping: GeometryMap
    fractional: Floats  #: (vertices, d), before curving
    simplices: Ints  #: (pieces, d + 1)
    parents: Ints  #: (pieces,): the element that each was cut from
    weights: Floats  #: (pieces, d + 1, d + 1): each vertex's barycentric coordinates in the parent

    @classmethod
    def whole(cls, mapping: GeometryMap) -> Self:
        """No refinement: each element is its own only piece."""
        linear = mapping.linear
        count, size = linear.simplices.shape
        weights = np.broadcast_to(np.eye(size), (count, size, size))
        return cls(mapping, linear.fractional, linear.simplices, np.arange(count), weights)

    def curved(self) -> Self:
        """The pieces of curved elements."""
        kept = np.isin(self.parents, self.mapping.curved_elements())
        return replace(self, simplices=self.simplices[kept], parents=self.parents[kept], weights=self.weights[kept])

    def nodes(self, degree: int) -> Floats:
        """The fractional coordinates (pieces, nodes, d) of Lagrange nodes on the curved pieces."""
        weights = barycentric(reference_nodes(SIMPLEX[self.mapping.linear.dimension], degree))
        positions = weights @ self.fractional[self.simplices]
        curved = np.isin(self.parents, self.mapping.curved_elements())
        moves = self.mapping.displacements(self.parents[curved], weights @ self.weights[curved])
        positions[curved] += moves @ np.linalg.inv(self.mapping.linear.edges)
        return positions

    def facets_on(self, facets: Ints) -> Ints:
        """(n, 2): the piece and the local number of every facet that is part of one of the linear mesh's `facets`."""
        parents = self.mapping.linear.simplices
        size = parents.shape[1]
        others = np.array([np.delete(np.arange(size), vertex) for vertex in range(size)])  # the facet opposite each
        wanted = find(parents[:, others], self.mapping.linear.facets[0][facets]) >= 0
        lies_on = (self.weights[:, others] == 0).all(axis=2)  # (pieces, own facet, parent's facet)
        return np.argwhere((lies_on & wanted[self.parents, None]).any(axis=2))

    def layered(self, singular: Ints, levels: Floats) -> Self:
        """Cut each simplex that has both `singular` and other vertices into layers around the singular ones.

        Each edge from a singular vertex s to another vertex t gets new vertices s + r (t - s), for the increasing
        `levels` r. A layer is then the Cartesian product of the simplex of the s, that of the t, and an interval of r.
        It gets the *staircase* triangulation, which has one simplex for each monotone path through that product. This
        conforms to those of its neighbours, since all take their vertices in one order.
        """
        size, is_singular = self.simplices.shape[1], np.isin(self.simplices, singular)
        order = np.lexsort((self._vertex_order[self.simplices], ~is_singular))
        simplices = np.take_along_axis(self.simplices, order, axis=1)
        weights = np.take_along_axis(self.weights, order[..., None], axis=1)
        edges = entities_of(simplices[is_singular.any(axis=1)], 2)[0]
        spokes = edges[np.isin(edges, singular).sum(axis=1) == 1]
        start, end = self.fractional[np.where(np.isin(spokes[:, :1], singular), spokes, spokes[:, ::-1]).T]
        added = start[:, None] + on_grid(levels[:, None] * (end - start)[:, None])

        counts, ratios = is_singular.sum(axis=1), np.r_[0, levels, 1]
        whole = counts % size == 0
        found = [(self.simplices[whole], self.parents[whole], self.weights[whole])]
        for count in range(1, size):
            chosen, (s, t, level) = counts == count, _staircases(count, size, len(levels))
            ends = np.stack([simplices[chosen][:, s], simplices[chosen][:, t]], axis=-1)
            new = len(self.fractional) + find(ends, spokes) * len(levels) + level - 1
            vertices = np.select([level == 0, level > len(levels)], [ends[..., 0], ends[..., 1]], new)
            positions = (1 - ratios[level, None]) * weights[chosen][:, s] + ratios[level, None] * weights[chosen][:, t]
            found.append(
                (vertices.reshape(-1, size), self.parents[chosen].repeat(len(s)), positions.reshape(-1, size, size))
            )
        simplices, parents, weights = map(np.concatenate, zip(*found, strict=True))
        fractional = np.concatenate([self.fractional, added.reshape(-1, size - 1)])
        return replace(self, fractional=fractional, simplices=simplices, parents=parents, weights=weights)

    @property
    def _vertex_order(self) -> Ints:
        """(vertices,): a translation-invariant order of the vertices, so that periodic images are cut alike."""
        return unique_rows(self.fractional)[1]

    def halve(self, edges: Ints) -> Self:
        """Cut each edge (n, 2) at its midpoint, and every simplex around it.

        All simplices take their edges in one translation-invariant order. So they stay conforming.
        """
        edges = np.take_along_axis(edges, np.argsort(self._vertex_order[edges], axis=1), axis=1)
        start, end = self.fractional[edges[:, 0]], self.fractional[edges[:, 1]]
        sizes = length(np.einsum("na,ab->nb", end - start, self.mapping.linear.edges)).astype(np.float32)
        order = np.lexsort([*start.T, *end.T, -sizes])
        edges, added = edges[order], (start + on_grid((end - start) / 2))[order]
        simplices, parents, weights = self.simplices, self.parents, self.weights
        local = local_entities(simplices.shape[1], 2)
        done = []
        while len(simplices):
            rows = find(simplices[:, local], edges)
            row = np.where(rows < 0, len(edges), rows).min(axis=1)
            cut = row < len(edges)
            done.append((simplices[~cut], parents[~cut], weights[~cut]))
            simplices, parents, weights, row = simplices[cut], parents[cut], weights[cut], row[cut]
            first, second = (simplices == edges[row, side, None] for side in (0, 1))
            vertex = len(self.fractional) + row[:, None]
            place = (weights[first] + weights[second])[:, None] / 2
            simplices = np.concatenate([np.where(dropped, vertex, simplices) for dropped in (first, second)])
            weights = np.concatenate([np.where(dropped[..., None], place, weights) for dropped in (first, second)])
            parents = np.tile(parents, 2)
        simplices, parents, weights = map(np.concatenate, zip(*done, strict=True))
        fractional = np.concatenate([self.fractional, added])
        return replace(self, fractional=fractional, simplices=simplices, parents=parents, weights=weights)


def _staircases(count: int, size: int, cuts: int) -> Ints:
    """The staircase triangulation of the layers of one simplex, in the notation of `Refinement.layered`.

    The first `count` of the simplex's `size` vertices are singular. The result (3, pieces, size) gives each vertex of
    each piece as its s, its t and its level, from 0 to `cuts` + 1.
    """
    steps = np.repeat(np.eye(3, dtype=int), [count - 1, size - count - 1, 1], axis=0)
    pieces = []
    for layer in range(cuts + 1):
        for path in sorted(set(permutations(map(tuple, steps.tolist())))):
            corners = np.cumsum([(0, count, layer), *path], axis=0)
            # At the first level all the t coincide, and at the last all the s, which leaves some pieces flat.
            distinct = {(s * (level <= cuts), t * (level > 0), level) for s, t, level in corners.tolist()}
            pieces += [corners] * (len(distinct) == size)
    return np.moveaxis(np.array(pieces), 2, 0)
