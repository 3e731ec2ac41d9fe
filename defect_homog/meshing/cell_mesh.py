"""The periodic mesh of the cell in all of its states, as plain arrays.

The mesh is geometry only: it conforms to every interface, and fills the cell, pores included. `dofmap.py` numbers the
nodes that are solved for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.material.lattices import UnitCell
from defect_homog.meshing.elements import SIMPLEX, facet_nodes, quadrature, tabulate
from defect_homog.meshing.topology import facet_neighbours, periodic_keys, unique_rows

#: The phase of an element that belongs to the mesh of another state.
ABSENT = -1
#: Fractional coordinates on the boundary of a generated mesh are multiples of this.
_GRID = 2.0**-49


class CellMesh:
    """An isoparametric mesh. States may have elements of their own, but all have the same nodes on the boundary.

    The fractional coordinates of periodic images differ by exactly whole numbers.
    """

    cell_type: str
    degree: int
    lattice: Floats  #: (d, d), one vector per row, in the user's unit of length
    origin: Floats  #: (d,)
    fractional: Floats  #: (nodes, d), fractional coordinates: those along the lattice vectors
    elements: Ints  #: (elements, nodes per element)
    phases: Ints  #: (states, elements), indices into `phase_names`, or ABSENT
    phase_names: tuple[str, ...]
    mismatch: str | None = None  #: why opposite faces do not match, if they do not; then only N = 1 can be solved
    #: (n, 4), for each side of each cracked facet: the state, the crack's place in its list, the element, its facet
    cracks: Ints = np.zeros((0, 4), dtype=np.int64)
    has_holes = True  #: whether the elements in pores are left out of the solve; an image keeps its whole grid

    @property
    def defining_arrays(self) -> tuple[np.ndarray, ...]:
        """What tells this geometry from another, phases aside."""
        return self.lattice, self.fractional, self.elements.astype(np.int64)

    @property
    def element_count(self) -> int:
        """Of the state that has the most."""
        return int((self.phases != ABSENT).sum(axis=1).max())

    @property
    def node_count(self) -> int:
        """Of the state that has the most."""
        return max(len(nodes) for nodes in self._nodes_by_state)

    @cached_property
    def phase_volumes(self) -> Floats:
        """(states, phases): each phase's share of the cell."""
        volumes = self.weights(self.quadrature_degree).sum(axis=1)
        return sum_by_phase(self.phases, volumes, len(self.phase_names))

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

    @property
    def is_parallelepiped(self) -> bool:
        """Whether the cell is the one that the lattice vectors span. Otherwise it is the Voronoi cell."""
        return bool(self.fractional.min() >= 0)

    @cached_property
    def unit_cell(self) -> UnitCell:
        """The cell's outline, with `origin` at 0."""
        return UnitCell(tuple(map(tuple, self.lattice.tolist())), voronoi=not self.is_parallelepiped)

    @cached_property
    def shifts(self) -> Ints:
        """(nodes, d): each node is the image of its periodic master under this many lattice vectors, 0 or 1 of each."""
        if self.is_parallelepiped:
            return (self.fractional == 1).astype(np.int64)
        cells, images = np.floor(self.fractional).astype(np.int64), unique_rows(self.fractional % 1)[1]
        lowest = np.full((images.max() + 1, self.dimension), cells.max())
        np.minimum.at(lowest, images, cells)
        return cells - lowest[images]

    @cached_property
    def on_boundary(self) -> Mask:
        if self.is_parallelepiped:
            return ((self.fractional == 0) | (self.fractional == 1)).any(axis=1)
        images = unique_rows(self.fractional % 1)[1]
        return np.isin(images, images[self.shifts.any(axis=1)])

    @cached_property
    def masters(self) -> Ints:
        """(nodes,): one number for all periodic images of a node, in all states. Those on the boundary come first."""
        boundary = self.on_boundary
        masters = np.empty(len(boundary), dtype=np.int64)
        wrapped = self.fractional[boundary] % 1
        masters[boundary] = unique_rows(np.hstack([wrapped > 0, wrapped]))[1]  # face by face, and edge by edge
        masters[~boundary] = masters[boundary].max() + 1 + np.arange((~boundary).sum())
        return masters

    @cached_property
    def master_count(self) -> int:
        """The nodes of one periodic cell, in the state that has the most."""
        return max(int(np.count_nonzero(np.bincount(self.masters[nodes]))) for nodes in self._nodes_by_state)

    @cached_property
    def _nodes_by_state(self) -> list[Ints]:
        meshes = {present.tobytes(): present for present in self.phases != ABSENT}.values()
        return [np.flatnonzero(np.bincount(self.elements[present].ravel())) for present in meshes]

    @property
    def facets_per_element(self) -> int:
        return len(facet_nodes(self.cell_type, 1))

    def nodes_of_facets(self, facets: Ints) -> Ints:
        """(n, nodes per facet). Facet f of element e has the number e * `facets_per_element` + f."""
        element, facet = np.divmod(facets, self.facets_per_element)
        return self.elements[element[:, None], facet_nodes(self.cell_type, self.degree)[facet]]

    @cached_property
    def facet_neighbours(self) -> Ints:
        """(facets,): the same facet as the next element numbers it, or -1 on the cell's boundary."""
        return facet_neighbours(self.elements[:, facet_nodes(self.cell_type, 1)]).ravel()

    @cached_property
    def outer_facets(self) -> tuple[Ints, Ints]:
        """The facets on the cell's boundary, and for each a number that its periodic images share, in all states."""
        vertices = self.elements[:, facet_nodes(self.cell_type, 1)]
        facets = np.flatnonzero(self.on_boundary[vertices].all(axis=2))
        vertices = vertices.reshape(-1, vertices.shape[2])[facets]
        is_outer = facet_neighbours(vertices) < 0
        keys = periodic_keys(self.masters[vertices[is_outer]], self.shifts[vertices[is_outer]])
        return facets[is_outer], unique_rows(np.sort(keys, axis=1))[1]

    @property
    def quadrature_degree(self) -> int:
        """Enough to integrate a uniform material exactly, on curved elements too."""
        straight = self.degree == 1 and self.cell_type in SIMPLEX.values()
        return 1 if straight else 2 * self.degree

    def jacobians(self, reference_points: Floats, elements: Ints | slice = slice(None)) -> Floats:
        """(elements, points, d, d): entry [a, b] is d x_b / d xi_a, for the cell of unit volume."""
        gradients = tabulate(self.cell_type, self.degree, reference_points)[1]
        nodes = self.points[self.elements[elements]]
        return gradients @ (nodes - nodes[:, :1])[:, None]

    def weights(self, exact_to: int) -> Floats:
        """(elements, points): the volume that each point of this quadrature stands for. Each state's sum to 1."""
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
    cracks: Ints = field(default_factory=CellMesh.cracks.copy)


def sum_by_phase(phases: Ints, amounts: Floats, count: int) -> Floats:
    """(states, count): the totals of the elements' amounts, for their phases (states, elements)."""
    return np.array([np.bincount(state - ABSENT, amounts, count + 1)[1:] for state in phases])


def replaced(phases: Ints, replacements: Mapping[int, int]) -> Ints:
    """The phases of one state, with some exchanged for others all at once."""
    result = phases.copy()
    for old, new in replacements.items():
        result[phases == old] = new
    return result


def on_grid(fractional: Floats) -> Floats:
    """Fractional coordinates, rounded so that adding a whole number to them is exact."""
    return np.rint(fractional / _GRID) * _GRID
