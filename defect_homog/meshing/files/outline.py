"""Fit a mesh from a file into its periodic cell, or explain why it fits none.

The input is a `RawMesh`, in the file's coordinates. The result is a `NodalMesh`, in fractional coordinates of a
lattice. The lattice vectors come from the study, or else from the file's periodic translations, or else from the mesh's
*outline*, which is its outer boundary. A mesh that lies within their parallelepiped has flat faces, whose nodes need
not match. Any other outline is called *ragged*, and must match its periodic images. Either kind may have holes.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.cell_mesh import NodalMesh, on_grid
from defect_homog.meshing.files.lattice_vectors import (
    declared_lattice,
    enclosing_parallelepiped,
    is_convex,
    tiling_lattice,
)
from defect_homog.meshing.files.periodicity import ROUNDING, TOLERANCE, with_images_matched
from defect_homog.meshing.files.readers.contents import PeriodicLink
from defect_homog.meshing.files.surface import Surface, check_holes
from defect_homog.meshing.mortar import Overlaps, face_shares
from defect_homog.meshing.raw_mesh import RawMesh

log = logging.getLogger(__name__)

#: A parallelepiped is accepted as the cell of a mesh with holes if this share of the solid on each face lies opposite
#: solid.
_FACING = 0.7
#: Unmatched faces get a warning if their phases differ on more than this share of their solid.
_DIFFERING = 0.1


def fit_to_cell(
    raw: RawMesh, phases: Ints, names: tuple[str, ...], given: Floats | None, links: Sequence[PeriodicLink]
) -> NodalMesh:
    """The mesh in fractional coordinates of its cell. `given` is the study's lattice, if it has one."""
    d = raw.points.shape[1]
    if np.linalg.matrix_rank(raw.points - raw.points[0]) < d:
        raise InputError("it has no volume")

    def in_cell(lattice: Floats) -> NodalMesh:
        origin = (raw.points @ np.linalg.inv(lattice)).min(axis=0) @ lattice
        fractional = np.linalg.solve(lattice.T, (raw.points - origin).T).T
        return NodalMesh(raw.cell_type, raw.degree, lattice, origin, fractional, raw.elements, phases, names)

    stated = given if given is not None else declared_lattice(links, raw.points)
    mesh = in_cell(np.diag(np.ptp(raw.points, axis=0)) if stated is None else stated)
    surface = Surface.of(mesh)
    if stated is None and d > 1 and not _on_faces(surface).any(axis=(0, 2)).all():
        skew = enclosing_parallelepiped(surface)
        candidates = [mesh] if skew is None else [mesh, in_cell(skew)]
        mesh = in_cell(_lattice_of_outline([Surface(one, surface.facets) for one in candidates]))

    fit = _with_flat_faces if mesh.fractional.max() <= 1 + ROUNDING else _with_ragged_outline
    fitted, free = fit(mesh, surface.facets)
    if not fitted.unmatched and np.bincount(fitted.masters).max() == 1:
        raise InputError(f"it does not meet its periodic images: {_describe_extent(mesh)}")
    if len(free):
        check_holes(Surface(fitted, free))
    moves = (fitted.origin - mesh.origin) @ np.linalg.inv(mesh.lattice) + fitted.fractional - mesh.fractional
    if (moved := np.abs(moves).max()) > TOLERANCE:
        log.warning("nodes were moved by up to %.0e of the cell to fit its faces; more digits avoid that", moved)
    _warn_of_poor_fit(fitted)
    return replace(fitted, fills_cell=not len(free))


def _lattice_of_outline(candidates: list[Surface]) -> Floats:
    """Infer the lattice from the mesh's surface in each candidate parallelepiped. The first is its bounding box.

    An outline can be ambiguous: a parallelepiped with holes, or a shape that fills space on another lattice. If it is
    convex, as a truncated octahedron is, the second is assumed; otherwise, as for a cross, the first.
    """
    surface = candidates[0]
    outline = Surface(surface.mesh, surface.facets[surface.pieces == surface.pieces[surface.centres[:, 0].argmin()]])
    fitting = next((one.mesh.lattice for one in candidates if _has_facing_solid(one)), None)
    is_whole = np.ptp(surface.mesh.fractional[outline.nodes], axis=(0, 1)).min() > 1 - ROUNDING  # of one body
    if fitting is not None and not (is_whole and is_convex(outline)):
        return fitting
    for one in candidates:
        if _on_faces(Surface(one.mesh, outline.facets)).any(axis=(0, 2)).all():
            return one.mesh.lattice
    for lattice in (tiling_lattice(outline) if is_whole else None, fitting):
        if lattice is not None:
            return lattice
    stray = ~_on_faces(surface).any(axis=(0, 2))
    raise InputError(
        f"its outline does not tell the periodic cell: it is no parallelepiped, as at {surface.place(stray.argmax())}, "
        "and the solid on opposite faces of its bounding box does not fit; give the lattice vectors as cell.lattice"
    )


def _has_facing_solid(surface: Surface) -> bool:
    mesh = _snapped(surface)
    overlaps = Overlaps.of(mesh)
    return bool((np.bincount(overlaps.axes, overlaps.shares, mesh.dimension) > _FACING * _solid_shares(mesh)).all())


