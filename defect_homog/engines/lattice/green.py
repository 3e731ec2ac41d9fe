"""The Green function of the reference lattice, in real space."""

import numpy as np
from scipy import fft

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.bloch import half_grid, inverse_symbols, shift_differences
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs

#: Entries that are transformed together: enough to fill the lines of the processor's cache.
ENTRIES = 16


class GreenFunction:
    """g(k): the local values at cell k that local forces at cell 0 cause."""

    def __init__(self, cell: CondensedCell, dofs: ReducedDofs, N: int, dtype: type) -> None:
        n, d = dofs.count, cell.dofmap.dimension
        half = half_grid(N, d)
        # Each entry is transformed within the storage of its spectrum, which halves the engine's largest allocation.
        spectrum: Floats = np.empty((np.prod(half), 2, n * n), dtype)
        for block, inverse in inverse_symbols(cell, cell.exact[0].astype(dtype), dofs, N):
            spectrum[block, 0], spectrum[block, 1] = (part.reshape(-1, n * n) for part in (inverse.real, inverse.imag))
        self._grid = (*half[:-1], 2 * half[-1])
        values, step = spectrum.reshape(*self._grid, n * n), max(ENTRIES, 2**16 // len(spectrum))
        for start in range(0, n * n, step):
            part = np.ascontiguousarray(spectrum[..., start : start + step].mT).view(np.result_type(dtype, 1j))
            values[..., :N, start : start + step] = fft.irfftn(part.reshape(*half, -1), (N,) * d, range(d))
        self._values, self._N, self._dofs = values.reshape(-1, n, n), N, dofs
        self._entry = n * dofs.index[:, None] + dofs.index
        self._steps, self._step_of = shift_differences(-dofs.shifts)

    def __call__(self, offsets: Ints) -> Floats:
        """(n, local, local) for offsets (n, d)."""
        sites = np.ravel_multi_index(tuple(np.moveaxis((offsets[:, None] + self._steps) % self._N, 2, 0)), self._grid)
        if self._dofs.modes is not None:
            return self._values[sites[:, 0]]
        index = (self._values[0].size * sites).take(self._step_of, axis=1)
        index += self._entry
        values, generalized = self._values.take(index), self._dofs.local_count - len(self._entry)
        return np.pad(values, [(0, 0), (0, generalized), (0, generalized)]) if generalized else values
