"""The inverse G of a uniform material's stiffness matrix, which is the preconditioner.

After an FFT of each plane, every wave has a periodic chain of its own along x, with c x c blocks:

    U^H u[i - 1] + D u[i] + U u[i + 1] = f[i].

With S + U^H S^-1 U = D and L = -U^H S^-1, that is two recurrences which both decay:

    y[i] = f[i] + L y[i - 1],    u[i] = S^-1 y[i] + L^H u[i + 1].

They cost less than an FFT along x, at any length, and ranks exchange one plane each instead of transposing the grid.
"""

import numpy as np
import scipy.fft

from defect_homog.base.arrays import Complexes, Floats
from defect_homog.engines.voxel.element import MODES
from defect_homog.engines.voxel.kernels import VECTOR_BYTES, Precision, kernels
from defect_homog.engines.voxel.slab import Slab

#: Cyclic reduction squares its error at each step, so it is done once the last change is below this.
_CONVERGED = 1e-18
#: Smaller entries of a power of L are dropped, since subnormal numbers are slow.
_TINY = 1e-18


class ReferenceInverse:
    """Use: `load` each batch of planes, `solve`, and then `read` each batch."""

    def __init__(self, matrix: Floats, slab: Slab, precision: Precision) -> None:
        """`matrix` (modes, modes) is the uniform material's energy in one voxel."""
        self._slab = slab
        (nx, ny, nz), c = slab.shape, slab.components
        D, U = _chains(matrix, c, ny, nz)
        # The wave that is constant in the plane has a singular chain, which is solved apart.
        self._layer_compliance = np.linalg.inv(-U[0].real)
        self._layer_symbol = np.r_[0, 0.25 / np.sin(np.pi * np.arange(1, nx // 2 + 1) / nx) ** 2]
        waves, per_vector = len(D), VECTOR_BYTES // np.result_type(precision, 1j).itemsize
        inverse, L = np.zeros((2, waves + -waves % per_vector, c, c), complex)
        inverse[1:waves] = _inverse(_schur_complement(D[1:], U[1:]))
        L[:waves] = -_adjoint(U) @ inverse[:waves]
        self._forward, self._backward = _recurrences(L, slab, precision)
        self._planes = np.zeros((len(slab.own), c, len(L)), np.result_type(precision, 1j))
        self._spectrum = self._planes[..., :waves].reshape(len(slab.own), c, ny, -1)
        # A wave stands for its conjugate too, unless that is listed itself.
        copies = np.where(2 * np.arange(nz // 2 + 1) % nz, 2, 1)
        self._scaling: tuple[Floats, Floats]
        self._scaling = _table(inverse, precision), np.resize(copies, len(L)).repeat(2).astype(precision)

    def load(self, batch: slice, forces: Floats) -> None:
        self._spectrum[batch] = scipy.fft.rfftn(forces, axes=self._axes)

    def solve(self) -> float:
        """Returns f . G f."""
        slab, spectrum = self._slab, self._spectrum
        sums = slab.whole(np.ascontiguousarray(spectrum[:, :, 0, 0].real, dtype=float))
        layers = np.fft.irfft(self._layer_symbol[:, None] * np.fft.rfft(sums, axis=0), len(sums), axis=0)
        layers = layers @ self._layer_compliance
        self._forward.run(self._planes)
        size = self._backward.run(self._planes, *self._scaling)
        spectrum[:, :, 0, 0] = layers[slab.own.start : slab.own.stop]
        return float(slab.total(size) + max(np.vdot(sums, layers), 0)) / (slab.shape[1] * slab.shape[2])

    def read(self, batch: slice) -> Floats:
        """These planes of G f. They can be read once."""
        lengths = [self._slab.shape[axis] for axis in self._axes]
        spectrum = self._spectrum[batch]
        if len(lengths) > 1:  # in place, where irfftn would make a copy
            spectrum = scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True)
        return scipy.fft.irfft(spectrum, lengths[-1])

    @property
    def _axes(self) -> tuple[int, ...]:
        return (-2, -1) if self._slab.shape[1] > 1 else (-1,)


class _Recurrence:
    """y[i] = f[i] + L y[i - step] around the grid. `across` holds L^planes by planes; `around` is (1 - L^nx)^-1."""

    def __init__(
        self, slab: Slab, precision: Precision, step: int, L: Complexes, across: dict[int, Complexes], around: Complexes
    ) -> None:
        self._slab, self._kernels, self._step = slab, kernels(precision), step
        self._negligible, self._L = float(np.finfo(precision).eps), _table(L, precision)
        self._around = _waves_last(around, precision)
        self._across = {planes: _waves_last(power, precision) for planes, power in across.items()}

    def run(self, planes: Complexes, scaling: Floats | None = None, weights: Floats | None = None) -> float:
        """In place, on (planes, c, waves). With a table `scaling`, f is first multiplied by it; see sweeps.c.

        Each rank starts from 0. What it should have started from follows from where all ranks end.
        """
        slab, step = self._slab, self._step
        sizes = (slab.components, len(planes), len(self._L), step)
        product = self._kernels.sweep(*sizes, self._L, scaling, weights, planes)
        ends = slab.from_each(planes[-1 if step > 0 else 0])
        first, *others = (slab.comm.rank + step * np.arange(slab.comm.size)) % slab.comm.size
        end = ends[first]
        for rank in others:
            end = ends[rank] + (self._across[slab.bounds[rank + 1] - slab.bounds[rank]] * end).sum(axis=1)
        self._kernels.carry(*sizes, self._L, (self._around * end).sum(axis=1), self._negligible, planes)
        return product


def _recurrences(L: Complexes, slab: Slab, precision: Precision) -> tuple[_Recurrence, _Recurrence]:
    across = {int(n): np.linalg.matrix_power(L, n) for n in np.unique(np.diff(slab.bounds)) if slab.comm.size > 1}
    around = _inverse(np.eye(L.shape[-1]) - np.linalg.matrix_power(L, slab.shape[0]))
    backward = (_adjoint(L), {n: _adjoint(power) for n, power in across.items()}, _adjoint(around))
    return _Recurrence(slab, precision, 1, L, across, around), _Recurrence(slab, precision, -1, *backward)


def _chains(matrix: Floats, c: int, ny: int, nz: int) -> tuple[Complexes, Complexes]:
    """D and U, each (waves, c, c), with the waves in the order of `rfftn`."""
    energy = matrix[: MODES * c, : MODES * c].reshape(c, MODES, c, MODES)
    energy = np.pad(energy, [(0, 0), (1, 0), (0, 0), (1, 0)]).reshape(c, 2, 4, c, 2, 4)
    y, z = (2j * np.pi * waves for waves in (np.fft.fftfreq(ny), np.fft.rfftfreq(nz)))
    along_y, along_z = (np.stack([np.exp(angle) + 1, np.expm1(angle)], axis=1) for angle in (y, z))
    in_plane = np.einsum("ya,zb->yzab", along_y, along_z).reshape(-1, 4)
    products = (in_plane.conj()[:, :, None] * in_plane[:, None]).reshape(-1, 16)
    lower, upper = np.array([1, -1]), np.array([1, 1])  # a node's share in the sum and the difference along x

    def block(row: Floats, column: Floats) -> Complexes:
        return (products @ np.einsum("s,ismjtn,t->mnij", row, energy, column).reshape(16, -1)).reshape(-1, c, c)

    return block(lower, lower) + block(upper, upper), block(lower, upper)


def _schur_complement(D: Complexes, U: Complexes) -> Complexes:
    """The S for which L decays, by cyclic reduction: each step eliminates every other node of an endless chain."""
    S, active = D.copy(), np.arange(len(D))
    while len(active):
        inverse = _inverse(D)
        onward = inverse @ U
        change = _adjoint(U) @ onward
        S[active] -= change
        unconverged = np.abs(change).max(axis=(1, 2)) > _CONVERGED * np.abs(D).max(axis=(1, 2))
        D, U, active = (
            (D - change - U @ inverse @ _adjoint(U))[unconverged],
            (U @ onward)[unconverged],
            active[unconverged],
        )
    return S


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().mT


def _inverse(matrices: Complexes) -> Complexes:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def _table(matrices: Complexes, precision: Precision) -> Floats:
    """As sweeps.c takes them: (vectors, c, c, 2, waves in a vector, 2)."""
    per_vector, c = VECTOR_BYTES // np.result_type(precision, 1j).itemsize, matrices.shape[-1]
    by_vector = np.moveaxis(matrices.reshape(-1, per_vector, c, c), 1, -1)[..., None]
    return np.ascontiguousarray(np.stack([by_vector.real * [1, 1], by_vector.imag * [1, -1]], axis=3), precision)


def _waves_last(matrices: Complexes, precision: Precision) -> Complexes:
    matrices = np.where(np.abs(matrices) < _TINY, 0, matrices)
    return np.ascontiguousarray(np.moveaxis(matrices, 0, -1), np.result_type(precision, 1j))
