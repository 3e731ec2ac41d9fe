"""The preconditioner G: the inverse of the stiffness matrix of a homogeneous reference material.

After an FFT of each plane, every wave has its own cyclic block tridiagonal system along x, with c x c blocks:

    U^H u[i - 1] + D u[i] + U u[i + 1] = f[i].

With S + U^H S^-1 U = D and L = -U^H S^-1, that is two recurrences which both decay:

    y[i] = f[i] + L y[i - 1],    u[i] = S^-1 y[i] + L^H u[i + 1].

They cost less than an FFT along x, at any length, and ranks exchange one plane each instead of transposing the grid.
"""

from abc import ABC, abstractmethod

import numpy as np

from defect_homog.base.arrays import Complexes, Floats
from defect_homog.engines.voxel.element import MODES
from defect_homog.engines.voxel.kernels import VECTOR_BYTES, Precision, kernels
from defect_homog.engines.voxel.plane_fft import PlaneTransform
from defect_homog.engines.voxel.slab import Slab

#: Cyclic reduction has converged once its relative change is below this.
_CONVERGED = 1e-18
#: Smaller entries of a power of L are dropped, since subnormal numbers are slow.
_TINY = 1e-18


class ReferenceInverse(ABC):
    """To apply G to forces f: `load` each batch of planes, `solve`, and then `read` each batch."""

    @abstractmethod
    def load(self, batch: slice, forces: Floats) -> None: ...

    @abstractmethod
    def solve(self) -> float:
        """Returns f . G f."""

    @abstractmethod
    def read(self, batch: slice) -> Floats:
        """These planes of G f. Reading overwrites the spectrum, so each batch can be read only once."""


class PeriodicInverse(ReferenceInverse):
    def __init__(self, matrix: Floats, slab: Slab, precision: Precision) -> None:
        """`matrix` (modes, modes) is the reference material's element matrix."""
        self._slab, self._transform = slab, PlaneTransform(slab.shape[1], slab.shape[2], precision)
        order, copies = self._transform.order, self._transform.copies
        D, U = tridiagonal_blocks(matrix, slab.components, self._transform.along_y, self._transform.along_z)
        self._systems = CyclicSystems(D[order], U[order], copies, slab, precision, has_constant_wave=True)
        self._spectra = self._systems.zeros()

    def load(self, batch: slice, forces: Floats) -> None:
        self._transform.forward(forces, self._spectra[batch])

    def solve(self) -> float:
        return self._systems.solve(self._spectra) / (self._slab.shape[1] * self._slab.shape[2])

    def read(self, batch: slice) -> Floats:
        return self._transform.inverse(self._spectra[batch])


