"""Find the periodic cell that a mesh from a file fills, or explain why it fills none.

The lattice vectors come from the study, or else from the file's periodic translations, or else from the mesh's
outline: the facets that belong to only one element.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.elements import facet_nodes
from defect_homog.meshing.files.periodicity import (
    TOLERANCE,
    check_conforming,
    check_span,
    format_point,
    match_faces,
    periodic_coordinates,
)
from defect_homog.meshing.files.readers.contents import PeriodicLink
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.topology import distinct_rows

log = logging.getLogger(__name__)

#: The rounding error allowed in the coordinates of a file with few digits, as a fraction of the cell.
ROUNDING = 1e-4
#: Facets whose normals are this close, in radians, may be on one flat face.
_PARALLEL = 1e-2
#: A missing volume below this fraction of the cell is taken for a gap between separately meshed regions, not a hole.
_SLIVERS = 1e-3
_MESH_PORES = "mesh each hole too, as a group such as 'pore', and set `pore = 0` in [phases]"
_CUT_FACES = "cut the cell along flat faces, so that opposite ones match"


def fit_to_cell(
    raw: RawMesh, phases: Ints, names: tuple[str, ...], given: Floats | None, links: Sequence[PeriodicLink]
) -> NodalMesh:
    """The mesh in fractional coordinates of its cell. `given` is the study's lattice, if it has one.

    The result has a `mismatch` if it fills the cell, but opposite faces are meshed differently.
    """
    if np.linalg.matrix_rank(raw.points - raw.points[0]) < raw.points.shape[1]:
        raise InputError("it has no volume")

    def in_cell(lattice: Floats) -> NodalMesh:
        origin = (raw.points @ np.linalg.inv(lattice)).min(axis=0) @ lattice
        fractional = np.linalg.solve(lattice.T, (raw.points - origin).T).T
        return NodalMesh(raw.cell_type, raw.degree, lattice, origin, fractional, raw.elements, phases, names)

    stated = given if given is not None else _lattice_of(raw.points, _translations(links, raw.points))
    mesh = in_cell(np.diag(np.ptp(raw.points, axis=0)) if stated is None else stated)
    with suppress(InputError):
        periodic = replace(mesh, fractional=periodic_coordinates(raw, mesh.lattice, mesh.origin))
        check_conforming(periodic)
        return periodic
    facets = _boundary_facets(raw)
    try:
        return _snapped_to_faces(mesh, facets)
    except InputError as error:
        if given is None and (own := _lattice_of(raw.points, _edges_of_outline(raw.points[facets]))) is not None:
            with suppress(InputError):
                return _snapped_to_faces(in_cell(own), facets)
        raise _diagnosis(mesh, facets, is_stated=stated is not None) or error from None


def _snapped_to_faces(mesh: NodalMesh, facets: Ints) -> NodalMesh:
    """Move the boundary nodes exactly onto the cell's faces, and match opposite faces if they can be matched."""
    check_span(mesh.fractional, ROUNDING)
    fractional, on_faces = mesh.fractional.copy(), _on_faces(mesh, facets)
    if not on_faces.any(axis=(0, 2)).all():
        raise InputError("its outline is not the cell's")
    for side, axis in np.ndindex(2, mesh.dimension):
        fractional[facets[on_faces[side, :, axis]], axis] = side
    found = replace(mesh, fractional=fractional)
    points = mesh.origin + mesh.fractional @ mesh.lattice
    try:
        matched = replace(found, fractional=match_faces(fractional, points, ROUNDING))
        check_conforming(matched)
        found = matched
    except InputError as error:
        found.mismatch = str(error)
    if (moved := np.abs(found.fractional - mesh.fractional).max()) > TOLERANCE:
        log.warning("nodes were moved by up to %.0e of the cell to fit its faces; more digits avoid that", moved)
    return found


def _on_faces(mesh: NodalMesh, facets: Ints) -> np.ndarray:
    """(2, facets, d): whether a facet is on the lower, or the upper, face across each axis."""
    return np.array([(np.abs(mesh.fractional[facets] - side) <= ROUNDING).all(axis=1) for side in (0, 1)])


def _boundary_facets(raw: RawMesh) -> Ints:
    """The nodes (facets, nodes per facet) of the facets that only one element has."""
    facets = raw.elements[:, facet_nodes(raw.cell_type, raw.degree)]
    facets = facets.reshape(-1, facets.shape[2])
    first, copies = distinct_rows(np.sort(facets, axis=1))
    counts = np.bincount(copies)
    if counts.max() > 2 or counts.min() > 1:
        where = format_point(raw.points[facets[first[counts.argmax()]]].mean(axis=0))
        raise InputError(f"its elements overlap at {where}; mesh the cell again")
    return facets[first[counts == 1]]


