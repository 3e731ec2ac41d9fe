"""The Green function of the reference lattice, in real space."""

import numpy as np
from scipy import fft

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.lattice.bloch import half_grid, inverse_symbols, shift_differences
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.channels import Channels


class GreenFunction:
    """g(k): the local values at cell k that local forces at cell 0 cause."""

    def __init__(self, cell: CondensedCell, channels: Channels, N: int, dtype: type) -> None:
        n, d = channels.count, cell.layout.dimension
        half = half_grid(N, d)
        spectrum = np.empty((n, np.prod(half), n), dtype=np.result_type(dtype, 1j))
        for block, inverse in inverse_symbols(cell, cell.exact[0].astype(dtype), channels, N):
            spectrum[:, block] = inverse.swapaxes(0, 1)
        # Each row is transformed into its own storage, which halves the engine's largest allocation.
        self._grid = (*half[:-1], 2 * half[-1])
        values: Floats = spectrum.view(dtype).reshape(n, *self._grid, n)
        for row, out in zip(spectrum, values, strict=True):
            out[..., :N, :] = fft.irfftn(row.reshape(*half, n), (N,) * d, range(d), overwrite_x=True)
        self._values, self._N = values.ravel(), N
        self._entry = channels.index[:, None] * values[0].size + channels.index
        self._steps, self._step_of = shift_differences(-channels.shifts)
        self._n, self._carried = n, channels.local_count - len(channels.index)

    def __call__(self, offsets: Ints) -> Floats:
        """(n, local, local) for offsets (n, d)."""
        sites = (offsets[:, None] + self._steps) % self._N
        starts = self._n * np.ravel_multi_index(tuple(np.moveaxis(sites, 2, 0)), self._grid)
        index = starts.take(self._step_of, axis=1)
        index += self._entry
        values = self._values.take(index)
        return np.pad(values, [(0, 0), *[(0, self._carried)] * 2]) if self._carried else values
