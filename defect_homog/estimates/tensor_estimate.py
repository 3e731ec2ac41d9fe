"""A number's error, part by part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class MeshError:
    error: Floats
    slow: bool  #: finer meshes gain so little that the error may be larger still


@dataclass(frozen=True, eq=False)
class TensorEstimate:
    """A tensor (loads, loads), and each part of its absolute error, entry by entry."""

    value: Floats
    parts: Mapping[str, Floats]
    not_estimated: tuple[str, ...]
    slow_mesh: bool
    scatter: Floats | None = None  #: (samples, loads, loads), whose root sum of squares is the sampling error

    @classmethod
    def of(
        cls, value: Floats, mesh: MeshError | None, like: Floats | None = None, **parts: Floats | float | None
    ) -> Self:
        """A part that is None was not estimated. `like` tells the size of each entry, where `value` cannot."""
        sizes = value if like is None else like
        parts = {"discretization": None if mesh is None else mesh.error, **parts}
        known = {name: _spread(error + 0 * value, sizes) for name, error in parts.items() if error is not None}
        return cls(value, known, tuple(name for name in parts if name not in known), mesh is not None and mesh.slow)

    @property
    def error(self) -> Floats:
        return sum(self.parts.values(), np.zeros_like(self.value))

    @property
    def largest_part(self) -> str:
        return max(self.parts, key=lambda name: self.parts[name].max())


def _spread(errors: Floats, tensor: Floats) -> Floats:
    """One entry's estimate may be small by accident. So each gets the worst of them all, but in proportion to
    sqrt(T_ii T_jj), so that the soft directions of an anisotropic material keep their digits.
    """
    diagonal = np.abs(np.diag(tensor))
    sizes = np.sqrt(np.maximum(diagonal / (diagonal.max() or 1), np.finfo(float).eps))
    scale = np.outer(sizes, sizes)
    return np.minimum(errors.max(), (errors / scale).max() * scale)
