"""The unit cell's stiffness matrices, from the moduli and the strain operator alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.engines.lattice.choices import refinements
from defect_homog.engines.lattice.dofmap import BoundaryDofmap
from defect_homog.engines.medium import Medium
from defect_homog.meshing.elements import quadrature, tabulate

#: Elements are integrated in batches whose strains hold about this many numbers.
BATCH = 2**19


@dataclass(frozen=True, eq=False)
class CellProblem:
    """The discrete cell, of unit volume.

    Its unknowns are the boundary dofs, the generalized plane strain dofs and the interior dofs, in that order.
    The first two kinds are the cell's *local dofs*.
    """

    medium: Medium

    @cached_property
    def _boundary(self) -> tuple[BoundaryDofmap, Ints]:
        """The dofmap, and for each of its boundary dofs, components * node + component."""
        mesh, kinematics = self.medium.mesh, self.medium.kinematics
        nodes, c = np.flatnonzero(mesh.on_boundary), kinematics.components
        points = mesh.points[nodes] - mesh.unit_lattice.sum(axis=0) / 2
        generalized = np.eye(kinematics.loads)[kinematics.generalized]
        rigid = kinematics.rigid_modes(points).reshape(c * len(nodes), -1)
        dofmap, order = BoundaryDofmap.of(
            masters=(c * mesh.masters[nodes, None] + np.arange(c)).ravel(),
            shifts=mesh.shifts[nodes].repeat(c, axis=0),
            imposed=np.vstack([kinematics.imposed(points).reshape(-1, kinematics.loads), generalized]),
            rigid=np.pad(rigid, [(0, len(generalized)), (0, 0)]),
            translations=c,
        )
        return dofmap, (c * nodes[:, None] + np.arange(c)).ravel()[order]

    @property
    def dofmap(self) -> BoundaryDofmap:
        return self._boundary[0]

    def boundary_moduli(self) -> Floats:
        """(states, nb): the size of the moduli in the stiffest element at each boundary dof."""
        medium, mesh = self.medium, self.medium.mesh
        sizes, nodal = np.einsum("rqii->r", medium.table), np.zeros((len(medium.rows), mesh.node_count))
        for values, rows in zip(nodal, medium.rows, strict=True):
            np.maximum.at(values, mesh.elements, sizes[rows][:, None])
        return nodal[:, self._boundary[1] // medium.kinematics.components]

    @property
    def local_count(self) -> int:
        return len(self.dofmap.imposed)

    @cached_property
    def refinements(self) -> int:
        return refinements(self.medium)

    def stiffness(self, state: int) -> sparse.csr_array:
        """In long double if solves are to be refined, and then translations cost exactly nothing."""
        matrix = self._common + self._assemble(state, np.flatnonzero(self._changed))
        if not self.refinements:
            return matrix
        matrix = matrix.astype(np.longdouble)
        matrix = (matrix + matrix.T) / 2 if self.medium.symmetric else matrix
        unknowns, c = self._unknowns, self.medium.kinematics.components
        translations = np.zeros((matrix.shape[0], c))
        translations[unknowns] = np.eye(c)
        leaks = (matrix @ translations)[unknowns]
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        return matrix - sparse.csr_array((leaks.ravel(), (rows.ravel(), columns.ravel())), shape=matrix.shape)

    @cached_property
    def _unknowns(self) -> Ints:
        """(nodes, components)."""
        mesh, c = self.medium.mesh, self.medium.kinematics.components
        boundary, unknowns = self._boundary[1], np.full(c * mesh.node_count, -1, dtype=np.int32)
        unknowns[boundary] = np.arange(len(boundary))
        unknowns[unknowns < 0] = self.local_count + np.arange(len(unknowns) - len(boundary))
        return unknowns.reshape(-1, c)

    @cached_property
    def _changed(self) -> Mask:
        return (self.medium.rows != self.medium.rows[0]).any(axis=0)

    @cached_property
    def _common(self) -> sparse.csr_array:
        return self._assemble(0, np.flatnonzero(~self._changed))

    def _assemble(self, state: int, elements: Ints) -> sparse.csr_array:
        medium, mesh, kinematics = self.medium, self.medium.mesh, self.medium.kinematics
        generalized = np.arange(len(self.dofmap.masters), self.local_count, dtype=np.int32)
        nodal = self._unknowns[mesh.elements[elements]].mT.reshape(-1, mesh.elements.shape[1] * kinematics.components)
        unknowns = np.hstack([nodal, np.tile(generalized, (len(elements), 1))])
        points, weights = quadrature(mesh.cell_type, medium.quadrature_degree)
        gradients, n = tabulate(mesh.cell_type, mesh.degree, points)[1], unknowns.shape[1]

        entries = np.empty((len(elements), n, n))
        step = max(1, BATCH // (len(points) * kinematics.loads * n))
        for start in range(0, len(elements), step):
            batch = elements[start : start + step]
            strains, volumes = self._strains(batch, gradients)
            stresses = (medium.table[medium.rows[state, batch]] * (volumes * weights)[..., None, None]) @ strains
            entries[start : start + step] = strains.reshape(len(batch), -1, n).mT @ stresses.reshape(len(batch), -1, n)
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        size = self._unknowns.size + len(generalized)
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    def _strains(self, elements: Ints, gradients: Floats) -> tuple[Floats, Floats]:
        """The strains (elements, points, loads, unknowns) of an element's unknowns, and |det J| (elements, points)."""
        mesh, kinematics = self.medium.mesh, self.medium.kinematics
        nodes = mesh.points[mesh.elements[elements]]
        jacobians = gradients @ (nodes - nodes[:, :1])[:, None]
        operators = kinematics.operator.reshape(-1, mesh.dimension) @ np.linalg.inv(jacobians)
        nodal = (operators @ gradients).reshape(*jacobians.shape[:2], kinematics.loads, -1)
        uniform = np.eye(kinematics.loads)[:, kinematics.generalized]
        strains = np.concatenate([nodal, np.broadcast_to(uniform, (*nodal.shape[:2], *uniform.shape))], axis=3)
        return strains, np.abs(np.linalg.det(jacobians))
