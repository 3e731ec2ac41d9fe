"""An image file whose header has been read, and the rules that all readers use to interpret a header."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.meshing.decoding.limits import CHUNK_BYTES, check_memory, refusing_damage, truncated

type Chunk = bytes | memoryview | np.ndarray


@dataclass(frozen=True)
class ChannelAxis:
    """An axis of a stored array that counts channels, not positions."""

    axis: int
    colour: bool = False  #: whether the channels are red, green and blue, rather than measurements
    alpha: bool = False  #: whether the last channel is opacity
    advice: str = ""  #: appended to an error message, if the axis may have been meant as a spatial one


@dataclass(frozen=True, eq=False)
class StoredImage:
    """An image's layout, and a lazy iterator over its values. So it can be refused before anything is unpacked."""

    shape: tuple[int, ...]  #: as stored, from the slowest axis to the fastest, with any channels
    dtype: np.dtype
    chunks: Iterable[Chunk]  #: the values' bytes in that order, in chunks of any length
    axes: str = "zyx"  #: the stored axes, slowest first, unless cell.axes is given; surplus letters are dropped
    column_major: bool = False  #: whether the program that wrote it indexes the fastest axis first
    spacing: Sequence[float] | None = None  #: along each stored axis of space; NaN where the file gives none
    directions: Floats | None = None  #: (d, d), unit vectors along x, y, z of the image
    channels: ChannelAxis | None = None
    palette: np.ndarray | None = None  #: (entries, RGBA)

    @property
    def space_shape(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if not (self.channels and axis == self.channels.axis))

    def slabs(self) -> Iterator[np.ndarray]:
        """Consecutive layers along the slowest axis, a few at a time. Each slab overwrites the last."""
        layer = math.prod(self.shape[1:]) * self.dtype.itemsize
        check_memory(2 * layer, "its layers")
        missing, filled = layer * self.shape[0], 0
        buffer = np.empty(min(layer * max(CHUNK_BYTES // layer, 1), missing), np.uint8)
        with refusing_damage():
            for chunk in self.chunks:
                rest = chunk.reshape(-1).view(np.uint8) if isinstance(chunk, np.ndarray) else np.frombuffer(chunk, "u1")
                if len(rest) > missing:
                    raise InputError("holds more values than its header declares")
                while count := min(len(rest), len(buffer) - filled):
                    buffer[filled : filled + count], rest = rest[:count], rest[count:]
                    filled, missing = filled + count, missing - count
                    if filled == len(buffer) or not missing:
                        yield buffer[:filled].view(self.dtype).reshape(-1, *self.shape[1:])
                        filled = 0
        if missing:
            raise truncated(missing)


def choose_array(shapes: Mapping[str, Sequence[int]], wanted: str | None) -> str:
    """The name of the array to read: `wanted` (the study's `dataset`), or else the file's only image.

    Arrays with fewer than two axes longer than 1 count only if there are no others.
    """
    images = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1] or list(shapes)
    if wanted is None and len(images) == 1:
        return images[0]
    if wanted is None or wanted not in shapes:
        problem = "set `dataset` to" if wanted is None else f"has no array '{wanted}'; name"
        raise InputError(f"{problem} one of the file's own: {', '.join(images[:20]) or 'it has none'}")
    return wanted


def without_spare_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """Drop leading or trailing axes of length 1 until three are left. DREAM.3D, for one, adds an axis of components."""
    shape = tuple(shape)
    while len(shape) > 3 and 1 in (shape[0], shape[-1]):
        shape = shape[:-1] if shape[-1] == 1 else shape[1:]
    return shape


def with_components(shape: Sequence[int], count: int, dtype: np.dtype) -> tuple[tuple[int, ...], ChannelAxis | None]:
    """Add a channel axis for `count` values in each voxel. As in VTK and ITK, three or four bytes are a colour."""
    if count == 1:
        return tuple(shape), None
    colour = dtype == np.uint8 and count in (3, 4)
    return (*shape, count), ChannelAxis(len(shape), colour, alpha=colour and count == 4)


def spacing_and_directions(steps: Floats) -> tuple[list[float], Floats | None]:
    """Split the vectors between neighbouring voxels along x, y, z into lengths (slowest axis first) and directions.

    `steps` has d rows. A 2D slice that lies in 3D space gets directions within its own plane.
    """
    lengths = np.hypot.reduce(np.abs(steps), axis=1)
    spacing = lengths[::-1].tolist()
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        return spacing, None  # such a spacing is refused later, unless the study gives its own
    directions = steps / lengths[:, None]
    if np.linalg.det(directions @ directions.T) < 1e-6:
        raise InputError("declares directions of its axes that span no volume")
    if directions[:, len(steps) :].any():
        return spacing, np.linalg.cholesky(directions @ directions.T)
    return spacing, directions[:, : len(steps)]
