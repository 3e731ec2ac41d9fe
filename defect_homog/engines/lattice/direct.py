"""A sparse factorization of the condensed supercell, for contrasts that no iteration survives."""

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.krylov import Operator
from defect_homog.engines.lattice.mumps import Factors, with_springs
from defect_homog.engines.lattice.reduced_dofs import master_dofs
from defect_homog.engines.lattice.tiles import tiles


def factorize(cell: CondensedCell, states: Ints) -> Operator:
    """The inverse of one arrangement's stiffness, on balanced forces (columns, classes * cells)."""
    m, nb, cells = cell.dofmap.master_count, len(cell.dofmap.masters), states.size
    numbers = np.arange(m * cells, dtype=float).reshape(1, 1, m, *states.shape)
    (whole,) = tiles(master_dofs(cell), states[None], 1, len(cell.dofmap.imposed) * cells)
    dofs = whole.gather(numbers)[:nb, 0, 0].T.astype(np.int32)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    entries = cell.matrices[states.ravel(), :nb, :nb]
    stiffness = sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(m * cells,) * 2)
    null = cell.dofmap.master_translations.repeat(cells, axis=0)
    return Factors(with_springs(stiffness, null, np.arange(m * cells)), cell.symmetric)
