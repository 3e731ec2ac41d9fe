"""Find where a curved surface nearly touches another, and choose the element sizes that such a gap needs.

A *contact* is the narrowest point of such a gap. At a distance s from it, the gap is g + k s^2 / 2, for a relative
curvature k. So it doubles over the *width* sqrt(2 g / k), which is far more than g. Fields vary on that scale, and
elements of that size deviate from their chords by less than g, so their number grows only with log(1 / g).
Throughout, `size` is the size of the elements far from any contact, and lengths are in `Geometry.unit`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Mask
from defect_homog.meshing.gmsh_process.request import SizeField
from defect_homog.meshing.shapes.boundary_layers import COINCIDENT
from defect_homog.meshing.shapes.geometry import CELL, MARGIN, Geometry, ImplicitSurfaces
from defect_homog.meshing.shapes.surfaces import Surfaces, directions, dot, length

#: A gap is narrow below these fractions of the radius of curvature, and of the size of the elements.
_NARROW_TO_RADIUS, _NARROW_TO_SIZE = 0.05, 0.25
#: OpenCASCADE and Gmsh cannot resolve a gap that is narrower than this.
NARROWEST = 1e-9
#: The least element size along a line of contact in 3D. Elements are isotropic, so smaller ones would be too many.
_FINEST_ALONG_LINES = 0.005
#: The refinement for one contact also serves another whose width is up to this many times smaller.
_WIDTH_RATIO = 3
#: A contact of gap 0 marks a folded element. Each periodic image slows Gmsh, so only those within so many widths count.
_REACH_OF_FOLDS = 3
#: A surface that is closer than this to a corner passes through it.
_AT_CORNER = 1e-7
#: The number of points on a surface from which Newton's method looks for contacts, by dimension.
_STARTING_POINTS = {2: 64, 3: 400}
_NEWTON_STEPS = 15
#: A round feature is small if its radius is below this share of the elements' size. If there are more than the second
#: number, they lie close enough for Gmsh to carry their sizes from one to the next.
_SMALL, _FEW_SMALL = 0.25, 30


@dataclass(frozen=True, eq=False)
class Contact:
    surfaces: tuple[int, int]  #: the first is curved, or ends in a corner
    groups: Mask  #: (groups,): whether each group's mesh has both surfaces
    point: Floats  #: (d,), on the first surface
    gap: float  #: the distance between the surfaces, or the depth of a shallow overlap
    width: float
    metric: Floats  #: (d, d): the gap has doubled at the steps s from `point` for which |metric s| = width


def find_contacts(geometry: Geometry, surfaces: ImplicitSurfaces, size: float) -> list[Contact]:
    """The narrow gaps, each once. A face of the cell that runs through a gap does not count as a second one."""
    curved, inverse = surfaces.curved & (surfaces.owners < len(geometry.shapes)), np.linalg.inv(geometry.edges)
    found = [contact for one in np.flatnonzero(curved) for contact in _contacts_of(geometry, surfaces, int(one), size)]
    found = [one for one in found if (geometry.offsets_of_points(one.point[None], MARGIN) == 0).all(axis=1).any()]
    kept: list[Contact] = []

    def repeats(new: Contact, old: Contact) -> bool:
        step = (new.point - old.point) @ inverse
        step = (step - np.rint(step)) @ geometry.edges
        new_owners, old_owners = (set(surfaces.owners[list(contact.surfaces)]) - {CELL} for contact in (new, old))
        is_within = length(old.metric @ step) < old.width + 2 * old.gap
        return bool(
            new_owners <= old_owners
            and (new.groups <= old.groups).all()
            and is_within
            and old.width < _WIDTH_RATIO * new.width
        )

    for contact in sorted(found, key=lambda contact: surfaces.owners[contact.surfaces[1]] == CELL):
        if not any(repeats(contact, old) for old in kept):
            kept.append(contact)
    return kept


def _contacts_of(geometry: Geometry, surfaces: ImplicitSurfaces, surface_id: int, size: float) -> Iterator[Contact]:
    """The contacts of one curved surface, by Newton's method for the points where another is parallel to it."""
    own = surfaces[surface_id]
    near = length(surfaces.centre - own.centre) < surfaces.span + own.span + MARGIN
    shared = geometry.membership[surfaces.owners] & geometry.membership[surfaces.owners[surface_id]]
    is_flat_crack = (surfaces.sides == 0) & ~surfaces.curved
    near &= shared.any(axis=1) & ((surfaces.owners < len(geometry.shapes)) | is_flat_crack)
    others = np.flatnonzero(near & (~surfaces.curved | (np.arange(len(near)) > surface_id)))
    samples = _points_on(own)
    gaps, normals = surfaces[others].distance(samples[:, None])
    parallel = np.abs(dot(normals, own.distance(samples)[1][:, None])) > 0.95
    sample, which = np.nonzero(parallel & (np.abs(gaps) < 2 * _NARROW_TO_RADIUS * own.span))
    if not len(sample):
        return
    x, others = samples[sample], others[which]
    other = surfaces[others]
    for _ in range(_NEWTON_STEPS):
        normal, (gaps, other_normal) = own.distance(x)[1], other.distance(x)
        tangential, cosine = np.eye(x.shape[1]) - normal[..., None] * normal[:, None], dot(normal, other_normal)
        curvatures, axes = np.linalg.eigh(
            tangential @ other.curvature(x) @ tangential - cosine[:, None, None] * own.curvature(x)
        )
        curvatures[np.abs(curvatures) < 1e-7] = 0
        slope = ((other_normal - cosine[:, None] * normal)[:, None] @ axes)[:, 0]
        step = (axes @ np.divide(slope, curvatures, np.zeros_like(slope), where=curvatures != 0)[..., None])[..., 0]
        if length(step).max() < 1e-13:
            break
        x = surfaces[[surface_id]].project(x - step / np.maximum(1, 4 * length(step) / own.span)[:, None])

    curvature, gaps, opens = np.abs(curvatures).max(axis=1), np.abs(gaps), gaps * curvatures.sum(axis=1) >= 0
    widths = np.sqrt(2 * gaps / np.maximum(curvature, 1e-9))
    narrow = gaps * np.linalg.norm(own.curvature(x), axis=(1, 2)) < _NARROW_TO_RADIUS
    narrow &= (gaps > COINCIDENT) & (gaps < min(_NARROW_TO_SIZE * size, MARGIN)) & (opens | (widths < size))
    stationary = (length(slope) < 1e-7) & (curvatures.min(axis=1) * curvatures.max(axis=1) == 0)
    for i in np.flatnonzero(
        narrow & stationary & own.holds(x) & other.holds(x - other.distance(x)[0][:, None] * other_normal)
    ):
        metric = axes[i] * np.sqrt(np.abs(curvatures[i]) / max(curvature[i], 1e-9)) @ axes[i].T + np.outer(
            normal[i], normal[i]
        )
        yield Contact((surface_id, int(others[i])), shared[others[i]], x[i], float(gaps[i]), float(widths[i]), metric)


