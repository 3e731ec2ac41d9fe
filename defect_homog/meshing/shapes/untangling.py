"""Untangle curved elements: where a curved facet would fold its element, curve the neighbouring edges too.

No vertex and no interface is moved. An element's quality is its least scaled Jacobian: the determinant of the
curved element over that of the straight one.
"""

from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.elements import SIMPLEX, quadrature, reference_nodes, tabulate
from defect_homog.meshing.folding import scaled_jacobians
from defect_homog.meshing.shapes.blending import GeometryMap
from defect_homog.meshing.shapes.linear_mesh import LinearMesh
from defect_homog.meshing.shapes.refinement import Refinement
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.topology import (
    barycentric,
    determinants,
    entities_of,
    find,
    local_entities,
    signed_volumes,
    unique_rows,
)

#: Elements are judged by their interpolants of this degree and of degree 2, whatever the study's.
_DEGREE = 4
#: Elements of a quality below the first value are improved, with the second as the target.
_POOR, _FAIR = 0.15, 0.3
_MAX_ITERATIONS = 100


def _sample_points(d: int) -> Floats:
    """The reference nodes, moved slightly inwards, since the Jacobian rightly vanishes at the tip of a cusp."""
    return 0.97 * reference_nodes(SIMPLEX[d], _DEGREE) + 0.03 / (d + 1)


def _jacobians(mapping: GeometryMap, elements: Ints, points: Floats) -> Floats:
    """The Jacobians (elements, 2 * points, d, d) relative to the straight element's, for degree _DEGREE and then 2."""
    d = mapping.linear.dimension
    nodes = reference_nodes(SIMPLEX[d], _DEGREE)
    moves = mapping.displacements(elements, np.broadcast_to(barycentric(nodes), (len(elements), len(nodes), d + 1)))
    to_quadratic = tabulate(SIMPLEX[d], _DEGREE, reference_nodes(SIMPLEX[d], 2))[0]
    gradients = [tabulate(SIMPLEX[d], _DEGREE, points)[1], tabulate(SIMPLEX[d], 2, points)[1] @ to_quadratic]
    moves = moves @ _to_reference(mapping, elements)
    return np.eye(d) + np.einsum("qan,enb->eqab", np.concatenate(gradients), moves, optimize=True)


def _to_reference(mapping: GeometryMap, elements: Ints) -> Floats:
    corners = mapping.linear.points[mapping.linear.simplices[elements]]
    return np.linalg.inv(corners[:, 1:] - corners[:, :1])


def measure(mapping: GeometryMap) -> tuple[Floats, Floats]:
    """Each element's quality, and its share of the cell's volume."""
    linear, curved, d = mapping.linear, mapping.curved_elements(), mapping.linear.dimension
    points, weights = quadrature(SIMPLEX[d], 2 * _DEGREE)
    elements, samples = Refinement.whole(mapping).curved(), np.concatenate([points, _sample_points(d)])
    ratios = np.hstack([scaled_jacobians(SIMPLEX[d], p, elements.nodes(p), samples) for p in (_DEGREE, 2)])
    quality = np.ones(len(linear.simplices))
    volumes = np.abs(signed_volumes(linear.fractional[linear.simplices])) * weights.sum()
    quality[curved] = ratios.min(axis=1)
    volumes[curved] *= ratios[:, : len(weights)] @ weights / weights.sum()
    return quality, volumes


def split_cap_elements(linear: LinearMesh) -> LinearMesh:
    """Halve each tetrahedron that has two facets on one curved surface, since curving would make it degenerate."""
    if linear.dimension != 3:
        return linear
    (facets, between), (facet_ids, surface_ids) = linear.facets, linear.on_surfaces
    curved = linear.surfaces.curved[surface_ids]
    elements = between[facet_ids[curved]].ravel()
    apexes = linear.simplices[elements].sum(axis=1) - facets[facet_ids[curved]].sum(axis=1).repeat(2)
    groups = unique_rows(np.column_stack([elements, surface_ids[curved].repeat(2)]))[1]
    order = np.argsort(groups, kind="stable")
    chords = entities_of(np.column_stack([apexes[order[:-1]], apexes[order[1:]]])[np.diff(groups[order]) == 0], 2)[0]
    chords = chords[find(chords, entities_of(facets[facet_ids], 2)[0]) < 0]
    if not len(chords):
        return linear
    halves = Refinement.whole(GeometryMap(linear, ())).halve(chords)
    groups, holders = linear.groups[halves.parents], linear.holders[halves.parents]
    return replace(linear, fractional=halves.fractional, simplices=halves.simplices, groups=groups, holders=holders)


def untangle(mapping: GeometryMap) -> tuple[GeometryMap, Floats, Floats]:
    """The improved map, with its elements' qualities and volumes."""
    quality, volumes = measure(mapping)
    for improve in (_curve_needles, _optimize_edges):
        if quality.min() < _POOR:
            mapping = improve(mapping, quality < _POOR)
            quality, volumes = measure(mapping)
    return mapping, quality, volumes


def _is_free(mapping: GeometryMap, edges: Ints) -> Mask:
    """Whether edges may be curved at will: they lie on no surface, and in no boundary layer."""
    linear = mapping.linear
    fixed = linear.facets[0][linear.on_surfaces[0]], linear.simplices[linear.first_in_layer :]
    return find(edges, np.concatenate([entities_of(simplices, 2)[0] for simplices in fixed])) < 0


