"""Find the corners and crack tips, where gradients may be singular, and cut the elements there into smaller ones.

The elements there are cut into layers of geometrically growing thickness, so a decade of grading adds only a few
rings of elements. In 3D the pieces along an edge stay as long as their parent, since fields are smooth along it.
A *ridge* is a vertex in 2D and an edge in 3D. A *piece* is an element after cutting.
"""

import numpy as np

from defect_homog.base.arrays import Ints, Mask
from defect_homog.meshing.cell_mesh import ABSENT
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
#: Two facets continue each other if the cosine between their surfaces' normals is this close to 1.
_SMOOTH = 1e-6


def singular_ridges(linear: LinearMesh, phases: Ints, laws_differ: bool) -> Ints:
    """The vertices (n, 1) in 2D, or edges (n, 2) in 3D, at which the fields may be singular in some arrangement.

    Those are the fronts of cracks, and wherever an interface or a crack has a kink or a branch. `phases` is (states,
    elements). Within the cell, each state counts alone. On its faces any two states may meet. So if their interface
    laws differ, every interface that reaches a face may be singular there.
    """
    d, (facets, between), (facet_ids, surface_ids) = linear.dimension, linear.facets, linear.on_surfaces
    facet_ids, first = np.unique(facet_ids, return_index=True)
    facets, between, surface_ids = facets[facet_ids], between[facet_ids], surface_ids[first]
    groups, is_cracked = linear.groups[between[:, 0]], np.isin(facet_ids, np.concatenate([[], *linear.crack_facets]))
    is_interface = (phases[:, between[:, 0]] != phases[:, between[:, 1]]) | is_cracked

    # A facet on a face is an interface if its images have several phases. One image in each group stands for them all.
    outer = np.flatnonzero(between[:, 0] == between[:, 1])
    images = outer[np.lexsort((groups[outer], linear.periodic_classes(facets[outer])[0]))]
    images = images.reshape(-1, len(linear.geometry.groups), 2)
    adjacent_phases = np.ma.masked_equal(phases[:, between[images, 0]], ABSENT)
    may_be_interface = is_interface.any(axis=0)
    may_be_interface[images[..., 0]] = np.asarray(
        adjacent_phases.max(axis=(0, 2, 3)) > adjacent_phases.min(axis=(0, 2, 3))
    )[:, None]

    ridges, numbers = entities_of(facets, d - 1)
    classes = linear.periodic_classes(ridges)[0]
    ends = linear.points[ridges[numbers]]  # (facets, d, d - 1, d)
    normals = linear.surfaces[surface_ids[:, None]].distance(ends.mean(axis=2))[1]
    away = linear.points[facets].mean(axis=1, keepdims=True) - ends.mean(axis=2)
    if d == 3:
        along = ends[:, :, 1] - ends[:, :, 0]
        away -= along * (dot(away, along) / dot(along, along))[..., None]

    def kinks(active: Mask) -> Mask:
        """Whether the `active` facets end, branch or bend at each ridge."""
        at = classes[numbers[active]].ravel()
        counts, order = np.bincount(at, minlength=classes.max() + 1), np.argsort(at, kind="stable")
        one, other = order[counts[at[order]] == 2].reshape(-1, 2).T
        n, t = normals[active].reshape(-1, d), away[active].reshape(-1, d)
        # A cusp needs two shapes. Slivers on one curved surface may meet at a sharp angle until they are curved.
        shapes = np.where(linear.surfaces.curved, linear.surfaces.owners, np.nan)[surface_ids[active]].repeat(d)
        is_no_cusp = (dot(t[one], t[other]) < 0) | (shapes[one] == shapes[other])
        counts[at[one[(np.abs(dot(n[one], n[other])) > 1 - _SMOOTH) & is_no_cusp]]] = 0
        return counts[classes] > 0

    interior_kinks = np.any([kinks(state) for state in is_interface], axis=0)
    boundary_kinks = np.any([kinks(may_be_interface & (groups == group)) for group in np.unique(groups)], axis=0)
    boundary_kinks |= laws_differ & np.isin(
        classes, classes[numbers[may_be_interface & (between[:, 0] != between[:, 1])]]
    )
    fronts = np.concatenate([ridges[:0], *linear.crack_fronts])
    return ridges[
        np.where(linear.on_boundary(ridges), boundary_kinks, interior_kinks)
        | np.isin(classes, classes[find(fronts, ridges)])
    ]


def grade(mapping: GeometryMap, ridges: Ints, grading: float, degree: int) -> Refinement:
    """Cut the elements so that they are `grading` times smaller at the ridges, in steps that suit this degree.

    A vertex is left as it is where cutting would fold the pieces of a thin curved element.
    """
    linear = mapping.linear
    singular = linear.with_images(_across_thin_gaps(mapping, ridges) if linear.dimension == 2 else ridges)
    while len(singular):
        pieces = _cut_rings(mapping, singular, ridges, grading, degree)
        folded = linear.with_images(linear.simplices[_parents_of_folds(pieces)])
        if not np.isin(singular, folded).any():
            return pieces
        singular = np.setdiff1d(singular, folded)
    return Refinement.whole(mapping)


def _across_thin_gaps(mapping: GeometryMap, vertices: Ints) -> Ints:
    """Add the vertices that face these across thin curved triangles, whose two long sides must be cut alike."""
    short = mapping.linear.needles(mapping.curved_elements())[0]
    while len(more := np.setdiff1d(short[np.isin(short, vertices).any(axis=1)], vertices)):
        vertices = np.append(vertices, more)
    return vertices


def _cut_rings(mapping: GeometryMap, singular: Ints, ridges: Ints, grading: float, degree: int) -> Refinement:
    """Halve the edges that join two singular vertices, then cut rings around each such vertex."""
    pieces, d = Refinement.whole(mapping), mapping.linear.dimension

    def edges_around(singular_ends: int) -> Ints:
        """The edges of the elements at singular vertices that have this many singular ends."""
        edges = entities_of(pieces.simplices[np.isin(pieces.simplices, singular).any(axis=1)], 2)[0]
        return edges[np.isin(edges, singular).sum(axis=1) == singular_ends]

    between_singular = edges_around(2)
    pieces = pieces.halve(between_singular[find(between_singular, ridges) < 0] if d == 3 else between_singular)
    if d == 2 and degree <= 2:  # low degrees also need more elements around a corner
        opposite = edges_around(0)
        facets, numbers = entities_of(pieces.simplices, 2)
        on_face = np.bincount(numbers.ravel())[find(opposite, facets)] == 1
        pieces = pieces.halve(opposite[~on_face & (find(opposite, entities_of(pieces.curved().simplices, 2)[0]) < 0)])
    rings = int(np.ceil(np.log(grading) / -np.log(_RATIO[degree])))
    return pieces.layered(singular, grading ** -np.linspace(1, 0, rings, endpoint=False))


def _parents_of_folds(pieces: Refinement) -> Ints:
    """The elements with a folded piece. Only degrees 1 to 3 are tried, since low degrees are the first to fold."""
    curved, cell_type = pieces.curved(), SIMPLEX[pieces.mapping.linear.dimension]
    folds = np.zeros(len(curved.parents), dtype=bool)
    for degree in (1, 2, 3):
        points = quadrature(cell_type, 2 * degree + 2)[0]
        folds |= (scaled_jacobians(cell_type, degree, curved.nodes(degree), points) < _FOLDING).any(axis=1)
    inverted = signed_volumes(curved.nodes(1)) * signed_volumes(curved.fractional[curved.simplices]) <= 0
    return curved.parents[folds | inverted]
