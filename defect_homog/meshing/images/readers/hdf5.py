"""HDF5, with the attributes that FANS, DREAM.3D and Fiji give it."""

import math
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import CHUNK_BYTES, check_memory
from defect_homog.meshing.images.readers.stored_image import StoredImage, choose_array, without_spare_axes


def recognises(path: Path) -> bool:
    import h5py

    return h5py.is_hdf5(path)


def read(path: Path, cell: Cell) -> StoredImage:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        name = cell.dataset
        if name is None or not isinstance(file.get(name), h5py.Dataset):
            shapes: dict[str, tuple[int, ...]] = {}
            file.visititems(lambda key, item: shapes.update({key: item.shape or ()} if hasattr(item, "shape") else {}))
            name = choose_array(shapes, name)
        dataset = file[name]
        order: Any = np.ravel(dataset.attrs.get("permute_order", "zyx"))[0]
        order = (order.decode() if isinstance(order, bytes) else str(order)).strip().lower()
        if order not in ("xyz", "zyx"):
            raise InputError(f"its permute_order is '{order}', and should be 'xyz' or 'zyx'")
        shape = without_spare_axes(dataset.shape)
        return StoredImage(shape, dataset.dtype, _layers(path, name), axes=order, spacing=_spacing(dataset, len(shape)))


def _spacing(dataset: Any, count: int) -> list[float] | None:
    """From the slowest axis. DREAM.3D keeps it with the geometry, two groups up, from x to z."""
    geometry = dataset.file[posixpath.dirname(posixpath.dirname(dataset.name))]
    if "element_size_um" in dataset.attrs:
        steps = np.ravel(dataset.attrs["element_size_um"])
    elif "_SPACING" in geometry.attrs:
        steps = np.ravel(geometry.attrs["_SPACING"])[::-1]
    elif "_SIMPL_GEOMETRY/SPACING" in geometry:
        steps = geometry["_SIMPL_GEOMETRY/SPACING"][:3][::-1]
    else:
        return None
    return [math.nan] * (count - len(steps)) + [float(step) for step in steps[-count:]]


def _layers(path: Path, name: str) -> Iterator[np.ndarray]:
    """As many at once as the file's own chunks span, so that each is unpacked once."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        dataset = file[name]
        layer, depth = dataset.nbytes // len(dataset), dataset.chunks[0] if dataset.chunks else 1
        depth *= max(CHUNK_BYTES // (depth * layer), 1)
        check_memory(2 * min(depth, len(dataset)) * layer, "its chunks")
        for start in range(0, len(dataset), depth):
            yield dataset[start : start + depth]