def _curve_needles(mapping: GeometryMap, poor: Mask) -> GeometryMap:
    """In 2D, curve each diagonal of a thin gap by the mean displacement of the gap's two sides."""
    if mapping.linear.dimension != 2:
        return mapping
    curving, (short, tips) = mapping.curving[0], mapping.linear.needles(np.arange(mapping.linear.first_in_layer))
    diagonals, sides = (np.column_stack([tips.repeat(2), ends.ravel()]) for ends in (short, short[:, ::-1]))
    wanted = find(diagonals, entities_of(mapping.linear.simplices[poor], 2)[0]) >= 0
    wanted &= _is_free(mapping, diagonals) & ~_is_free(mapping, sides)
    diagonals, sides = diagonals[wanted], sides[wanted]
    rows = find(sides, curving.entities)
    opposed = (sides[:, 0] < sides[:, 1]) != (diagonals[:, 0] < diagonals[:, 1])
    signs = np.where(opposed[:, None], -1, 1) ** np.arange(curving.coefficients.shape[1]) * (rows >= 0)[:, None]
    same = unique_rows(np.sort(diagonals, axis=1))[1]
    return mapping.bent(diagonals, (signs / np.bincount(same)[same, None])[..., None] * curving.coefficients[rows])


def _optimize_edges(mapping: GeometryMap, poor: Mask) -> GeometryMap:
    """Bend the straight edges at poor elements into parabolas, within any plane that they lie in."""
    linear, d = mapping.linear, mapping.linear.dimension
    near = linear.with_images(linear.simplices[poor])
    patch = np.flatnonzero(np.isin(linear.simplices, near).any(axis=1))
    edges, numbers = entities_of(linear.simplices[patch], 2)
    masters = linear.periodic_classes(edges)[0]

    on_surfaces, edge_surfaces = linear.edges_on_surfaces
    rows = find(edges, on_surfaces)
    surfaces = linear.surfaces[np.where(rows[:, None] < 0, -1, edge_surfaces[rows])]
    in_layer = find(edges, entities_of(linear.simplices[linear.first_in_layer :], 2)[0]) >= 0
    is_fixed = in_layer | surfaces.curved.any(axis=1) | ~np.isin(edges, near).any(axis=1)
    constraints = np.zeros((masters.max() + 1, d, d))
    np.add.at(constraints, masters, surfaces.normal.mT @ surfaces.normal + is_fixed[:, None, None] * np.eye(d))
    values, axes = np.linalg.eigh(constraints)
    freedom = axes * (values < 1e-9)[:, None] @ axes.mT
    freedom[masters] *= length(linear.points[edges[:, 0]] - linear.points[edges[:, 1]])[:, None, None]
    bends = _bends(mapping, patch, masters[numbers], freedom)[masters]
    return mapping.bent(edges[bends.any(axis=1)], bends[bends.any(axis=1), None])


def _bends(mapping: GeometryMap, patch: Ints, numbers: Ints, freedom: Floats) -> Floats:
    """The amplitudes (edges, d) of the edges' parabolas, by the method of averaged projections.

    In each iteration, every poor element proposes the least change that corrects its worst point.
    `numbers` are the edges of each element of the patch. An edge's `freedom` (edges, d, d) is its length times the
    projection on the directions in which it may bend.
    """
    d = mapping.linear.dimension
    samples, (a, b) = _sample_points(d), local_entities(d + 1, 2).T
    weights, gradients = tabulate(SIMPLEX[d], 1, np.tile(samples, (2, 1)))
    slopes = gradients[..., a] * weights[:, None, b] + gradients[..., b] * weights[:, None, a]  # (points, d, edges)
    start, to_reference = _jacobians(mapping, patch, samples), _to_reference(mapping, patch)
    bends = np.zeros((len(freedom), d))
    best, least = bends, np.inf
    ratios, changed = np.empty(start.shape[:2]), np.arange(len(patch))
    for _ in range(_MAX_ITERATIONS):
        moves = bends[numbers] @ to_reference
        ratios[changed] = determinants(
            start[changed] + np.einsum("qak,ekb->eqab", slopes, moves[changed], optimize=True)
        )
        deficit = np.maximum(_FAIR - ratios.min(axis=1), 0)
        if (deficit**4).sum() < least:
            best, least = bends, (deficit**4).sum()
        if deficit.max() < 0.1 * _FAIR:
            break
        poor = np.flatnonzero(deficit)
        worst = ratios[poor].argmin(axis=1)
        cofactors = _cofactors(start[poor, worst] + slopes[worst] @ moves[poor])
        gradient = slopes[worst].mT @ cofactors @ to_reference[poor].mT
        gradient = np.einsum("ekab,ekb->eka", freedom[numbers[poor]], gradient)
        # The added 1 damps the step where the gradient is nearly zero.
        steps = gradient * (deficit[poor] / ((gradient**2).sum(axis=(1, 2)) + 1))[:, None, None]
        total, counts = np.zeros_like(bends), np.bincount(numbers[poor].ravel(), minlength=len(freedom))
        np.add.at(total, numbers[poor], steps)
        bends = bends + np.einsum("kab,kb->ka", freedom, total) / np.sqrt(np.maximum(counts, 1))[:, None]
        changed = np.flatnonzero(counts[numbers].any(axis=1))
    return best


def _cofactors(matrices: Floats) -> Floats:
    """The derivatives of the determinants of (n, d, d)."""
    if matrices.shape[1] == 2:
        return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(matrices, -1, axis=1), np.roll(matrices, -2, axis=1))
