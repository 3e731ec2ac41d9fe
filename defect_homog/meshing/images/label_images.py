"""From an image as it is stored to its phases, indexed [x, y, z]. Only the phases are ever held whole."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import check_memory
from defect_homog.meshing.images.binning import bin_sizes, binned
from defect_homog.meshing.images.colours import phases_of_indices, phases_of_pixels
from defect_homog.meshing.images.levels import LevelPhases
from defect_homog.meshing.images.readers.formats import open_image
from defect_homog.meshing.images.readers.stored_image import StoredImage

MAX_VOXELS = 2**31
#: Less than any engine needs for a voxel, so that a hopeless image is refused before it is unpacked.
_BYTES_TO_SOLVE = 12
#: The copies of a picture that sorting out its colours may take.
_PICTURE_COPIES = 4


@dataclass(frozen=True, eq=False)
class LabelImage:
    labels: Ints  #: indexed [x, y, z], though laid out in the file's order
    stored_shape: tuple[int, ...]  #: along x, y, z, before cropping and binning
    extent: Ints  #: (d,), the file's voxels that `labels` covers
    spacing: Floats | None  #: (d,), of the file's voxels; NaN along an axis that it leaves open
    directions: Floats | None  #: (d, d), unit vectors along x, y, z of the image


def read_labels(cell: Cell, levels: LevelPhases) -> LabelImage:
    scan = open_image(cell)
    shape = scan.space_shape
    if scan.dtype.kind not in "biufU" or not scan.dtype.itemsize or not 1 <= len(shape) <= 3 or min(scan.shape) < 1:
        raise InputError(f"should hold labels on 1 to 3 axes, not {scan.dtype} of shape {scan.shape}")
    axes = _axes(scan, cell)
    window = _window(shape, axes, cell)
    kept = tuple(span.stop - span.start for span in window)
    order = np.argsort(list(axes))
    d = _dimension([kept[axis] for axis in order], cell)

    sizes = bin_sizes(kept, cell.bin or 1)
    voxels = math.prod(n // size for n, size in zip(kept, sizes, strict=True))
    declared = f"its {' x '.join(str(kept[axis]) for axis in order)} voxels"
    if voxels > MAX_VOXELS:
        raise InputError(f"{declared} exceed the limit of {MAX_VOXELS:,}; use cell.crop or cell.bin")
    check_memory(
        math.prod(kept) * levels.dtype.itemsize + voxels * _BYTES_TO_SOLVE, declared, "use cell.crop or cell.bin"
    )

    labels = _phases(scan, window, cell, levels)
    if cell.bin and cell.bin > 1:
        labels = binned(labels, cell.bin, order, list(levels.material.phases))
    return LabelImage(
        labels=labels.transpose(order).squeeze(tuple(range(d, len(shape)))),
        stored_shape=tuple(shape[axis] for axis in order[:d]),
        extent=(np.array(labels.shape) * sizes)[order[:d]],
        spacing=None if scan.spacing is None else np.array(scan.spacing)[order[:d]],
        directions=scan.directions if cell.axes is None and d == len(shape) else None,
    )


def _axes(scan: StoredImage, cell: Cell) -> str:
    """The letter of each stored axis, from the slowest."""
    count = len(scan.space_shape)
    given = cell.axes[::-1] if cell.axes and scan.column_major else cell.axes
    axes = "".join(letter for letter in given or scan.axes if letter in "xyz"[:count])
    if len(axes) != count:
        raise InputError(f"has {count} axes, and cell.axes = '{cell.axes}' names {len(axes)}")
    return axes


def _window(shape: tuple[int, ...], axes: str, cell: Cell) -> list[slice]:
    spans = {letter: span for letter, span in cell.crop or () if span}
    for letter, (_, stop) in spans.items():
        count = shape[axes.index(letter)] if letter in axes else 1
        if stop > count:
            raise InputError(f"has {count} voxels along {letter}, and cell.crop.{letter} ends at {stop}")
    return [slice(*spans.get(letter, (0, n))) for letter, n in zip(axes, shape, strict=True)]


def _dimension(voxels: list[int], cell: Cell) -> int:
    d = cell.known_dimension or len(voxels)
    if d > len(voxels) or math.prod(voxels[d:]) > 1:
        raise InputError(
            f"has {' x '.join(map(str, voxels))} voxels along {', '.join('xyz'[: len(voxels)])}, "
            f"and the cell is {d}D; correct cell.dimension or cell.axes"
        )
    return d


def _phases(scan: StoredImage, window: list[slice], cell: Cell, levels: LevelPhases) -> Ints:
    channels = scan.channels
    if channels is None and scan.palette is None:
        if cell.channel not in (None, 0, "colour"):
            raise InputError("has only one channel; remove cell.channel")
        return _gathered(scan, window, levels.dtype, levels)
    if channels:
        window = [*window[: channels.axis], slice(0, scan.shape[channels.axis]), *window[channels.axis :]]
    size = math.prod(span.stop - span.start for span in window) * scan.dtype.itemsize
    check_memory(_PICTURE_COPIES * size, "its colours", "use cell.crop, or save it in grey levels")
    pixels = _gathered(scan, window, scan.dtype, np.asarray)
    if channels:
        return phases_of_pixels(np.moveaxis(pixels, channels.axis, -1), channels, cell.channel, levels)
    assert scan.palette is not None
    return phases_of_indices(pixels, scan.palette, cell.channel, levels)


def _gathered(
    scan: StoredImage, window: list[slice], dtype: np.dtype, convert: Callable[[np.ndarray], Ints]
) -> np.ndarray:
    whole, filled = np.empty([span.stop - span.start for span in window], dtype), 0
    for slab in _cropped(scan, window):
        whole[filled : filled + len(slab)] = convert(slab)
        filled += len(slab)
    return whole


def _cropped(scan: StoredImage, window: list[slice]) -> Iterator[np.ndarray]:
    first, position = window[0], 0
    for slab in scan.slabs():
        if position + len(slab) > first.start:
            yield slab[(slice(max(first.start - position, 0), first.stop - position), *window[1:])]
        position += len(slab)
        if first.stop <= position < scan.shape[0]:  # a file that is read to its end has its checksum tested
            return
