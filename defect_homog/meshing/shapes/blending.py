"""Transfinite blending: a smooth map from each straight simplex onto the true geometry, for elements of any degree.

A curved edge or face is displaced by the product of its barycentric coordinates times a polynomial. The same
expression extends the displacement into every element around it, as in Szabo and Babuska's blending. The map's k-th
derivatives are then of order h^k, which elements of high degree need for their full rate of convergence.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.elements import SIMPLEX, quadrature
from defect_homog.meshing.shapes.linear_mesh import LinearMesh, surfaces_of_entities
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.topology import barycentric, entities_of, find, local_entities

#: The polynomial's degree on edges (2 vertices) and on faces (3). These fit a 45-degree arc to 1e-13 and 1e-8.
_DEGREE = {2: 8, 3: 5}


@dataclass(frozen=True, eq=False)
class Displacements:
    """Polynomial displacements that take some straight edges, or some flat faces, onto curved surfaces."""

    entities: Ints  #: (n, 2 or 3): the sorted vertices of each edge or face
    coefficients: Floats  #: (n, monomials, d); the constant comes first

    def at(self, points: Floats, vertices: Ints, weights: Floats) -> Floats:
        """The displacements (n, m, d) in simplices `vertices` (n, size), at barycentric coordinates `weights` (n, m,
        size).

        Each row of `vertices` must be sorted, and indexes `points`.
        """
        total = np.zeros((*weights.shape[:2], self.coefficients.shape[2]))
        for local in local_entities(vertices.shape[1], self.entities.shape[1]):
            rows = find(vertices[:, local], self.entities)
            curved = np.flatnonzero(rows >= 0)
            projections = weights[curved] @ _projections(points[vertices[curved]], local)
            total[curved] += _basis(weights[curved][..., local], projections) @ self.coefficients[rows[curved]]
        return total


def _projections(corners: Floats, local: Ints) -> Floats:
    """(n, size, entity's size): the barycentric weights of each corner's projection on an edge or a face.

    The polynomial is constant along these projections, so that the long sides of a thin element stay parallel.
    """
    sides = corners[:, local[1:]] - corners[:, local[:1]]
    along = np.linalg.solve(sides @ sides.mT, sides @ (corners - corners[:, local[:1]]).mT).mT
    projections = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2).clip(min=0)
    return projections / projections.sum(axis=2, keepdims=True)


def _basis(weights: Floats, projections: Floats) -> Floats:
    """The basis (..., monomials) of an edge's or face's displacement: its bubble function times monomials."""
    size = weights.shape[-1]
    centred = projections[..., 1:] - 1 / size
    exponents = np.array([e for e in product(range(_DEGREE[size] + 1), repeat=size - 1) if sum(e) <= _DEGREE[size]])
    powers = np.polynomial.polynomial.polyvander(centred, _DEGREE[size])
    values = weights.prod(axis=-1, keepdims=True)
    for axis, exponent in enumerate(exponents.T):
        values = values * powers[..., axis, exponent]
    return values


@dataclass(frozen=True, eq=False)
class GeometryMap:
    """A linear mesh, and the displacements that curve it."""

    linear: LinearMesh
    curving: tuple[Displacements, ...]  #: the displacements of edges, then in 3D those of faces

    def displacements(self, elements: Ints, weights: Floats) -> Floats:
        """(n, points, d): from the straight element to the curved one, at barycentric weights (n, points, d + 1)."""
        linear = self.linear
        vertices, in_layer = linear.simplices[elements], elements >= linear.first_in_layer
        total = self._blend(vertices, weights)
        if in_layer.any():
            # In a boundary layer, blend linearly from the outer surface to the inner one. Both then have
            # the same interpolation error, so the layer keeps its thickness.
            layer_nodes, within = linear.layer_nodes[elements[in_layer] - linear.first_in_layer], weights[in_layer]
            total[in_layer] = 0
            for ends in np.moveaxis(layer_nodes, 2, 0):
                share = within @ (ends == vertices[in_layer])[..., None]
                on_surface = within @ linear.points[ends] + self._blend(ends, within)
                total[in_layer] += share * on_surface
            total[in_layer] -= within @ linear.points[vertices[in_layer]]
        return total

    def _blend(self, vertices: Ints, weights: Floats) -> Floats:
        order = np.argsort(vertices, axis=1)
        vertices, weights = np.take_along_axis(vertices, order, 1), np.take_along_axis(weights, order[:, None], 2)
        for i in range(1, vertices.shape[1]):  # a vertex that is listed twice counts once
            repeated = vertices[:, i] == vertices[:, i - 1]
            weights[repeated, :, i] += weights[repeated, :, i - 1]
            weights[repeated, :, i - 1] = 0
        total = np.zeros((*weights.shape[:2], self.linear.dimension))
        return sum((curving.at(self.linear.points, vertices, weights) for curving in self.curving), total)

    def bent(self, edges: Ints, coefficients: Floats) -> Self:
        """A copy with `coefficients` (n, leading monomials, d) added to the displacements of `edges` (n, 2)."""
        old = self.curving[0]
        entities, rows = entities_of(np.concatenate([old.entities, edges]), 2)
        total = np.zeros((len(entities), *old.coefficients.shape[1:]))
        total[rows[: len(old.entities), 0]] = old.coefficients
        np.add.at(total[:, : coefficients.shape[1]], rows[len(old.entities) :, 0], coefficients)
        return replace(self, curving=(Displacements(entities, total), *self.curving[1:]))

    def curved_elements(self) -> Ints:
        """The elements that are not straight."""
        simplices = self.linear.simplices
        edges = simplices[:, local_entities(simplices.shape[1], 2)]
        curved = (find(edges, self.curving[0].entities) >= 0).any(axis=1)
        return np.flatnonzero(curved | (np.arange(len(simplices)) >= self.linear.first_in_layer))


def curve(linear: LinearMesh) -> GeometryMap:
    """Fit the displacements that put every edge and facet on the surfaces that it belongs to."""
    facet_ids, surface_ids = linear.on_surfaces
    facets, surfaces = linear.facets[0][facet_ids], linear.surfaces
    edges = _edge_displacements(linear)
    if linear.dimension < 3:
        return GeometryMap(linear, (edges,))
    curved = surfaces.curved[surface_ids]
    faces, face_surfaces = surfaces_of_entities(facets[curved], surface_ids[curved], 3)
    samples = _fitting_points(3)
    weights = np.broadcast_to(samples, (len(faces), *samples.shape))
    start = samples @ linear.points[faces] + edges.at(linear.points, faces, weights)
    residual = surfaces[face_surfaces[:, None, :1]].project(start) - start
    return GeometryMap(linear, (edges, Displacements(faces, np.linalg.pinv(_basis(samples, samples)) @ residual)))


def _fitting_points(size: int) -> Floats:
    """The barycentric coordinates at which an edge (`size` 2) or a face (3) is fitted by least squares."""
    points = quadrature(SIMPLEX[size - 1], 2 * (_DEGREE[size] + size))[0]
    return barycentric(np.sort(points, axis=0) if size == 2 else points)


def _edge_displacements(linear: LinearMesh) -> Displacements:
    samples = _fitting_points(2)
    if linear.dimension == 1:
        return Displacements(np.zeros((0, 2), dtype=np.int64), np.zeros((0, _DEGREE[2] + 1, 1)))
    edges, edge_surfaces = linear.edges_on_surfaces
    curved = np.flatnonzero(linear.surfaces.curved[edge_surfaces].any(axis=1))
    surfaces, ends = linear.surfaces[edge_surfaces[curved, None]], linear.points[edges[curved]]

    # Points of the chord that project to equal steps along a circular arc of the same height.
    middle = ends.mean(axis=1, keepdims=True)
    angle = 4 * np.arctan(2 * length(surfaces.project(middle) - middle) / length(ends[:, :1] - ends[:, 1:]))
    weights = samples * np.sinc(samples * np.minimum(angle, 2)[..., None] / np.pi)
    moves = surfaces.project(weights / weights.sum(axis=2, keepdims=True) @ ends) - samples @ ends

    # A shape that ends on a cell face curves the edges of the opposite face too.
    masters, reverse = linear.periodic_classes(edges)
    source = np.full(masters.max() + 1, -1)
    source[masters[curved]] = np.arange(len(curved))
    bent = np.flatnonzero(source[masters] >= 0)
    rows = source[masters[bent]]
    moves = np.where((reverse[bent] != reverse[curved[rows]])[:, None, None], moves[rows, ::-1], moves[rows])
    return Displacements(edges[bent], np.linalg.pinv(_basis(samples, samples)) @ moves)
