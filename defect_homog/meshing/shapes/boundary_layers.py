"""Boundary layers, for two nested shapes of one type with a thin gap between them, such as a fibre and its coating.

Gmsh meshes only the outer shape. Its elements are then shrunk onto the inner one, and one prism is inserted under each
facet of the outer surface. So the layer costs the same however thin it is, and its elements follow it exactly.
"""

from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.material.interfaces import Cap
from defect_homog.material.shapes import Shape
from defect_homog.meshing.shapes.geometry import MARGIN, Geometry, ImplicitSurfaces, ball_of
from defect_homog.meshing.shapes.linear_mesh import LinearMesh, surfaces_of_entities
from defect_homog.meshing.shapes.surfaces import directions, length
from defect_homog.meshing.topology import entities_of, padded_rows, signed_volumes, unique_rows

#: A layer is thin up to this fraction of the size of its elements.
_THIN = 0.25
#: Surfaces that are closer than this, in units of the cell, differ only by rounding.
COINCIDENT = 1e-13
_SMOOTHING_SWEEPS = 10


def find_layers(geometry: Geometry, surfaces: ImplicitSurfaces, size: float, per_turn: int) -> list[tuple[int, int]]:
    """The (outer, inner) pairs of shapes that have a thin layer between them, outermost first.

    Elements are at most `size` long, and a full turn of a curve has at least `per_turn` of them.
    """
    d, shapes = geometry.dimension, geometry.shapes
    if d == 1 or len(shapes) < 2:
        return []
    bounds = np.array([geometry.bounds(shape) for shape in shapes])
    layers, member = list[tuple[int, int]](), geometry.membership
    taken = np.zeros_like(member)  # the groups in which each shape already has a layer within it
    cracked = {ball_of(crack) for crack in geometry.cracks if isinstance(crack, Cap)}  # Gmsh must see these
    by_volume = sorted(range(len(shapes)), key=lambda shape: -shapes[shape].volume)
    sorted_bounds, widths = bounds[by_volume], 1 / length(np.linalg.inv(geometry.edges).T)
    thickest = np.minimum(
        _THIN * np.minimum(size, 2 * np.pi / per_turn * _sharpest_radii(surfaces, len(shapes))), MARGIN
    )
    for place, inner in enumerate(by_volume):
        steps = sorted_bounds[:place] - bounds[inner]
        shifts = np.rint(steps[:, 0])
        is_near = (np.abs(steps - shifts[:, None]) * widths <= 2 * thickest[inner]).reshape(-1, 2 * d).all(axis=1)
        for near in np.flatnonzero(is_near)[::-1]:
            outer = by_volume[near]
            is_free = (member[inner] <= member[outer] & ~taken[outer]).all() and shapes[inner] not in cracked
            if is_free and _same_surface_types(surfaces, outer, inner):
                gaps = _gaps(shapes[outer], shapes[inner], shifts[near] @ geometry.cell.lattice) / geometry.unit
                if gaps.min() > -COINCIDENT and COINCIDENT < gaps.max() < thickest[inner]:
                    layers.append((outer, inner))
                    taken[outer] |= member[inner]
                    break
    return layers


def _same_surface_types(surfaces: ImplicitSurfaces, first: int, second: int) -> bool:
    kinds = [
        {*zip(surfaces.sides[own], surfaces.curved[own], strict=True)} for own in surfaces.owners == [[first], [second]]
    ]
    return kinds[0] == kinds[1]


def _gaps(outer: Shape, inner: Shape, offset: Floats) -> Floats:
    """The layer's thickness in many directions, as the difference of the shapes' support functions."""
    normals = directions(len(offset), 50 * (len(offset) - 1))
    return np.array([outer.reach(normal) - inner.reach(normal) - offset @ normal for normal in normals])


def _sharpest_radii(surfaces: ImplicitSurfaces, shapes: int) -> Floats:
    """The least radius of curvature of each shape's first surface; infinite for a plane."""
    inverse_radii = np.linalg.eigvalsh(surfaces.stretch[np.searchsorted(surfaces.owners[:-1], np.arange(shapes))])
    largest = inverse_radii[:, -1]
    least = np.where(inverse_radii > 1e-9 * largest[:, None], inverse_radii, np.inf).min(axis=1)
    return least / np.where(largest, largest, 1) ** 2


