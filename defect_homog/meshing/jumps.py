"""Find the facets of a mesh across which the field may jump: imperfect interfaces and cracks."""

from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material, phase_index, states_of, tables_of
from defect_homog.material.interfaces import Interface, compliances
from defect_homog.meshing.cell_mesh import ABSENT, CellMesh
from defect_homog.meshing.mortar import Overlaps

#: Where an interface crosses unmatched faces, its phases meet across up to this share of them, in slivers.
_SLIVERS = 0.05


@dataclass(frozen=True, eq=False)
class JumpFacets:
    """The facets of one state that are not perfectly bonded. One within the cell is listed from both its sides.

    One on the cell's boundary is listed from this cell's side, with this cell's share of the compliance.
    """

    facets: Ints  #: (n,), in increasing order, numbered as by `CellMesh.nodes_of_facets`
    compliances: Floats  #: (n, 2), normal and shear, in the user's units; they may be 0 or inf


NO_JUMPS = JumpFacets(np.zeros(0, dtype=np.int64), np.zeros((0, 2)))


def find_jumps(material: Material, mesh: CellMesh) -> tuple[JumpFacets, ...]:
    """The imperfect facets of each state.

    Raises InputError for an interface with no facet, or that no cell can hold.
    """
    states = states_of(material)
    if not any(state.interfaces or state.cracks for state in states):
        return (NO_JUMPS,) * len(mesh.phase_volumes)
    faces, found, used = _BoundaryFacets(mesh), [], set()
    for number, state in enumerate(states):
        phases = mesh.phases[number].repeat(mesh.facets_per_element)
        beyond, shares = (
            np.where(mesh.facet_neighbours < 0, ABSENT, phases[mesh.facet_neighbours]),
            np.ones(len(phases)),
        )
        beyond[faces.facets[number]], shares[faces.facets[number]] = faces.beyond(number), faces.shares
        values = np.zeros((len(phases), 2))
        for interface in state.interfaces:
            one, other = (phase_index(material, name) for name in interface.between)
            if compliances(interface).any():
                faces.check(one, other, interface)
            between = ((phases == one) & (beyond == other)) | ((phases == other) & (beyond == one))
            if between.any():
                used.add(frozenset((one, other)))
            between &= shares > 0
            values[between] = shares[between, None] * compliances(interface)
        for place, crack in enumerate(state.cracks):
            *_, element, facet = mesh.cracks[(mesh.cracks[:, :2] == (number, place)).all(axis=1)].T
            values[element * mesh.facets_per_element + facet] = compliances(crack)
        facets = np.flatnonzero(values.any(axis=1))
        found.append(JumpFacets(facets, values[facets]))
    _check_used(material, used)
    return tuple(found)


def _check_used(material: Material, touching: set[frozenset[int]]) -> None:
    for table, part in tables_of(material):
        for i, interface in enumerate(part.interfaces or ()):
            if frozenset(phase_index(material, name) for name in interface.between) not in touching:
                raise InputError(
                    f"{table}.interfaces[{i}]: the phases '{interface.between[0]}' and '{interface.between[1]}' never "
                    "touch where this interface applies; name two that do, or remove it. In a mesh file, they must "
                    "share their nodes"
                )


class _BoundaryFacets:
    """The facets on the cell's boundary, where a cell in any state may meet a cell in any other.

    Each cell must know its part of an interface there without knowing its neighbour's state. If the phase is the same
    in all states on both sides, each side takes half of the compliance. If it varies on one side, that side takes all.
    """

    def __init__(self, mesh: CellMesh) -> None:
        self._mesh, (facets, classes) = mesh, mesh.outer_facets
        side = mesh.shifts[mesh.nodes_of_facets(facets)].sum(axis=1) @ 2 ** np.arange(mesh.dimension)
        order = np.lexsort((side, classes))
        facets = facets[order[np.bincount(classes)[classes[order]] > 1]]
        present = mesh.phases[:, facets // mesh.facets_per_element] != ABSENT
        #: (states, pairs, 2): each state's facets, beside their periodic images.
        self.facets: Ints = np.array([facets[own].reshape(-1, 2) for own in present])
        elements = self.facets // mesh.facets_per_element
        self._phases: Ints = np.array([phases[own] for phases, own in zip(mesh.phases, elements, strict=True)])
        self._varies: Mask = (self._phases != self._phases[0]).any(axis=0)
        self.shares: Floats = (1.0 + self._varies - self._varies[:, ::-1]) / 2

    def beyond(self, state: int) -> Ints:
        """(pairs, 2): the phase across each facet, if the next cell is in the same state."""
        return self._phases[state, :, ::-1]

    def check(self, one: int, other: int, interface: Interface) -> None:
        """Refuse an interface between these two phases if it can lie on a facet whose phase varies on both sides."""
        may_meet = (self._phases == one).any(axis=0) & (self._phases == other).any(axis=0)[:, ::-1]
        if (may_meet.any(axis=1) & self._varies.all(axis=1)).any():
            raise InputError(
                f"interfaces: '{interface.between[0]}' and '{interface.between[1]}' may meet on a face of the cell "
                "where defects change the phase on both sides, so that the interface would belong to neither cell; "
                "move the shapes away from that face, or shift the cell"
            )
        if self._mesh.unmatched and self._share_between(one, other) > _SLIVERS:
            raise InputError(
                f"interfaces: '{interface.between[0]}' and '{interface.between[1]}' meet on a face of the cell, where "
                "an interface needs a mesh whose opposite faces match; remove it, or mesh the cell periodically"
            )

    def _share_between(self, one: int, other: int) -> float:
        """The largest share of an unmatched face across which these phases may meet."""
        overlaps, phases = Overlaps.of(self._mesh), self._mesh.phases.repeat(self._mesh.facets_per_element, axis=1)
        first, second = ((phases == phase).any(axis=0) for phase in (one, other))
        lower, upper = overlaps.lower, overlaps.upper
        meet = (first[lower] & second[upper] | second[lower] & first[upper]) & (phases[0, lower] != phases[0, upper])
        return float(np.bincount(overlaps.axes, overlaps.shares * meet).max(initial=0))
