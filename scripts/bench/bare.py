"""The baseline: one supercell in plain DOLFINx and PETSc, with CG and GAMG at their defaults, on one rank."""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI

from defect_homog.engines.medium import Medium
from defect_homog.meshing.tiling import Tiling

#: An isotropic stiffness is lambda times the first, and mu times the second.
LAME = np.array([np.pad(np.ones((3, 3)), (0, 3)), np.diag([2, 2, 2, 1, 1, 1])])


def bare_solver(medium: Medium, N: int, tolerance: float) -> Callable[[np.ndarray], np.ndarray]:
    """From states to the tensor, for isotropic phases. Mesh, forms and sparsity are made here."""
    import dolfinx.fem.petsc
    from petsc4py import PETSc

    cell, tiling, c = medium.mesh, Tiling.of_geometry(medium.mesh, N), medium.kinematics.components
    d, (ids, elements) = cell.dimension, tiling.compact()

    def lagrange(size: int) -> object:
        return basix.ufl.element("P", cell.cell_type, cell.degree, basix.LagrangeVariant.equispaced, shape=(size,))

    points = tiling.fractional(ids) @ cell.unit_lattice
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, elements, ufl.Mesh(lagrange(d)), points)
    V = dolfinx.fem.functionspace(mesh, lagrange(c))
    parts, entries = (np.eye(d)[None], ([0], [0])) if c == 1 else (LAME, ([0, 5], [1, 5]))
    constants = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (len(parts),))))
    moduli = sum(constants[k] * ufl.as_matrix(part.tolist()) for k, part in enumerate(parts))
    u, v = (strain(medium, one) for one in (ufl.TrialFunction(V), ufl.TestFunction(V)))
    dx = ufl.dx(degree=cell.quadrature_degree)
    stiffness = dolfinx.fem.form(ufl.inner(moduli * u, v) * dx)
    loads = [dolfinx.fem.form(-ufl.inner(moduli[:, i], v) * dx) for i in range(len(u))]
    site, element = np.divmod(mesh.topology.original_cell_index, len(cell.elements))
    volumes = cell.weights(medium.quadrature_degree).sum(axis=1)[element]
    table = medium.scale * medium.table[:, 0, *entries]

    nodes = np.empty(len(ids), dtype=np.int64)
    nodes[V.dofmap.list] = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]
    _, first, blocks = np.unique(tiling.periodic_image(ids[nodes]), return_index=True, return_inverse=True)
    blocks = np.argsort(np.argsort(first))[blocks].astype(PETSc.IntType)  # in DOLFINx's cache-friendly order
    rows = (c * blocks[:, None] + np.arange(c)).ravel()
    K = PETSc.Mat().createAIJ(c * len(first), bsize=c, comm=MPI.COMM_SELF)
    K.setLGMap(*[PETSc.LGMap().create(blocks, bsize=c, comm=MPI.COMM_SELF)] * 2)
    K.setUp()
    dolfinx.fem.petsc.assemble_matrix(K, stiffness)
    K.assemble()
    if c > 1:
        modes = medium.kinematics.rigid_modes(points[nodes[np.sort(first)]])
        vectors = np.linalg.qr(modes.reshape(c * len(first), -1)).Q.T.copy()
        K.setNearNullSpace(PETSc.NullSpace().create(vectors=[PETSc.Vec().createWithArray(one) for one in vectors]))

    def solve(states: np.ndarray) -> np.ndarray:
        values = table[medium.rows[states.ravel()[site], element]]
        constants.x.array[:] = values.ravel()
        K.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(K, stiffness)
        for i in range(c):
            K.setValue(i, i, medium.scale, addv=True)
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
        b, w, Kw = np.empty((3, len(loads), c * len(first)))
        for i, load in enumerate(loads):
            rhs.array[:] = b[i] = np.bincount(rows, dolfinx.fem.assemble_vector(load).array)
            ksp.solve(rhs, solution)
            K.mult(solution, rhs)
            w[i], Kw[i] = solution.array, rhs.array
        ksp.destroy()
        return (np.tensordot(volumes @ values, parts, 1) - b @ w.T - w @ b.T + w @ Kw.T) / states.size

    return solve


def strain(medium: Medium, field: ufl.Argument) -> ufl.core.expr.Expr:
    rows = medium.physics.strain(medium.mesh.dimension)
    return ufl.as_vector([sum(field[i].dx(j) for i, j in np.argwhere(row).tolist()) for row in rows])
