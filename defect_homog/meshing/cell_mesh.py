"""The periodic unit-cell mesh, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.elements import SIMPLEX, quadrature, tabulate


class CellMesh:
    """An isoparametric mesh, so that its nodes are also the degrees of freedom.

    Nodes on a face have a fraction of exactly 0 or 1, and periodic images agree to the last bit.
    """

    cell_type: str
    degree: int
    lattice: Floats  #: (d, d), one vector per row, in the user's unit of length
    origin: Floats  #: (d,)
    fractional: Floats  #: (nodes, d), coordinates along the lattice vectors
    elements: Ints  #: (elements, nodes per element)
    phases: Ints  #: (states, elements), indices into `phase_names`
    phase_names: tuple[str, ...]
    mismatch: str | None = None  #: why opposite faces do not match, if they do not; then only N = 1 can be solved

    @property
    def defining_arrays(self) -> tuple[np.ndarray, ...]:
        """What tells this geometry from another, phases aside."""
        return self.lattice, self.fractional, self.elements.astype(np.int64)

    @property
    def element_count(self) -> int:
        return len(self.elements)

    @property
    def node_count(self) -> int:
        return len(self.fractional)

    @cached_property
    def phase_volumes(self) -> Floats:
        """(states, phases): each phase's share of the cell."""
        volumes = self.weights(self.quadrature_degree).sum(axis=1)
        return np.array([np.bincount(phases, volumes, len(self.phase_names)) for phases in self.phases])

    @property
    def dimension(self) -> int:
        return len(self.lattice)

    @property
    def length(self) -> float:
        """The d-th root of the cell's volume. Solvers use it as their unit, on which no tensor depends."""
        return float(abs(np.linalg.det(self.lattice)) ** (1 / self.dimension))

    @property
    def unit_lattice(self) -> Floats:
        return self.lattice / self.length

    @cached_property
    def points(self) -> Floats:
        """The nodes (nodes, d) of the cell scaled to unit volume."""
        return self.fractional @ self.unit_lattice

    @cached_property
    def shifts(self) -> Ints:
        """(nodes, d): 1 where a node lies on an upper face, and so belongs to the next cell."""
        return (self.fractional == 1).astype(np.int64)

    @cached_property
    def on_boundary(self) -> Mask:
        return ((self.fractional == 0) | (self.fractional == 1)).any(axis=1)

    @cached_property
    def masters(self) -> Ints:
        """(nodes,): one number for all periodic images of a node. Classes on the boundary come first."""
        boundary = self.on_boundary
        masters = np.empty(len(boundary), dtype=np.int64)
        wrapped = self.fractional[boundary] % 1
        by_face = np.hstack([wrapped > 0, wrapped])  # keeps each face's and edge's classes together
        masters[boundary] = np.unique(by_face, axis=0, return_inverse=True)[1].ravel()
        masters[~boundary] = masters[boundary].max() + 1 + np.arange((~boundary).sum())
        return masters

    @property
    def master_count(self) -> int:
        """The unknowns of one periodic cell."""
        return int(self.masters.max()) + 1

    @property
    def quadrature_degree(self) -> int:
        """Enough to integrate a uniform material exactly, on curved elements too."""
        straight = self.degree == 1 and self.cell_type in SIMPLEX.values()
        return 1 if straight else 2 * self.degree

    def jacobians(self, reference_points: Floats) -> Floats:
        """(elements, points, d, d): entry [a, b] is d x_b / d xi_a, for the cell of unit volume."""
        gradients = tabulate(self.cell_type, self.degree, reference_points)[1]
        return gradients @ self.points[self.elements][:, None]

    def weights(self, exact_to: int) -> Floats:
        """(elements, points): the volume that each point of this quadrature stands for. They sum to 1."""
        points, weights = quadrature(self.cell_type, exact_to)
        return np.abs(np.linalg.det(self.jacobians(points))) * weights

    def positions(self, reference_points: Floats) -> Floats:
        """(elements, points, d): where reference points lie, in the user's coordinates."""
        values = tabulate(self.cell_type, self.degree, reference_points)[0]
        return self.origin + values @ self.fractional[self.elements] @ self.lattice


@dataclass(eq=False)
class NodalMesh(CellMesh):
    """A mesh that is given by its nodes and elements."""

    cell_type: str
    degree: int
    lattice: Floats
    origin: Floats
    fractional: Floats
    elements: Ints
    phases: Ints
    phase_names: tuple[str, ...]
    mismatch: str | None = None
