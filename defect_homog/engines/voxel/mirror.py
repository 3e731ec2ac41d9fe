"""The voxel engine's preconditioner G on the window of a mirrored image, by cosine and sine transforms.

Under each load, every component of the solution is even or odd about each face of the window. An odd one is 0 on that
face, and an even one is free. The stencil leaves all faces free, so it is G that imposes the zeros: it ignores the
reactions there, and returns fields of the right parity.

Within a plane, an even component is expanded in cosines and an odd one in sines. Each wave then has a real system
along x. Its right-hand side is extended by reflection, and solved as in the periodic case.
"""

import math
from itertools import pairwise

import numpy as np
import scipy  # its subpackages are slow to load, and are loaded on first use
from mpi4py import MPI

from defect_homog.base.arrays import Floats
from defect_homog.engines.voxel.kernels import Precision
from defect_homog.engines.voxel.preconditioner import CyclicSystems, ReferenceInverse, tridiagonal_blocks
from defect_homog.engines.voxel.slab import Slab

#: Waves are solved in groups of about this many values, so that the extended right-hand sides take little memory.
VALUES_PER_GROUP = 2**20


class MirroredInverse(ReferenceInverse):
    """G on a slab of the window's nodes, including those of its upper faces. Call `set_parity` before each load."""

    def __init__(self, matrix: Floats, slab: Slab, precision: Precision, component_signs: Floats) -> None:
        """`component_signs` (c, 3) are -1 where reflecting an axis of the grid reverses a component."""
        (nx, ny, nz), c, ranks = slab.shape, slab.components, slab.comm.size
        self._slab, self._component_signs, self._spectrum = slab, component_signs, slab.zeros(precision)
        self._axes = [axis for axis in (1, 2) if slab.shape[axis] > 1]
        self.set_parity(np.ones(3))

        # In each round, every rank solves one group of waves, along the whole of x.
        rounds = math.ceil(min(ny * nz, 2 * nx * c * ny * nz / VALUES_PER_GROUP) / ranks)
        groups = [slice(*pair) for pair in pairwise(np.arange(rounds * ranks + 1) * ny * nz // (rounds * ranks))]
        self._rounds = [groups[first : first + ranks] for first in range(0, len(groups), ranks)]
        phases, extended = _fourier_phases(component_signs), Slab((2 * nx - 2, 1, 1), c, MPI.COMM_SELF)
        blocks = tridiagonal_blocks(matrix, c, np.linspace(0, 0.5, ny), np.linspace(0, 0.5, nz))
        D, U = ((phases.conj()[:, None] * block * phases).real for block in blocks)
        self._systems = [
            CyclicSystems(D[own], U[own], np.ones(len(D[own])), extended, precision, bool(own.start == 0 < own.stop))
            for own in groups[slab.comm.rank :: ranks]
        ]

    def set_parity(self, load_signs: Floats) -> None:
        """`load_signs` (3,) are -1 where reflecting an axis of the grid reverses the load."""
        self._parities = self._component_signs * load_signs
        # The systems are those of an even load. For any other, they differ only by the signs of the components.
        ratios = _fourier_phases(self._parities) / _fourier_phases(self._component_signs)
        self._signs = (ratios / ratios[0]).real

    def load(self, batch: slice, forces: Floats) -> None:
        self._spectrum[batch] = forces
        self._transform(self._spectrum[batch], forward=True)

    def solve(self) -> float:
        slab, product = self._slab, 0.0
        spectrum, n = self._spectrum.reshape(len(slab.own), slab.components, -1), slab.shape[0] - 1
        signs, parities = (one[:, None].astype(spectrum.dtype) for one in (self._signs, self._parities[:, 0]))
        for groups, systems in zip(self._rounds, self._systems, strict=True):
            received, extended = slab.exchanged([spectrum[..., group] for group in groups]), systems.zeros()
            parts = [extended[start:stop, :, : received[0].shape[-1]] for start, stop in pairwise(slab.bounds)]
            for part, forces in zip(parts, received, strict=True):
                np.multiply(forces, signs, out=part)
            np.multiply(extended[n - 1 : 0 : -1], parities, out=extended[n + 1 :])
            extended[::n] *= 1 + parities  # a face also gets the forces from its other side
            product += systems.solve(extended) / 2
            extended[::n] *= parities > 0
            for group, field in zip(groups, slab.exchanged(parts), strict=True):
                np.multiply(field, signs, out=spectrum[..., group])
        return float(slab.total(product))

    def read(self, batch: slice) -> Floats:
        self._transform(self._spectrum[batch], forward=False)
        return self._spectrum[batch]

    def _transform(self, planes: Floats, forward: bool) -> None:
        """Transform in place. Both transforms are their own inverses, except for the weight 1/2 of a face's nodes."""
        for component, parities in enumerate(self._parities):
            for axis in self._axes:
                lines = planes[:, component].swapaxes(axis, -1)
                ends = lines[..., :: lines.shape[-1] - 1]
                if parities[axis] > 0:
                    if forward:
                        ends *= math.sqrt(2)
                    lines[...] = scipy.fft.dct(lines, 1, norm="ortho", overwrite_x=True)
                    if not forward:
                        ends *= math.sqrt(2)
                else:
                    ends[...] = 0
                    if lines.shape[-1] > 2:
                        lines[..., 1:-1] = scipy.fft.dst(lines[..., 1:-1], 1, norm="ortho", overwrite_x=True)


def _fourier_phases(parities: Floats) -> np.ndarray:
    """(c,): the factor from each component's cosine and sine coefficients to its Fourier ones: -i for each sine."""
    return np.where(parities[:, 1:] < 0, -1j, 1).prod(axis=1)
