"""Read an image from HDF5, with the axis order and spacing that the programs FANS, DREAM.3D and Fiji store."""

import contextlib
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
from defect_homog.meshing.orientations import warn_of_unused

#: A virtual dataset may take its values from another. Nesting deeper than this is taken to be a cycle.
_MAX_NESTING = 8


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
        _check_sources(dataset)
        if cell.orientation is None:
            beside = (one for one in dataset.parent.values() if len(getattr(one, "shape", None) or ()) > 1)
            warn_of_unused({one.name[1:]: one.shape[-1] for one in beside if one.size == one.shape[-1] * dataset.size})
        order: Any = np.ravel(dataset.attrs.get("permute_order", "zyx"))[0]
        order = (order.decode() if isinstance(order, bytes) else str(order)).strip().lower()
        if order not in ("xyz", "zyx"):
            raise InputError(f"its permute_order is '{order}', and should be 'xyz' or 'zyx'")
        shape = without_spare_axes(dataset.shape)
        return StoredImage(shape, dataset.dtype, _layers(path, name), axes=order, spacing=_spacing(dataset, len(shape)))


def _check_sources(dataset: Any, depth: int = 0) -> None:
    """Refuse a dataset whose values are in other files that are missing or short. HDF5 would hide that."""
    import h5py

    remaining = dataset.nbytes
    for name, offset, size in dataset.external or ():
        if not Path(name).is_file() or Path(name).stat().st_size < offset + min(size, remaining):
            raise InputError(f"keeps its values in {name}, which is missing or truncated; copy it too")
        remaining = max(remaining - size, 0)
    this_file = Path(dataset.file.filename)
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        name, key = source.file_name.replace("%%", "%"), source.dset_name.replace("%%", "%")
        if "%b" in name + key:  # a series of sources, which ends with the first that is missing
            continue
        # HDF5 looks for a source in these places, in turn.
        relative = Path(name).name if Path(name).is_absolute() else name
        candidates = (
            [this_file] if name == "." else [this_file.parent / name, this_file.parent / relative, Path(relative)]
        )
        with (
            contextlib.suppress(StopIteration),
            h5py.File(next(filter(Path.is_file, candidates)), locking=False) as file,
        ):
            found = file.get(key)
            if isinstance(found, h5py.Dataset) and depth < _MAX_NESTING and _covers(found.shape, source):
                _check_sources(found, depth + 1)
                continue
        raise InputError(f"takes some of its values from '{key}' in {name}, which is missing or too small; copy it too")


def _covers(shape: tuple[int, ...], source: Any) -> bool:
    """Whether a dataset of this shape has all that a virtual dataset selects from it."""
    import h5py

    try:
        if source.src_space.get_select_type() == h5py.h5s.SEL_ALL:
            return math.prod(shape) >= source.vspace.get_select_npoints()
        return all(last < n for last, n in zip(source.src_space.get_select_bounds()[1], shape, strict=True))
    except RuntimeError:  # an unlimited selection, which takes whatever there is
        return True


def _spacing(dataset: Any, count: int) -> list[float] | None:
    """The spacing along `count` axes, slowest first. DREAM.3D keeps it two HDF5 groups up, in the order x, y, z."""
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
    """Consecutive layers, as many at once as the file's chunks span, so that each chunk is unpacked only once."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        dataset = file[name]
        layer, depth = dataset.nbytes // len(dataset), dataset.chunks[0] if dataset.chunks else 1
        depth *= max(CHUNK_BYTES // (depth * layer), 1)
        check_memory(2 * min(depth, len(dataset)) * layer, "its chunks")
        for start in range(0, len(dataset), depth):
            yield dataset[start : start + depth]
