"""An effective tensor together with its error, which is a sum of named parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.methods.error_estimate import ErrorEstimate


@dataclass(frozen=True, eq=False)
class TensorEstimate:
    """A tensor and its error. Its parts are those that apply of the keys of estimates/warnings.py::PART_NAMES."""

    value: Floats  #: (loads, loads)
    estimates: Mapping[str, ErrorEstimate]  #: the parts that are known
    not_estimated: tuple[str, ...]  #: the parts that apply, but are unknown
    scale: Floats  #: (loads, loads), the natural size of each entry: sqrt(T_ii T_jj)
    slow_mesh: bool = False  #: the mesh converges so slowly that its error may exceed the estimate

    @classmethod
    def of(
        cls, value: Floats, parts: Mapping[str, ErrorEstimate | None], slow_mesh: bool, like: Floats | None = None
    ) -> Self:
        """A part that is None is unknown. If given, `like` sets the `scale`: A0 does so for the other coefficients."""
        diagonal = np.abs(np.diag(value if like is None else like))
        sizes = np.sqrt(np.maximum(diagonal, np.finfo(float).eps * (diagonal.max() or 1)))
        known = {name: error for name, error in parts.items() if error is not None}
        return cls(value, known, tuple(name for name in parts if name not in known), np.outer(sizes, sizes), slow_mesh)

    @cached_property
    def parts(self) -> dict[str, Floats]:
        """Each known part of the absolute error, entry by entry.

        One entry's estimate may be small by chance. So each entry gets the largest error of any entry, either absolute
        or relative to `scale`, whichever is less. An anisotropic material's soft directions then keep their digits.
        """
        own = {name: error.of_entries(len(self.value)) for name, error in self.estimates.items()}
        return {name: np.minimum(one.max(), (one / self.scale).max() * self.scale) for name, one in own.items()}

    @property
    def error(self) -> Floats:
        """The sum of the known parts, entry by entry."""
        return sum(self.parts.values(), np.zeros_like(self.value))

    @property
    def largest_part(self) -> str:
        return max(self.parts, key=lambda name: self.parts[name].max())
