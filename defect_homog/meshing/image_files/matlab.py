"""MATLAB's files. Version 7.3 is HDF5, and both it and the earlier ones store A(x, y, z) with x fastest."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from defect_homog.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.image_files import hdf5
from defect_homog.meshing.image_files.scan import Scan, admit, chosen, without_spare_axes

log = logging.getLogger(__name__)

_TYPES = {"logical": "uint8", "double": "float64", "single": "float32"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(path: Path, cell: Cell) -> Scan:
    from scipy.io import whosmat

    arrays = {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False) if kind in _TYPES}
    if not arrays:
        raise InputError("holds no full array of numbers; save the image as a variable of its own, not in a struct")
    name = chosen({name: shape for name, (shape, _) in arrays.items()}, cell.dataset)
    shape, dtype = arrays[name][0], np.dtype(_TYPES[arrays[name][1]])
    return _indexed(Scan(without_spare_axes(shape[::-1]), dtype, _values(path, name, shape, dtype)), cell)


def read_hdf5(path: Path, cell: Cell) -> Scan:
    return _indexed(hdf5.read(path, cell), cell)


def _indexed(scan: Scan, cell: Cell) -> Scan:
    if cell.axes is None:
        log.warning(
            "MATLAB does not say which index is x, and the image is read as A(x, y, z); "
            'set cell.axes to "xyz" to confirm that, or to "yxz" for the rows and columns of a picture'
        )
    return replace(scan, column_major=True)


def _values(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    from scipy.io import loadmat

    admit(2 * math.prod(shape) * dtype.itemsize, "its values", "save it with -v7.3, which is read in parts")
    # MATLAB stores whole numbers in the narrowest type, and so they stay until a layer is needed.
    for layer in loadmat(path, appendmat=False, variable_names=[name])[name].T:
        yield layer.astype(dtype, order="C", casting="same_kind")
