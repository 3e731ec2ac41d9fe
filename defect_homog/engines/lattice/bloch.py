"""The inverse of a periodic lattice's stiffness, one wave vector at a time."""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.arrays import Complexes, Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.precision import solve
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs

#: Work arrays hold about this many numbers, so that they stay in the processor's cache.
BLOCK = 2**18


def blocks(count: int, numbers_each: int) -> Iterator[slice]:
    step = max(1, BLOCK // numbers_each)
    return (slice(start, start + step) for start in range(0, count, step))


def half_grid(N: int, d: int) -> tuple[int, ...]:
    """The wave vectors that a real FFT keeps."""
    return (*(N,) * (d - 1), N // 2 + 1)


def shift_differences(shifts: Ints) -> tuple[Ints, Ints]:
    """The distinct differences (n, d) of shifts, and at [i, j] which of them is shifts[j] - shifts[i]."""
    distinct, which = np.unique(shifts, axis=0, return_inverse=True)
    steps, step_of = np.unique((distinct - distinct[:, None]).reshape(-1, shifts.shape[1]), axis=0, return_inverse=True)
    return steps, step_of.reshape(len(distinct), -1)[np.ix_(which, which)]


def inverse_symbols(
    cell: CondensedCell, matrix: Floats, dofs: ReducedDofs, N: int
) -> Iterator[tuple[slice, Complexes]]:
    """The Green function's Fourier transform, (wave vectors, channels, channels), block by block.

    With P[j, class of j] = exp(i theta . shift of j), the symbol is P* S P. The result is its inverse,
    and between modes U it is (P* U)* (P* S P)^-1 (P* U). It has the precision of `matrix`.
    """
    dofmap = cell.dofmap
    m, d, nb = dofmap.master_count, dofmap.dimension, len(dofmap.masters)
    steps, step_of = shift_differences(dofmap.shifts)
    couplings = np.zeros((len(steps), m * m), dtype=matrix.dtype)
    np.add.at(couplings, (step_of, m * dofmap.masters[:, None] + dofmap.masters), matrix[:nb, :nb])
    if dofs.modes is not None:
        shifts, shift_of = np.unique(dofmap.shifts, axis=0, return_inverse=True)
        folded_modes = np.zeros((len(shifts), m, dofs.count))
        folded_modes[shift_of, dofmap.masters] = dofs.modes[:nb]

    thetas = 2 * np.arccos(matrix.dtype.type(-1)) / N * np.indices(half_grid(N, d)).reshape(d, -1).T
    for block in blocks(len(thetas), min(2 * m * m, BLOCK // 8)):
        symbols = _fourier_sum(thetas[block] @ steps.T, couplings).reshape(-1, m, m)
        if block.start == 0:
            symbols[0] = cell.grounded(symbols[0].real, dofmap.master_translations)
        if dofs.modes is None:
            yield block, solve(symbols, np.eye(m)[None])
        else:
            modes = _fourier_sum(-thetas[block] @ shifts.T, folded_modes)
            yield block, modes.conj().mT @ np.linalg.solve(symbols, modes)


def _fourier_sum(angles: Floats, terms: Floats) -> Complexes:
    total = np.empty((len(angles), *terms.shape[1:]), dtype=np.result_type(terms, 1j))
    total.real, total.imag = (np.tensordot(part(angles), terms, 1) for part in (np.cos, np.sin))
    return total