def insert_layer(linear: LinearMesh, outer: int, inner: int, tolerance: float) -> LinearMesh:
    """Shrink the elements within the outer shape onto the inner one, and fill the gap with prisms."""
    d, in_groups = linear.dimension, linear.geometry.membership[inner][linear.groups]
    within = (linear.holders == outer).any(axis=1) & in_groups
    (facets, between), (facet_ids, surface_ids) = linear.facets, linear.on_surfaces
    outer_facets = facet_ids[(linear.surfaces.owners[surface_ids] == outer) & in_groups[between[facet_ids, 0]]]
    outer_vertices = np.unique(facets[outer_facets])
    touching = within[between[facet_ids]].any(axis=1)
    fixed, fixed_surfaces = surfaces_of_entities(facets[facet_ids[touching]], surface_ids[touching], 1)
    surfaces = linear.surfaces[
        _outer_to_inner(linear.surfaces, outer, inner)[fixed_surfaces[np.isin(fixed[:, 0], outer_vertices)]]
    ]
    targets = surfaces.project(linear.points[outer_vertices])
    if not np.abs(surfaces.distance(targets[:, None])[0]).max(initial=0) < COINCIDENT:
        raise InputError("a thin layer meets another surface at too small an angle")
    if np.isin(linear.simplices[linear.first_in_layer :][within[linear.first_in_layer :]], outer_vertices).any():
        raise InputError("two thin layers cross")

    moves = np.zeros_like(linear.fractional)
    moves[outer_vertices] = (targets - linear.points[outer_vertices]) @ np.linalg.inv(linear.edges)
    moves = _smoothed(moves, linear.simplices[within], fixed[:, 0])
    fractional = np.concatenate([linear.fractional + moves, (linear.fractional + moves)[outer_vertices]])
    fractional[outer_vertices] = linear.fractional[outer_vertices]
    below = np.arange(len(linear.fractional))
    below[outer_vertices] = len(below) + np.arange(len(outer_vertices))

    prisms, layer_nodes = _prisms(facets[outer_facets], below, linear.fractional)
    backwards = signed_volumes(fractional[prisms] @ linear.edges) < 0
    for array in (prisms, layer_nodes):
        array[backwards, :2] = array[backwards, 1::-1]
    beneath = np.where(within[between[outer_facets, 0]], *between[outer_facets].T)
    holders = np.vstack([linear.holders, linear.holders[beneath.repeat(d)]])
    held, place = np.nonzero(holders >= 0)
    held, shapes = np.r_[held, np.flatnonzero(within)], np.r_[holders[held, place], np.full(within.sum(), inner)]
    return replace(
        linear,
        fractional=fractional,
        groups=np.concatenate([linear.groups, linear.groups[beneath.repeat(d)]]),
        simplices=np.concatenate([np.where(within[:, None], below[linear.simplices], linear.simplices), prisms]),
        holders=padded_rows(held, shapes, len(holders)),
        layer_nodes=np.concatenate([linear.layer_nodes, layer_nodes]),
    ).snapped(tolerance)


def _outer_to_inner(surfaces: ImplicitSurfaces, outer: int, inner: int) -> Ints:
    """A renumbering of the surfaces that replaces each of the outer shape's by the matching one of the inner shape."""
    numbers = np.arange(len(surfaces.owners))
    for surface_id in np.flatnonzero(surfaces.owners == outer):
        alike = np.flatnonzero((surfaces.owners == inner) & (surfaces.sides == surfaces.sides[surface_id]))
        numbers[surface_id] = alike[length(surfaces.centre[alike] - surfaces.centre[surface_id]).argmin()]
    return numbers


def _smoothed(moves: Floats, simplices: Ints, fixed: Ints) -> Floats:
    """Laplacian smoothing of the vertices' displacements. The `fixed` vertices keep theirs."""
    edges = entities_of(simplices, 2)[0]
    starts, ends = np.concatenate([edges, edges[:, ::-1]]).T
    free, counts = np.setdiff1d(starts, fixed), np.bincount(starts, minlength=len(moves))
    for _ in range(_SMOOTHING_SWEEPS):
        totals = np.column_stack([np.bincount(starts, along[ends], len(moves)) for along in moves.T])
        moves[free] = totals[free] / counts[free, None]
    return moves


def _prisms(facets: Ints, below: Ints, fractional: Floats) -> tuple[Ints, Ints]:
    """The d simplices of the prism under each facet, in turn, and their `LinearMesh.layer_nodes`.

    `below` maps each outer vertex to its copy on the inner surface. Each side of a prism is cut by the order of its
    vertices' coordinates, so that neighbours and periodic images agree.
    """
    d, rank = facets.shape[1], unique_rows(fractional)[1]
    facets = np.take_along_axis(facets, np.argsort(rank[facets], axis=1), axis=1)
    is_inner = np.arange(d + 1) > np.arange(d)[:, None]
    tops = facets[:, np.arange(d + 1) - is_inner]
    prisms = np.where(is_inner, below[tops], tops)
    return prisms.reshape(-1, d + 1), np.stack([tops, below[tops]], axis=3).reshape(-1, d + 1, 2)