def _points_on(quadric: Surfaces) -> Floats:
    """Points (n, d) that are spread over an ellipsoid or a cylinder."""
    d = len(quadric.centre)
    spread, inverse = directions(d, _STARTING_POINTS[d]), np.linalg.pinv(quadric.stretch, rtol=1e-9)
    across = spread @ inverse @ quadric.stretch  # the part across a cylinder's axis; for an ellipsoid, the whole
    return quadric.centre + across @ inverse / length(across)[:, None] + (spread - across) * quadric.span


def corner_gaps(geometry: Geometry, surfaces: ImplicitSurfaces, size: float) -> Iterator[Contact]:
    """In 2D, the corners and crack tips that are close to another surface. Elements there must be that small."""
    # leaves out the surface that only marks a crack's front
    is_real = (surfaces.owners < len(geometry.shapes)) | (surfaces.sides == 0)
    for own in (
        np.flatnonzero(~surfaces.curved[:-1] & (surfaces.owners[:-1] != CELL)) if geometry.dimension == 2 else ()
    ):
        side, owner = surfaces[own], surfaces.owners[own]
        for point in side.centre + np.outer([-1, 1], side.span * side.normal[::-1] * [-1, 1]):
            across = np.abs(surfaces.distance(point)[0])
            along = np.sqrt(np.maximum(length(point - surfaces.centre) ** 2 - across**2, 0))
            gaps = np.hypot(across, np.maximum(along - surfaces.span, 0) * ~surfaces.curved)[:-1]
            shared = (geometry.membership[surfaces.owners] & geometry.membership[owner])[:-1]
            height = np.abs(geometry.cell.face_coordinates(point * geometry.unit)).max()
            gaps[(gaps < _AT_CORNER) | ~shared.any(axis=1) | ~is_real[:-1]] = np.inf
            other = int(gaps.argmin())
            if height < 0.5 - NARROWEST and gaps[other] < _NARROW_TO_SIZE * min(size, float(side.span)):
                yield Contact((int(own), other), shared[other], point, gaps[other], gaps[other], np.eye(2))