def _diagnosis(mesh: NodalMesh, facets: Ints, is_stated: bool) -> InputError | None:
    """The error that says why the mesh does not fill the cell. None if it is only of another size."""
    on_faces, centres = _on_faces(mesh, facets), mesh.fractional[facets].mean(axis=1)
    stray, volume = ~on_faces.any(axis=(0, 2)), mesh.weights(mesh.quadrature_degree).sum()
    where = format_point(mesh.origin + centres[stray.argmax()] @ mesh.lattice)
    spans = np.allclose(mesh.fractional.max(axis=0), 1, rtol=0, atol=ROUNDING)
    wrapped = KDTree(centres % 1 % 1, boxsize=1)
    has_image = wrapped.query(wrapped.data, k=2)[0][:, 1] <= ROUNDING
    if not spans:
        if is_stated and has_image.mean() > 0.5 and not _is_flat_faced(mesh, facets):
            return InputError(
                f"its outline is periodic but ragged, and not a parallelepiped, as at {where}; {_CUT_FACES}"
            )
        return None
    faces_overlap = _opposite_faces_overlap(mesh, facets, on_faces)
    if abs(volume - 1) < _SLIVERS and faces_overlap:
        return InputError(
            f"the mesh has a gap or an overlap at {where}; join the regions (BooleanFragments or Coherence in "
            f"Gmsh), or if it is a hole, {_MESH_PORES}"
        )
    if volume > 1:
        return InputError(f"its elements overlap: they fill {volume:.4g} times the cell; cut the regions by each other")
    if faces_overlap:
        return InputError(
            f"the mesh has holes, as at {where}, which take {1 - volume:.1%} of the cell; {_MESH_PORES}. "
            "Gmsh leaves out any region that is in no physical group"
        )
    return InputError(
        f"its outline is not a parallelepiped, as at {where}; if it is periodic but ragged or hexagonal, {_CUT_FACES}; "
        f"if it has holes, {_MESH_PORES}" + ("; or correct the lattice" if is_stated else "")
    )


def _is_flat_faced(mesh: NodalMesh, facets: Ints) -> bool:
    """Whether the outline is a parallelepiped along the lattice vectors, of whatever size."""
    scaled = replace(mesh, fractional=mesh.fractional / mesh.fractional.max(axis=0))
    return bool(_on_faces(scaled, facets).any(axis=(0, 2)).all())


def _opposite_faces_overlap(mesh: NodalMesh, facets: Ints, on_faces: np.ndarray) -> bool:
    """Whether the mesh touches opposite faces in about the same places, as it does around holes."""
    for axis in range(mesh.dimension):
        lower, upper = (np.delete(mesh.fractional[facets[side[:, axis]]], axis, axis=2) for side in on_faces)
        if not len(lower) or not len(upper):
            return False
        for extreme in (np.min, np.max):
            if not np.allclose(extreme(lower, axis=(0, 1)), extreme(upper, axis=(0, 1)), rtol=0, atol=ROUNDING):
                return False
    return True


def _translations(links: Sequence[PeriodicLink], points: Floats) -> list[Floats]:
    """The translation of each periodic link: as stated if the paired nodes agree with it, and else from the nodes.

    They can disagree, since Gmsh's Mesh.ScalingFactor scales the nodes but not the stated translations.
    """
    d, tolerance = points.shape[1], TOLERANCE * np.ptp(points, axis=0).max()
    found = []
    for link in links:
        for step in (link.translation, *link.steps[:1]):
            if step is not None and len(link.steps) and np.abs(link.steps - step).max() <= tolerance:
                found.append(step[:d])
                break
    return found


def _edges_of_outline(facets: Floats) -> list[Floats]:
    """The edges of the parallelepiped whose faces have the d commonest normals of `facets` (facets, nodes, d)."""
    d = facets.shape[2]
    normals = np.linalg.svd(facets - facets.mean(axis=1, keepdims=True))[2][:, -1]
    duals = []
    for _ in range(d):
        if not len(normals):
            return []
        trials = normals[:: 1 + len(normals) // 100]
        parallel = np.abs(trials @ normals.T) > np.cos(_PARALLEL)
        best = parallel.sum(axis=1).argmax()
        normal = np.sign(normals[parallel[best]] @ trials[best]) @ normals[parallel[best]]
        duals.append(normal / np.ptp(facets @ normal))
        normals = normals[~parallel[best]]
    return list(np.linalg.pinv(duals).T)


def _lattice_of(points: Floats, translations: list[Floats]) -> Floats | None:
    """d independent translations in a standard order, or None. Those that span the bounding box become its edges."""
    box = np.ptp(points, axis=0)
    vectors: list[Floats] = []
    for vector in translations:
        if np.linalg.matrix_rank(np.array([*vectors, vector]), tol=TOLERANCE * box.max()) > len(vectors):
            vectors.append(vector * np.sign(vector[np.abs(vector).argmax()]))
    if len(vectors) < len(box):
        return None
    if np.isclose(abs(np.linalg.det(vectors)), box.prod(), rtol=TOLERANCE, atol=0):
        return np.diag(box)
    return np.array(sorted(vectors, key=lambda vector: tuple(-np.abs(vector) / np.linalg.norm(vector))))
