"""Assemble the sparse stiffness matrix of each state of the unit cell, from the moduli and the strain operator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.interfaces import assembled, element_dofs, element_strains, interface_matrix
from defect_homog.engines.lattice.choices import refinements
from defect_homog.engines.lattice.dofmap import BoundaryDofmap
from defect_homog.engines.medium import Medium
from defect_homog.meshing.elements import quadrature, tabulate

#: Elements are integrated in batches whose strains hold about this many numbers.
BATCH = 2**19


def stand_in(medium: Medium) -> float:
    """The ersatz modulus for weak springs on the cell's boundary, in the medium's unit; 0 if none are needed.

    The engine requires that all states have the same zero-energy motions, and that the lattice has none but its
    translations. That holds without springs unless defects open or close voids on the boundary, or the solid does not
    percolate.
    """
    return medium.stand_in if medium.has_voids and not medium.connectivity.is_stable else 0.0


def is_in_pieces(medium: Medium) -> bool:
    """Whether the cell consists of several pieces that only its neighbours hold together."""
    if not (medium.has_voids and medium.mesh.has_holes and medium.connectivity.is_stable):
        return False
    return bool(medium.connectivity.boundary_pieces.any())


@dataclass(frozen=True, eq=False)
class CellProblem:
    """The discrete cell, of unit volume.

    Its unknowns are the boundary dofs, the generalized plane strain dofs and the interior dofs, in that order.
    The first two kinds are the cell's *local dofs*, which all states share.
    """

    medium: Medium
    tolerance: float = 0.0  #: the relative error that the condensed cell may have; 0 for as little as rounding allows

    @cached_property
    def _boundary(self) -> tuple[BoundaryDofmap, Ints]:
        """The dofmap, and the number (components * node + component) that each boundary dof has in the mesh."""
        nodes, kinematics, c = self.medium.dofmap, self.medium.kinematics, self.medium.kinematics.components
        points = nodes.points
        points = points - (points.min(axis=0) + points.max(axis=0)) / 2
        lowest = np.ones((nodes.master_count, nodes.mesh.dimension), dtype=np.int64)
        np.minimum.at(lowest, nodes.masters, nodes.shifts)
        generalized = np.eye(kinematics.loads)[kinematics.generalized]
        modes = [kinematics.rigid_modes(points)]
        if is_in_pieces(self.medium):  # each has rigid modes of its own
            pieces = self.medium.connectivity.boundary_pieces
            modes += [modes[0] * (pieces == piece)[:, None, None] for piece in range(1, pieces.max() + 1)]
        rigid = np.concatenate(modes, axis=2).reshape(c * len(points), -1)
        return BoundaryDofmap.of(
            masters=(c * nodes.masters[:, None] + np.arange(c)).ravel(),
            shifts=(nodes.shifts - lowest[nodes.masters]).repeat(c, axis=0),
            imposed=np.vstack([kinematics.imposed(points).reshape(-1, kinematics.loads), generalized]),
            rigid=np.pad(rigid, [(0, len(generalized)), (0, 0)]),
            translations=c,
        )

    @property
    def dofmap(self) -> BoundaryDofmap:
        return self._boundary[0]

    def boundary_moduli(self) -> Floats:
        """(states, boundary dofs): the trace of the moduli of the stiffest element at each dof."""
        medium, sizes = self.medium, np.einsum("rqii->r", self.medium.table)
        moduli = np.full(
            (len(medium.rows), medium.dofmap.nodes_per_cell + medium.dofmap.boundary_count), medium.stand_in
        )
        for values, rows, state in zip(moduli, medium.rows, medium.dofmap.states, strict=True):
            own = sizes[rows[state.elements]][:, None]
            np.maximum.at(values, state.nodes, own)
            np.maximum.at(values, state.faces.opposite, own[state.faces.elements])
            np.maximum.at(values, state.ties.opposite, own[state.ties.elements])
        return moduli[:, self._boundary[1] // medium.kinematics.components]

    @property
    def local_count(self) -> int:
        return len(self.dofmap.imposed)

    @cached_property
    def refinements(self) -> int:
        return refinements(self.medium, self.tolerance)

    @property
    def has_floating_parts(self) -> bool:
        return self.medium.has_voids and self.medium.connectivity.has_floating_parts

    @cached_property
    def springs(self) -> float:
        """The spring stiffness on each boundary dof, such that a smooth motion has the ersatz modulus as its energy."""
        return stand_in(self.medium) / np.sqrt(len(self.dofmap.masters))

    def order(self, dofs: int) -> Ints:
        """For each unknown of a state that has this many, its number in `element_dofs`."""
        boundary, nodal = self._boundary[1], dofs - self.medium.kinematics.generalized.sum()
        return np.r_[boundary, nodal:dofs, len(boundary) : nodal]

    def stiffness(self, state: int) -> sparse.csr_array:
        """A state's matrix. For iterative refinement it is in long double, and translations have exactly no energy."""
        medium, c = self.medium, self.medium.kinematics.components
        nodal = c * len(medium.dofmap.states[state].sources)
        matrix = state_stiffness(medium, state)
        order = self.order(matrix.shape[0])
        if self.refinements:
            matrix = matrix.astype(np.longdouble)
            matrix = (matrix + matrix.T) / 2 if medium.symmetric else matrix
            unknowns, translations = np.arange(nodal).reshape(-1, c), np.zeros((matrix.shape[0], c))
            translations[unknowns] = np.eye(c)
            leaks = (matrix @ translations)[unknowns]
            matrix = matrix - assembled(medium, state, [(unknowns, leaks)])
        return matrix[order][:, order]