class CyclicSystems:
    """The systems along x of many waves, with real or complex blocks D and U (waves, c, c).

    The system of the wave that is constant in the plane is singular. If present it comes first, and is solved by FFT.
    """

    def __init__(
        self, D: Complexes, U: Complexes, weights: Floats, slab: Slab, precision: Precision, has_constant_wave: bool
    ) -> None:
        self._slab, self._dtype = slab, np.result_type(precision, 1j if np.iscomplexobj(D) else 1.0)
        nx, c, waves, first = slab.shape[0], slab.components, len(D), int(has_constant_wave)
        self._layer_compliance = np.linalg.inv(-U[0].real) if has_constant_wave else None
        self._layer_symbol = np.r_[0, 0.25 / np.sin(np.pi * np.arange(1, nx // 2 + 1) / nx) ** 2]
        per_vector = VECTOR_BYTES // self._dtype.itemsize
        self._width = per_vector * (waves // per_vector + 1)
        inverse, L = np.zeros((2, self._width, c, c), D.dtype)
        inverse[first:waves] = _inverse(_schur_complement(D[first:], U[first:]))
        L[:waves] = -_adjoint(U) @ inverse[:waves]
        self._forward, self._backward = _recurrences(L, slab, precision)
        self._scaling = _table(inverse, precision)
        self._weights: Floats = np.pad(weights, (0, len(L) - waves)).repeat(1 + np.iscomplexobj(D)).astype(precision)

    def zeros(self) -> Complexes:
        """An array for `solve`: (planes, c, waves), padded with zero waves to the SIMD width."""
        return np.zeros((len(self._slab.own), self._slab.components, self._width), self._dtype)

    def solve(self, planes: Complexes) -> float:
        """Replace f by u. Returns the weighted sum of f . u over waves and ranks."""
        slab, singular = self._slab, self._layer_compliance is not None
        sums = slab.whole(np.ascontiguousarray(planes[:, :, 0].real, dtype=float)) if singular else np.empty(0)
        self._forward.run(planes)
        product = float(slab.total(self._backward.run(planes, self._scaling, self._weights)))
        if self._layer_compliance is None:
            return product
        layers = np.fft.irfft(self._layer_symbol[:, None] * np.fft.rfft(sums, axis=0), len(sums), axis=0)
        layers = layers @ self._layer_compliance
        planes[:, :, 0] = layers[slab.own.start : slab.own.stop]
        return product + max(float(np.vdot(sums, layers)), 0)


class _Recurrence:
    """The periodic recurrence y[i] = f[i] + L y[i - step] along x.

    `powers` maps the number n of a rank's planes to L^n, and `closure` is (1 - L^nx)^-1.
    """

    def __init__(
        self,
        slab: Slab,
        precision: Precision,
        step: int,
        L: Complexes,
        powers: dict[int, Complexes],
        closure: Complexes,
    ) -> None:
        self._slab, self._kernels, self._step = slab, kernels(precision), step
        self._negligible, self._L = float(np.finfo(precision).eps), _table(L, precision)
        self._closure = _waves_last(closure, precision)
        self._powers = {planes: _waves_last(power, precision) for planes, power in powers.items()}

    def run(self, planes: Complexes, scaling: Floats | None = None, weights: Floats | None = None) -> float:
        """Replace f (planes, c, waves) by y. With a table `scaling`, f is first multiplied by it; see sweeps.c.

        Each rank runs the recurrence with an incoming value of 0. It then gets the true value from all ranks' last
        planes, and adds that value's effect.
        """
        slab, step = self._slab, self._step
        sizes = (slab.components, len(planes), len(self._L), step)
        product = self._kernels.sweep(*sizes, self._L, scaling, weights, planes)
        ends = slab.from_each(planes[-1 if step > 0 else 0])
        first, *others = (slab.comm.rank + step * np.arange(slab.comm.size)) % slab.comm.size
        end = ends[first]
        for rank in others:
            end = ends[rank] + (self._powers[slab.bounds[rank + 1] - slab.bounds[rank]] * end).sum(axis=1)
        self._kernels.carry(*sizes, self._L, (self._closure * end).sum(axis=1), self._negligible, planes)
        return product


def _recurrences(L: Complexes, slab: Slab, precision: Precision) -> tuple[_Recurrence, _Recurrence]:
    powers = {int(n): np.linalg.matrix_power(L, n) for n in np.unique(np.diff(slab.bounds)) if slab.comm.size > 1}
    closure = _inverse(np.eye(L.shape[-1]) - np.linalg.matrix_power(L, slab.shape[0]))
    backward = (_adjoint(L), {n: _adjoint(power) for n, power in powers.items()}, _adjoint(closure))
    return _Recurrence(slab, precision, 1, L, powers, closure), _Recurrence(slab, precision, -1, *backward)


def tridiagonal_blocks(matrix: Floats, c: int, along_y: Floats, along_z: Floats) -> tuple[Complexes, Complexes]:
    """D and U, each (waves, c, c), for every pair of these frequencies in cycles per voxel, with z varying fastest."""
    energy = matrix[: MODES * c, : MODES * c].reshape(c, MODES, c, MODES)
    energy = np.pad(energy, [(0, 0), (1, 0), (0, 0), (1, 0)]).reshape(c, 2, 4, c, 2, 4)
    phases = (2j * np.pi * frequencies for frequencies in (along_y, along_z))
    y, z = (np.stack([np.exp(phase) + 1, np.expm1(phase)], axis=1) for phase in phases)
    in_plane = np.einsum("ya,zb->yzab", y, z).reshape(-1, 4)
    products = (in_plane.conj()[:, :, None] * in_plane[:, None]).reshape(-1, 16)
    lower, upper = np.array([1, -1]), np.array([1, 1])  # each node's sign in the modes (sum, difference) along x

    def block(row: Floats, column: Floats) -> Complexes:
        return (products @ np.einsum("s,ismjtn,t->mnij", row, energy, column).reshape(16, -1)).reshape(-1, c, c)

    return block(lower, lower) + block(upper, upper), block(lower, upper)


def _schur_complement(D: Complexes, U: Complexes) -> Complexes:
    """Solve for the S of the module's docstring by cyclic reduction, which gives the root where powers of L decay."""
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
    """The matrices in the SIMD layout of sweeps.c: (vectors, c, c, 2, lanes). A complex wave fills two lanes."""
    c, parts = matrices.shape[-1], 1 + np.iscomplexobj(matrices)
    by_vector = matrices.reshape(-1, VECTOR_BYTES // np.dtype(precision).itemsize // parts, c, c)
    by_vector = np.moveaxis(by_vector, 1, -1)[..., None]
    lanes = [by_vector.real * [1, 1][:parts], by_vector.imag * [1, -1][:parts]]
    return np.ascontiguousarray(np.stack(lanes, axis=3), precision)


def _waves_last(matrices: Complexes, precision: Precision) -> Complexes:
    matrices = np.where(np.abs(matrices) < _TINY, 0, matrices)
    return np.ascontiguousarray(
        np.moveaxis(matrices, 0, -1), np.result_type(precision, 1j if np.iscomplexobj(matrices) else 1.0)
    )
