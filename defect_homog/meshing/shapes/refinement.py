"""Refinement by splitting edges. Each piece of an element keeps the curved geometry map of that parent element."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.elements import SIMPLEX, reference_nodes
from defect_homog.meshing.shapes.blending import GeometryMap
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.topology import barycentric, find, local_entities, unique_rows


@dataclass(frozen=True, eq=False)
class Refinement:
    cell: GeometryMap
    fractional: Floats  #: (vertices, d), before curving
    simplices: Ints  #: (pieces, d + 1)
    parents: Ints  #: (pieces,)
    weights: Floats  #: (pieces, d + 1, d + 1): each vertex's barycentric coordinates in the parent

    @classmethod
    def whole(cls, cell: GeometryMap) -> Self:
        """No refinement: each element is its own only piece."""
        linear = cell.linear
        count, size = linear.simplices.shape
        weights = np.broadcast_to(np.eye(size), (count, size, size))
        return cls(cell, linear.fractional, linear.simplices, np.arange(count), weights)

    def curved(self) -> Self:
        """The pieces of curved elements."""
        kept = np.isin(self.parents, self.cell.curved_elements())
        return replace(self, simplices=self.simplices[kept], parents=self.parents[kept], weights=self.weights[kept])

    def nodes(self, degree: int) -> Floats:
        """The fractional coordinates (pieces, nodes, d) of Lagrange nodes on the curved pieces."""
        weights = barycentric(reference_nodes(SIMPLEX[self.cell.linear.dimension], degree))
        places = weights @ self.fractional[self.simplices]
        curved = np.isin(self.parents, self.cell.curved_elements())
        moves = self.cell.displacements(self.parents[curved], weights @ self.weights[curved])
        places[curved] += moves @ np.linalg.inv(self.cell.linear.edges)
        return places

    def halve(self, edges: Ints) -> Self:
        rank = unique_rows(self.fractional)[1]  # so that periodic images run the same way
        return self.split(np.take_along_axis(edges, np.argsort(rank[edges], axis=1), axis=1), 0.5)

    def split(self, edges: Ints, ratio: float) -> Self:
        """Cut each edge (n, 2) at this ratio from its first end, and every simplex around it.

        All simplices take their edges in one order, which no translation changes. So they stay conforming.
        """
        start, end = self.fractional[edges[:, 0]], self.fractional[edges[:, 1]]
        sizes = length(np.einsum("na,ab->nb", end - start, self.cell.linear.edges)).astype(np.float32)
        order = np.lexsort([*start.T, *end.T, -sizes])
        edges, added = edges[order], (start + ratio * (end - start))[order]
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
            place = (weights[first] + ratio * (weights[second] - weights[first]))[:, None]
            simplices = np.concatenate([np.where(dropped, vertex, simplices) for dropped in (first, second)])
            weights = np.concatenate([np.where(dropped[..., None], place, weights) for dropped in (first, second)])
            parents = np.tile(parents, 2)
        simplices, parents, weights = map(np.concatenate, zip(*done, strict=True))
        fractional = np.concatenate([self.fractional, added])
        return replace(self, fractional=fractional, simplices=simplices, parents=parents, weights=weights)
