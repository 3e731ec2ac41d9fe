"""The strains and stresses of one state of the cell at points within its elements, from its dofs.

The strain of a finite element solution jumps between elements, and its error is largest at their vertices: on curved
tetrahedra it overshoots there by several per cent. So peaks are taken from the *recovered* strain, which has at each
node the mean over the adjacent elements of the same material. Integrals use the elements' own strains, whose errors
cancel to a higher order.

The last axis of each array, of length k, runs over several solutions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.interfaces import element_dofs, moduli_at
from defect_homog.engines.medium import Medium, directions_of, traction_operator
from defect_homog.meshing.elements import derivatives, quadrature, reference_nodes
from defect_homog.meshing.topology import unique_rows
from defect_homog.physics.protocol import Physics

#: The most numbers in a work array.
WORK = 2**22


def field_matrix(physics: Physics, size: int) -> Floats:
    """(rows, 2 * size): takes a strain and a stress, one after the other, to the probed field."""
    arrays = physics.element_arrays(*np.split(np.eye(2 * size), 2, axis=1))
    return np.hstack([arrays[name] for name in physics.measures.arrays]).T


@dataclass(frozen=True, eq=False)
class NodalAverage:
    """Averages values at the nodes of elements, over the elements that share a node and belong to one group."""

    numbers: Ints  #: (elements, nodes per element): the index of each node's mean
    weights: sparse.csc_array  #: (means, elements * nodes per element)

    @classmethod
    def of(cls, nodes: Ints, groups: Ints, degree: int) -> Self:
        """Elements of degree 1 are left as they are: they understate a peak, and a mean would lower it further."""
        groups = groups if degree > 1 else np.arange(len(nodes))
        numbers = unique_rows(np.column_stack([nodes.ravel(), groups.repeat(nodes.shape[1])]))[1]
        weights = sparse.csc_array((1 / np.bincount(numbers)[numbers], (numbers, np.arange(nodes.size))))
        return cls(numbers.reshape(nodes.shape), weights)

    def __call__(self, values: Floats, first: int = 0) -> Floats:
        """(means, ...): the contribution of the elements from `first` on, with these values (n, nodes, ...)."""
        start, count = first * values.shape[1], values.shape[0] * values.shape[1]
        return (self.weights[:, start : start + count] @ values.reshape(count, -1)).reshape(-1, *values.shape[2:])


@dataclass(frozen=True, eq=False)
class StateFields:
    """A *place* is an index into the state's solid elements. Points are given in the reference cell."""

    medium: Medium
    state: int

    @cached_property
    def elements(self) -> Ints:
        """(places,): the numbers in the mesh."""
        return self.medium.dofmap.states[self.state].elements

    @cached_property
    def phases(self) -> Ints:
        """(places,)."""
        return self.medium.mesh.phases[self.state, self.elements]

    @cached_property
    def nodes(self) -> Floats:
        """(nodes per element, d)."""
        return reference_nodes(self.medium.mesh.cell_type, self.medium.mesh.degree)

    @cached_property
    def average(self) -> NodalAverage:
        nodes, rows = self.medium.dofmap.states[self.state].nodes, self.medium.rows[self.state, self.elements]
        return NodalAverage.of(nodes, rows, self.medium.mesh.degree)

    def recovered(self, dofs: Floats) -> Floats:
        """(means, loads, k): the recovered strain at the nodes, which `average.numbers` indexes."""
        batches = self._batches(np.arange(len(self.elements)), len(self.nodes), dofs.shape[1])
        parts = (self.average(self.strains(batch, self.nodes, dofs), batch[0]) for batch in batches)
        return sum(parts, np.zeros(()))

    def strains(self, places: Ints, points: Floats, dofs: Floats) -> Floats:
        """(n, q, loads, k): the elements' own strains, at points (q, d) or at each one's own (n, q, d)."""
        mesh, kinematics = self.medium.mesh, self.medium.kinematics
        (q, d), n, c = points.shape[-2:], len(places), kinematics.components
        nodal, generalized = np.split(dofs[element_dofs(self.medium, self.state, places)], [c * len(self.nodes)], 1)
        by_node = nodal.reshape(n, c, len(self.nodes), -1).swapaxes(1, 2).reshape(n, len(self.nodes), -1)
        gradients = derivatives(mesh.cell_type, mesh.degree, by_node, points)
        inverses = np.linalg.inv(mesh.jacobians(points, self.elements[places]))
        operator = (kinematics.operator @ inverses[:, :, None]).mT.reshape(n, q, kinematics.loads, d * c)
        strains = operator @ gradients.reshape(n, q, d * c, -1)
        strains[:, :, kinematics.generalized] += generalized[:, None]
        return strains

    def to_field(self, places: Ints, points: Floats) -> Floats:
        """(n, 1 or q, rows, loads): the matrices that take a strain to the probed field."""
        medium, size = self.medium, len(self.medium.physics.axes(self.medium.mesh.dimension))
        of_strain, of_stress = np.split(field_matrix(medium.physics, size), 2, axis=1)
        moduli = medium.scale * moduli_at(medium, self.state, self.elements[places], points)
        return of_strain @ np.eye(size, medium.kinematics.loads) + of_stress @ moduli[:, :, :size]

    def to_traction(self, places: Ints, points: Floats, outward: Floats) -> Floats:
        """(n, q, rows, loads): the same for the traction on facets with the reference normals `outward` (n, d)."""
        medium, kinematics, elements = self.medium, self.medium.kinematics, self.elements[places]
        normals = np.linalg.solve(medium.mesh.jacobians(points, elements), outward[:, None, :, None])[..., 0]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        c = kinematics.components
        normal_part = normals @ np.eye(outward.shape[1], c) if c > 1 else np.ones_like(normals[..., :1])
        parts: Floats = np.concatenate([normal_part[:, :, None], directions_of(kinematics, normals)[1]], axis=2)
        moduli = medium.scale * moduli_at(medium, self.state, elements, points)
        return parts @ traction_operator(kinematics, normals) @ moduli

    def at_quadrature_points(self, dofs: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """For batches of elements of one phase: that phase, the weights (points,) and the field (rows, k, points)."""
        mesh = self.medium.mesh
        points, weights = quadrature(mesh.cell_type, 2 * mesh.degree)
        for phase in np.unique(self.phases).tolist():
            for batch in self._batches(np.flatnonzero(self.phases == phase), len(points), dofs.shape[1]):
                field = self.to_field(batch, points) @ self.strains(batch, points, dofs)
                volumes = np.abs(np.linalg.det(mesh.jacobians(points, self.elements[batch]))) * weights
                yield phase, volumes.ravel(), field.transpose(2, 3, 0, 1).reshape(*field.shape[2:], -1)

    def _batches(self, places: Ints, points: int, solutions: int) -> list[Ints]:
        gradient = self.medium.mesh.dimension * self.medium.kinematics.components
        step = max(1, WORK // (points * gradient * (solutions + self.medium.kinematics.loads)))
        return np.split(places, range(step, len(places), step))
