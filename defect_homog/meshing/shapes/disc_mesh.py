"""Mesh a plane cell of many discs by Delaunay refinement, in a time that is nearly proportional to their number.

The *curves* are the cell's faces and the circles. A *mark* is a vertex on a curve, given by its arc length, and a
*segment* joins two successive marks. Curves get marks where they cross, and marks that face each other where they
nearly touch. Then, until nothing changes, all vertices are triangulated, segments whose triangles would fold are split,
and large triangles get a vertex at their circumcentre. Points are complex numbers, in `Geometry.unit`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.spatial import Delaunay, KDTree, QhullError

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.shapes.boundary_layers import COINCIDENT
from defect_homog.meshing.shapes.contacts import NARROWEST
from defect_homog.meshing.shapes.geometry import Geometry, ImplicitSurfaces
from defect_homog.meshing.shapes.linear_mesh import Elements
from defect_homog.meshing.topology import components, find, padded_rows

type Points = NDArray[np.complex128]

#: In a gap, a segment is at most this many times the longest whose triangles could have straight inner edges. That
#: number is divided by `per_turn`, so that gaps are refined with the rest.
_STEP_IN_GAPS = 6.4
#: Facing marks end where their steps reach this fraction of the usual size.
_LAST_STEP = 0.7
#: A segment is split if it is seen from its triangle's third vertex at a wider angle than this.
_WIDEST_ANGLE = np.radians(130)
#: Outside a circle, a triangle's angles at a segment must be this many times that between the segment and its arc.
_CLEARANCE = 1.25
#: A triangle is too large if its circumradius is above this multiple of the sizes that its vertices ask for.
_LARGEST_RADIUS = 0.9
#: A segment on a face is split if it is this many times the size that the nearest circle asks for.
_LONGEST_SEGMENT = 1.8
#: The slope of the element size with the distance from the curves.
_GROWTH = 0.7
_MAX_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class _Curves:
    """The faces, pair by pair with the lower first, and then the circles."""

    geometry: Geometry
    origins: Points  #: a face's start, or a circle's centre
    directions: Points  #: a face's unit tangent, or 1
    radii: Floats  #: 0 for a face
    lengths: Floats
    sizes: Floats  #: the longest segment on each

    @classmethod
    def of(cls, geometry: Geometry, circles: Points, radii: Floats, size: float, per_turn: int) -> Self:
        cell = geometry.cell
        lower = _complex(np.array(cell.faces[::2])) / geometry.unit
        starts = np.column_stack([lower[:, 0], lower[:, 0] + _complex(cell.translations @ geometry.edges)]).ravel()
        sides = (lower[:, 1] - lower[:, 0]).repeat(2)
        lengths = np.r_[abs(sides), 2 * np.pi * radii]
        sizes = np.minimum(size, np.r_[abs(sides), 2 * np.pi * radii / per_turn])
        directions = np.r_[sides / abs(sides), np.ones(len(radii))]
        return cls(geometry, np.r_[starts, circles], directions, np.r_[np.zeros(len(sides)), radii], lengths, sizes)

    @property
    def faces(self) -> int:
        return 2 * len(self.geometry.cell.normals)

    def at(self, curves: Ints, arcs: Floats) -> Points:
        radii = self.radii[curves]
        on_circles = radii * np.exp(1j * arcs / np.where(radii, radii, 1))
        return self.origins[curves] + np.where(radii, on_circles, arcs * self.directions[curves])

    def nearest(self, curves: Ints, points: Points) -> Floats:
        """The arc lengths at which the curves are nearest to the points."""
        radii, arms = self.radii[curves], (points - self.origins[curves]) / self.directions[curves]
        return np.where(radii, radii * (np.angle(arms) % (2 * np.pi)), arms.real)

    def size_at(self, points: Points) -> Floats:
        """The size that the nearest circle asks for, which grows in proportion to the distance from its centre."""
        distances, nearest = KDTree(_real(self.origins[self.faces :])).query(_real(points))
        return self.sizes[self.faces + nearest] * np.maximum(distances / self.radii[self.faces + nearest], 1)

    def in_cell(self, points: Points, margin: float) -> Mask:
        heights = self.geometry.cell.face_coordinates(self.geometry.unit * _real(points))
        return np.abs(heights).max(axis=1, initial=0) < 0.5 + margin


class _Marks(NamedTuple):
    curves: Ints
    arcs: Floats
    rooms: Floats  #: a mark is dropped if one with less room is closer than this


class _Segments(NamedTuple):
    curves: Ints
    arcs: Floats  #: (n, 2), increasing


def disc_mesh(
    geometry: Geometry, surfaces: ImplicitSurfaces, shapes: list[int], resolution: int, per_turn: int
) -> Elements:
    """Mesh the cell with these of its shapes, which must be discs. A circle gets at least `per_turn` segments."""
    own = np.flatnonzero(np.isin(surfaces.owners, shapes))
    centres, radii = _complex(surfaces.centre[own]), surfaces.span[own]
    curves = _Curves.of(geometry, centres, radii, 1 / resolution, per_turn)
    marks, closed = _first_marks(curves, _STEP_IN_GAPS / per_turn)
    segments = _subdivided(curves, _between(curves, marks))
    try:
        points, triangles = _refined(curves, segments, 1 / resolution)
    except QhullError as error:
        raise InputError("the discs could not be triangulated") from error

    # A disc is convex, so it holds the triangles whose three vertices it holds.
    circle, vertex = _within(points, centres, radii + 2 * NARROWEST)
    holds = coo_array((np.ones(len(vertex)), (vertex, circle)), shape=(len(points), len(own))).tocsr()
    counts = (holds[triangles[:, 0]] + holds[triangles[:, 1]] + holds[triangles[:, 2]]).tocoo()
    triangle, circle = counts.row[counts.data == 3], counts.col[counts.data == 3]
    holders = padded_rows(triangle, surfaces.owners[own[circle]], len(triangles))
    fractional = _real(points) @ np.linalg.inv(geometry.edges)
    return Elements(fractional, triangles, np.zeros(len(triangles), dtype=np.int64), holders, closed)


def _first_marks(curves: _Curves, step: float) -> tuple[_Marks, Floats]:
    """The marks at corners, crossings and narrow gaps; and the gaps that are closed, as in `Elements`."""
    one, other, towards, distance = _neighbours(curves)
    r, other_r = curves.radii[one], curves.radii[other]
    gap, inner_gap = distance - r - other_r, r - other_r - distance
    inner_gap[other < curves.faces] = -np.inf
    touch, cross = np.minimum(abs(gap), abs(inner_gap)) < NARROWEST, np.maximum(gap, inner_gap) <= -NARROWEST

    def facing(pairs: Mask, arcs: Floats, rooms: Floats) -> Iterator[_Marks]:
        """Marks on both curves of some pairs, at these distances to either side of the line between their centres."""
        for sign in (-1, 1):
            for curve, side in ((one, 1), (other, -1)):
                radii = curves.radii[curve]
                foot = curves.origins[one] + towards * np.where(side > 0, r, distance - other_r)
                forward = np.where(radii, side, (1j * towards / curves.directions[curve]).real)
                yield _Marks(curve[pairs], (curves.nearest(curve, foot) + sign * forward * arcs)[pairs], rooms[pairs])

    faces = np.arange(0, curves.faces, 2)
    found = [_Marks(faces, ends, -np.ones(len(faces))) for ends in (0.0 * faces, curves.lengths[faces])]
    to_chord = np.where(other_r, (distance**2 + r**2 - other_r**2) / (2 * distance + COINCIDENT**2), distance)
    angle = np.arccos(np.clip(to_chord / r, -1, 1)) * cross
    for sign in (-1, 1):
        points = (curves.origins[one] + r * towards * np.exp(1j * sign * angle))[touch | cross]
        for curve in (one[touch | cross], other[touch | cross]):
            found.append(_Marks(curve, curves.nearest(curve, points), np.zeros(len(curve))))

    # The middle of an overlap gets marks too: a circle needs a vertex within it, or its triangles have straight angles.
    size, half_chord = np.minimum(curves.sizes[one], curves.sizes[other]), r * np.sin(angle)
    found += facing(cross & (inner_gap < gap), 0 * r, np.minimum(half_chord, size) / 2)
    sharpest = np.where(other_r, other_r, r)
    curvature = 1 / r + np.where(other_r, 1 / sharpest, 0)
    arcs = np.where(touch, size / 3, 2 * r * angle)
    room = np.where(touch | cross, arcs / 2, np.nan)
    active = (inner_gap < gap) & (~cross | (arcs < 2 * _LAST_STEP * size))
    while active.any():
        steps = step * np.sqrt(2 * sharpest * abs(gap + curvature * arcs**2 / 2))
        room = np.where(np.isnan(room), steps, room)
        active &= room < _LAST_STEP * size
        found += facing(active, arcs, room / 2)
        arcs, room = arcs + steps, steps

    least = np.minimum(abs(gap), abs(inner_gap))
    places = curves.origins[one] + r * towards
    closed = touch & (least > COINCIDENT) & curves.in_cell(places, NARROWEST)
    return _Marks(*map(np.concatenate, zip(*found, strict=True))), np.column_stack([least, _real(places)])[closed]


def _neighbours(curves: _Curves) -> tuple[Ints, Ints, Points, Floats]:
    """The pairs of a circle and a face or a smaller circle that may be close.

    Also the direction and the distance from the centre of the first to the face, or to the centre of the second.
    """
    circles = np.arange(curves.faces, len(curves.radii))
    centres, radii = curves.origins[circles], curves.radii[circles]
    one, other = _within(centres, centres, 2 * radii + curves.sizes[circles])
    is_larger = (radii[one] > radii[other]) | ((radii[one] == radii[other]) & (one < other))
    one = np.r_[circles[one[is_larger]], circles.repeat(curves.faces)]
    other = np.r_[circles[other[is_larger]], np.tile(np.arange(curves.faces), len(circles))]
    feet = curves.at(other, curves.nearest(other, curves.origins[one]))
    steps = np.where(curves.radii[other], curves.origins[other], feet) - curves.origins[one]
    normals = 1j * curves.directions[other]  # a face may pass through the centre, where rounding would turn the step
    towards = np.where(
        curves.radii[other], np.exp(1j * np.angle(steps)), np.copysign(1, (steps / normals).real) * normals
    )
    near = abs(steps) < curves.radii[one] + curves.radii[other] + curves.sizes[one]
    return one[near], other[near], towards[near], abs(steps[near])


def _between(curves: _Curves, marks: _Marks) -> _Segments:
    """The segments in the cell between the marks that have enough room. Of opposite faces, only the lower has any."""
    curve, arcs, rooms = marks
    bare = np.setdiff1d(np.arange(curves.faces, len(curves.radii)), curve)
    curve, arcs, rooms = np.r_[curve, bare], np.r_[arcs, 0.0 * bare], np.r_[rooms, 0.0 * bare]
    curve, arcs = _on_lower_faces(curves, curve), np.where(curves.radii[curve], arcs % curves.lengths[curve], arcs)
    kept = curves.in_cell(curves.at(curve, arcs), NARROWEST)
    order = np.flatnonzero(kept)[np.lexsort((arcs[kept], curve[kept]))]
    while True:
        curve, arcs, rooms = curve[order], arcs[order], rooms[order]
        here, is_last = np.arange(len(curve)), np.diff(curve, append=-1) != 0
        following = np.where(is_last, np.searchsorted(curve, curve), here + 1)
        ends = arcs[following] + is_last * curves.lengths[curve]
        is_segment = ~is_last | (curve >= curves.faces)
        crowded = is_segment & (ends - arcs < np.maximum(np.maximum(rooms, rooms[following]), NARROWEST))
        if not crowded.any():
            break
        weaker, stronger = np.where(rooms > rooms[following], [here, following], [following, here])[:, crowded]
        order = np.setdiff1d(here, weaker[~np.isin(stronger, weaker)])  # a mark that goes displaces no other
    is_segment &= (curve < curves.faces) | curves.in_cell(curves.at(curve, (arcs + ends) / 2), 0)
    return _Segments(curve[is_segment], np.column_stack([arcs, ends])[is_segment])


def _on_lower_faces(curves: _Curves, numbers: Ints) -> Ints:
    return numbers - (numbers < curves.faces) * (numbers % 2)


def _subdivided(curves: _Curves, segments: _Segments) -> _Segments:
    """The segments, each cut into equal parts of at most its curve's size."""
    (start, end), curve = segments.arcs.T, segments.curves
    counts = np.ceil((end - start) / curves.sizes[curve] * (1 - 1e-6)).astype(np.int64)
    parent = np.arange(len(curve)).repeat(counts)
    part = np.arange(len(parent)) - np.searchsorted(parent, parent)
    return _Segments(
        curve[parent], start[parent, None] + ((end - start) / counts)[parent, None] * np.c_[part, part + 1]
    )


