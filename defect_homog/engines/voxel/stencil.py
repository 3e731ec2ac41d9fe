"""The product of an image's stiffness matrix with a field, voxel by voxel and matrix-free. stencil.c computes it."""

import ctypes

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.voxel.kernels import Precision, kernels
from defect_homog.engines.voxel.slab import Slab


class _Element(ctypes.Structure):
    """The struct `Element` of stencil.c."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("components", "size", "phases", "kind_count")),
        *((name, ctypes.c_void_p) for name in ("starts", "columns", "kinds", "values")),
    )


class Stencil:
    """Label p has the element matrix `matrices[p]`, in the modes of element.py. The label after the last is a pore."""

    def __init__(self, matrices: Floats, slab: Slab, precision: Precision) -> None:
        self._slab, self._kernels, self._size = slab, kernels(precision), matrices.shape[-1]
        rows, columns = np.nonzero(matrices.any(axis=0))
        # Entries that are equal in every phase are looked up once.
        values, kinds = np.unique(matrices[:, rows, columns].T, axis=0, return_inverse=True)
        starts = np.searchsorted(rows, np.arange(self._size + 1))
        self._arrays = [np.ascontiguousarray(indices, np.int64) for indices in (starts, columns, kinds)]
        self._arrays.append(np.ascontiguousarray(np.pad(values, [(0, 0), (0, 1)]), precision))
        sizes = (slab.components, self._size, len(matrices), len(values))
        self._element = _Element(*sizes, *(array.ctypes.data for array in self._arrays))

    def apply(self, labels: Ints, field: Floats, out: Floats, imposed: Floats | None = None) -> tuple[float, Floats]:
        """Write the nodal forces of a padded field into `out`. `imposed` is added to the modes of every voxel.

        `labels` (planes + 1, ny, nz) begins with the layer of voxels before the rank's first plane.
        Returns sums over the whole grid: the energy, and with `imposed` the modal forces (modes,).
        """
        slab, totals = self._slab, np.empty(self._size + 1)
        slab.pad(field)
        element, shape = ctypes.byref(self._element), (len(slab.own), *slab.shape[1:])
        if self._kernels.nodal_forces(element, *shape, labels, field, imposed, out, out.itemsize, totals):
            raise MemoryError
        totals = slab.total(totals)
        return float(totals[-1]), totals[:-1]
