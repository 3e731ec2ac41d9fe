"""Find where gradients may blow up, and cut the elements there into geometrically smaller ones.

Every cut takes the tip off each element at a corner, so a decade of grading adds only a few rings of elements. In 3D
the pieces along an edge stay as long as their parent, since fields are smooth in that direction.
"""

import numpy as np

from defect_homog.base.arrays import Ints, Mask
from defect_homog.meshing.elements import SIMPLEX, quadrature
from defect_homog.meshing.folding import scaled_jacobians
from defect_homog.meshing.shapes.blending import GeometryMap
from defect_homog.meshing.shapes.linear_mesh import LinearMesh
from defect_homog.meshing.shapes.refinement import Refinement
from defect_homog.meshing.shapes.surfaces import dot
from defect_homog.meshing.topology import entities_of, find, signed_volumes

#: The least ratio of the sizes of successive rings, by degree. Higher degrees bridge larger steps.
_RATIO = {1: 0.6, 2: 0.5, 3: 0.4, 4: 0.3, 5: 0.25}
#: A piece is about to fold where curving shrinks its Jacobian this much.
_FOLDING = 0.01


def singular_ridges(linear: LinearMesh, phases: Ints) -> Ints:
    """The vertices (n, 1) in 2D, or edges (n, 2) in 3D, where an interface is not smooth in some arrangement.

    `phases` is (states, elements). Within the cell, each state counts alone. On its faces, any two may meet.
    """
    d = linear.dimension
    (facets, between), (which, surface_ids) = linear.facets, linear.on_surfaces
    which, first = np.unique(which, return_index=True)
    facets, between, surface_ids = facets[which], between[which], surface_ids[first]
    is_interface = phases[:, between[:, 0]] != phases[:, between[:, 1]]

    # Of the two images of a facet on a cell face, the first stands for both.
    outer = np.flatnonzero(between[:, 0] == between[:, 1])
    twins = outer[np.argsort(linear.periodic_classes(facets[outer])[0], kind="stable")].reshape(-1, 2)
    anywhere = is_interface.any(axis=0)
    anywhere[twins[:, 0]] = np.ptp(phases[:, between[twins, 0]], axis=(0, 2)) > 0

    ridges, numbers = entities_of(facets, d - 1)
    masters = linear.periodic_classes(ridges)[0]
    ends = linear.points[ridges[numbers]]  # (facets, d, d - 1, d)
    normals = linear.surfaces[surface_ids[:, None]].distance(ends.mean(axis=2))[1]
    away = linear.points[facets].mean(axis=1, keepdims=True) - ends.mean(axis=2)
    if d == 3:
        along = ends[:, :, 1] - ends[:, :, 0]
        away -= along * (dot(away, along) / dot(along, along))[..., None]

    def kinks(active: Mask) -> Mask:
        """Of each class of ridges: an interface is smooth where one facet carries on from one other."""
        at = masters[numbers[active]].ravel()
        counts, order = np.bincount(at, minlength=masters.max() + 1), np.argsort(at, kind="stable")
        one, other = order[counts[at[order]] == 2].reshape(-1, 2).T
        n, t = normals[active].reshape(-1, d), away[active].reshape(-1, d)
        counts[at[one[(np.abs(dot(n[one], n[other])) > 1 - 1e-6) & (dot(t[one], t[other]) < 0)]]] = 0
        return counts[masters] > 0

    on_face = np.isin(np.arange(len(ridges)), numbers[outer])
    return ridges[np.where(on_face, kinks(anywhere), np.any([kinks(state) for state in is_interface], axis=0))]


def grade(cell: GeometryMap, ridges: Ints, grading: float, degree: int) -> Refinement:
    """Pieces that are `grading` times smaller at the ridges, in steps that suit this degree.

    A vertex is left as it is where cutting would fold the pieces of a thin curved element.
    """
    linear = cell.linear
    singular = linear.with_images(_across_thin_gaps(cell, ridges) if linear.dimension == 2 else ridges)
    while len(singular):
        pieces = _cut_rings(cell, singular, ridges, grading, degree)
        folded = linear.with_images(linear.simplices[_parents_of_folds(pieces)])
        if not np.isin(singular, folded).any():
            return pieces
        singular = np.setdiff1d(singular, folded)
    return Refinement.whole(cell)


def _across_thin_gaps(cell: GeometryMap, vertices: Ints) -> Ints:
    """These vertices and those that face them across curved needles, whose two sides must be cut alike."""
    short = cell.linear.needles(cell.curved_elements())[0]
    while len(more := np.setdiff1d(short[np.isin(short, vertices).any(axis=1)], vertices)):
        vertices = np.append(vertices, more)
    return vertices


def _cut_rings(cell: GeometryMap, singular: Ints, ridges: Ints, grading: float, degree: int) -> Refinement:
    pieces, d = Refinement.whole(cell), cell.linear.dimension

    def edges_around(singular_ends: int) -> Ints:
        edges = entities_of(pieces.simplices[np.isin(pieces.simplices, singular).any(axis=1)], 2)[0]
        return edges[np.isin(edges, singular).sum(axis=1) == singular_ends]

    bridges = edges_around(2)
    pieces = pieces.halve(bridges[find(bridges, ridges) < 0] if d == 3 else bridges)
    if d == 2 and degree <= 2:  # low degrees also need more elements around a corner
        rims = edges_around(0)
        on_face = (pieces.fractional[rims][..., None] == [0, 1]).all(axis=1).any(axis=(1, 2))
        pieces = pieces.halve(rims[~on_face & (find(rims, entities_of(pieces.curved().simplices, 2)[0]) < 0)])
    rings = int(np.ceil(np.log(grading) / -np.log(_RATIO[degree])))
    for _ in range(rings):
        spokes = edges_around(1)
        outwards = np.where(np.isin(spokes[:, :1], singular), spokes, spokes[:, ::-1])
        pieces = pieces.split(outwards, grading ** (-1 / rings))
    return pieces


def _parents_of_folds(pieces: Refinement) -> Ints:
    """Low degrees follow a curved map the least, so they are the first to fold."""
    curved, cell_type = pieces.curved(), SIMPLEX[pieces.cell.linear.dimension]
    folds = np.zeros(len(curved.parents), dtype=bool)
    for degree in (1, 2, 3):
        points = quadrature(cell_type, 2 * degree + 2)[0]
        folds |= (scaled_jacobians(cell_type, degree, curved.nodes(degree), points) < _FOLDING).any(axis=1)
    inverted = signed_volumes(curved.nodes(1)) * signed_volumes(curved.fractional[curved.simplices]) <= 0
    return curved.parents[folds | inverted]
