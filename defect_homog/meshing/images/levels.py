"""Map the grey levels of an image to its phases, which are keyed by one level, a range of them, a colour or a name."""

import itertools
import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material, phase_index
from defect_homog.meshing.voxel_mesh import pieces

log = logging.getLogger(__name__)

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)"
_RANGE = re.compile(rf"({_NUMBER})(?:\s*[-\u2013]\s*({_NUMBER}))?", re.IGNORECASE)


@dataclass(frozen=True, order=True)
class _Range:
    """The grey levels from `low` to `high`, both included, that one key of [phases] names."""

    low: float
    high: float
    phase: int
    key: str


class LevelPhases:
    """Maps an array of grey levels or labels to indices into [phases], in the smallest type that holds them."""

    def __init__(self, material: Material) -> None:
        self.material = material
        self.dtype = np.min_scalar_type(len(material.phases))
        self._no_phase = len(material.phases)
        self._ranges = sorted(filter(None, itertools.starmap(_parse, enumerate(material.phases))))
        self._mappings: dict[np.dtype, Callable[[np.ndarray], Ints]] = {}
        self._pending_warnings: dict[float, str] = {}  # by a level that two ranges share; given once it occurs

    def names_each(self, levels: Ints) -> bool:
        """Whether each of these levels is a key of [phases] by itself, and not merely within a range."""
        return set(levels.tolist()) <= {item.low for item in self._ranges if item.low == item.high}

    def __call__(self, levels: np.ndarray) -> Ints:
        levels = levels.view(np.uint8) if levels.dtype == bool else levels
        if levels.dtype not in self._mappings:
            self._mappings[levels.dtype] = self._mapping(levels.dtype)
        phases = np.empty(levels.shape, self.dtype)
        for source, target in zip(pieces(levels), pieces(phases), strict=True):
            target[:] = self._mappings[levels.dtype](source)
            if target.max() == self._no_phase:
                raise InputError(self._why_no_phase(source[target == self._no_phase].min(), levels))
            for end in [end for end in self._pending_warnings if (source == end).any()]:
                log.warning("%s", self._pending_warnings.pop(end))
        return phases

    def _mapping(self, dtype: np.dtype) -> Callable[[np.ndarray], Ints]:
        """A function from levels of this type to phases. For types of up to 16 bits it is a look-up table."""
        if dtype.kind == "U":
            return self._by_name
        self._check_overlaps(is_integer=dtype.kind != "f")
        ranges = _clipped_to_type(self._ranges, dtype)
        with np.errstate(over="ignore"):  # in the image's own precision, so that "0-0.1" holds float32(0.1)
            lows = np.array([item.low for item in ranges], dtype.newbyteorder("="))
            highs = np.array([0, *(item.high for item in ranges)], lows.dtype)
        phases = np.array([self._no_phase, *(item.phase for item in ranges)], self.dtype)

        def search(levels: np.ndarray) -> Ints:
            places = lows.searchsorted(levels, side="right")
            return np.where(levels <= highs[places], phases[places], self._no_phase)

        if dtype.itemsize > 2:
            return search
        bits = np.dtype(f"u{dtype.itemsize}")
        table = search(np.arange(256**dtype.itemsize, dtype=bits).view(dtype))
        return lambda levels: table.take(levels.view(bits))

    def _by_name(self, labels: np.ndarray) -> Ints:
        names, places = np.unique(labels, return_inverse=True)
        return np.array([phase_index(self.material, name) for name in names.tolist()])[places]

    def _check_overlaps(self, is_integer: bool) -> None:
        """Refuse ranges that overlap. Floating-point ranges may share an end, or they would always leave a gap."""
        for first, second in itertools.pairwise(self._ranges):
            keys = f"'{first.key}' and '{second.key}' of [phases]"
            if not is_integer and first.low < first.high == second.low < second.high:
                note = f"the level {second.low:g} is in both {keys}; its voxels count as '{second.key}'"
                self._pending_warnings[second.low] = note
            elif second.low <= first.high:
                raise InputError(f'{keys} overlap at {second.low:g}; both ends count, as in "0-127" and "128-255"')

    def _why_no_phase(self, level: np.number, levels: np.ndarray) -> str:
        if np.isnan(level):
            return "holds NaN, which is no level; segment the image first"
        below = [item.key for item in self._ranges if item.high < level]
        above = [item.key for item in self._ranges if item.low > level]
        problem = f"the label '{str(level).removesuffix('.0')}' has no phase"
        if below and above and any(item.low < item.high for item in self._ranges):
            advice = "ranges of fractions may share an end" if float(level) % 1 else "widen one of them"
            return f"{problem}: it lies in the gap between '{below[-1]}' and '{above[0]}' of [phases]; {advice}"
        return (
            f"{problem}; add it to [phases], which has {', '.join(list(self.material.phases)[:20])}. "
            f"Levels from {levels.min():g} to {levels.max():g} occur: if they are grey levels, segment the image, "
            'or key the phases by ranges such as "0-127"'
        )


def _parse(phase: int, key: str) -> _Range | None:
    match = _RANGE.fullmatch(key.replace("\u2212", "-"))
    if match is None:
        return None
    low, high = (int(end) if re.fullmatch(r"[-+]?\d{1,20}", end) else float(end) for end in match.groups(match[1]))
    if low > high:
        raise InputError(f"the range '{key}' of [phases] is empty; put its lower end first")
    return _Range(low, high, phase, key)


def _clipped_to_type(ranges: Sequence[_Range], dtype: np.dtype) -> Sequence[_Range]:
    """The ranges cut to what the type can hold."""
    if dtype.kind == "f":
        return ranges
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    cut = (
        _Range(math.ceil(max(item.low, least)), math.floor(min(item.high, most)), item.phase, item.key)
        for item in ranges
        if item.low <= most and item.high >= least
    )
    return [item for item in cut if item.low <= item.high]
