"""The unit cell's conduction problem, as the plain matrices that the lattice engine takes."""

import dolfinx
import numpy as np
from mpi4py import MPI
from scipy import sparse

from defect_homog.engines.fem.solver.space import Space
from defect_homog.engines.lattice.condensation import CellProblem
from defect_homog.engines.medium import Medium


def cell_problem(medium: Medium) -> CellProblem:
    space = Space(medium, 1, MPI.COMM_SELF)
    matrices = []
    for state in range(len(medium.rows)):
        space.set_states(np.array([state]))
        assembled = dolfinx.fem.assemble_matrix(space.stiffness, coeffs=space.matrix_coefficients())
        matrix = sparse.csr_array(assembled.to_scipy(), dtype=np.longdouble)
        matrix = (matrix + matrix.T) / 2 if medium.symmetric else matrix
        matrices.append(matrix - sparse.diags_array(matrix.sum(axis=1)))  # constants cost exactly nothing
    return CellProblem(
        stiffness=matrices,
        on_boundary=space.tiling.on_boundary(space.ids),
        classes=space.tiling.periodic_image(space.ids),
        shifts=(space.tiling.fractions(space.ids) == 1).astype(np.int64),
        imposed=space.imposed.T,
        null_space=np.ones((len(space.ids), 1)),
        symmetric=medium.symmetric,
        scale=medium.scale,
    )
