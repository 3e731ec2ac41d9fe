"""Number the nodes that are solved for, in each state of the cell.

They differ from the mesh's nodes in three ways. A pore has none. A node on an imperfect interface or a crack has one
copy for each side. And the nodes on the cell's boundary come first, with the same numbers in all states.

Where an interface or a crack reaches the boundary, in any state, neighbouring cells could disagree on which copies
belong together. So there, all the copies count as interior nodes. Each facet on the boundary gets nodes of its own
for the values on the face, as in a hybrid method, and is tied to them by an interface of zero compliance.

Where opposite faces do not match, the nodes of the upper faces count as interior ones too. They are tied to images of
the lower faces' nodes, which belong to no element of this cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.cell_mesh import ABSENT, CellMesh
from defect_homog.meshing.elements import facet_nodes
from defect_homog.meshing.jumps import NO_JUMPS, JumpFacets
from defect_homog.meshing.mortar import Overlaps
from defect_homog.meshing.topology import components, periodic_keys, unique_rows

#: A lower facet is tied only if this share of its area faces solid. A smaller overlap cannot determine its values.
_LEAST_COVERAGE = 1e-2


class Facets(NamedTuple):
    """Some facets of a state's elements, and the nodes on their other sides."""

    elements: Ints  #: (n,), indices into `StateDofmap.elements`
    local: Ints  #: (n,), which facet of that element
    opposite: Ints  #: (n, nodes per facet), in the order of the facet's own nodes
    neighbours: Ints  #: (n,), the element on the other side, or -1 on the cell's boundary
    compliances: Floats  #: (n, 2), normal and shear

    def take(self, chosen: Ints | Mask) -> "Facets":
        return Facets._make(part[chosen] for part in self)


class Ties(NamedTuple):
    """The overlaps of unmatched faces on which a state's elements are tied to the next cell."""

    pieces: Ints  #: (n,), indices into `CellDofmap.overlaps`
    elements: Ints  #: (n,), indices into `StateDofmap.elements`
    opposite: Ints  #: (n, nodes per facet), the images of the lower facet's nodes


@dataclass(frozen=True, eq=False)
class StateDofmap:
    """The solid elements of one state, and their nodes in this numbering."""

    elements: Ints  #: (n,), numbers in the mesh
    nodes: Ints  #: (n, nodes per element)
    sources: Ints  #: (node count,), the mesh node at the same position, up to a lattice vector
    interfaces: Facets  #: the imperfect facets that bear some traction; one within the cell is listed from both sides
    faces: Facets  #: those on the cell's boundary, with the boundary's nodes as `opposite`
    ties: Ties

    @property
    def coupled_elements(self) -> Ints:
        """The places of the elements that have an interface or a tie, with repeats."""
        return np.r_[self.interfaces.elements, self.ties.elements]


@dataclass(frozen=True, eq=False)
class CellDofmap:
    """States that differ only in their moduli share one `StateDofmap`."""

    mesh: CellMesh
    masters: Ints  #: (boundary nodes,): one number for all the periodic images of a node
    sources: Ints  #: (boundary nodes,), the mesh node at the same position, up to a lattice vector
    shifts: Ints  #: (boundary nodes, d): see `CellMesh.shifts`
    states: tuple[StateDofmap, ...]
    overlaps: Overlaps | None  #: of unmatched faces

    @classmethod
    def of(cls, mesh: CellMesh, solid: Mask | None = None, jumps: Sequence[JumpFacets] = ()) -> Self:
        """Only the `solid` elements (states, elements) get nodes. By default all are solid, and perfectly bonded."""
        solid, jumps = mesh.phases != ABSENT if solid is None else solid, jumps or [NO_JUMPS] * len(mesh.phases)
        on_jumps = np.concatenate([mesh.nodes_of_facets(one.facets).ravel() for one in jumps])
        hybrid = np.isin(mesh.masters, mesh.masters[on_jumps[mesh.on_boundary[on_jumps]]])
        names = [
            (elements.tobytes(), one.facets.tobytes(), one.compliances.tobytes())
            for elements, one in zip(solid, jumps, strict=True)
        ]
        overlaps = Overlaps.of(mesh) if mesh.unmatched else None
        builders = {
            name: _Builder(mesh, solid[i], jumps[i], hybrid, _tied_pieces(overlaps, solid, i))
            for name, i in _places(names).items()
        }

        keys, sources = map(np.concatenate, zip(*(one.boundary_nodes for one in builders.values()), strict=True))
        first, numbers = unique_rows(keys)
        by_builder = np.split(numbers, np.cumsum([len(one.boundary_nodes[0]) for one in builders.values()])[:-1])
        built = {
            name: builders[name].build(own, sources[first]) for name, own in zip(builders, by_builder, strict=True)
        }
        masters, shifts = unique_rows(keys[first, :2])[1], keys[first, 2:] >> np.arange(mesh.dimension) & 1
        return cls(mesh, masters, sources[first], shifts, tuple(built[name] for name in names), overlaps)

    @property
    def boundary_count(self) -> int:
        return len(self.masters)

    @cached_property
    def master_count(self) -> int:
        """The number of boundary nodes when periodic images count once."""
        return int(self.masters.max(initial=-1)) + 1

    @property
    def points(self) -> Floats:
        """(boundary nodes, d), in the cell of unit volume."""
        mesh = self.mesh
        return mesh.points[self.sources] + (self.shifts - mesh.shifts[self.sources]) @ mesh.unit_lattice

    @cached_property
    def nodes_per_cell(self) -> int:
        """The number of nodes when periodic images count once, in the state that has the most."""
        return self.master_count - self.boundary_count + max(len(state.sources) for state in self.states)

    @property
    def is_same_in_all_states(self) -> bool:
        return all(state is self.states[0] for state in self.states)


