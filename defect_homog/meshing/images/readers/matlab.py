"""MATLAB's files, which store A(x, y, z) with x fastest. Version 7.3 is HDF5.

Earlier versions are a sequence of *data elements*. Each is a *tag*, which gives a type and a length, and then its
data. They are parsed here, because scipy.io.loadmat can crash the process on a damaged file.
"""

import logging
import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers import hdf5
from defect_homog.meshing.images.readers.stored_image import StoredImage, choose_array, without_spare_axes
from defect_homog.meshing.images.readers.streams import file_size, inflated, section, window

log = logging.getLogger(__name__)

_HEADER_BYTES, _TAG_BYTES = 128, 8
_START_BYTES = 1024  #: more than a variable's flags, shape and name take
_COMPRESSED = 15  #: the type of a data element that holds another, compressed
#: NumPy's type for each numeric type of data element.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
#: The low byte of a variable's flags is its class, such as double or uint8. One higher bit marks complex values.
_NUMERIC_CLASSES, _COMPLEX_FLAG = range(6, 16), 0x800


def read(path: Path, cell: Cell) -> StoredImage:
    arrays = dict(_arrays(path))
    if not arrays:
        raise InputError("holds no full array of numbers; save the image as a variable of its own, not in a struct")
    return _as_column_major(
        arrays[choose_array({name: stored.shape for name, stored in arrays.items()}, cell.dataset)], cell
    )


def read_hdf5(path: Path, cell: Cell) -> StoredImage:
    return _as_column_major(hdf5.read(path, cell), cell)


def _as_column_major(stored: StoredImage, cell: Cell) -> StoredImage:
    if cell.axes is None:
        log.warning(
            "MATLAB does not say which index is x, and the image is read as A(x, y, z); "
            'set cell.axes to "xyz" to confirm that, or to "yxz" for the rows and columns of a picture'
        )
    return replace(stored, column_major=True)


def _arrays(path: Path) -> Iterator[tuple[str, StoredImage]]:
    """The name and the image of each real numeric variable in the file."""
    order = "<" if b"".join(section(path, 0, _HEADER_BYTES)).endswith(b"IM") else ">"
    position = _HEADER_BYTES
    while position < file_size(path):
        kind, length = struct.unpack(f"{order}2I", b"".join(section(path, position, _TAG_BYTES)))
        place = (path, position, length, kind == _COMPRESSED)
        position += _TAG_BYTES + length

        start = _beginning(_variable(*place))
        parts = _subelements(start, order)
        (flags,) = struct.unpack_from(f"{order}I", start[next(parts)[1]])
        if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX_FLAG:
            continue
        shape = np.frombuffer(start[next(parts)[1]], f"{order}i4").tolist()
        name = start[next(parts)[1]].decode()
        storage, span = next(parts)  # whole numbers are stored in the narrowest type, whatever their class
        if storage not in _TYPES or span.stop - span.start != math.prod(shape) * int(_TYPES[storage][1]):
            raise InputError(f"is damaged: the values of {name!r} do not fit its shape; save it again")
        chunks = window(_variable(*place), span.start, span.stop)
        yield name, StoredImage(without_spare_axes(shape[::-1]), np.dtype(order + _TYPES[storage]), chunks)


def _variable(path: Path, position: int, length: int, compressed: bool) -> Iterable[bytes]:
    """The bytes of one variable's element, from its tag on."""
    if compressed:
        return inflated(section(path, position + _TAG_BYTES, length))
    return section(path, position, _TAG_BYTES + length)


def _beginning(chunks: Iterable[bytes]) -> bytes:
    start = b""
    for chunk in chunks:
        start += chunk[:_START_BYTES]
        if len(start) >= _START_BYTES:
            break
    return start


def _subelements(start: bytes, order: str) -> Iterator[tuple[int, slice]]:
    """The type and the byte range of each data element within a variable. Data of up to 4 bytes lie within the tag."""
    position = _TAG_BYTES
    while True:
        kind, length = struct.unpack_from(f"{order}2I", start, position)
        position += _TAG_BYTES
        if kind >> 16:
            kind, length, position = kind & 0xFFFF, kind >> 16, position - 4
        yield kind, slice(position, position + length)
        position += length + -(position + length) % _TAG_BYTES
