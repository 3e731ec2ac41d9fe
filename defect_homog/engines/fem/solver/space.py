"""The finite element space on a distributed N^d supercell, with the form a(u, v) = (M strain(u), strain(v)).

M is the field of moduli. A node's *id* is its global number in the supercell's `Tiling`, the same on all ranks.
"""

from functools import cached_property
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.fem.solver.compilation import compile_form
from defect_homog.engines.fem.solver.facet_terms import FacetTerms
from defect_homog.engines.medium import Medium
from defect_homog.meshing.elements import CUBE
from defect_homog.meshing.tiling import Tiling

type Packed = dict[tuple[object, int], Floats]  #: coefficients by integral, as DOLFINx's assemblers take them
type Expression = Any  #: a UFL expression

_CELLS = (dolfinx.fem.IntegralType.cell, 0)


class SupercellSpace:
    """The space before any boundary condition is applied.

    A field is one row: the components at each of this rank's nodes, and then its generalized plane strain dofs. Ranks
    share some nodes. Forces are laid out alike, and hold only what this rank's elements and interfaces contribute.
    """

    def __init__(self, medium: Medium, states: Ints, comm: MPI.Comm) -> None:
        self.medium, self.comm, self.tiling, N = medium, comm, Tiling(medium.dofmap, states), len(states)
        cell, d, kinematics = medium.mesh, medium.mesh.dimension, medium.kinematics
        c, loads = kinematics.components, kinematics.loads

        def lagrange(shape: tuple[int, ...]) -> object:
            variant = basix.LagrangeVariant.equispaced
            return basix.ufl.element("Lagrange", cell.cell_type, cell.degree, variant, shape=shape)

        elements = self.tiling.elements(_local_range(self.tiling.element_count, comm))
        nodes, cells, first = _local_range(self.tiling.id_count, comm), elements, 0
        if is_broken := any(len(jumps.facets) for jumps in medium.jumps):
            # DOLFINx joins edges that have the same two vertices, as the two sides of a crack may. So each element
            # gets nodes of its own, which `ConstrainedDofs` joins by their ids.
            nodes, first = elements.ravel(), sum(comm.allgather(elements.size)[: comm.rank])
            cells = first + np.arange(elements.size).reshape(elements.shape)
        # Cells and voxels are numbered layer by layer, so each rank's share is already a compact slab.
        slabs = comm.size > 1 and (comm.size <= N or cell.cell_type in CUBE.values() or is_broken)
        partitioner = (lambda *_: _keep_in_place(len(elements), comm.rank)) if slabs else None
        points = self.tiling.fractional(nodes) @ cell.unit_lattice
        mesh = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(lagrange((d,))), points, partitioner)
        self._V = dolfinx.fem.functionspace(mesh, lagrange((c,)))
        numbers = self._V.dofmap.index_map
        # Elements are isoparametric, so the field has the mesh's nodes.
        ids = np.empty(numbers.size_local + numbers.num_ghosts, dtype=np.int64)
        ids[self._V.dofmap.list] = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
        ids = nodes[ids - first] if is_broken else ids
        self.facet_terms = FacetTerms(medium, self.tiling, _local_range(states.size, comm), ids)
        #: The tiling's id of each node: first those of DOLFINx, and then those that only `facet_terms` needs.
        self.ids: Ints = self.facet_terms.ids
        self._site, self._element = self.tiling.locate(np.asarray(mesh.topology.original_cell_index))
        self._dofs = (c * self._V.dofmap.list[..., None] + np.arange(c, dtype=np.int32)).reshape(
            len(self._site), c * cell.elements.shape[1]
        )
        self._nodal = c * len(self.ids)

        isotropic = (medium.table == medium.table[..., :1, :1] * np.eye(loads)).all()
        self._table, shape = (medium.table[..., :1, :1], ()) if isotropic else (medium.table, (loads, loads))
        if medium.table.shape[1] == 1:
            tensors = basix.ufl.element("DG", cell.cell_type, 0, shape=shape)
        else:
            tensors = basix.ufl.quadrature_element(cell.cell_type, shape, degree=medium.quadrature_degree)
        # These two only name the forms' coefficients. Their values go to the assemblers already packed,
        # one row per element and M before u, which is three times faster than DOLFINx's general packing.
        self._M = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, tensors))
        self._u = dolfinx.fem.Function(self._V)
        self._uniform = dolfinx.fem.Constant(mesh, np.zeros(loads))
        self._tensors = np.empty((len(self._element), *self._table.shape[1:]))
        self.interfaces = self.facet_terms.stiffness
        self._packed = np.empty((len(self._element), self._table[0].size + self._dofs.shape[1]))

    @cached_property
    def points(self) -> Floats:
        """(nodes, d), measured from the supercell's centre."""
        return (self.tiling.fractional(self.ids) - self.tiling.N / 2) @ self.medium.mesh.unit_lattice

    @cached_property
    def imposed(self) -> Floats:
        """For each load, the field X of that uniform strain."""
        kinematics = self.medium.kinematics
        return self.field(np.moveaxis(kinematics.imposed(self.points), -1, 0), np.eye(kinematics.loads))

    def field(self, nodal: Floats, uniform: Floats | None = None) -> Floats:
        """Fields from nodal values (n, nodes, c), and from uniform strains (n, loads) for the generalized dofs."""
        generalized = self.medium.kinematics.generalized
        uniform = np.zeros((len(nodal), len(generalized))) if uniform is None else uniform
        return np.ascontiguousarray(np.hstack([nodal.reshape(len(nodal), self._nodal), uniform[:, generalized]]))

    @cached_property
    def stiffness(self) -> dolfinx.fem.Form:
        return self._form(self._strain(ufl.TrialFunction(self._V)), self._strain(ufl.TestFunction(self._V)))

    @cached_property
    def _action(self) -> dolfinx.fem.Form:
        return self._form(self._strain(self._u, self._uniform), self._strain(ufl.TestFunction(self._V)))

    @cached_property
    def _reactions(self) -> dolfinx.fem.Form:
        """The integral over each element of the stresses that are conjugate to the generalized dofs."""
        generalized = np.eye(self.medium.kinematics.loads)[:, self.medium.kinematics.generalized]
        constants = basix.ufl.element("DG", self.medium.mesh.cell_type, 0, shape=generalized.shape[1:])
        test = ufl.TestFunction(dolfinx.fem.functionspace(self._V.mesh, constants))
        return self._form(self._strain(self._u, self._uniform), ufl.as_matrix(generalized) * test)

    def _strain(self, u: Expression, generalized: Expression | None = None) -> Expression:
        gradient, rows = ufl.grad(u), self.medium.kinematics.operator.tolist()
        strains = [sum(a * gradient[i, j] for (i, j), a in np.ndenumerate(row) if a) for row in rows]
        if generalized is not None:
            strains = [generalized[a] if self.medium.kinematics.generalized[a] else e for a, e in enumerate(strains)]
        return ufl.as_vector(strains)

    def _form(self, strain: Expression, test: Expression) -> dolfinx.fem.Form:
        return compile_form(ufl.inner(self._M * strain, test) * ufl.dx(degree=self.medium.quadrature_degree))

    def matrix_coefficients(self) -> Packed:
        return {_CELLS: self._tensors.reshape(-1, self._table[0].size)}

    def set_states(self, states: Ints, *, transposed: bool = False) -> None:
        rows = self.medium.rows[states.ravel()[self._site], self._element]
        (self._table.mT if transposed else self._table).take(rows, axis=0, out=self._tensors, mode="clip")
        self.interfaces = self.facet_terms.stiffness.T.tocsr() if transposed else self.facet_terms.stiffness

    def forces(self, fields: Floats) -> Floats:
        """a(u, v) for each row u of `fields` and each basis function v.

        The stress is formed before it is summed, so unlike a product with the matrix, this loses no digits
        inside a phase of large moduli.
        """
        forces, generalized = np.zeros_like(fields), self.medium.kinematics.generalized
        dofs, packed, nodal = self._dofs, self._packed, self._nodal
        packed[:, : -dofs.shape[1]] = self.matrix_coefficients()[_CELLS]
        for field, force in zip(fields, forces, strict=True):
            packed[:, -dofs.shape[1] :] = field.take(dofs)
            self._uniform.value[generalized] = field[nodal:]
            dolfinx.fem.assemble_vector(force[:nodal], self._action, coeffs={_CELLS: packed})
            if generalized.any():
                by_element = dolfinx.fem.assemble_vector(self._reactions, coeffs={_CELLS: packed}).array
                force[nodal:] = by_element.reshape(-1, generalized.sum()).T.copy().sum(axis=1)  # summed pairwise
        return forces + fields @ self.interfaces.T if self.interfaces.nnz else forces

    def work(self, fields: Floats, forces: Floats) -> Floats:
        """The work of each force on each field: fields @ forces', summed over all ranks."""
        return self.comm.allreduce(fields @ forces.T)

    def collect(self, fields: Floats) -> Floats:
        """Gather the nodal values (n, node ids, c) of the whole supercell on every rank."""
        c = self.medium.kinematics.components
        whole = np.full((len(fields), self.tiling.id_count, c), -np.inf)
        whole[:, self.ids] = fields[:, : self._nodal].reshape(len(fields), len(self.ids), c)
        self.comm.Allreduce(MPI.IN_PLACE, whole, MPI.MAX)  # ranks that share a node have the same value there
        return np.where(whole > -np.inf, whole, 0)


def _keep_in_place(count: int, rank: int) -> object:
    """A partition that leaves every element where it is, and so spares the graph partitioner's time."""
    return dolfinx.cpp.graph.AdjacencyList_int32(np.full((count, 1), rank, dtype=np.int32))


def _local_range(count: int, comm: MPI.Comm) -> Ints:
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