def _places[T](items: Sequence[T]) -> dict[T, int]:
    return {item: place for place, item in enumerate(items)}


def _tied_pieces(overlaps: Overlaps | None, solid: Mask, state: int) -> Ints:
    """(4, n): index, axis, lower and upper facet of each overlap where this state's solid faces any state's."""
    if overlaps is None:
        return np.zeros((4, 0), dtype=np.int64)
    count = overlaps.mesh.facets_per_element
    pieces = np.flatnonzero(solid[state, overlaps.upper // count] & solid[:, overlaps.lower // count].any(axis=0))
    pieces = pieces[overlaps.coverage(pieces) > _LEAST_COVERAGE]
    return np.array([pieces, overlaps.axes[pieces], overlaps.lower[pieces], overlaps.upper[pieces]])


class _Builder:
    """Numbers one state's nodes.

    The caller numbers those on the boundary, since all states share them. `hybrid` marks the mesh's boundary nodes that
    an interface or a crack reaches in any state.
    """

    def __init__(self, mesh: CellMesh, solid: Mask, jumps: JumpFacets, hybrid: Mask, tied: Ints) -> None:
        self._mesh, self._solid, self._jumps, self._hybrid = mesh, solid, jumps, hybrid
        self._elements, self._place = np.flatnonzero(solid), np.cumsum(solid) - 1
        facets = mesh.outer_facets[0]
        self._faces = facets[solid[facets // mesh.facets_per_element] & self._bears_traction(facets)]
        self._pieces, self._axes, self._lower, self._upper = tied
        self._connectivity = mesh.elements[self._elements]
        self._is_shared = (mesh.on_boundary & ~hybrid)[self._connectivity]

    @cached_property
    def boundary_nodes(self) -> tuple[Ints, Ints]:
        """Keys (n, 3) and mesh nodes (n,): of the elements' boundary nodes, then the facets' own, then the ties'.

        A key's first two entries identify the periodic master, and the last is its shift as a bit mask.
        """
        mesh, own = self._mesh, self._connectivity[self._is_shared]
        (outer, classes), facets = mesh.outer_facets, np.r_[self._faces, self._lower]
        on_faces, classes = mesh.nodes_of_facets(facets), classes[np.searchsorted(outer, facets)]
        is_hybrid, within_facet = self._hybrid[on_faces], periodic_keys(mesh.masters[on_faces], mesh.shifts[on_faces])
        sources = np.r_[own, on_faces.ravel()]
        facet = np.r_[np.full(len(own), -1), np.where(is_hybrid, classes[:, None], -1).ravel()]
        master = np.r_[mesh.masters[own], np.where(is_hybrid, within_facet, mesh.masters[on_faces]).ravel()]
        images, tied = mesh.shifts[sources] @ 2 ** np.arange(mesh.dimension), self._axes.repeat(on_faces.shape[1])
        images[len(images) - len(tied) :] += 2**tied
        return np.column_stack([facet, master, images]), sources

    def build(self, boundary_numbers: Ints, boundary_sources: Ints) -> StateDofmap:
        """Finish the numbering, given the number of each of `boundary_nodes`, and the mesh node of each number."""
        mesh, shared = self._mesh, self._is_shared
        own, on_faces = np.split(boundary_numbers, [shared.sum()])
        _, first, interior = np.unique(self._copies()[~shared], return_index=True, return_inverse=True)
        nodes = np.empty(shared.shape, dtype=np.int64)
        nodes[shared], nodes[~shared] = own, len(boundary_sources) + interior
        sources = np.r_[boundary_sources, self._connectivity[~shared][first]]

        on_faces = on_faces.reshape(-1, facet_nodes(mesh.cell_type, mesh.degree).shape[1])
        faces = self._facets(self._faces, on_faces[: len(self._faces)], -1)
        ties = Ties(self._pieces, self._place[self._upper // mesh.facets_per_element], on_faces[len(self._faces) :])
        is_tied = self._hybrid[mesh.nodes_of_facets(self._faces)].any(axis=1)
        inner = self._between_solids(self._jumps.facets[self._bears_traction(self._jumps.facets)])
        neighbours = self._place[self._neighbours(inner) // mesh.facets_per_element]
        interfaces = self._facets(inner, nodes.ravel()[self._across(inner)], neighbours)
        both: list[Any] = [np.concatenate(pair) for pair in zip(interfaces, faces.take(is_tied), strict=True)]
        return StateDofmap(self._elements, nodes, sources, Facets(*both), faces, ties)

    def _copies(self) -> Ints:
        """(elements, nodes per element): a number for each copy of a mesh node.

        Two elements share a copy of a node only if a chain of facets without a jump joins them.
        """
        mesh, connectivity = self._mesh, self._connectivity
        is_split = self._hybrid.copy()
        is_split[mesh.nodes_of_facets(self._jumps.facets)] = True
        if not is_split.any():
            return connectivity
        near, count = self._elements[is_split[connectivity].any(axis=1)], mesh.facets_per_element
        bonded = self._between_solids(np.setdiff1d(near[:, None] * count + np.arange(count), self._jumps.facets))
        copies = components(connectivity.size, self._incidences(bonded), self._across(bonded))
        return np.where(is_split[connectivity], len(is_split) + copies.reshape(connectivity.shape), connectivity)

    def _facets(self, facets: Ints, opposite: Ints, neighbours: Ints | int) -> Facets:
        element, local = np.divmod(facets, self._mesh.facets_per_element)
        return Facets(self._place[element], local, opposite, neighbours + 0 * local, self._compliances(facets))

    def _compliances(self, facets: Ints) -> Floats:
        values, listed = np.zeros((len(facets), 2)), np.isin(facets, self._jumps.facets)
        values[listed] = self._jumps.compliances[np.searchsorted(self._jumps.facets, facets[listed])]
        return values

    def _bears_traction(self, facets: Ints) -> Mask:
        """Whether facets can bear any traction."""
        return np.isfinite(self._compliances(facets)).any(axis=1)

    def _neighbours(self, facets: Ints) -> Ints:
        # Without facets, the costly search for neighbours is skipped.
        return self._mesh.facet_neighbours[facets] if len(facets) else facets

    def _between_solids(self, facets: Ints) -> Ints:
        """Those of these facets that lie within the cell, and have a solid element on either side."""
        count, neighbours = self._mesh.facets_per_element, self._neighbours(facets)
        return facets[(neighbours >= 0) & self._solid[facets // count] & self._solid[neighbours // count]]

    def _incidences(self, facets: Ints) -> Ints:
        """(n, nodes per facet): where the facets' nodes stand in the flattened connectivity."""
        mesh, (element, local) = self._mesh, np.divmod(facets, self._mesh.facets_per_element)
        return self._place[element, None] * mesh.elements.shape[1] + facet_nodes(mesh.cell_type, mesh.degree)[local]

    def _across(self, facets: Ints) -> Ints:
        """As `_incidences`, for the neighbouring elements, in the order of these facets' own nodes."""
        neighbours = self._neighbours(facets)
        own, other = (np.argsort(self._mesh.nodes_of_facets(side), axis=1) for side in (facets, neighbours))
        matching = np.take_along_axis(other, np.argsort(own, axis=1), axis=1)
        return np.take_along_axis(self._incidences(neighbours), matching, axis=1)
