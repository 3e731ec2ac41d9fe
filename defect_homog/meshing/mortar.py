"""Intersect the meshes of a cell's opposite faces, and integrate over the pieces, as mortar methods do.

Where opposite faces do not match, no node has a periodic image. Each upper face is then tied weakly to the next cell's
lower face: `dofmap.py` numbers that face's nodes, and `engines/interfaces.py` has the terms that tie them.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import SIMPLEX, facet_nodes, quadrature, tabulate
from defect_homog.meshing.facets import facet_quadrature
from defect_homog.meshing.topology import barycentric

#: Shares of an area below this are rounding errors.
_ROUNDING = 1e-13
#: `_moment_fitted` adds this share of the diagonal to its singular system, and then refines this many times.
_SHIFT, _REFINEMENTS = 1e-11, 4


class MortarRule(NamedTuple):
    """A quadrature rule on each piece, for the cell of unit volume."""

    upper: Floats  #: (pieces, points, d), in the reference cell of the upper facet's element
    lower: Floats  #: (pieces, points, nodes per facet), the values of the lower facet's shape functions
    weights: Floats  #: (pieces, points); a few may be negative


@dataclass(frozen=True, eq=False)
class Overlaps:
    """Segments or triangles, each within one facet of an upper face and opposite one facet of the lower face."""

    mesh: CellMesh
    axes: Ints  #: (pieces,), the lattice vector that leads from the lower face to the upper
    lower: Ints  #: (pieces,), facets, numbered as by `CellMesh.nodes_of_facets`
    upper: Ints  #: (pieces,)
    corners: Floats  #: (pieces, d, d), the fractional coordinates of each vertex, on the lower face
    shares: Floats  #: (pieces,): each one's share of the area of the cell's face

    @classmethod
    def of(cls, mesh: CellMesh, facets: Ints | None = None) -> Self:
        """Intersect these facets on the faces of a parallelepiped, in 2D or 3D; by default, all of them."""
        facets = np.flatnonzero(mesh.faces_of_facets) if facets is None else facets
        d, faces, parts = mesh.dimension, mesh.faces_of_facets[facets], []
        for axis in range(d):
            (lower, below), (upper, above) = (_simplices(mesh, facets[faces == 1 << i]) for i in (axis, axis + d))
            flat = np.delete(below, axis, axis=2)
            i, j, pieces = _intersections(flat, np.delete(above, axis, axis=2))
            shares = np.abs(np.linalg.det(pieces)) * _areas(flat[i])
            parts.append((np.full(len(i), axis), lower[i], upper[j], pieces @ below[i], shares))
        return cls(mesh, *map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def normals(self) -> Floats:
        """(pieces, d): the outward unit normal of the upper face."""
        return np.linalg.inv(self.mesh.unit_lattice).T[self.axes] / self._face_areas[:, None]

    @cached_property
    def _face_areas(self) -> Floats:
        return np.linalg.norm(np.linalg.inv(self.mesh.unit_lattice), axis=0)[self.axes]

    def areas(self, facets: Ints) -> Floats:
        """(pieces,): the whole areas of the `lower` or the `upper` facets, in the cell of unit volume."""
        return face_shares(self.mesh, facets) * self._face_areas

    def coverage(self, chosen: Mask | Ints) -> Floats:
        """For each of the chosen pieces: how much of its lower facet they cover together."""
        facets, places = np.unique(self.lower[chosen], return_inverse=True)
        return (np.bincount(places, self.shares[chosen]) / face_shares(self.mesh, facets))[places]

    @cached_property
    def rule(self) -> MortarRule:
        mesh, d = self.mesh, self.mesh.dimension
        exact_to = 2 * mesh.degree if mesh.cell_type in SIMPLEX.values() else 3 * mesh.degree + 1
        on_piece, weights = quadrature(SIMPLEX[d - 1], exact_to)
        points = barycentric(on_piece) @ self.corners
        weights = np.outer(self.shares * self._face_areas, weights / weights.sum())
        sides, tables = (self.lower, self.upper), []
        for side, facets in enumerate(sides):
            elements, local = np.divmod(facets, mesh.facets_per_element)
            reference, found = mesh.locate(elements, points + side * np.eye(d)[self.axes, None])
            own = facet_nodes(mesh.cell_type, mesh.degree)[local, None]
            tables.append(np.take_along_axis(tabulate(mesh.cell_type, mesh.degree, reference)[0], own, axis=2))
            weights *= found
        for chosen in self.axes == np.arange(d)[:, None]:
            if abs(self.shares[chosen].sum() - 1) < _ROUNDING**0.5:  # no hole reaches these faces
                both = [(facets[chosen], table[chosen]) for facets, table in zip(sides, tables, strict=True)]
                weights[chosen] = _moment_fitted(mesh, weights[chosen], both)
        return MortarRule(reference, tables[0], weights)


def face_shares(mesh: CellMesh, facets: Ints) -> Floats:
    """(n,): how much of its face of a parallelepiped each of these facets takes, if its edges are straight."""
    corners = _simplices(mesh, facets)[1]
    edges = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / max(mesh.dimension - 1, 1)
    return areas.reshape(len(facets), -1).sum(axis=1) if len(facets) else areas


def _simplices(mesh: CellMesh, facets: Ints) -> tuple[Ints, Floats]:
    """Facets as straight simplices, two for a quadrangle: the facet of each, and its fractional vertices (n, d, d)."""
    d, count = mesh.dimension, facet_nodes(mesh.cell_type, 1).shape[1]
    local = np.array([[0, 1, 2], [1, 2, 3]] if count > d else [range(d)])
    return facets.repeat(len(local)), mesh.fractional[mesh.nodes_of_facets(facets)[:, local].reshape(-1, d)]


def _areas(simplices: Floats) -> Floats:
    return np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1])) / simplices.shape[2]


def _intersections(first: Floats, second: Floats) -> tuple[Ints, Ints, Floats]:
    """Cut two sets of segments or triangles (n, vertices, vertices - 1) into the simplices that they have in common.

    Returns each piece's place in either set, and its vertices in the barycentric coordinates of the first.
    """
    i, j = np.unique(np.hstack([_neighbours(first, second), _neighbours(second, first)[::-1]]), axis=1)
    own, other = (np.pad(one, [(0, 0), (0, 0), (0, 1)], constant_values=1) for one in (first[i], second[j]))
    pairs, pieces = np.arange(len(i)), other @ np.linalg.pinv(own)
    pieces[np.abs(pieces) < _ROUNDING] = 0
    for coordinate in range(first.shape[1]):
        kept, pieces = _clipped(pieces, coordinate)
        pairs = pairs[kept]
    order = np.flatnonzero(np.abs(np.linalg.det(pieces)) > _ROUNDING)
    order = order[np.argsort(pairs[order], kind="stable")]
    return i[pairs[order]], j[pairs[order]], pieces[order]


def _neighbours(first: Floats, second: Floats) -> Ints:
    """Candidate pairs (2, n) for intersection. They include all that meet and whose second simplex is the smaller."""
    from scipy.spatial import KDTree  # slow to load

    centres = first.mean(axis=1)
    radii = np.linalg.norm(first - centres[:, None], axis=2).max(axis=1)
    found = KDTree(second.mean(axis=1)).query_ball_point(centres, 2 * radii)
    return np.array([np.arange(len(first)).repeat([*map(len, found)]), [*chain(*found)]], dtype=np.int64)


def _clipped(simplices: Floats, coordinate: int) -> tuple[Ints, Floats]:
    """Clip segments or triangles to where one coordinate is positive. Return each part's parent, and the parts."""
    simplices = np.take_along_axis(simplices, np.argsort(-simplices[..., coordinate, None], axis=1), axis=1)
    count, inside = simplices.shape[1], (simplices[..., coordinate] > 0).sum(axis=1)
    # A vertex of a part is one of the simplex's, (a, a), or is where the edge (a, b) is cut.
    parts = [(count, [(a, a) for a in range(count)]), (1, [(0, b) for b in range(count)])]
    parts += [(2, [(0, 0), (1, 1), (1, 2)]), (2, [(0, 0), (1, 2), (0, 2)])] if count == 3 else []
    owners, pieces = [np.flatnonzero(inside == number) for number, _ in parts], []
    for chosen, (_, edges) in zip(owners, parts, strict=True):
        starts, ends = (simplices[chosen][:, vertices] for vertices in np.transpose(edges))
        height, drop = starts[..., coordinate, None], (starts - ends)[..., coordinate, None]
        pieces.append(starts + np.divide(height, drop, out=np.zeros_like(drop), where=drop > 0) * (ends - starts))
    return np.concatenate(owners), np.concatenate(pieces)


