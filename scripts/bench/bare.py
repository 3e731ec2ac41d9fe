"""The baseline: one supercell in plain DOLFINx and PETSc, with CG and GAMG at their defaults, on one rank."""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI

from defect_homog.engines.medium import Medium
from defect_homog.meshing.tiling import Tiling


def bare_solver(medium: Medium, N: int, tolerance: float) -> Callable[[np.ndarray], np.ndarray]:
    """From states to the tensor, for scalar phases on linear elements. Mesh, forms and sparsity are made here."""
    import dolfinx.fem.petsc
    from petsc4py import PETSc

    cell, tiling = medium.mesh, Tiling(medium.mesh, N)
    d, (ids, elements) = cell.dimension, tiling.compact()
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell.cell_type, 1, shape=(d,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, elements, geometry, tiling.fractions(ids) @ cell.unit_lattice)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    a = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = dolfinx.fem.form(a * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    loads = [dolfinx.fem.form(-a * v.dx(i) * ufl.dx) for i in range(d)]
    site, element = np.divmod(mesh.topology.original_cell_index, len(cell.elements))
    volumes = medium.weights.sum(axis=1)[element]

    images = np.empty(len(ids), dtype=np.int64)
    images[V.dofmap.list] = tiling.periodic_image(ids[mesh.geometry.input_global_indices])[mesh.geometry.dofmaps[0]]
    _, first, rows = np.unique(images, return_index=True, return_inverse=True)
    rows = np.argsort(np.argsort(first))[rows].astype(PETSc.IntType)  # in DOLFINx's cache-friendly order
    K = PETSc.Mat().createAIJ(len(first), comm=MPI.COMM_SELF)
    K.setLGMap(*[PETSc.LGMap().create(rows, comm=MPI.COMM_SELF)] * 2)
    K.setUp()
    dolfinx.fem.petsc.assemble_matrix(K, stiffness)
    K.assemble()

    def solve(states: np.ndarray) -> np.ndarray:
        a.x.array[:] = medium.scale * medium.table[medium.rows[states.ravel()[site], element], 0, 0, 0]
        K.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(K, stiffness)
        K.setValue(0, 0, medium.scale, addv=True)
        K.assemble()
        K.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(MPI.COMM_SELF)
        ksp.setOperators(K)
        ksp.setType("cg")
        ksp.getPC().setType("gamg")
        # The tensor's error is the square of the residual's natural norm, so this is as loose as it can be.
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=np.sqrt(tolerance))
        rhs, solution = K.createVecs()
        b, w, Kw = np.empty((3, d, len(first)))
        for i, load in enumerate(loads):
            rhs.array[:] = b[i] = np.bincount(rows, dolfinx.fem.assemble_vector(load).array)
            ksp.solve(rhs, solution)
            K.mult(solution, rhs)
            w[i], Kw[i] = solution.array, rhs.array
        ksp.destroy()
        return (a.x.array @ volumes * np.eye(d) - b @ w.T - w @ b.T + w @ Kw.T) / states.size

    return solve
