"""The surface of a mesh: the facets that only one element has. They lie on the cell's outline, or else face a hole."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import SIMPLEX, facet_nodes, reference_nodes, tabulate
from defect_homog.meshing.files.periodicity import format_point
from defect_homog.meshing.topology import barycentric, components, distinct_rows

#: A facet touches an element that is within the first of these distances, and is near one within the second. They are
#: fractions of the facet's size.
_TOUCHING, _NEAR = 1e-3, 0.2
#: A point is sought in this many elements, those with the nearest centres.
_CANDIDATES = 12
_JOIN = "join the regions (BooleanFragments or Coherence in Gmsh)"


@dataclass(frozen=True, eq=False)
class Surface:
    """Some facets of a mesh. Lengths are those of the cell of unit volume."""

    mesh: CellMesh
    facets: Ints  #: (n,), numbered as by `CellMesh.nodes_of_facets`

    @classmethod
    def of(cls, mesh: CellMesh) -> Self:
        nodes = mesh.nodes_of_facets(np.arange(len(mesh.elements) * mesh.facets_per_element))
        first, copies = distinct_rows(np.sort(nodes, axis=1))
        counts = np.bincount(copies)
        if counts.max() > 2 or counts.min() > 1:
            raise _overlap(cls(mesh, first).place(counts.argmax()))
        return cls(mesh, first[counts == 1])

    @cached_property
    def nodes(self) -> Ints:
        return self.mesh.nodes_of_facets(self.facets)

    @property
    def elements(self) -> Ints:
        return self.facets // self.mesh.facets_per_element

    @cached_property
    def centres(self) -> Floats:
        """The facets' centres (n, d). They lie on the facets, even on curved ones."""
        mesh, vertices = self.mesh, reference_nodes(self.mesh.cell_type, 1)
        values = tabulate(mesh.cell_type, mesh.degree, vertices[facet_nodes(mesh.cell_type, 1)].mean(axis=1))[0]
        weights = np.take_along_axis(values, facet_nodes(mesh.cell_type, mesh.degree), axis=1)
        return np.einsum("fn,fnd->fd", weights[self.facets % mesh.facets_per_element], mesh.points[self.nodes])

    @cached_property
    def area_vectors(self) -> Floats:
        """(n, d): outward normals, as long as the facets' areas, with all edges taken as straight. In 2D or 3D."""
        mesh, local = self.mesh, facet_nodes(self.mesh.cell_type, 1)
        corners = mesh.points[self.nodes[:, : local.shape[1]]]
        if mesh.dimension == 2:
            normals = (corners[:, 1] - corners[:, 0]) @ [[0, 1], [-1, 0]]
        else:  # these are a quadrangle's diagonals, and two sides of a triangle
            normals = np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1]) / 2
        inside = mesh.points[mesh.elements[self.elements, : local.max() + 1]].mean(axis=1)
        return normals * np.sign(np.vecdot(normals, corners.mean(axis=1) - inside))[:, None]

    @cached_property
    def pieces(self) -> Ints:
        """(n,): a number for each connected piece of the surface."""
        return components(len(self.mesh.points), self.nodes[:, :1], self.nodes)[self.nodes[:, 0]]

    def place(self, number: int | np.integer) -> str:
        """Where one of the facets is, in the user's coordinates."""
        return format_point(self.mesh.origin + self.mesh.length * self.centres[number])


def check_holes(free: Surface) -> None:
    """Raise InputError unless these facets, which have neither a neighbour nor a periodic image, face true holes.

    A facet that touches an element lies on a crack that nobody meant. Where two regions were meshed apart along a
    curved interface, slivers are left instead, most of whose facets are near the other region.
    """
    mesh = free.mesh
    if mesh.dimension == 1:
        raise InputError(f"the mesh has a gap or an overlap at {free.place(0)}; {_JOIN}")
    inner = np.flatnonzero(mesh.facet_neighbours > np.arange(len(mesh.facet_neighbours)))
    one, other = Surface(mesh, inner), Surface(mesh, mesh.facet_neighbours[inner])
    if (same_side := np.vecdot(one.area_vectors, other.area_vectors) > 0).any():
        raise _overlap(one.place(same_side.argmax()))

    touched, shifts = _elements_beyond(free, _TOUCHING)
    if (across := (touched >= 0) & shifts.any(axis=1)).any():
        raise InputError(
            f"its outline meets its periodic image at {free.place(across.argmax())}, but their nodes do not match, "
            "which only the faces of a parallelepiped may do; correct cell.lattice, or mesh the outline periodically"
        )
    bodies = components(len(mesh.points), mesh.elements[:, :1], mesh.elements)[mesh.elements[:, 0]]
    regions = bodies * len(mesh.phase_names) + mesh.phases[0]
    near, shifts = _elements_beyond(free, _NEAR)
    is_near = (near >= 0) & (regions[near] != regions[free.elements]) & ~shifts.any(axis=1)
    in_sliver = is_near & (2 * np.bincount(free.pieces, is_near) > np.bincount(free.pieces))[free.pieces]
    if (gaps := (touched >= 0) | in_sliver).any():
        raise InputError(
            f"the mesh has a gap or an overlap at {free.place(gaps.argmax())}; {_JOIN}, or if a hole this thin is "
            "meant, mesh it too, as a phase with the value 0"
        )


def _overlap(place: str) -> InputError:
    return InputError(f"its elements overlap at {place}; mesh the cell again")


def _elements_beyond(free: Surface, distance: float) -> tuple[Ints, Ints]:
    """For a point just outside each facet: the element that holds it (or -1), and its lattice shift (n, d)."""
    mesh, d, areas = free.mesh, free.mesh.dimension, np.linalg.norm(free.area_vectors, axis=1, keepdims=True)
    points = free.centres + distance * areas ** (1 / (d - 1)) * free.area_vectors / areas
    points = points @ np.linalg.inv(mesh.unit_lattice)
    nodes = mesh.fractional[mesh.elements]
    lowest, highest = nodes.min(axis=1), nodes.max(axis=1)
    centres, count = (lowest + highest) / 2, min(_CANDIDATES, len(nodes))
    # The second % 1 is needed since a tiny negative number wraps to exactly 1, which the periodic tree refuses.
    elements = KDTree(centres % 1 % 1, boxsize=1).query(points % 1 % 1, count)[1].ravel()
    facets = np.arange(len(points)).repeat(count)
    cells = np.rint(points[facets] - centres[elements])
    wrapped = points[facets] - cells
    hits = np.flatnonzero(((lowest[elements] <= wrapped) & (wrapped <= highest[elements])).all(axis=1))
    reference, converged = mesh.locate(elements[hits], wrapped[hits, None])
    hits = hits[converged[:, 0] & _is_inside(mesh.cell_type, reference[:, 0])]
    found, shifts = np.full(len(points), -1), np.zeros(points.shape, dtype=np.int64)
    found[facets[hits]], shifts[facets[hits]] = elements[hits], cells[hits]
    return found, shifts


def _is_inside(cell_type: str, points: Floats) -> Mask:
    """Whether points lie in the reference cell, to within rounding."""
    margins = barycentric(points) if cell_type in SIMPLEX.values() else np.hstack([points, 1 - points])
    return (margins > -1e-9).all(axis=1)
