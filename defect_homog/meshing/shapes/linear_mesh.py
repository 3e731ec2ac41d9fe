"""The straight-sided periodic mesh of a drawing, and which of its facets lie on which surface."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.shapes.geometry import ImplicitSurfaces
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.topology import entities_of, signed_volumes, unique_rows

#: A facet of a cylinder's cap may have all its vertices on the rim, so planes win ties by this much.
_PLANE_BIAS = 1e-6
#: A needle has one edge that is this much shorter than another.
_NEEDLE = 0.1


@dataclass(frozen=True, eq=False)
class LinearMesh:
    edges: Floats  #: (d, d), the lattice, with a longest side of 1
    surfaces: ImplicitSurfaces
    fractional: Floats  #: (vertices, d), along the lattice vectors; periodic images agree to the last bit
    simplices: Ints  #: (elements, d + 1)
    inside: Mask  #: (shapes, elements)
    #: (elements, d + 1, 2), for the last few elements, which fill thin layers: the outer and the inner end of
    #: the column across the layer that each of their vertices belongs to
    layer_nodes: Ints

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @property
    def first_in_layer(self) -> int:
        return len(self.simplices) - len(self.layer_nodes)

    @cached_property
    def points(self) -> Floats:
        return self.fractional @ self.edges

    @cached_property
    def facets(self) -> tuple[Ints, Ints]:
        """Their vertices (facets, d), and the elements on either side (facets, 2): twice the same on a cell face."""
        facets, numbers = entities_of(self.simplices, self.dimension)
        elements = np.arange(len(numbers)).repeat(numbers.shape[1])
        between = np.tile([len(numbers), 0], (len(facets), 1))
        np.minimum.at(between[:, 0], numbers.ravel(), elements)
        np.maximum.at(between[:, 1], numbers.ravel(), elements)
        return facets, between

    def check(self) -> None:
        """Raise InputError unless the elements fill the cell once, and match across it."""
        facets, between = self.facets
        twins = np.bincount(self.periodic_classes(facets[between[:, 0] == between[:, 1]])[0])
        if (twins != 2).any():
            raise InputError("the elements leave a gap, or do not match across the cell")
        volumes = np.abs(signed_volumes(self.fractional[self.simplices])) / factorial(self.dimension)
        if not (volumes.min() > 1e-20 and abs(volumes.sum() - 1) < 1e-11):
            raise InputError("some elements are flat, or overlap")

    @cached_property
    def on_surfaces(self) -> tuple[Ints, Ints]:
        """Pairs of a facet and a surface that it lies on, for the cell's faces and the boundary of each shape."""
        facets, between = self.facets
        outer = np.flatnonzero(between[:, 0] == between[:, 1])
        on_face = (self.fractional[facets[outer]][..., None] == [0, 1]).all(axis=1).reshape(len(outer), -1)
        pairs = [(outer, on_face.argmax(axis=1))]
        for shape, inside in enumerate(self.inside):
            bounding = np.flatnonzero(inside[between[:, 0]] != inside[between[:, 1]])
            own = np.flatnonzero(self.surfaces.owners == shape)
            surfaces = self.surfaces[own]
            misfit = np.abs(surfaces.distance(self.points[facets[bounding], None])[0]).max(axis=1)
            pairs.append((bounding, own[(misfit + _PLANE_BIAS * surfaces.curved).argmin(axis=1)]))
        which, surface_ids = map(np.concatenate, zip(*pairs, strict=True))
        return which, surface_ids

    @cached_property
    def _masters(self) -> Ints:
        return unique_rows(self.fractional % 1)[1]

    def needles(self, elements: Ints) -> tuple[Ints, Ints]:
        """Of those among these triangles that are needles: the short edges (n, 2), and the tips (n,)."""
        turns = self.simplices[elements][:, [[0, 1, 2], [1, 2, 0], [2, 0, 1]]]
        sizes = length(self.points[turns[..., 0]] - self.points[turns[..., 1]])
        found = turns[sizes < _NEEDLE * sizes.max(axis=1, keepdims=True)]
        return found[:, :2], found[:, 2]

    def with_images(self, vertices: Ints) -> Ints:
        return np.flatnonzero(np.isin(self._masters, self._masters[vertices]))

    def periodic_classes(self, entities: Ints) -> tuple[Ints, Mask]:
        """One number for all periodic images of each part (n, size), and which way round each image lists its ends."""
        upper = self.fractional[entities] == 1
        upper &= ~upper.all(axis=1, keepdims=True)
        codes = 8 * self._masters[entities] + upper @ (1 << np.arange(self.dimension))
        return unique_rows(np.sort(codes, axis=1))[1], codes[:, 0] > codes[:, -1]


def surfaces_of_entities(facets: Ints, surface_ids: Ints, size: int) -> tuple[Ints, Ints]:
    """The parts (n, size) of facets that lie on `surface_ids`, and all the walls of each (n, most), padded with -1."""
    entities, numbers = entities_of(facets, size)
    pairs = np.column_stack([numbers.ravel(), surface_ids.repeat(numbers.shape[1])])
    part, surface_id = pairs[unique_rows(pairs)[0]].T
    place = np.arange(len(part)) - np.searchsorted(part, part)
    table = np.full((len(entities), place.max(initial=0) + 1), -1)
    table[part, place] = surface_id
    return entities, table


def made_periodic(fractional: Floats, tolerance: float) -> Floats:
    """Nodes that are nearly on a face are put on it, and there nearly equal coordinates become equal."""
    fractional = np.where(np.abs(fractional - 0.5) > 0.5 - tolerance, fractional > 0.5, fractional)
    outer = np.flatnonzero((np.abs(fractional - 0.5) == 0.5).any(axis=1))
    for values in fractional.T:
        order = outer[np.argsort(values[outer])]
        order = order[(values[order] > 0) & (values[order] < 1)]
        is_new = np.diff(values[order], prepend=-1) > tolerance
        values[order] = values[order[is_new]][np.cumsum(is_new) - 1]
    return fractional
