"""NumPy's arrays: in memory, in a .npy file, or in a .npz archive."""

import math
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import StoredImage, choose_array, without_spare_axes
from defect_homog.meshing.images.readers.streams import chunks_of, section


def of_array(array: np.ndarray | None) -> StoredImage:
    if array is None:
        raise InputError("a result's study does not hold its array; pass the study itself from Python")
    return StoredImage(without_spare_axes(array.shape), array.dtype, [array])


def read(path: Path, cell: Cell) -> StoredImage:
    with path.open("rb") as file:
        stored = _image_of_header(file)
        return replace(stored, chunks=section(path, file.tell(), math.prod(stored.shape) * stored.dtype.itemsize))


def read_archive(path: Path, cell: Cell) -> StoredImage:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shapes[member.removesuffix(".npy")] = _read_header(file)[0]
        if not shapes:
            raise InputError("is a zip archive with no NumPy array in it; unpack it first")
        member = choose_array(shapes, cell.dataset) + ".npy"
        with archive.open(member) as file:
            return replace(_image_of_header(file), chunks=_unpacked(path, member))


def _unpacked(path: Path, member: str) -> Iterator[bytes]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        _read_header(file)
        yield from chunks_of(file)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The array's shape, whether it is in Fortran's order, and its type.

    The file is left at the start of the values.
    """
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _image_of_header(file: IO[bytes]) -> StoredImage:
    shape, fortran, dtype = _read_header(file)
    if dtype.hasobject:
        raise InputError("holds no plain array, but Python objects, which are never loaded")
    shape = without_spare_axes(shape)
    return (
        StoredImage(shape[::-1], dtype, (), axes="xyz", column_major=True) if fortran else StoredImage(shape, dtype, ())
    )
