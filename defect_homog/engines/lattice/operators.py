"""The two products of an iteration, on fields of shape (columns, channels * cells)."""

import numpy as np
from scipy import fft

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.bloch import blocks, half_grid, inverse_symbols
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs
from defect_homog.engines.lattice.tiles import forces_of, tiles

#: Up to this many cells, a product with the Fourier matrix is faster than an FFT.
FEW_CELLS = 150


def _fourier_matrices(N: int, d: int, dtype: type) -> tuple[Floats, Floats]:
    """The real FFT and its inverse, as matrices between cells and the real and imaginary parts of waves."""
    grid, half, axes = (N,) * d, half_grid(N, d), range(1, 1 + d)
    forward = fft.rfftn(np.eye(N**d).reshape(-1, *grid), axes=axes).reshape(N**d, -1).view(float)
    backward = fft.irfftn(np.eye(forward.shape[1]).view(complex).reshape(-1, *half), grid, axes)
    return forward.astype(dtype), backward.reshape(-1, N**d).astype(dtype)


class Convolution:
    """G: the solution, in the lattice whose every cell has one given matrix, for given forces."""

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


class CellwiseChange:
    """C: in each cell of a batch of arrangements, its own matrix less the reference of the Convolution.

    That reference is the symmetric part of the mean matrix, and `skew` is the rest of the mean.
    """

    def __init__(
        self, dofs: ReducedDofs, states: Ints, loads: int, probabilities: Floats, skew: Floats | None, dtype: type
    ) -> None:
        self._shape, self._dtype = (len(states), loads, dofs.count, *states.shape[1:]), dtype
        self._tiles = tiles(dofs, states, loads)
        #: Pairs of a local matrix and its factor in each cell.
        self._terms: list[tuple[Floats, Floats]] = [
            (dofs.changes[state].astype(dtype), ((states == state) - probabilities[state]).astype(dtype))
            for state in np.flatnonzero(probabilities[1:]) + 1
        ]
        if skew is not None:
            self._terms.append((skew.astype(dtype), np.ones(states.shape, dtype)))

    def __call__(self, fields: Floats) -> Floats:
        forces: Floats = np.zeros(self._shape, self._dtype)
        for tile in self._tiles:
            local = tile.gather(fields.reshape(self._shape))
            for matrix, factors in self._terms:
                term = forces_of(matrix, local)
                tile.scatter(np.multiply(term, tile.of(factors), out=term), forces)
        return forces.reshape(fields.shape)

    def on_periodic(self, local: Floats) -> Floats:
        """The product with fields (local, loads) that are the same in every cell."""
        forces: Floats = np.zeros(self._shape, self._dtype)
        for matrix, factors in self._terms:
            term: Floats = (matrix @ local)[:, None, :, None].astype(self._dtype)
            for tile in self._tiles:
                tile.scatter(term * tile.of(factors), forces)
        return forces.reshape(self._shape[0] * self._shape[1], -1)
