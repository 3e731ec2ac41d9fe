"""The mesh of an N^d supercell, by arithmetic on indices, so that each rank can build only its own part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.dofmap import CellDofmap, StateDofmap


@dataclass(frozen=True, eq=False)
class Tiling:
    """A supercell's mesh. Its elements are numbered cell by cell, and its cells in C order, with x slowest.

    A node's id combines its number within a periodic cell with the cell that its master belongs to, on a grid of
    (N + 1)^d cells. The last layer of that grid holds only nodes of the supercell's boundary, so some ids are unused.
    """

    dofmap: CellDofmap
    states: Ints  #: (N, ..., N), the state of each cell

    @classmethod
    def of_geometry(cls, mesh: CellMesh, N: int, state: int = 0) -> Self:
        """A tiling with all cells in one state, and with the mesh's own elements and nodes, those in pores included."""
        return cls(CellDofmap.of(mesh), np.full((N,) * mesh.dimension, state))

    @property
    def mesh(self) -> CellMesh:
        return self.dofmap.mesh

    @property
    def N(self) -> int:
        return len(self.states)

    @property
    def element_count(self) -> int:
        return int(self._first_elements[-1])

    @property
    def id_count(self) -> int:
        return (self.N + 1) ** self.mesh.dimension * self.dofmap.nodes_per_cell

    def locate(self, numbers: Ints) -> tuple[Ints, Ints]:
        """For elements of the supercell, return the cell that holds each, and its number in the cell's mesh."""
        cells, places = self._places(numbers)
        elements = np.empty_like(places)
        for state, chosen in self.by_dofmap(cells):
            elements[chosen] = state.elements[places[chosen]]
        return cells, elements

    def elements(self, numbers: Ints) -> Ints:
        """The node ids (n, nodes per element) of the elements with these numbers."""
        cells, places = self._places(numbers)
        ids = np.empty((len(numbers), self.mesh.elements.shape[1]), dtype=np.int64)
        for state, chosen in self.by_dofmap(cells):
            ids[chosen] = self.ids(cells[chosen, None], state.nodes[places[chosen]])
        return ids

    def ids(self, cells: Ints, nodes: Ints) -> Ints:
        """The ids of these nodes of these cells, where each node is numbered as in the `StateDofmap` of its cell."""
        dofmap, sites = self.dofmap, np.stack(np.unravel_index(cells, self.states.shape), axis=-1)
        interior = np.arange(dofmap.master_count, dofmap.nodes_per_cell)
        return self._id(sites, 0) + np.r_[self._id(dofmap.shifts, dofmap.masters), interior][nodes]

    def fractional(self, ids: Ints) -> Floats:
        """The fractional coordinates (n, d) of the nodes with these ids. They are meaningless for an unused id."""
        dofmap, mesh, (sites, numbers) = self.dofmap, self.mesh, self._split(ids)
        within = np.empty(sites.shape)
        masters = mesh.fractional[self._master_sources] - mesh.shifts[self._master_sources]
        for state, chosen in self.by_dofmap(np.ravel_multi_index(tuple(sites.T), self.states.shape, mode="clip")):
            points = np.r_[masters, mesh.fractional[state.sources[dofmap.boundary_count :]]]
            within[chosen] = points.take(numbers[chosen], axis=0, mode="clip")
        return sites + within

    def periodic_image(self, ids: Ints) -> Ints:
        """One id for all the images of a node under the supercell's periodicity."""
        sites, numbers = self._split(ids)
        return self._id(sites % self.N, numbers)

    def on_boundary(self, ids: Ints) -> Mask:
        """Whether any of the cells around a node lies outside the supercell."""
        mesh, (sites, numbers) = self.mesh, self._split(ids)
        outside = numbers < self.dofmap.master_count
        if mesh.is_parallelepiped:  # the nodes of an unmatched upper face are no masters
            return np.isin(self.fractional(ids), (0, self.N)).any(axis=1) & (outside | bool(mesh.unmatched))
        spans = np.zeros((mesh.masters.max() + 1, mesh.dimension), dtype=np.int64)
        np.maximum.at(spans, mesh.masters[mesh.on_boundary], mesh.shifts[mesh.on_boundary])
        sites, spans = sites[outside], spans[mesh.masters[self._master_sources[numbers[outside]]]]
        outside[outside.copy()] = ((sites >= self.N) | (sites < spans)).any(axis=1)
        return outside

    def compact(self) -> tuple[Ints, Ints]:
        """The whole mesh: the ids that its elements use, and the elements as indices into those."""
        elements = self.elements(np.arange(self.element_count))
        ids, inverse = np.unique(elements, return_inverse=True)
        return ids, inverse.reshape(elements.shape)

    def by_dofmap(self, cells: Ints) -> list[tuple[StateDofmap, Mask | slice]]:
        """Each distinct `StateDofmap` among these cells, with a mask of the cells that have it."""
        dofmaps = self.dofmap.states
        if self.dofmap.is_same_in_all_states:
            return [(dofmaps[0], slice(None))]
        numbers = np.array([dofmaps.index(one) for one in dofmaps])[self.states.ravel()[cells]]
        return [(dofmaps[number], numbers == number) for number in np.flatnonzero(np.bincount(numbers))]

    @cached_property
    def _first_elements(self) -> Ints:
        counts = np.array([len(state.elements) for state in self.dofmap.states])
        return np.r_[0, np.cumsum(counts[self.states.ravel()])]

    @cached_property
    def _master_sources(self) -> Ints:
        return self.dofmap.sources[np.unique(self.dofmap.masters, return_index=True)[1]]

    def _places(self, numbers: Ints) -> tuple[Ints, Ints]:
        cells = np.searchsorted(self._first_elements, numbers, side="right") - 1
        return cells, numbers - self._first_elements[cells]

    def _id(self, sites: Ints, numbers: Ints | int) -> Ints:
        strides: Ints = np.power(self.N + 1, np.arange(self.mesh.dimension)[::-1])
        return np.add(np.dot(sites, strides) * self.dofmap.nodes_per_cell, numbers)

    def _split(self, ids: Ints) -> tuple[Ints, Ints]:
        cells, numbers = np.divmod(ids, self.dofmap.nodes_per_cell)
        return np.stack(np.unravel_index(cells, (self.N + 1,) * self.mesh.dimension), axis=1), numbers