def _refined(curves: _Curves, segments: _Segments, size: float) -> tuple[Points, Ints]:
    """The vertices and the triangles of the mesh."""
    free, free_sizes = curves.origins[curves.faces :], curves.sizes[curves.faces :]  # first, the discs' centres
    # Four distant points keep the cell's faces off the convex hull, where Qhull would make flat triangles.
    frame = _complex(curves.geometry.cell.centre / curves.geometry.unit) + 3 * 1j ** np.arange(4)
    for step in range(_MAX_ROUNDS):
        lower = np.flatnonzero(segments.curves < curves.faces)
        source = np.r_[lower, np.arange(len(segments.curves))]
        curve, arcs = segments.curves[source] + (np.arange(len(source)) < len(lower)), segments.arcs[source]
        fixed, ends = _merged(curves.at(curve[:, None], arcs))
        lengths = np.diff(arcs)[:, 0]
        sizes = np.bincount(ends.ravel(), lengths.repeat(2)) / np.bincount(ends.ravel())
        if step == 0:
            kept = _is_clear(curves, free, fixed[ends]) & _is_apart(free, free_sizes)
            free, free_sizes = free[kept], free_sizes[kept]
        points, sizes = np.r_[fixed, free], np.r_[sizes, free_sizes]
        triangles = Delaunay(_real(np.r_[points, frame])).simplices.astype(np.int64)
        triangles = triangles[triangles.max(axis=1) < len(points)]

        split, cuts = _cuts(curves, _Segments(curve, arcs), ends, points, triangles)
        centres, radii = _circumcircles(points[triangles])
        wanted = np.minimum(sizes[triangles].mean(axis=1), curves.size_at(points[triangles].mean(axis=1)))
        new = np.flatnonzero(radii > _LARGEST_RADIUS * wanted)
        new = new[_is_clear(curves, centres[new], fixed[ends])]
        new = new[_is_apart(centres[new], radii[new])]
        if not len(split) and not len(new):
            return points, triangles
        free = np.r_[free, centres[new]]
        free_sizes = np.r_[free_sizes, np.minimum(wanted[new] + _GROWTH * radii[new], size)]
        split, first = np.unique(source[split], return_index=True)
        halves = np.concatenate([segments.arcs, segments.arcs[split]])
        halves[split, 1] = halves[len(segments.arcs) :, 0] = cuts[first]
        segments = _Segments(np.r_[segments.curves, segments.curves[split]], halves)
    raise InputError("the discs could not be triangulated")


