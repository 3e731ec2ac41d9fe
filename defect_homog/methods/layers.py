"""In one dimension the infinite medium is a stack of layers, whose tensor is known exactly.

The fluxes across the layers and the strains along them are the same in every layer. So the matrix that maps those to
the other strains and fluxes is averaged over the layers, whatever their order. In conduction, this gives the harmonic
mean.
"""

from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Mask

#: Taylor coefficients come from Cauchy's integral on a circle: its number of points, and its radius as a fraction of
#: the distance to the nearest pole.
_POINTS, _RADIUS = 32, 0.3
#: A modulus of 0 is replaced by this fraction of the largest, so that it has an inverse.
_LEAST_MODULUS = 1e-30


@dataclass(frozen=True, eq=False)
class Layers:
    """A random stack of layers. Call it with eta to get the effective tensor A*(eta)."""

    tensors: Floats  #: (states, loads, loads), of the periodic material of each state
    weights: Floats  #: (kinds,), each kind's share of the defects
    across: Mask  #: (loads,), the strains that vary from layer to layer

    def __call__(self, eta: complex) -> Floats:
        reference, defect = self._reference_and_defect()
        return self._partial_inverse((1 - eta) * reference + eta * defect)

    def coefficients(self, order: int) -> Floats:
        """The Taylor coefficients (order + 1, loads, loads) about eta = 0."""
        reference, defect = (one[np.ix_(self.across, self.across)] for one in self._reference_and_defect())
        radius = _RADIUS / max(np.abs(np.linalg.eigvals(np.linalg.solve(reference, defect)) - 1).max(), 1)
        circle = radius * np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
        spectrum = np.fft.fft([self(eta) for eta in circle], axis=0).real[: order + 1] / _POINTS
        return spectrum / radius ** np.arange(order + 1)[:, None, None]

    def _reference_and_defect(self) -> tuple[Floats, Floats]:
        is_cut = self.across & (np.einsum("sii->si", self.tensors) == 0)  # by a pore or an open interface
        least = _LEAST_MODULUS * (np.abs(self.tensors).max() or 1) * is_cut[:, None] * np.eye(len(self.across))
        reference, *defects = map(self._partial_inverse, self.tensors + least)
        return reference, np.tensordot(self.weights, defects, 1)

    def _partial_inverse(self, tensor: Floats) -> Floats:
        """Exchange the roles of strain and flux across the layers. Applied twice, this restores the tensor."""
        rows, unit = self.across[:, None], np.eye(len(tensor))
        return np.where(rows, unit, tensor) @ np.linalg.inv(np.where(rows, tensor, unit))
