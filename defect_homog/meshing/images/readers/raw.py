"""Bare voxels, whose layout the study gives."""

import math
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import StoredImage
from defect_homog.meshing.images.readers.streams import file_size, section


def read(path: Path, cell: Cell) -> StoredImage:
    layout = cell.raw
    assert layout is not None
    counts = {"x": layout.x, "y": layout.y or 1, "z": layout.z or 1}
    letters = "xyz"[: 3 if layout.z else 2 if layout.y else 1]
    shape = tuple(counts[letter] for letter in cell.axes or "zyx" if letter in letters)
    dtype = np.dtype(layout.dtype).newbyteorder(">" if layout.big_endian else "<")
    size = math.prod(counts.values()) * dtype.itemsize
    if file_size(path) != layout.offset + size:
        raise InputError(
            f"has {file_size(path):,} bytes, and cell.raw describes {layout.offset + size:,}; "
            "correct its counts, dtype or offset, or copy the file again if it is truncated"
        )
    if len(shape) < len(letters):
        raise InputError(f"has {len(letters)} axes, and cell.axes = '{cell.axes}' names {len(shape)}")
    return StoredImage(shape, dtype, section(path, layout.offset, size))