def _merged(ends: Points) -> tuple[Points, Ints]:
    """The distinct points among the ends (n, 2) of segments, and the ends as their numbers. Faces keep their points."""
    pairs = KDTree(_real(ends.ravel())).query_pairs(2 * NARROWEST, output_type="ndarray")
    _, first, numbers = np.unique(components(ends.size, *pairs.T), return_index=True, return_inverse=True)
    return ends.ravel()[first], numbers.reshape(-1, 2)


def _cuts(curves: _Curves, segments: _Segments, ends: Ints, points: Points, triangles: Ints) -> tuple[Ints, Floats]:
    """The segments that are no edges or have a poor triangle, and the arc length at which to split each."""
    sides = find(triangles[:, [[1, 2], [2, 0], [0, 1]]], ends)  # the segment opposite each vertex, or -1
    triangle, corner = np.nonzero(sides >= 0)
    segment, apex = sides[triangle, corner], triangles[triangle, corner]
    if len(missing := np.setdiff1d(find(ends, ends), segment)):  # the vertex that is in the way stands for the apex
        nearest = KDTree(_real(points)).query(_real(points[ends[missing]].mean(axis=1)), 3)[1]
        is_other = (nearest[..., None] != ends[missing, None]).all(axis=2)
        segment, apex = np.r_[segment, missing], np.r_[apex, nearest[np.arange(len(missing)), is_other.argmax(axis=1)]]
    curve, (start, end), (a, b) = segments.curves[segment], segments.arcs[segment].T, points[ends[segment]].T
    place = (points[apex] - a) / (b - a)  # the segment is now [0, 1], and a circle bulges below it
    angles = abs(np.angle([place, 1 - place]))
    is_wide = (np.pi - angles.sum(axis=0) > _WIDEST_ANGLE) | np.isin(segment, missing)
    bulge = np.pi * (end - start) / curves.lengths[curve] * (curve >= curves.faces) * (place.imag < 0)
    is_free = find(np.stack([ends[segment].T, [apex, apex]], axis=2), ends) < 0  # an angle between curves stays
    is_long = end - start > _LONGEST_SEGMENT * curves.size_at((a + b) / 2)
    poor = is_wide | is_long | ((angles < _CLEARANCE * bulge) & is_free).any(axis=0)
    share = (curves.nearest(curve, points[apex]) - start) % curves.lengths[curve] / (end - start)
    share = np.where(abs(share - 0.5) < np.where(is_wide, 0.5 - 4 * NARROWEST / (end - start), 0.25), share, 0.5)
    return segment[poor], (start + share * (end - start))[poor]


