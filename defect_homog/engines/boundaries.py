"""The surfaces across which a material changes, and the corners and crack fronts at which its fields are unbounded.

Both may lie on the cell's faces, where they depend on the next cell. So each state is examined as one cell of a
periodic supercell of side 2, whose other cells are in the reference state.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.engines.medium import Medium
from defect_homog.meshing.cell_mesh import ABSENT, CellMesh
from defect_homog.meshing.elements import edge_vertices, facet_nodes, reference_nodes, tabulate
from defect_homog.meshing.topology import unique_rows
from defect_homog.methods.loads import Pair

#: Fractional coordinates are compared as whole multiples of the inverse of this.
_STEPS = 2**30
#: Two facets whose normals have a cosine below this are the two faces of a crack.
_OPPOSED = -0.99


class Charts(NamedTuple):
    """Maps t -> origin + t @ tangents onto each facet of the reference cell, and in the last place onto the cell."""

    origins: Floats  #: (facets + 1, d)
    tangents: Floats  #: (facets + 1, d, d); a facet's last row is zero
    outward: Floats  #: (facets + 1, d), not of unit length


@cache
def charts_of(cell_type: str) -> Charts:
    vertices = reference_nodes(cell_type, 1)
    d, corners = vertices.shape[1], vertices[facet_nodes(cell_type, 1)]
    tangents = np.pad(corners[:, 1:d] - corners[:, :1], [(0, 0), (0, 1), (0, 0)])
    outward = (corners[:, :1] - vertices.mean(axis=0)) @ (np.eye(d) - np.linalg.pinv(tangents) @ tangents)
    return Charts(
        np.r_[corners[:, 0], np.zeros((1, d))], np.r_[tangents, np.eye(d)[None]], np.r_[outward[:, 0], np.ones((1, d))]
    )


@dataclass(frozen=True, eq=False)
class Boundaries:
    """The solid elements' facets that have another phase beyond them, or a jump. Each is listed from both sides."""

    medium: Medium
    offsets: Ints  #: (n, d), the cell of each; the first cell is in the state that is examined
    elements: Ints  #: (n,), numbers in the mesh
    sides: Ints  #: (n,), which facet of that element
    phases: Ints  #: (n, 2), on this side and beyond; ABSENT for a pore
    compliances: Floats  #: (n, 2)
    is_visible: Mask  #: False where the two phases have the same moduli and a perfect bond
    is_preferred: Mask  #: whether tractions are taken on this side: the softer one, or either on a face of the cell

    @classmethod
    def of(cls, medium: Medium, state: int) -> Self:
        mesh, count = medium.mesh, medium.mesh.facets_per_element
        cells = np.indices((2,) * mesh.dimension).reshape(mesh.dimension, -1).T
        states = np.r_[state, np.zeros(len(cells) - 1, dtype=int)]
        cell, element = np.nonzero((medium.rows[states] != ABSENT) & ~medium.pores[medium.rows[states]])
        cell, element, side = cell.repeat(count), element.repeat(count), np.tile(np.arange(count), len(cell))
        vertices = mesh.elements[element[:, None], facet_nodes(mesh.cell_type, 1)[side]]
        numbers, places = _numbered(mesh.fractional[vertices], cells[cell]), np.arange(len(cell))
        is_free = np.bincount(numbers)[numbers] != 2
        other = np.where(is_free, places, np.bincount(numbers, places).astype(np.int64)[numbers] - places)

        compliances = np.zeros((2, len(mesh.elements) * count, 2))
        for values, jumps in zip(compliances, (medium.jumps[state], medium.jumps[0]), strict=True):
            values[jumps.facets] = jumps.compliances
        laws = compliances[np.minimum(cell, 1), element * count + side]
        laws = np.where((cell != cell[other])[:, None], laws + laws[other], laws)  # on a face, each cell has a share
        phases, rows = mesh.phases[states[cell], element], medium.rows[states[cell], element]
        both = np.column_stack([phases, np.where(is_free, ABSENT, phases[other])])
        is_tied = is_free & _on_unmatched_faces(mesh, vertices)  # such a facet has no single neighbour
        kept = np.flatnonzero(((both[:, 0] != both[:, 1]) | laws.any(axis=1)) & ~is_tied)
        own, beyond = (medium.table[rows[one], 0] for one in (kept, other[kept]))
        is_visible = (own != beyond).any(axis=(1, 2)) | (is_free | laws.any(axis=1))[kept]
        is_preferred = (np.einsum("nii->n", own - beyond) <= 0) | (cell != cell[other])[kept]
        return cls(
            medium, cells[cell[kept]], element[kept], side[kept], both[kept], laws[kept], is_visible, is_preferred
        )

    @property
    def in_first_cell(self) -> Mask:
        return ~self.offsets.any(axis=1)

    def on_interface(self, pair: Pair) -> Mask:
        """The facets between these two phases that bear some traction."""
        return (np.sort(self.phases, axis=1) == pair).all(axis=1) & np.isfinite(self.compliances).any(axis=1)

    @property
    def interfaces(self) -> set[Pair]:
        pairs = {(low, high) for low, high in np.sort(self.phases, axis=1).tolist() if ABSENT < low < high}
        return {pair for pair in pairs if self.on_interface(pair).any()}

    def singular(self, least_angle: float) -> Mask:
        """The facets that touch a corner or a crack's front. A kink of less than `least_angle` degrees is smooth.

        A facet is smooth at one of its ends (in 3D, edges) if another with the same phases and the same law continues
        it there. A corner at which the solid protrudes into a pore is harmless too.
        """
        mesh, d = self.medium.mesh, self.medium.mesh.dimension
        if d == 1 or not self.is_visible.any():
            return np.zeros(len(self.elements), dtype=bool)
        on_facets = facet_nodes(mesh.cell_type, 1)
        ridges = edge_vertices(mesh.cell_type) if d == 3 else np.unique(on_facets)[:, None]
        is_on = np.array([np.isin(ridges, vertices).all(axis=1) for vertices in on_facets])
        facet, ridge = np.nonzero(is_on[self.sides] & self.is_visible[:, None])
        nodes, sides = mesh.elements[self.elements[facet]], self.sides[facet]
        ends = np.take_along_axis(nodes, ridges[ridge], axis=1)
        gradients = tabulate(mesh.cell_type, mesh.degree, reference_nodes(mesh.cell_type, 1)[ridges].mean(axis=1))[1]
        outward = charts_of(mesh.cell_type).outward[sides, :, None]
        normals = np.linalg.solve(gradients[ridge] @ mesh.points[nodes], outward)[..., 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        away = mesh.points[np.take_along_axis(nodes, on_facets[sides], axis=1)].mean(axis=1) - mesh.points[ends].mean(1)

        places = _numbered(mesh.fractional[ends], self.offsets[facet])
        kinds = unique_rows(np.column_stack([places, self.phases[facet], self.compliances[facet]]).astype(float))[1]
        order, is_smooth = np.argsort(kinds), _on_unmatched_faces(mesh, ends)
        for step in range(1, np.bincount(kinds).max()):
            one, other = order[:-step], order[step:]
            cosines = np.vecdot(normals[one], normals[other])
            protrudes = (np.vecdot(normals[one], away[other]) < 0) & (cosines > _OPPOSED)
            is_harmless = protrudes & (self.phases[facet[one], 1] == ABSENT)
            continues = (kinds[one] == kinds[other]) & ((cosines > np.cos(np.radians(least_angle))) | is_harmless)
            is_smooth[one[continues]] = is_smooth[other[continues]] = True
        return np.isin(np.arange(len(self.elements)), facet[np.isin(places, places[~is_smooth])])


def _on_unmatched_faces(mesh: CellMesh, vertices: Ints) -> Mask:
    """Whether entities, given by their vertices (n, size), lie on a face whose mesh differs from the opposite one's."""
    coordinates = mesh.fractional[vertices][..., list(mesh.unmatched)]
    return ((coordinates == 0).all(axis=1) | (coordinates == 1).all(axis=1)).any(axis=1)


def _numbered(vertices: Floats, offsets: Ints) -> Ints:
    """One number for the entities (n, vertices, d) of cells at these offsets that coincide in the supercell."""
    whole = np.rint(vertices * _STEPS).astype(np.int64) + _STEPS * offsets[:, None]
    return unique_rows(whole.sum(axis=1) % (2 * _STEPS * vertices.shape[1]))[1]
