"""The periodic mesh of the cell in all of its states, as plain arrays.

The mesh is geometry only. It conforms to every interface, and covers the pores too, unless a file leaves them out.
`dofmap.py` numbers the nodes that are solved for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.material.lattices import UnitCell
from defect_homog.meshing.elements import SIMPLEX, derivatives, facet_nodes, quadrature, reference_nodes, tabulate
from defect_homog.meshing.orientations import Orientations
from defect_homog.meshing.topology import facet_neighbours, periodic_keys, unique_rows

#: The phase of an element that belongs to the mesh of another state.
ABSENT = -1
#: Fractional coordinates on the boundary of a generated mesh are multiples of this.
_GRID = 2.0**-49
#: Newton's method locates a point to within this fraction of the cell, in at most so many steps.
_LOCATED, _NEWTON_STEPS = 1e-14, 12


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
    #: The axes across which opposite faces do not match. If there is one, no node has an image; see `mortar.py`.
    unmatched: tuple[int, ...] = ()
    fills_cell: bool = True  #: False if the mesh is of the solid alone
    #: (n, 4), for each side of each cracked facet: the state, the crack's index in it, the element and its local facet
    cracks: Ints = np.zeros((0, 4), dtype=np.int64)
    orientations: Orientations | None = None  #: the material axes that a file gives
    flattened: float = 0.0  #: the share of the cell that changed its phase when folded elements were flattened
    has_holes = True  #: whether the elements in pores are left out of the solve; an image keeps its whole grid

    @property
    def defining_arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays that identify this geometry, whatever its phases."""
        return self.lattice, self.fractional, self.elements.astype(np.int64)

    @property
    def element_count(self) -> int:
        """The number of elements, in the state that has the most."""
        return int((self.phases != ABSENT).sum(axis=1).max())

    @property
    def node_count(self) -> int:
        """The number of nodes, in the state that has the most."""
        return max(len(nodes) for nodes in self._nodes_by_state)

    @cached_property
    def phase_volumes(self) -> Floats:
        """(states, phases): each phase's share of the cell."""
        volumes = self.weights(self.quadrature_degree).sum(axis=1)
        return sum_by_phase(self.phases, volumes, len(self.phase_names))

    def per_element(self, values: Ints) -> Ints:
        """(states, elements), from values that are laid out as the mesh's source gives its phases."""
        return values

    @property
    def unmeshed_volume(self) -> float:
        """The share of the cell that lies in holes of the mesh."""
        return 0.0 if self.fills_cell else max(1 - float(self.phase_volumes[0].sum()), 0)

    @property
    def dimension(self) -> int:
        return len(self.lattice)

    @property
    def length(self) -> float:
        """The d-th root of the cell's volume. Solvers use it as their unit of length, which changes no tensor."""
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
        """Whether the cell is the one that the lattice vectors span. Any other outline lies around the origin."""
        return bool(self.fractional.min() >= 0)

    @cached_property
    def unit_cell(self) -> UnitCell:
        """The cell's outline, with `origin` at 0. Any outline but a parallelepiped is given as the Voronoi cell."""
        return UnitCell(tuple(map(tuple, self.lattice.tolist())), voronoi=not self.is_parallelepiped)

    @cached_property
    def shifts(self) -> Ints:
        """(nodes, d): each node is the image of its periodic master under this many lattice vectors, 0 or 1 of each."""
        if self.is_parallelepiped:
            return ((self.fractional == 1) & (not self.unmatched)).astype(np.int64)
        cells, images = np.floor(self.fractional).astype(np.int64), unique_rows(self.fractional % 1)[1]
        lowest = np.full((images.max() + 1, self.dimension), cells.max())
        np.minimum.at(lowest, images, cells)
        return cells - lowest[images]

    @cached_property
    def on_boundary(self) -> Mask:
        """The nodes that the next cell may share. Of unmatched faces, those are only the lower ones."""
        if self.is_parallelepiped:
            return (self.fractional == self.shifts).any(axis=1)
        images = unique_rows(self.fractional % 1)[1]
        return np.isin(images, images[self.shifts.any(axis=1)])

    @cached_property
    def masters(self) -> Ints:
        """(nodes,): one number for all periodic images of a node, in all states. Those on the boundary come first."""
        boundary = self.on_boundary
        masters = np.empty(len(boundary), dtype=np.int64)
        wrapped = self.fractional[boundary] if self.unmatched else self.fractional[boundary] % 1
        masters[boundary] = unique_rows(np.hstack([wrapped > 0, wrapped]))[1]  # face by face, and edge by edge
        masters[~boundary] = masters[boundary].max(initial=-1) + 1 + np.arange((~boundary).sum())
        return masters

    @cached_property
    def master_count(self) -> int:
        """The number of nodes when periodic images count once, in the state that has the most."""
        return max(int(np.count_nonzero(np.bincount(self.masters[nodes]))) for nodes in self._nodes_by_state)

    @cached_property
    def _nodes_by_state(self) -> list[Ints]:
        meshes = {present.tobytes(): present for present in self.phases != ABSENT}.values()
        return [np.flatnonzero(np.bincount(self.elements[present].ravel())) for present in meshes]

    @property
    def facets_per_element(self) -> int:
        return len(facet_nodes(self.cell_type, 1))

    def nodes_of_facets(self, facets: Ints) -> Ints:
        """The nodes (n, nodes per facet) of facets.

        Facet f of element e has the number e * `facets_per_element` + f.
        """
        element, facet = np.divmod(facets, self.facets_per_element)
        return self.elements[element[:, None], facet_nodes(self.cell_type, self.degree)[facet]]

    @cached_property
    def facet_neighbours(self) -> Ints:
        """For each facet, its number as the adjacent element counts it; or -1 on the cell's boundary or a hole."""
        return facet_neighbours(self.elements[:, facet_nodes(self.cell_type, 1)]).ravel()

    @cached_property
    def faces_of_facets(self) -> np.ndarray:
        """(facets,), for a parallelepiped: 2^a on the lower face across axis a, 2^(d + a) on the upper, and else 0."""
        faces = np.packbits(np.hstack([self.fractional == 0, self.fractional == 1]), axis=1, bitorder="little")[:, 0]
        return np.bitwise_and.reduce(faces[self.elements][:, facet_nodes(self.cell_type, self.degree)], axis=2).ravel()

    @cached_property
    def outer_facets(self) -> tuple[Ints, Ints]:
        """The facets that are `on_boundary`, and for each a number that its periodic images share, in all states."""
        local = facet_nodes(self.cell_type, 1)
        if self.is_parallelepiped:
            facets = np.flatnonzero(
                self.faces_of_facets % 2**self.dimension if self.unmatched else self.faces_of_facets
            )
        else:
            facets = np.flatnonzero(self.on_boundary[self.elements[:, local]].all(axis=2))
            facets = facets[facet_neighbours(self.nodes_of_facets(facets)[:, : local.shape[1]]) < 0]
        vertices = self.nodes_of_facets(facets)[:, : local.shape[1]]
        classes = unique_rows(np.sort(periodic_keys(self.masters[vertices], self.shifts[vertices]), axis=1))[1]
        # a facet without an image borders a hole
        is_outer = (np.bincount(classes)[classes] > 1) | self.is_parallelepiped
        return facets[is_outer], classes[is_outer]

    @property
    def quadrature_degree(self) -> int:
        """The degree of a rule that integrates a uniform material exactly, on curved elements too."""
        straight = self.degree == 1 and self.cell_type in SIMPLEX.values()
        return 1 if straight else 2 * self.degree

    def jacobians(self, reference_points: Floats, elements: Ints | slice = slice(None)) -> Floats:
        """(elements, points, d, d): entry [a, b] is d x_b / d xi_a, for the cell of unit volume.

        The points are the same in all elements (points, d), or each has its own (elements, points, d).
        """
        nodes = self.points[self.elements[elements]]
        return derivatives(self.cell_type, self.degree, nodes - nodes[:, :1], reference_points)

    def locate(self, elements: Ints, fractional: Floats) -> tuple[Floats, Mask]:
        """The reference coordinates of points (n, points, d) in or near n elements, and whether each was found."""
        nodes = self.fractional[self.elements[elements]]
        nodes, targets = nodes - nodes[:, :1], fractional - nodes[:, :1]
        reference = np.zeros(targets.shape) + reference_nodes(self.cell_type, 1).mean(axis=0)
        found, active = np.zeros(targets.shape[:2], dtype=bool), np.arange(len(elements))
        for _ in range(_NEWTON_STEPS):
            if not len(active):
                break
            values, gradients = tabulate(self.cell_type, self.degree, reference[active])
            misses = targets[active] - values @ nodes[active]
            found[active] = np.abs(misses).max(axis=2) < _LOCATED
            left = ~found[active].all(axis=1)
            active, jacobians = active[left], (gradients[left] @ nodes[active[left], None]).mT
            jacobians[np.linalg.det(jacobians) == 0] = np.eye(self.dimension)
            steps = np.linalg.solve(jacobians, misses[left][..., None])[..., 0]
            reference[active] = np.clip(reference[active] + steps, -1, 2)
        return reference, found

    def weights(self, exact_to: int) -> Floats:
        """The quadrature weights (elements, points) for the degree `exact_to`, in the cell of unit volume."""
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
    unmatched: tuple[int, ...] = ()
    cracks: Ints = field(default_factory=CellMesh.cracks.copy)
    fills_cell: bool = True
    orientations: Orientations | None = None
    flattened: float = 0.0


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
