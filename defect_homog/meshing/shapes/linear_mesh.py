"""The straight-sided periodic meshes of a geometry, and which of their facets lie on which surface or crack.

A *group* is a set of states that share one mesh. An *entity* is a vertex, an edge or a facet, as a row of vertices.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import NamedTuple, Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.material.interfaces import Cap
from defect_homog.meshing.cell_mesh import on_grid
from defect_homog.meshing.shapes.geometry import CELL, Geometry, ImplicitSurfaces, ball_of
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.topology import entities_of, find, padded_rows, periodic_keys, signed_volumes, unique_rows

#: A facet of a cylinder's end may have all its vertices on the rim, so a plane is preferred by this margin.
_PLANE_BIAS = 1e-6
#: A needle is a triangle with one edge that is this much shorter than another.
_NEEDLE = 0.1
#: Gmsh puts the vertices of a crack this close to it, relative to the crack's size.
_ON_CRACK = 1e-6


class Elements(NamedTuple):
    """What a mesh generator returns. The first fields are those of `LinearMesh`."""

    fractional: Floats
    simplices: Ints
    groups: Ints
    holders: Ints
    closed: Floats  #: (n, 1 + d): the width and the place of each gap that is too narrow to mesh, in `Geometry.unit`


@dataclass(frozen=True, eq=False)
class LinearMesh:
    """One mesh of the whole cell for each of the geometry's groups. They share no vertex.

    Their boundaries coincide, and a vertex's copies in the other meshes count among its periodic images. So whatever
    keeps the mesh periodic also keeps the boundary the same in all the groups.
    """

    geometry: Geometry
    surfaces: ImplicitSurfaces
    fractional: Floats  #: (vertices, d); those of periodic images differ by exactly whole numbers
    simplices: Ints  #: (elements, d + 1)
    groups: Ints  #: (elements,): the group whose mesh each belongs to
    holders: Ints  #: (elements, most): the shapes that hold each element, padded with -1
    #: (n, d + 1, 2), for the last n elements, which fill boundary layers: for each of their vertices, the outer and
    #: the inner end of the segment across the layer that it belongs to
    layer_nodes: Ints

    @property
    def dimension(self) -> int:
        return self.geometry.dimension

    @property
    def edges(self) -> Floats:
        """The lattice vectors, in the unit of `points`."""
        return self.geometry.edges

    @property
    def first_in_layer(self) -> int:
        """The number of the first element that belongs to a boundary layer."""
        return len(self.simplices) - len(self.layer_nodes)

    @cached_property
    def points(self) -> Floats:
        return self.fractional @ self.edges

    @cached_property
    def facets(self) -> tuple[Ints, Ints]:
        """Each facet's vertices (facets, d) and its two elements (facets, 2), or on a cell face one element twice."""
        facets, numbers = entities_of(self.simplices, self.dimension)
        elements = np.arange(len(numbers)).repeat(numbers.shape[1])
        between = np.tile([len(numbers), 0], (len(facets), 1))
        np.minimum.at(between[:, 0], numbers.ravel(), elements)
        np.maximum.at(between[:, 1], numbers.ravel(), elements)
        return facets, between

    @cached_property
    def outer(self) -> Ints:
        """The numbers of the facets on the cell's boundary."""
        return np.flatnonzero(np.equal(*self.facets[1].T))

    def snapped(self, tolerance: float) -> Self:
        """The mesh with its periodic images made to agree exactly."""
        return replace(self, fractional=made_periodic(self.fractional, self.facets[0][self.outer], tolerance))

    def check(self) -> None:
        """Raise InputError unless each group's elements fill the cell once, and all match on the cell's boundary."""
        facets, between = self.facets
        classes, groups = self.periodic_classes(facets[self.outer])[0], self.groups[between[self.outer, 0]]
        counts = np.zeros((classes.max() + 1, len(self.geometry.groups)))
        np.add.at(counts, (classes, groups), 1)
        if (counts != 2).any():
            raise InputError("the elements leave a gap, or do not match across the cell")
        volumes = np.abs(signed_volumes(self.fractional[self.simplices])) / factorial(self.dimension)
        if not (volumes.min() > 1e-20 and np.abs(np.bincount(self.groups, volumes) - 1).max() < 1e-11):
            raise InputError("some elements are flat, or overlap")

    @cached_property
    def on_surfaces(self) -> tuple[Ints, Ints]:
        """Two arrays (n,) that pair facets with the surfaces they lie on: cell faces, shapes or flat cracks."""
        facets, shapes = self._boundaries
        pairs = [self._with_nearest_surface(np.r_[self.outer, facets], np.r_[np.full(len(self.outer), CELL), shapes])]
        for number, crack in enumerate(self.geometry.cracks):
            if not isinstance(crack, Cap):  # a cap's facets are already on its ball
                facets = self.crack_facets[number]
                pairs.append((facets, np.full(len(facets), self.crack_surfaces(number)[0])))
        facets, surface_ids = map(np.concatenate, zip(*pairs, strict=True))
        return facets, surface_ids

    @cached_property
    def edges_on_surfaces(self) -> tuple[Ints, Ints]:
        """The edges (n, 2) that lie on surfaces, and those surfaces (n, most), padded with -1."""
        facet_ids, surface_ids = self.on_surfaces
        edges, numbers = entities_of(self.facets[0][facet_ids], 2)
        pairs = [(edges[numbers.ravel()], surface_ids.repeat(numbers.shape[1]))]
        for number, front in enumerate(self.crack_fronts if self.dimension == 3 else ()):
            pairs.append((front, np.full(len(front), self.crack_surfaces(number)[1])))
        edges, surface_ids = map(np.concatenate, zip(*pairs, strict=True))
        return surfaces_of_entities(edges, surface_ids, 2)

    @cached_property
    def crack_facets(self) -> list[Ints]:
        """The numbers of each crack's facets, in the groups that have this crack."""
        return [self._facets_on_crack(number) for number in range(len(self.geometry.cracks))]

    @cached_property
    def crack_fronts(self) -> list[Ints]:
        """Where each crack ends: vertices (n, 1) in 2D, and edges (n, 2) in 3D."""
        found = (entities_of(self.facets[0][facets], self.dimension - 1) for facets in self.crack_facets)
        return [ridges[np.bincount(numbers.ravel()) == 1] for ridges, numbers in found]

    def _facets_on_crack(self, number: int) -> Ints:
        geometry, (facets, between) = self.geometry, self.facets
        crack, (surface, limit) = geometry.cracks[number], (self.surfaces[i] for i in self.crack_surfaces(number))
        candidates: Ints = np.arange(len(facets))
        if isinstance(crack, Cap):
            candidates = self._boundaries[0][self._boundaries[1] == geometry.shapes.index(ball_of(crack))]
        candidates = candidates[geometry.membership[len(geometry.shapes) + number][self.groups[between[candidates, 0]]]]
        corners, tolerance = self.points[facets[candidates]], _ON_CRACK * surface.span
        on_surface = (np.abs(surface.distance(corners)[0]) < tolerance).all(axis=1)
        corners, candidates = corners[on_surface], candidates[on_surface]
        # A facet that has all its vertices on a cap's front may lie on either side, so its centre is tested too.
        centres = self.surfaces[self.crack_surfaces(number)[:1]].project(corners.mean(axis=1, keepdims=True))
        beyond = limit.distance(np.concatenate([corners, centres], axis=1))[0] * (-1 if isinstance(crack, Cap) else 1)
        return candidates[(beyond < tolerance).all(axis=1)]

    def crack_surfaces(self, number: int) -> Ints:
        """The surface on which a crack lies, and the one that limits it."""
        return np.flatnonzero(self.surfaces.owners == len(self.geometry.shapes) + number)

    @cached_property
    def _boundaries(self) -> tuple[Ints, Ints]:
        """Two arrays (n,) that pair facets with the shapes that hold just one of their two elements, shape by shape."""
        sides = np.sort(self.holders[self.facets[1]].reshape(len(self.facets[1]), -1), axis=1)
        is_new = np.diff(sides, prepend=-1, append=-1) != 0
        facets, place = np.nonzero(is_new[:, :-1] & is_new[:, 1:] & (sides >= 0))
        order = np.argsort(sides[facets, place], kind="stable")
        return facets[order], sides[facets, place][order]

    def _with_nearest_surface(self, facets: Ints, owners: Ints) -> tuple[Ints, Ints]:
        """The facets, and of the surfaces of each one's owner, the one on which it lies."""
        known = self.surfaces.owners[:-1]  # they are in order
        first, last = np.searchsorted(known, [owners, owners + 1])
        pair = np.arange(len(facets)).repeat(last - first)
        starts = np.searchsorted(pair, np.arange(len(facets)))
        tried = (first - starts)[pair] + np.arange(len(pair))
        misfit = np.abs(self.surfaces[tried, None].distance(self.points[self.facets[0][facets[pair]]])[0]).max(axis=1)
        return facets, tried[np.lexsort((misfit + _PLANE_BIAS * self.surfaces.curved[tried], pair))[starts]]

    @cached_property
    def _masters(self) -> Ints:
        """(vertices,): one number for all the periodic images of a vertex."""
        masters, outer = np.arange(len(self.fractional)), np.unique(self.facets[0][self.outer])
        first, numbers = unique_rows(self.fractional[outer] % 1)
        masters[outer] = outer[first][numbers]
        return masters

    def with_images(self, vertices: Ints) -> Ints:
        """These vertices and all their periodic images."""
        return np.flatnonzero(np.isin(self._masters, self._masters[vertices]))

    def on_boundary(self, entities: Ints) -> Mask:
        """Whether entities (n, size) lie on the cell's boundary."""
        return find(entities, entities_of(self.facets[0][self.outer], entities.shape[1])[0]) >= 0

    def periodic_classes(self, entities: Ints) -> tuple[Ints, Mask]:
        """One number for all periodic images of each entity (n, size), and whether an image lists its ends reversed."""
        keys = periodic_keys(self._masters[entities], np.floor(self.fractional[entities]).astype(np.int64))
        keys = np.where(self.on_boundary(entities)[:, None], keys, -1 - entities)
        return unique_rows(np.sort(keys, axis=1))[1], keys[:, 0] > keys[:, -1]

    def needles(self, elements: Ints) -> tuple[Ints, Ints]:
        """The short edges (n, 2) and the opposite vertices (n,) of the needles among these triangles."""
        turns = self.simplices[elements][:, [[0, 1, 2], [1, 2, 0], [2, 0, 1]]]
        sizes = length(self.points[turns[..., 0]] - self.points[turns[..., 1]])
        found = turns[sizes < _NEEDLE * sizes.max(axis=1, keepdims=True)]
        return found[:, :2], found[:, 2]


def surfaces_of_entities(simplices: Ints, surface_ids: Ints, size: int) -> tuple[Ints, Ints]:
    """The entities (n, size) of simplices that lie on these surfaces, and each one's surfaces, padded with -1."""
    entities, numbers = entities_of(simplices, size)
    return entities, padded_rows(numbers.ravel(), surface_ids.repeat(numbers.shape[1]), len(entities))


def made_periodic(fractional: Floats, outer: Ints, tolerance: float) -> Floats:
    """Round the coordinates of the boundary nodes `outer`, so that periodic images differ by exactly whole numbers."""
    fractional, outer = fractional.copy(), np.unique(outer)
    for values in fractional.T:
        whole = np.floor(values[outer] + tolerance)
        remainder = values[outer] - whole
        remainder[remainder < tolerance] = 0
        order = np.argsort(remainder)
        is_new = np.diff(remainder[order], prepend=-1) > tolerance
        values[outer[order]] = whole[order] + on_grid(remainder[order[is_new]])[np.cumsum(is_new) - 1]
    return fractional
