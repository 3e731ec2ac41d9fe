"""The finite element space on a distributed N^d supercell, with the conduction form a(u, v) = (A grad u, grad v)."""

from functools import cached_property

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.fem.solver.compilation import compile_form
from defect_homog.engines.medium import Medium
from defect_homog.meshing.elements import CUBE
from defect_homog.meshing.tiling import Tiling

type Packed = dict[tuple[object, int], Floats]

_CELLS = (dolfinx.fem.IntegralType.cell, 0)


class Space:
    """Nodal arrays hold this rank's dofs, ghosts included. Nothing here is periodic yet."""

    def __init__(self, medium: Medium, N: int, comm: MPI.Comm) -> None:
        self.medium, self.comm, self.tiling = medium, comm, Tiling(medium.mesh, N)
        cell, d = medium.mesh, medium.mesh.dimension

        def lagrange(shape: tuple[int, ...] | None) -> object:
            variant = basix.LagrangeVariant.equispaced
            return basix.ufl.element("Lagrange", cell.cell_type, cell.degree, variant, shape=shape)

        elements = self.tiling.elements(_share(self.tiling.element_count, comm))
        points = self.tiling.fractions(_share(self.tiling.id_count, comm)) @ cell.unit_lattice
        # Cells and voxels are numbered layer by layer, so each rank's share is already a compact slab.
        slabs = comm.size > 1 and (comm.size <= N or cell.cell_type in CUBE.values())
        partitioner = (lambda *_: _staying(len(elements), comm.rank)) if slabs else None
        mesh = dolfinx.mesh.create_mesh(comm, elements, ufl.Mesh(lagrange((d,))), points, partitioner)
        self._V = dolfinx.fem.functionspace(mesh, lagrange(None))
        numbers = self._V.dofmap.index_map
        self.owned: int = numbers.size_local
        #: The tiling's id of each dof. Elements are isoparametric, so dofs and nodes pair up one to one.
        self.ids: Ints = np.empty(self.owned + numbers.num_ghosts, dtype=np.int64)
        self.ids[self._V.dofmap.list] = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
        self._site, self._element = np.divmod(mesh.topology.original_cell_index, len(cell.elements))

        isotropic = (medium.table == medium.table[..., :1, :1] * np.eye(d)).all()
        self._table, shape = (medium.table[..., :1, :1], ()) if isotropic else (medium.table, (d, d))
        if medium.table.shape[1] == 1:
            tensors = basix.ufl.element("DG", cell.cell_type, 0, shape=shape)
        else:
            tensors = basix.ufl.quadrature_element(cell.cell_type, shape, degree=medium.quadrature_degree)
        # These two only name the forms' coefficients. Their values go to the assemblers already packed,
        # one row per element and A before u, which is three times faster than DOLFINx's general packing.
        self._A = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, tensors))
        self._u = dolfinx.fem.Function(self._V)
        self._tensors = np.empty((len(self._element), *self._table.shape[1:]))
        self._packed = np.empty((len(self._element), self._table[0].size + cell.elements.shape[1]))

    @cached_property
    def coordinates(self) -> Floats:
        """(d, dofs): the macroscopic fields X, measured from the supercell's centre."""
        centred = self.tiling.fractions(self.ids) - self.tiling.N / 2
        return np.ascontiguousarray((centred @ self.medium.mesh.unit_lattice).T)

    @cached_property
    def stiffness(self) -> dolfinx.fem.Form:
        return self._conduction(ufl.TrialFunction(self._V))

    @cached_property
    def _action(self) -> dolfinx.fem.Form:
        return self._conduction(self._u)

    def _conduction(self, u: ufl.Argument | ufl.Coefficient) -> dolfinx.fem.Form:
        dx = ufl.dx(degree=self.medium.quadrature_degree)
        return compile_form(ufl.inner(self._A * ufl.grad(u), ufl.grad(ufl.TestFunction(self._V))) * dx)

    def matrix_coefficients(self) -> Packed:
        return {_CELLS: self._tensors.reshape(-1, self._table[0].size)}

    def set_states(self, states: Ints, *, transposed: bool = False) -> None:
        rows = self.medium.rows[states.ravel()[self._site], self._element]
        (self._table.mT if transposed else self._table).take(rows, axis=0, out=self._tensors, mode="clip")

    def set_unit_conductivity(self) -> None:
        self._tensors[...] = np.eye(self._table.shape[-1])

    def forces(self, potentials: Floats) -> Floats:
        """a(u, v) for each row u of `potentials` and each basis function v, over this rank's elements.

        The flux is formed before it is summed, so unlike a product with the matrix, this loses no digits
        inside a highly conducting phase.
        """
        forces = np.zeros_like(potentials)
        dofs, packed = self._V.dofmap.list, self._packed
        packed[:, : -dofs.shape[1]] = self.matrix_coefficients()[_CELLS]
        for potential, force in zip(potentials, forces, strict=True):
            packed[:, -dofs.shape[1] :] = potential.take(dofs)
            dolfinx.fem.assemble_vector(force, self._action, coeffs={_CELLS: packed})
        return forces

    def work(self, potentials: Floats, forces: Floats) -> Floats:
        """The matrix potentials @ forces', over the whole supercell."""
        return self.comm.allreduce(potentials @ forces.T)

    def collect(self, values: Floats) -> Floats:
        """Nodal arrays (n, dofs) as (n, node ids), whole and on every rank."""
        whole = np.zeros((len(values), self.tiling.id_count))
        whole[:, self.ids[: self.owned]] = values[:, : self.owned]
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole


def _staying(count: int, rank: int) -> object:
    """A partition that leaves every element where it is, and so spares the graph partitioner's time."""
    return dolfinx.cpp.graph.AdjacencyList_int32(np.full((count, 1), rank, dtype=np.int32))


def _share(count: int, comm: MPI.Comm) -> Ints:
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
