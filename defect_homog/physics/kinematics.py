"""The strain operator. With the moduli, it is all that an engine needs to solve conduction or elasticity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Kinematics:
    """A field u of c components has the strains e_a = operator[a, i, j] d_j u_i, and the energy e . M e for moduli M.

    Load a imposes the mean strain e_a = 1. A load whose row is zero is *generalized*, as in generalized plane strain:
    no field changes that strain, so it is uniform. Such are the strain along a prism's axis, and the temperature.
    """

    operator: Floats  #: (loads, c, d)

    @property
    def loads(self) -> int:
        return self.operator.shape[0]

    @property
    def components(self) -> int:
        return self.operator.shape[1]

    @cached_property
    def generalized(self) -> Mask:
        return np.abs(self.operator).sum(axis=(1, 2)) == 0

    @cached_property
    def _gradients(self) -> tuple[Floats, Floats]:
        """The minimum-norm gradient (loads, c, d) of each unit strain, and a basis (n, c, d) of the rotations."""
        flat, shape = self.operator.reshape(self.loads, -1), self.operator.shape[1:]
        # This is the pseudo-inverse, since the rows are orthogonal and hold only zeros and ones.
        gradients = flat / np.maximum((flat**2).sum(axis=1, keepdims=True), 1)
        null_projector = np.eye(flat.shape[1]) - flat.T @ gradients
        rotations = [row for i, row in enumerate(null_projector) if row.any() and not row[:i].any()]
        return gradients.reshape(-1, *shape), np.reshape(rotations, (-1, *shape))

    def imposed(self, points: Floats) -> Floats:
        """The linear fields (nodes, c, loads) of unit strain at points (nodes, d); zero for a generalized load."""
        return np.einsum("aij,nj->nia", self._gradients[0], points)

    def rigid_modes(self, points: Floats) -> Floats:
        """The fields (nodes, c, modes) of no strain: the c translations, and then the rotations."""
        translations = np.broadcast_to(np.eye(self.components), (len(points), self.components, self.components))
        return np.concatenate([translations, np.einsum("aij,nj->nia", self._gradients[1], points)], axis=2)
