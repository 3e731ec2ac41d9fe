"""Read a label image from .npy, TIFF, PNG or HDF5, and put its axes in the order x, y, z."""

import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from defect_homog.arrays import Ints
from defect_homog.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.settings import check_size

MAX_LABELS = 10_000

type Stored = tuple[np.ndarray, str | None]  #: an array, and the axis order if its file declares one


def read_labels(cell: Cell) -> tuple[Ints, list[str]]:
    """The image, indexed [x, y, z], as indices into its list of labels."""
    assert cell.image is not None
    array, declared = _load(cell.image, cell.dataset)
    if array.dtype.kind not in "biufU" or not 1 <= array.ndim <= 3 or array.size == 0:
        raise InputError(f"should hold labels on 1 to 3 axes, not {array.dtype} of shape {array.shape}")
    if array.dtype.kind == "f" and not (np.isfinite(array).all() and (array == np.rint(array)).all()):
        raise InputError("holds fractions, and labels are whole numbers; segment the image first")
    labels, indices = np.unique(array, return_inverse=True)
    if len(labels) > MAX_LABELS:
        raise InputError(f"has {len(labels)} labels, and the limit is {MAX_LABELS}; segment the image first")
    names = [label if isinstance(label, str) else str(int(label)) for label in labels.tolist()]
    return _orient(indices.reshape(array.shape), cell.axes or declared, cell.known_dimension), names


def _orient(array: Ints, axes: str | None, d: int | None) -> Ints:
    axes = axes or "zyx"[-array.ndim :]
    if len(axes) > array.ndim:
        axes = "".join(letter for letter in axes if letter in "xyz"[: array.ndim])
    if len(axes) != array.ndim:
        raise InputError(f"has {array.ndim} axes, and cell.axes = '{axes}' names {len(axes)}")
    array = array.transpose(np.argsort(list(axes)))
    d = d or array.ndim
    if d > array.ndim or math.prod(array.shape[d:]) > 1:
        raise InputError(
            f"has {' x '.join(map(str, array.shape))} voxels along {', '.join(sorted(axes))}, "
            f"and the cell is {d}D; correct cell.dimension or cell.axes"
        )
    return array.reshape(array.shape[:d])


def _load(path: Path, dataset: str | None) -> Stored:
    """The first bytes tell the format, whatever the file is called."""
    import h5py

    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    reader = next((reader for mark, reader in _READERS.items() if start.startswith(mark)), None)
    if reader is None and not h5py.is_hdf5(path):
        raise InputError("is not a .npy, TIFF, PNG or HDF5 file; save the labels in one of those formats")
    try:
        return (reader(path), None) if reader else _hdf5(path, dataset)
    except InputError:
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(f"is damaged, or holds no plain array ({error}); save it again") from None


def _admit(shape: Sequence[int]) -> None:
    check_size(math.prod(shape), min(max(len(shape), 1), 3))


def _npy(path: Path) -> np.ndarray:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    _admit(array.shape)
    return np.array(array)


def _tiff(path: Path) -> np.ndarray:
    import tifffile

    # tifffile only logs a broken chain of pages, and would return the slices before the break.
    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise OSError(record.getMessage())
        return False

    tifffile.logger().addFilter(refuse)
    try:
        with tifffile.TiffFile(path) as file:
            series = file.series
            _admit((len(series), *series[0].shape))
            array = series[0].asarray() if len(series) == 1 else np.stack([part.asarray() for part in series])
            coloured = series[0].axes.endswith("S") and "shaped" not in series[0].kind
    finally:
        tifffile.logger().removeFilter(refuse)
    return _colours(array) if coloured else array


def _png(path: Path) -> np.ndarray:
    from PIL import Image

    with Image.open(path) as image:
        image.verify()
    with Image.open(path) as image:
        _admit(image.size)
        array = np.asarray(image)
    return _colours(array) if array.ndim == 3 else array


def _colours(array: np.ndarray) -> np.ndarray:
    """A grey picture's labels are its levels; a coloured one's are "#rrggbb". Transparency is ignored."""
    channels = array[..., : 3 if array.shape[-1] >= 3 else 1]
    if (channels == channels[..., :1]).all():
        return channels[..., 0]
    return np.char.mod("#%06x", channels.astype(np.int64) @ [2**16, 2**8, 1])


def _hdf5(path: Path, name: str | None) -> Stored:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
        name = names[0] if name is None and len(names) == 1 else name
        if name is None or not isinstance(file.get(name), h5py.Dataset):
            raise InputError(f"set `dataset` to one of the file's own: {', '.join(names[:20]) or 'it has none'}")
        dataset = file[name]
        _admit(dataset.shape)
        order: Any = np.ravel(dataset.attrs.get("permute_order", "zyx"))[0]
        order = (order.decode() if isinstance(order, bytes) else str(order)).strip().lower()
        if order not in ("xyz", "zyx"):
            raise InputError(f"its permute_order is '{order}', and should be 'xyz' or 'zyx'")
        return np.asarray(dataset[()]), order


_READERS: dict[bytes, Callable[[Path], np.ndarray]] = {b"\x93NUMPY": _npy, b"II": _tiff, b"MM": _tiff, b"\x89PNG": _png}
