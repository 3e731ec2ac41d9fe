"""The mesh of an N^d supercell, by arithmetic on indices, so that each rank builds only its own part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.cell_mesh import CellMesh


@dataclass(frozen=True)
class Tiling:
    """Element e of cell k is number k * elements + e; cells are numbered in C order, x slowest.

    A node's id combines its periodic class with the cell that it belongs to, on a grid of (N + 1)^d cells.
    The last layer holds only the supercell's upper faces, so some ids are unused.
    """

    mesh: CellMesh
    N: int

    @property
    def element_count(self) -> int:
        return self.N**self.mesh.dimension * len(self.mesh.elements)

    @property
    def id_count(self) -> int:
        return (self.N + 1) ** self.mesh.dimension * self.mesh.master_count

    def elements(self, numbers: Ints) -> Ints:
        """The node ids (n, nodes per element) of the elements with these numbers."""
        mesh = self.mesh
        cell, element = np.divmod(numbers, len(mesh.elements))
        site = np.stack(np.unravel_index(cell, (self.N,) * mesh.dimension), axis=1)
        return self._id(site, 0)[:, None] + self._id(mesh.shifts, mesh.masters)[mesh.elements[element]]

    def fractional(self, ids: Ints) -> Floats:
        """Coordinates (n, d) along the lattice vectors, from 0 to N."""
        site, masters = self._split(ids)
        return site + self._master_coordinates[masters]

    def periodic_image(self, ids: Ints) -> Ints:
        """The id of each node's image off the supercell's upper faces."""
        site, masters = self._split(ids)
        return self._id(site % self.N, masters)

    def on_boundary(self, ids: Ints) -> Mask:
        fractional = self.fractional(ids)
        return ((fractional == 0) | (fractional == self.N)).any(axis=1)

    def compact(self) -> tuple[Ints, Ints]:
        """The whole mesh: the ids in use, and the elements as indices into those."""
        elements = self.elements(np.arange(self.element_count))
        ids, inverse = np.unique(elements, return_inverse=True)
        return ids, inverse.reshape(elements.shape)

    @cached_property
    def _master_coordinates(self) -> Floats:
        fractional = np.empty((self.mesh.master_count, self.mesh.dimension))
        fractional[self.mesh.masters] = self.mesh.fractional - self.mesh.shifts
        return fractional

    def _id(self, site: Ints, masters: Ints | int) -> Ints:
        strides: Ints = np.power(self.N + 1, np.arange(self.mesh.dimension)[::-1])
        return np.add(np.dot(site, strides) * self.mesh.master_count, masters)

    def _split(self, ids: Ints) -> tuple[Ints, Ints]:
        cell, masters = np.divmod(ids, self.mesh.master_count)
        return np.stack(np.unravel_index(cell, (self.N + 1,) * self.mesh.dimension), axis=1), masters
