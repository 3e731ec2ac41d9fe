"""Choose the reader of an image by the file's first bytes, whatever its name."""

import re
from collections.abc import Callable
from pathlib import Path

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import refusing_damage
from defect_homog.meshing.images.readers import (
    folder,
    hdf5,
    matlab,
    metaimage,
    npy,
    nrrd,
    pictures,
    raw,
    tiff,
    vtk,
)
from defect_homog.meshing.images.readers.stored_image import StoredImage
from defect_homog.meshing.images.readers.streams import file_size, is_compressed

_START_BYTES = 1024
_TEXT_START = rb"(\xef\xbb\xbf)?\s*"  #: an optional byte order mark, and white space
#: Each format's reader, by a regular expression for the first bytes of its files.
_READERS: dict[bytes, Callable[[Path, Cell], StoredImage]] = {
    rb"\x93NUMPY": npy.read,
    rb"PK\x03\x04": npy.read_archive,
    rb"II[*+]\0|MM\0[*+]": tiff.read,
    rb"\x89PNG": pictures.read_png,
    rb"BM.{4}\0{4}": pictures.read_bmp,
    rb"\xff\xd8\xff": pictures.read_jpeg,
    rb"MATLAB 5": matlab.read,
    rb"MATLAB 7": matlab.read_hdf5,
    _TEXT_START + rb"NRRD": nrrd.read,
    _TEXT_START + rb"((?i:# vtk DataFile)|<.*?VTKFile)": vtk.read,
    rb"[^\0]*?(?i:NDims)[ \t]*[=:]": metaimage.read,
}


def open_image(cell: Cell) -> StoredImage:
    assert cell.image is not None
    if not isinstance(cell.image, Path):
        return npy.of_array(cell.image.values)
    with refusing_damage():
        return folder.read(cell.image, cell, _read_file) if cell.image.is_dir() else _read_file(cell.image, cell)


def _read_file(path: Path, cell: Cell) -> StoredImage:
    if file_size(path) == 0:
        raise InputError("is empty")
    if cell.raw:
        return raw.read(path, cell)
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    for signature, reader in _READERS.items():
        if re.match(signature, start, re.DOTALL):
            return reader(path, cell)
    if hdf5.recognises(path):
        return hdf5.read(path, cell)
    if is_compressed(path):
        raise InputError("is compressed; unpack it first, or if it is bare voxels, give their layout as cell.raw")
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError("looks like text in UTF-16; save it as UTF-8, or if it is bare voxels, set cell.raw")
    raise InputError(
        "is not a TIFF, PNG, BMP, JPEG, NumPy, HDF5, MATLAB, VTK, NRRD or MetaImage file; if it is bare voxels, "
        'give their layout, as in cell.raw = { x = 200, y = 200, z = 100, dtype = "uint8" }'
    )
