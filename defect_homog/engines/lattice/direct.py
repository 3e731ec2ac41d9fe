"""A sparse factorization of the condensed supercell, for contrasts that no iteration survives."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.channels import class_channels
from defect_homog.engines.lattice.krylov import Operator
from defect_homog.engines.lattice.tiles import tiles


def factorization_bytes(m: int, N: int, d: int) -> float:
    """For m classes per cell, from the fill of nested dissection; infinite beyond SuperLU's 32-bit indices."""
    fill = m**2 * N**d * (4, 10 * (1 + np.log2(N)), 12 * N)[d - 1]
    return 14 * fill + 200 * m**2 * N**d if fill < 1e9 else np.inf


def factorize(cell: CondensedCell, states: Ints) -> Operator:
    """The inverse of one arrangement's stiffness, on balanced forces (columns, classes * cells)."""
    m, nb, cells = cell.layout.class_count, len(cell.layout.classes), states.size
    numbers = np.arange(m * cells, dtype=float).reshape(1, 1, m, *states.shape)
    (whole,) = tiles(class_channels(cell), states[None], 1, len(cell.layout.imposed) * cells)
    dofs = whole.gather(numbers)[0, 0, :nb].T.astype(np.int32)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    entries = cell.matrices[states.ravel(), :nb, :nb]
    stiffness = sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(m * cells,) * 2)
    # Springs to the ground, on just enough dofs, remove the null space; balanced forces leave them slack.
    null = cell.layout.class_translations
    held = linalg.qr(null.T, pivoting=True)[2][: null.shape[1]] * cells
    springs = sparse.csc_array((np.full(len(held), np.abs(entries).max()), (held, held)), shape=stiffness.shape)
    factors = splu(stiffness + springs, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(forces: Floats) -> Floats:
        return np.ascontiguousarray(factors.solve(forces.T).T)

    return solve
