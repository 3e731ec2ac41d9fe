"""The real FFT of each plane of a grid, for the preconditioner.

SciPy's FFT would take half of the time of a solve. plane_fft.c is several times as fast, since it is compiled for the
processor's widest vectors and keeps a plane in the cache. SciPy serves for planes too narrow to fill those vectors.
"""

import ctypes

import numpy as np

from defect_homog.base.arrays import Complexes, Floats, Ints
from defect_homog.engines.voxel.kernels import Precision, kernels

#: The fewest rows of a plane for which the compiled transform is used.
_FEWEST_ROWS = 8


class _Plan(ctypes.Structure):
    """The struct `Plan` of plane_fft.c."""

    _fields_ = (("n", ctypes.c_int64), *((name, ctypes.c_void_p) for name in ("radices", "places", "roots")))

    def __init__(self, n: int, precision: Precision) -> None:
        radices = _radices(n)
        # Decimation in frequency leaves each wave at the place whose digits, in those radices, are its own reversed.
        places = np.arange(n).reshape(radices).T.ravel()
        roots: Floats = np.exp(-2j * np.pi * np.arange(n) / n).view(float).astype(precision)
        self._arrays = np.array([*radices, 0], np.int64), np.append(places, 0).astype(np.int64), roots
        super().__init__(n, *(array.ctypes.data for array in self._arrays))


def _radices(n: int) -> list[int]:
    """The factors of n: fours, and then primes."""
    radices = []
    for factor in (4, *range(2, n + 1)):
        while n % factor == 0:
            radices.append(factor)
            n //= factor
    return radices


class PlaneTransform:
    """Between planes (n, c, ny, nz) and their spectra (n, c, waves and any padding). The constant wave is the first.

    The waves are those of `along_y` with those of `along_z`, in cycles per voxel. `order` lists them as a spectrum has
    them, by their indices with z varying fastest.
    """

    def __init__(self, ny: int, nz: int, precision: Precision) -> None:
        self._shape, self._precision, self._kernels = (ny, nz), precision, kernels(precision)
        self._plans = [ctypes.pointer(_Plan(n, precision)) for n in (ny, nz) if ny >= _FEWEST_ROWS]
        if self._plans:
            self.along_y, self.along_z = np.fft.rfftfreq(ny), np.fft.fftfreq(nz)
            waves, lanes = np.arange(len(self.along_y) * nz).reshape(-1, nz), self._kernels.fft_lanes()
            self.order: Ints = np.concatenate([waves[i : i + lanes].T.ravel() for i in range(0, len(waves), lanes)])
            halved = 2 * (self.order // nz) % ny
        else:
            self.along_y, self.along_z = np.fft.fftfreq(ny), np.fft.rfftfreq(nz)
            self.order = np.arange(ny * len(self.along_z))
            halved = 2 * (self.order % len(self.along_z)) % nz
        self.copies = np.where(halved, 2.0, 1.0)  #: a real FFT omits the conjugates of most waves, so those count twice

    def forward(self, planes: Floats, spectra: Complexes) -> None:
        if self._plans:
            self._compiled(False, planes, spectra)
        else:
            from scipy.fft import rfftn  # slow to import

            spectra[..., : len(self.order)] = rfftn(planes, axes=self._axes).reshape(*planes.shape[:2], -1)

    def inverse(self, spectra: Complexes) -> Floats:
        if self._plans:
            planes: Floats = np.empty((*spectra.shape[:2], *self._shape), self._precision)
            self._compiled(True, planes, spectra)
            return planes
        from scipy.fft import irfftn

        waves = spectra[..., : len(self.order)].reshape(*spectra.shape[:2], self._shape[0], -1)
        return irfftn(waves, [self._shape[axis] for axis in self._axes], self._axes)

    @property
    def _axes(self) -> tuple[int, ...]:
        return (-2, -1) if self._shape[0] > 1 else (-1,)

    def _compiled(self, backward: bool, planes: Floats, spectra: Complexes) -> None:
        count, stride = spectra.shape[0] * spectra.shape[1], 2 * spectra.shape[2]
        if self._kernels.plane_fft(*self._plans, backward, count, planes, spectra, stride):
            raise MemoryError
