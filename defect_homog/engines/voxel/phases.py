"""The distinct moduli of an image, numbered for the C kernels, and the reference material of the preconditioner."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.engines.medium import Medium

#: Labels have 16 bits in the kernels, and the last one is for pores.
MAX_PHASES = 2**16 - 1
#: Beyond this contrast, rounding in single precision costs more steps than it saves time.
SINGLE_PRECISION_CONTRAST = 2e3


@dataclass(frozen=True, eq=False)
class VoxelPhases:
    """The distinct solids of all states, labelled from 0. The next label is that of pores, whose moduli are 0."""

    moduli: Floats  #: (solids, loads, loads)
    codes: Ints  #: (rows,): the label of each row of the medium's table
    shares: Floats  #: (states, solids + 1), the volume fraction of each label
    strained: Ints  #: the indices of the loads other than those of generalized dofs
    symmetric: bool

    @classmethod
    def of(cls, medium: Medium) -> "VoxelPhases":
        volumes = medium.row_volumes
        solid = volumes.any(axis=0) & ~medium.pores
        moduli, labels = np.unique(medium.table[solid, 0], axis=0, return_inverse=True)
        codes = np.full(len(solid), len(moduli))
        codes[solid] = labels.ravel()
        shares = np.array([np.bincount(codes, state, len(moduli) + 1) for state in volumes])
        return cls(
            moduli, codes.astype(np.uint16), shares, np.flatnonzero(~medium.kinematics.generalized), medium.symmetric
        )

    @property
    def pore(self) -> int:
        return len(self.moduli)

    @cached_property
    def reference(self) -> Floats:
        """(loads, loads): the reference material, the log-Euclidean mean of the solids' moduli by volume."""
        values, vectors = np.linalg.eigh(self._restricted)
        shares = self.shares[:, :-1].sum(axis=0)
        logarithm = np.einsum("p,pik,pk,pjk->ij", shares / shares.sum(), vectors, np.log(values), vectors)
        values, vectors = np.linalg.eigh(logarithm)
        uniform = np.zeros(self.moduli.shape[1:])
        uniform[np.ix_(self.strained, self.strained)] = vectors * np.exp(values) @ vectors.T
        return uniform

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """Without pores, bounds on the eigenvalues of any arrangement's matrix, relative to the reference's."""
        root = np.linalg.inv(np.linalg.cholesky(self.reference[np.ix_(self.strained, self.strained)]))
        values = np.linalg.eigvalsh(root @ self._restricted @ root.T)
        return float(values.min()), float(values.max())

    @property
    def contrast(self) -> float:
        return self.spectrum[1] / self.spectrum[0]

    @property
    def allow_single_precision(self) -> bool:
        return self.symmetric and self.contrast <= SINGLE_PRECISION_CONTRAST

    @cached_property
    def weakest(self) -> float:
        """The least eigenvalue of any solid's moduli."""
        return float(np.linalg.eigvalsh(symmetric_part(self.moduli)).min())

    @property
    def _restricted(self) -> Floats:
        """The symmetric part of the moduli, on the `strained` loads only."""
        return symmetric_part(self.moduli[:, self.strained[:, None], self.strained])