def small_features(geometry: Geometry, surfaces: ImplicitSurfaces, size: float) -> list[Contact]:
    """Small round shapes and cracks. Their fields vary on the scale of the radius, so each counts as a contact."""
    small = np.flatnonzero(surfaces.curved & (surfaces.span < _SMALL * size))
    small = small[np.unique(surfaces.owners[small], return_index=True)[1]]  # one periodic image of each
    return [
        Contact((i, i), geometry.membership[surfaces.owners[i]], surfaces.centre[i], r, r, np.eye(geometry.dimension))
        for i, r in zip(small.tolist(), surfaces.span[small].tolist(), strict=True)
        if len(small) <= _FEW_SMALL
    ]


def narrowest_between_planes(surfaces: ImplicitSurfaces) -> float:
    """The least distance between two distinct parallel planes, the cell's faces included."""
    planes = surfaces[:-1][~surfaces.curved[:-1]]
    gaps = np.abs(planes.distance(planes.centre[:, None])[0])
    parallel = np.abs(planes.normal @ planes.normal.T) > 1 - COINCIDENT
    return float(gaps[parallel & (gaps > NARROWEST)].min())


def size_fields(geometry: Geometry, contact: Contact, size: float, growth: float) -> Iterator[SizeField]:
    """Gmsh's size fields around a contact and its periodic images.

    An element is `growth` times as large as its distance from the contact, or as the contact's width if that is more.
    """
    smallest = growth * contact.width
    if geometry.dimension == 3 and np.linalg.det(contact.metric) < 0.01:
        smallest = max(smallest, _FINEST_ALONG_LINES)
    if smallest < size:
        reach = min(size / growth, 0.5) if contact.gap else _REACH_OF_FOLDS * contact.width
        for offset in geometry.offsets_of_points(contact.point[None], reach):
            yield SizeField(contact.point + offset, smallest, growth * contact.metric)


def embedded_edges(
    geometry: Geometry, surfaces: ImplicitSurfaces, contact: Contact, size: float, per_turn: int, growth: float
) -> Iterator[Floats]:
    """In 2D, segments (2, 2) across the gap wherever it is narrower than its elements are long.

    Gmsh makes them edges, so the vertices of the two sides face each other. Staggered vertices would make the
    elements too stiff. `per_turn` and `growth` are as in `MeshRequest` and `size_fields`.
    """
    own, other = (surfaces[surface_id] for surface_id in contact.surfaces)
    for sign in (-1, 1):
        x, travelled, turned = contact.point, 0.0, 0.0
        while True:
            normal, curvature = own.distance(x)[1], float(np.trace(own.curvature(x)))
            step = 0.9 * min(growth * np.hypot(contact.width, travelled), size, 2 * np.pi / per_turn / curvature)
            end = _crossing(other, x, normal)
            if end is None or length(end - x) > 0.4 * step or turned + step * curvature / 2 > np.pi:
                break
            if (travelled or sign == 1) and length(end - x) > contact.gap / 4:
                ends = np.array([x, end])
                yield from ends + geometry.offsets_of_points(ends, COINCIDENT)[:, None]
            x = surfaces[[contact.surfaces[0]]].project(x + sign * step * normal[::-1] * [-1, 1])
            travelled, turned = travelled + step, turned + step * curvature


def _crossing(surface: Surfaces, x: Floats, direction: Floats) -> Floats | None:
    """Where the line through x meets the surface, if it does so nearby and steeply."""
    for _ in range(_NEWTON_STEPS):
        distance, normal = surface.distance(x)
        if abs(normal @ direction) < 0.5:
            return None
        if abs(distance) < 1e-15:
            break
        x = x - distance / (normal @ direction) * direction
    return x if surface.holds(x) else None
