"""Eliminate the cell's interior unknowns: S = K_bb - K_bi K_ii^-1 K_ib."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from defect_homog.arrays import Floats, symmetric_part
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell, Layout
from defect_homog.engines.medium import Medium

#: A tensor this many times a pore's stand-in is the least that counts as more than nothing.
ABOVE_STAND_IN = 1e5


def nodal_layout(problem: CellProblem) -> Layout:
    mesh, kinematics, nodes = problem.medium.mesh, problem.medium.kinematics, problem.boundary_nodes
    c, points = kinematics.components, mesh.points[nodes] - mesh.unit_lattice.sum(axis=0) / 2
    carried = np.eye(kinematics.loads)[kinematics.carried]
    rigid = kinematics.rigid_modes(points).reshape(c * len(nodes), -1)
    return Layout(
        classes=(c * mesh.classes[nodes, None] + np.arange(c)).ravel(),
        shifts=mesh.shifts[nodes].repeat(c, axis=0),
        imposed=np.vstack([kinematics.imposed(points).reshape(-1, kinematics.loads), carried]),
        rigid=np.pad(rigid, [(0, len(carried)), (0, 0)]),
        translations=c,
    )


def condense(problem: CellProblem) -> CondensedCell:
    states = range(len(problem.medium.rows))
    matrices = np.array([_schur_complement(problem.stiffness(state), problem) for state in states])
    return cell_of(problem.medium, nodal_layout(problem), matrices)


def cell_of(medium: Medium, layout: Layout, matrices: Floats) -> CondensedCell:
    matrices, null = matrices.astype(np.longdouble), layout.rigid.astype(np.longdouble)
    # Rounding must not let the null space hold energy: it would act as a leak to the ground in every cell.
    dual = null @ np.linalg.inv((null.T @ null).astype(float))
    for _ in range(2):
        matrices -= (matrices @ null) @ dual.T
        matrices -= dual @ (null.T @ matrices)
    negligible = ABOVE_STAND_IN * float(medium.table[medium.pores].max(initial=0))
    return CondensedCell(
        symmetric_part(matrices) if medium.symmetric else matrices, layout, medium.symmetric, negligible
    )


def _schur_complement(stiffness: sparse.csr_array, problem: CellProblem) -> Floats:
    local = problem.local_count
    schur = stiffness[:local, :local].toarray()
    if local == stiffness.shape[0]:
        return schur
    inner, coupling, back = stiffness[local:, local:], stiffness[local:, :local].tocsc(), stiffness[:local, local:]
    factors = splu(inner.astype(float).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    for start in range(0, local, 128):
        columns = slice(start, start + 128)
        load = coupling[:, columns].toarray()
        extension = factors.solve(load.astype(float)).astype(stiffness.dtype)
        for _ in range(problem.refinements):
            extension += factors.solve((load - inner @ extension).astype(float))
        schur[:, columns] -= back @ extension
    return schur
