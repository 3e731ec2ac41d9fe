"""The Green function of a periodic lattice whose every cell has the same condensed stiffness matrix.

It is found one wave vector at a time, and then either tabulated in real space or applied to fields by FFTs.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from defect_homog.base.arrays import Complexes, Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.precision import solve
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs

#: Work arrays hold about this many numbers, so that they stay in the processor's cache.
BLOCK = 2**18


def blocks(count: int, numbers_each: int) -> Iterator[slice]:
    """Split `count` items into slices that fit the cache."""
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
    """The Green function's Fourier transform, (wave vectors, dofs, dofs), block by block.

    With P[j, master of j] = exp(i theta . shift of j) at the wave vector theta, the symbol of the cell's matrix S is P*
    S P. The result is its inverse; or, if the dofs are modes U, (P* U)* (P* S P)^-1 (P* U). It has the precision of
    `matrix`.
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


#: At least this many entries of the matrix are transformed together, to fill the processor's cache lines.
ENTRIES = 16


class GreenFunction:
    """g(k): the local dofs at cell k that local forces at cell 0 cause. It is made from `inverse_symbols`."""

    def __init__(self, symbols: Iterable[tuple[slice, Complexes]], dofs: ReducedDofs, N: int, dtype: type) -> None:
        n, d = dofs.count, dofs.shifts.shape[1]
        half = half_grid(N, d)
        # Each entry is transformed within the storage of its spectrum, which halves the engine's largest allocation.
        spectrum: Floats = np.empty((np.prod(half), 2, n * n), dtype)
        for block, inverse in symbols:
            spectrum[block, 0], spectrum[block, 1] = (part.reshape(-1, n * n) for part in (inverse.real, inverse.imag))
        self._grid = (*half[:-1], 2 * half[-1])
        values, step = spectrum.reshape(*self._grid, n * n), max(ENTRIES, 2**16 // len(spectrum))
        for start in range(0, n * n, step):
            part = np.ascontiguousarray(spectrum[..., start : start + step].mT).view(np.result_type(dtype, 1j))
            values[..., :N, start : start + step] = fft.irfftn(part.reshape(*half, -1), (N,) * d, range(d))
        self._values, self._N, self._dofs = values.reshape(-1, n, n), N, dofs
        self.dimension = d
        self._entry = n * dofs.index[:, None] + dofs.index
        self._steps, self._step_of = shift_differences(-dofs.shifts)

    def add(self, constant: Floats) -> None:
        """Add a matrix to g at every offset."""
        self._values += constant

    def __call__(self, offsets: Ints) -> Floats:
        """The matrices g(k), of shape (n, local, local), at the offsets k (n, d)."""
        sites = np.ravel_multi_index(tuple(np.moveaxis((offsets[:, None] + self._steps) % self._N, 2, 0)), self._grid)
        if self._dofs.modes is not None:
            return self._values[sites[:, 0]]
        index = (self._values[0].size * sites).take(self._step_of, axis=1)
        index += self._entry
        values, generalized = self._values.take(index), self._dofs.local_count - len(self._entry)
        return np.pad(values, [(0, 0), (0, generalized), (0, generalized)]) if generalized else values


#: Up to this many cells, a product with the Fourier matrix is faster than an FFT.
FEW_CELLS = 150


def _fourier_matrices(N: int, d: int, dtype: type) -> tuple[Floats, Floats]:
    """The real FFT and its inverse, as matrices between cells and the real and imaginary parts of waves."""
    grid, half, axes = (N,) * d, half_grid(N, d), range(1, 1 + d)
    forward = fft.rfftn(np.eye(N**d).reshape(-1, *grid), axes=axes).reshape(N**d, -1).view(float)
    backward = fft.irfftn(np.eye(forward.shape[1]).view(complex).reshape(-1, *half), grid, axes)
    return forward.astype(dtype), backward.reshape(-1, N**d).astype(dtype)


class Convolution:
    """G: the product of the Green function with forces of shape (columns, reduced dofs * cells)."""

    def __init__(self, cell: CondensedCell, matrix: Floats, dofs: ReducedDofs, N: int, dtype: type) -> None:
        n, d = dofs.count, cell.dofmap.dimension
        self._transforms = _fourier_matrices(N, d, dtype) if N**d <= FEW_CELLS else None
        self._grid, self._half = (N,) * d, half_grid(N, d)
        self.kernel = np.empty((np.prod(self._half), n, n), dtype=np.result_type(dtype, np.complex64))
        for block, inverse in inverse_symbols(cell, matrix, dofs, N):
            self.kernel[block] = inverse

    def __call__(self, forces: Floats) -> Floats:
        (waves, n, _), columns = self.kernel.shape, len(forces)
        if self._transforms:
            spectra = (forces.reshape(columns * n, -1) @ self._transforms[0]).view(self.kernel.dtype)
            spectra = (self.kernel @ np.ascontiguousarray(spectra.reshape(columns, n, waves).T)).T
            return (np.ascontiguousarray(spectra).reshape(-1, waves).view(forces.dtype) @ self._transforms[1]).reshape(
                forces.shape
            )
        axes = range(1, 1 + len(self._grid))
        fields = forces.reshape(columns * n, *self._grid)
        spectrum = np.empty((columns * n, waves), dtype=self.kernel.dtype)
        for block in blocks(columns * n, 4 * waves):
            spectrum[block] = fft.rfftn(fields[block], axes=axes).reshape(-1, waves)
        # One small matrix product per wave vector, over all columns: the kernel is read once per batch.
        by_column = spectrum.reshape(columns, n, waves)
        for block in blocks(waves, 4 * n * columns):
            by_column[..., block] = (self.kernel[block] @ np.ascontiguousarray(by_column[..., block].T)).T
        solution = np.empty_like(fields)
        for block in blocks(columns * n, 4 * waves):
            part = spectrum[block].reshape(-1, *self._half)
            solution[block] = fft.irfftn(part, self._grid, axes, overwrite_x=True)
        return solution.reshape(forces.shape)