def _circumcircles(corners: Points) -> tuple[Points, Floats]:
    a, b = (corners[:, 1:] - corners[:, :1]).T
    arms = a * b * (a - b).conj() / (2j * (a.conj() * b).imag + COINCIDENT**3)
    return corners[:, 0] + arms, abs(arms)


def _is_clear(curves: _Curves, points: Points, segments: Points) -> Mask:
    """Whether points are in the cell, and well outside the circles that have the segments (n, 2) as diameters."""
    middles, lengths = segments.mean(axis=1), abs(segments[:, 1] - segments[:, 0])
    distances, nearest = KDTree(_real(middles)).query(_real(points), 4)
    return curves.in_cell(points, 0) & (distances > 0.6 * lengths[nearest]).all(axis=1)


def _is_apart(points: Points, radii: Floats) -> Mask:
    """Whether each point is the one with the largest radius among those within that radius of it."""
    rank = np.argsort(np.argsort(radii, kind="stable"))
    one, other = _within(points, points, radii)
    return ~np.isin(np.arange(len(points)), one[rank[other] > rank[one]])


def _within(points: Points, centres: Points, radii: Floats) -> tuple[Ints, Ints]:
    """Every pair of a disc and a point within it, as two arrays of indices."""
    found = KDTree(_real(points)).query_ball_point(_real(centres), radii)
    return np.arange(len(centres)).repeat(list(map(len, found))), np.fromiter(chain.from_iterable(found), np.int64)


def _complex(points: Floats) -> Points:
    return np.asarray(points[..., 0] + 1j * points[..., 1], dtype=complex)


def _real(points: Points) -> Floats:
    return np.column_stack([points.real, points.imag])