def _moment_fitted(mesh: CellMesh, weights: Floats, sides: list[tuple[Ints, Floats]]) -> Floats:
    """The closest weights that integrate the shape functions of both faces exactly, as the patch test requires.

    They differ from the given ones where facets have curved edges, or are quadrangles other than parallelograms.
    `sides` has, for either face, each piece's facet and the values (pieces, points, nodes) of its shape functions.
    """
    from scipy.sparse.linalg import splu

    exact, blocks = np.zeros(len(mesh.fractional)), []
    for facets, values in sides:
        nodes = np.broadcast_to(mesh.nodes_of_facets(facets)[:, None], values.shape).ravel()
        places = (nodes, np.arange(weights.size).repeat(values.shape[2]))
        blocks.append(sparse.csr_array((values.ravel(), places), shape=(len(exact), weights.size)))
        elements, local = np.divmod(np.unique(facets), mesh.facets_per_element)
        for number in np.unique(local):
            points, _, own = facet_quadrature(mesh, elements[local == number], number)
            integrals = own @ tabulate(mesh.cell_type, mesh.degree, points)[0]
            np.add.at(exact, mesh.elements[elements[local == number]], integrals)
    moments = blocks[0] + blocks[1]  # the two faces have no node in common
    used = np.diff(moments.indptr) > 0
    moments, exact, fitted = moments[used], exact[used], weights.flatten()
    if np.abs(moments @ fitted - exact).max() <= _ROUNDING * weights.sum():
        return weights
    steps = moments * weights.ravel()
    gram = steps @ moments.T
    factors = splu((gram + sparse.diags_array(_SHIFT * gram.diagonal())).tocsc())
    for _ in range(_REFINEMENTS):
        fitted += factors.solve(exact - moments @ fitted) @ steps
    return fitted.reshape(weights.shape) if np.abs(fitted).sum() < 2 * weights.sum() else weights
