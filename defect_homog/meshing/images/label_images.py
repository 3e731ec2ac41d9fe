"""Read an image as an array of phases, indexed [x, y, z], cropped and binned. Only the phases are ever held whole.

*Binning* replaces each block of `cell.bin`^d voxels by one. `window` is the crop, as one slice for each stored axis.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError, about
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import check_memory
from defect_homog.meshing.images.colours import phases_of_indices, phases_of_pixels
from defect_homog.meshing.images.levels import LevelPhases
from defect_homog.meshing.images.readers.formats import open_image
from defect_homog.meshing.images.readers.stored_image import StoredImage
from defect_homog.meshing.orientations import NO_ORIENTATION
from defect_homog.meshing.voxel_mesh import phase_shares

log = logging.getLogger(__name__)

MAX_VOXELS = 2**31
#: A lower bound on any engine's memory per voxel, so that too large an image is refused before it is unpacked.
_BYTES_TO_SOLVE = 12
#: The memory needed to map a picture's colours to phases, as a multiple of its size.
_PICTURE_COPIES = 4
#: The same for finding the distinct ones among an image's orientations.
_ORIENTATION_COPIES = 8
#: Binning gets a warning if it changes a phase's volume fraction by more than this.
_NOTABLE_SHIFT = 0.01


@dataclass(frozen=True, eq=False)
class LabelImage:
    """The phase of each voxel, and the geometry that the file declares."""

    labels: Ints  #: indexed [x, y, z], though laid out in the file's order
    stored_shape: tuple[int, ...]  #: along x, y, z, before cropping and binning
    extent: Ints  #: (d,): how many of the file's voxels `labels` covers along each axis
    spacing: Floats | None  #: (d,): the size of the file's voxels; NaN along an axis for which it gives none
    directions: Floats | None  #: (d, d), unit vectors along x, y, z of the image
    axes: Floats | None  #: [x, y, z, component], the array that `cell.orientation` names


def read_labels(cell: Cell, levels: LevelPhases) -> LabelImage:
    stored = open_image(cell)
    shape = stored.space_shape
    if (
        stored.dtype.kind not in "biufU"
        or not stored.dtype.itemsize
        or not 1 <= len(shape) <= 3
        or min(stored.shape) < 1
    ):
        raise InputError(f"should hold labels on 1 to 3 axes, not {stored.dtype} of shape {stored.shape}")
    axes = _axes(stored, cell)
    window = _window(shape, axes, cell)
    kept = tuple(span.stop - span.start for span in window)
    order = np.argsort(list(axes))
    d = _dimension([kept[axis] for axis in order], cell)

    sizes = [min(cell.bin or 1, n) for n in kept]  # an axis that is shorter than a bin becomes one voxel
    voxels = math.prod(n // size for n, size in zip(kept, sizes, strict=True))
    declared = f"its {' x '.join(str(kept[axis]) for axis in order)} voxels"
    if voxels > MAX_VOXELS:
        raise InputError(f"{declared} exceed the limit of {MAX_VOXELS:,}; use cell.crop or cell.bin")
    check_memory(
        math.prod(kept) * levels.dtype.itemsize + voxels * _BYTES_TO_SOLVE, declared, "use cell.crop or cell.bin"
    )

    labels = _phases(stored, window, cell, levels)
    if cell.bin and cell.bin > 1:
        labels = _binned(labels, sizes, order, list(levels.material.phases))
    vectors = None if cell.orientation in (None, NO_ORIENTATION) else _orientations(cell, shape)[tuple(window)]
    spare = tuple(range(d, len(shape)))
    return LabelImage(
        labels=labels.transpose(order).squeeze(spare),
        stored_shape=tuple(shape[axis] for axis in order[:d]),
        extent=(np.array(labels.shape) * sizes)[order[:d]],
        spacing=None if stored.spacing is None else np.array(stored.spacing)[order[:d]],
        directions=stored.directions if cell.axes is None and d == len(shape) else None,
        axes=None if vectors is None else vectors.transpose(*order, -1).squeeze(spare),
    )


def _orientations(cell: Cell, shape: tuple[int, ...]) -> Floats:
    """The array that `cell.orientation` names, laid out as the labels of this shape are, with its components last."""
    if cell.bin and cell.bin > 1:
        raise InputError("cell.orientation cannot be used with cell.bin, since orientations have no simple mean")
    with about("cell.orientation"):
        stored = open_image(cell.model_copy(update={"dataset": cell.orientation}))
    own, place = list(stored.shape), 0 if stored.column_major else -1
    components = own.pop(place)
    if stored.dtype.kind not in "iuf" or [n for n in own if n > 1] != [n for n in shape if n > 1]:
        raise InputError(
            f"has no array '{cell.orientation}' with several numbers for each voxel; cell.orientation needs a VTK, "
            "HDF5, .npz or MATLAB file that holds it beside the labels"
        )
    check_memory(_ORIENTATION_COPIES * math.prod(stored.shape) * stored.dtype.itemsize, "its orientations")
    values = _read_window(stored, [slice(0, n) for n in stored.shape], stored.dtype, np.asarray)
    return np.moveaxis(values, place, -1).reshape(*shape, components)


def _axes(stored: StoredImage, cell: Cell) -> str:
    """The letter of each stored axis, from the slowest."""
    count = len(stored.space_shape)
    given = cell.axes[::-1] if cell.axes and stored.column_major else cell.axes
    axes = "".join(letter for letter in given or stored.axes if letter in "xyz"[:count])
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


def _phases(stored: StoredImage, window: list[slice], cell: Cell, levels: LevelPhases) -> Ints:
    channels = stored.channels
    if channels is None and stored.palette is None:
        if cell.channel not in (None, 0, "colour"):
            raise InputError("has only one channel; remove cell.channel")
        return _read_window(stored, window, levels.dtype, levels)
    if channels:
        window = [*window[: channels.axis], slice(0, stored.shape[channels.axis]), *window[channels.axis :]]
    size = math.prod(span.stop - span.start for span in window) * stored.dtype.itemsize
    check_memory(_PICTURE_COPIES * size, "its colours", "use cell.crop, or save it in grey levels")
    pixels = _read_window(stored, window, stored.dtype, np.asarray)
    if channels:
        return phases_of_pixels(np.moveaxis(pixels, channels.axis, -1), channels, cell.channel, levels)
    assert stored.palette is not None
    return phases_of_indices(pixels, stored.palette, cell.channel, levels)


def _read_window(
    stored: StoredImage, window: list[slice], dtype: np.dtype, convert: Callable[[np.ndarray], Ints]
) -> np.ndarray:
    """Read the window into one array, applying `convert` to a few layers at a time."""
    whole, filled = np.empty([span.stop - span.start for span in window], dtype), 0
    for slab in _cropped_slabs(stored, window):
        whole[filled : filled + len(slab)] = convert(slab)
        filled += len(slab)
    return whole


def _cropped_slabs(stored: StoredImage, window: list[slice]) -> Iterator[np.ndarray]:
    first, position = window[0], 0
    for slab in stored.slabs():
        if position + len(slab) > first.start:
            yield slab[(slice(max(first.start - position, 0), first.stop - position), *window[1:])]
        position += len(slab)
        if first.stop <= position < stored.shape[0]:  # a file that is read to its end has its checksum tested
            return


def _binned(labels: Ints, sizes: list[int], order: Ints, phases: Sequence[str]) -> Ints:
    """Each block of voxels takes its commonest phase. `order` lists the axes that are x, y and z.

    A tie goes to the phase that comes first in the block, with x slowest, which favours none on average.
    """
    shape = tuple(n // k for n, k in zip(labels.shape, sizes, strict=True))
    if any(n % k for n, k in zip(labels.shape, sizes, strict=True)):
        log.warning("cell.bin = %d does not divide the image, so its last voxels are left out", max(sizes))
    whole = labels[tuple(slice(n * k) for n, k in zip(shape, sizes, strict=True))]
    blocks = whole.reshape(*itertools.chain(*zip(shape, sizes, strict=True)))
    coarse = np.empty(shape, labels.dtype)
    for i, layer in enumerate(blocks):
        votes = layer.transpose(*(2 * order), *range(1, layer.ndim, 2))
        coarse[i] = _commonest(votes.reshape(-1, coarse[i].size)).reshape(shape[1:])
    before, after = (phase_shares(image, len(phases)) for image in (labels, coarse))
    worst = int(np.abs(after - before).argmax())
    if abs(after[worst] - before[worst]) > _NOTABLE_SHIFT:
        change = f"from {before[worst]:.1%} to {after[worst]:.1%}"
        log.warning("cell.bin = %d changes the share of phase '%s' %s", max(sizes), phases[worst], change)
    return coarse


def _commonest(votes: Ints) -> Ints:
    """The commonest label (blocks,) in each column of `votes` (voxels of a block, blocks)."""
    counts = np.zeros(votes.shape, np.min_scalar_type(len(votes)))
    for phase in np.unique(votes):
        voters = votes == phase
        counts += voters * voters.sum(axis=0, dtype=counts.dtype)
    return np.take_along_axis(votes, counts.argmax(axis=0)[None], axis=0)[0]