def state_stiffness(medium: Medium, state: int) -> sparse.csr_array:
    """The matrix of a state's elements and interfaces, on the dofs of `element_dofs`."""
    elements, interfaces = _element_stiffness(medium, state), interface_matrix(medium, state)
    return elements + interfaces if interfaces.nnz else elements


def _element_stiffness(medium: Medium, state: int) -> sparse.csr_array:
    elements = medium.dofmap.states[state].elements
    points, weights = quadrature(medium.mesh.cell_type, medium.quadrature_degree)
    dofs = element_dofs(medium, state, np.arange(len(elements)))
    entries, n = np.empty((*dofs.shape, dofs.shape[1])), dofs.shape[1]
    step = max(1, BATCH // (len(points) * medium.kinematics.loads * n))
    for start in range(0, len(elements), step):
        batch = elements[start : start + step]
        strains, volumes = element_strains(medium, batch, points)
        stresses = (medium.table[medium.rows[state, batch]] * (volumes * weights)[..., None, None]) @ strains
        entries[start : start + step] = strains.reshape(len(batch), -1, n).mT @ stresses.reshape(len(batch), -1, n)
    return assembled(medium, state, [(dofs, entries)])


class ElementForces:
    """The nodal forces and the energy of a state's elements, computed from their strains.

    A product with the assembled matrix would lose as many digits as the contrast has, since a stiff phase moves much
    more than it is strained.
    """

    def __init__(self, medium: Medium, state: int) -> None:
        mesh, self._dofmap = medium.mesh, medium.dofmap.states[state]
        self._medium, self._rows = medium, medium.rows[state, self._dofmap.elements]
        points, weights = quadrature(mesh.cell_type, medium.quadrature_degree)
        jacobians = mesh.jacobians(points, self._dofmap.elements)
        self._weights, self._inverses = np.abs(np.linalg.det(jacobians)) * weights, np.linalg.inv(jacobians)
        self._gradients = tabulate(mesh.cell_type, mesh.degree, points)[1].reshape(-1, mesh.elements.shape[1])

    def __call__(self, fields: Floats) -> tuple[Floats, Floats]:
        """For fields u (dofs, n): the forces K u, with 0 on the generalized dofs, and the energies u' K u."""
        kinematics, nodes, n = self._medium.kinematics, self._dofmap.nodes, fields.shape[1]
        nodal, generalized = np.split(fields, [kinematics.components * len(self._dofmap.sources)])
        nodal, operator = (
            nodal.reshape(len(self._dofmap.sources), -1),
            kinematics.operator.mT.reshape(kinematics.loads, -1),
        )
        local, energies = np.empty((*nodes.shape, nodal.shape[1])), np.zeros((n, n))
        step = max(1, BATCH // (len(self._gradients) * nodal.shape[1]))
        for batch in (slice(start, start + step) for start in range(0, len(nodes), step)):
            values, inverses = nodal[nodes[batch]], self._inverses[batch]
            gradients = inverses @ (self._gradients @ (values - values[:, :1])).reshape(*inverses.shape[:3], -1)
            strains = operator @ gradients.reshape(*inverses.shape[:2], -1, n)
            strains[:, :, kinematics.generalized] = generalized
            stresses = self._weights[batch, :, None, None] * (self._medium.table[self._rows[batch]] @ strains)
            energies += strains.reshape(-1, n).T @ stresses.reshape(-1, n)
            fluxes = inverses.mT @ (operator.T @ stresses).reshape(gradients.shape)
            local[batch] = self._gradients.T @ fluxes.reshape(len(values), len(self._gradients), -1)
        sums = [np.bincount(nodes.ravel(), column, len(nodal)) for column in local.reshape(nodes.size, -1).T]
        return np.vstack([np.transpose(sums).reshape(-1, n), np.zeros_like(generalized)]), energies