def _solid_shares(mesh: NodalMesh) -> Floats:
    """(d,): for each axis, the larger of the solid area fractions of its two faces."""
    faces = (np.flatnonzero(mesh.faces_of_facets == 1 << face) for face in range(2 * mesh.dimension))
    return np.reshape([face_shares(mesh, facets).sum() for facets in faces], (2, -1)).max(axis=0)


def _on_faces(surface: Surface, tolerance: float = ROUNDING) -> Mask:
    """(2, facets, d): whether a facet is on the lower, or the upper, face across each axis."""
    fractional = surface.mesh.fractional[surface.nodes]
    return np.array([(np.abs(fractional - side) <= tolerance).all(axis=1) for side in (0, 1)])


def _snapped(surface: Surface) -> NodalMesh:
    """The mesh with its nodes moved exactly onto the faces of its parallelepiped."""
    mesh, on_faces = surface.mesh, _on_faces(surface, TOLERANCE)
    assert isinstance(mesh, NodalMesh)
    if not on_faces.any(axis=(0, 2)).all():
        on_faces = _on_faces(surface)
    fractional = mesh.fractional.copy()
    fractional[fractional < TOLERANCE], fractional[fractional > 1 - TOLERANCE] = 0, 1
    for side, axis in np.ndindex(2, mesh.dimension):
        fractional[surface.nodes[on_faces[side, :, axis]], axis] = side
    return replace(mesh, fractional=fractional)


def _with_flat_faces(mesh: NodalMesh, facets: Ints) -> tuple[NodalMesh, Ints]:
    """The fitted mesh, and the facets of its surface that are not on its faces."""
    snapped = _snapped(Surface(mesh, facets))
    free, nodes = facets[snapped.faces_of_facets[facets] == 0], np.flatnonzero(snapped.on_boundary)
    matched = replace(snapped, fractional=with_images_matched(snapped.fractional, nodes, has_flat_faces=True))
    outer, classes = matched.outer_facets
    alone = outer[np.bincount(classes)[classes] == 1]
    if mesh.dimension == 1 or not len(alone):
        return matched, free
    # A facet without an image lies opposite a hole, or else opposite other such facets.
    overlaps = Overlaps.of(matched, alone)
    unmatched = tuple(np.unique(overlaps.axes[overlaps.coverage(overlaps.shares > 0) > ROUNDING]).tolist())
    return (replace(snapped, unmatched=unmatched) if unmatched else matched), free


def _with_ragged_outline(mesh: NodalMesh, facets: Ints) -> tuple[NodalMesh, Ints]:
    """The fitted mesh, with the origin at its centre; and the facets of its surface that have no periodic image."""
    if (volume := mesh.phase_volumes[0].sum()) > 1 + 10 * ROUNDING:
        raise InputError(f"it has {volume:.4g} times the cell's volume: {_describe_extent(mesh)}")
    centre, nodes = mesh.fractional.max(axis=0) / 2, np.unique(mesh.nodes_of_facets(facets))
    fractional = with_images_matched(on_grid(mesh.fractional - centre), nodes, has_flat_faces=False)
    fitted = replace(mesh, origin=mesh.origin + centre @ mesh.lattice, fractional=fractional)
    if fitted.shifts.max() > 1:
        raise InputError(
            "cells that are two lattice vectors apart touch each other; give the shortest vectors that span the "
            "lattice as cell.lattice, or cut the cell along a less ragged outline"
        )
    return fitted, np.setdiff1d(facets, fitted.outer_facets[0]) if fitted.on_boundary.any() else facets


def _describe_extent(mesh: NodalMesh) -> str:
    spans = ", ".join(f"{span:.7g}" for span in mesh.fractional.max(axis=0))
    return f"the mesh spans ({spans}) times the lattice vectors; correct cell.lattice"


def _warn_of_poor_fit(mesh: NodalMesh) -> None:
    if mesh.is_parallelepiped and (short := np.flatnonzero(mesh.fractional.max(axis=0) < 1)).size:
        log.warning(
            "the solid does not reach the next cell along %s; %s if it should",
            _axis_names(short),
            _describe_extent(mesh),
        )
    if not mesh.unmatched:
        return
    overlaps, phases = Overlaps.of(mesh), mesh.phases[0].repeat(mesh.facets_per_element)
    alike = overlaps.shares * (phases[overlaps.lower] == phases[overlaps.upper])
    axes = np.array(mesh.unmatched)
    differing = 1 - np.bincount(overlaps.axes, alike, mesh.dimension)[axes] / _solid_shares(mesh)[axes]
    if differing.max() > _DIFFERING:
        log.warning(
            "the mesh does not look periodic: the phases on its opposite faces differ, on up to %.0f %% of their area "
            "along %s. Joining those faces cuts the structure there, which can make the result far too low",
            100 * differing.max(),
            _axis_names(axes[differing > _DIFFERING]),
        )


def _axis_names(axes: Ints) -> str:
    return " and ".join("xyz"[axis] for axis in axes)
