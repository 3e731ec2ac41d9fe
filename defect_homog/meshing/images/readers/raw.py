"""Voxels without a header, whose layout the study gives: plain, or compressed by gzip, bzip2 or xz."""

import math
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import StoredImage
from defect_homog.meshing.images.readers.streams import file_size, is_compressed, section, unpacked, unpacking


def read(path: Path, cell: Cell) -> StoredImage:
    layout = cell.raw
    assert layout is not None
    counts = {"x": layout.x, "y": layout.y or 1, "z": layout.z or 1}
    letters = "xyz"[: 3 if layout.z else 2 if layout.y else 1]
    shape = tuple(counts[letter] for letter in cell.axes or "zyx" if letter in letters)
    dtype = np.dtype(layout.dtype).newbyteorder(">" if layout.big_endian else "<")
    size = math.prod(counts.values()) * dtype.itemsize
    found, expected = file_size(path), layout.offset + size
    packed = is_compressed(path) and (found != expected or path.suffix.lower() in (".gz", ".bz2", ".xz"))
    if packed:  # Check the unpacked size now, since a crop stops before the end, where a wrong layout would show.
        with unpacking(path) as file:
            found = file.seek(expected + 1)
    if found != expected:
        has = f"has {found:,}" if not packed else "unpacks to " + (f"{found:,}" if found < expected else "more")
        raise InputError(
            f"{has} bytes, and cell.raw describes {expected:,}; correct its counts, dtype or offset, "
            "unpack the file if it is an archive, or copy it again if it is truncated"
        )
    if len(shape) < len(letters):
        raise InputError(f"has {len(letters)} axes, and cell.axes = '{cell.axes}' names {len(shape)}")
    return StoredImage(shape, dtype, unpacked(path, 0, layout.offset) if packed else section(path, layout.offset, size))
