"""MetaImage, ITK's format: .mha in one file, or .mhd beside its data."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import Chunk, StoredImage, spacing_and_directions, with_components
from defect_homog.meshing.images.readers.streams import data_file, header_lines, inflated, last_section, parsed, tail

#: The size of each integer type. In this format a long has four bytes on any machine.
_INTEGER_BYTES = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {"FLOAT": "f4", "DOUBLE": "f8"} | {
    f"{prefix}{name}": f"{kind}{size}"
    for name, size in _INTEGER_BYTES.items()
    for prefix, kind in (("", "i"), ("U", "u"))
}
_SYNONYMS = {
    "elementbyteordermsb": "binarydatabyteordermsb",
    "orientation": "transformmatrix",
    "rotation": "transformmatrix",
}


def read(path: Path, cell: Cell) -> StoredImage:
    header, start = _header(path)
    sizes = [int(size) for size in header["dimsize"].split()]
    d = len(sizes)
    if d != int(header["ndims"]) or not 1 <= d <= 3:
        raise InputError(f"declares NDims = {header['ndims']} and {d} sizes, and should have 1 to 3 of both")
    name = header["elementtype"].upper().removeprefix("MET_").removesuffix("_ARRAY")
    if name not in _TYPES:
        raise InputError(f"holds values of the type '{header['elementtype']}', which are not numbers")
    dtype = np.dtype(_TYPES[name]).newbyteorder(">" if _flag(header, "binarydatabyteordermsb") else "<")
    shape, channels = with_components(sizes[::-1], int(header.get("elementnumberofchannels", 1)), dtype)

    spacing = directions = None
    if {"elementspacing", "elementsize", "transformmatrix"} & set(header):
        lengths = _numbers(header, "elementspacing", _numbers(header, "elementsize", np.ones(d)))
        spacing, directions = spacing_and_directions(lengths[:, None] * _numbers(header, "transformmatrix", np.eye(d)))
    chunks = _values(path, start, header, dtype, math.prod(shape) * dtype.itemsize)
    return StoredImage(shape, dtype, chunks, spacing=spacing, directions=directions, channels=channels)


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The header's fields, by their names in lower case, and the file position at which the header ends."""
    header: dict[str, str] = {}
    with path.open("rb") as file:
        for line in header_lines(file):
            if field := re.fullmatch(r"(\w+)\s*[=:]\s*(.*)", line):
                header[_SYNONYMS.get(field[1].lower(), field[1].lower())] = field[2]
            if "elementdatafile" in header:
                break
        start = file.tell()
    if absent := [
        name for name in ("NDims", "DimSize", "ElementType", "ElementDataFile") if name.lower() not in header
    ]:
        raise InputError(f"is truncated or damaged: its header lacks {absent[0]}")
    return header, start


def _flag(header: Mapping[str, str], name: str, default: str = "false") -> bool:
    value = header.get(name, default).lower()
    if value not in ("true", "t", "1", "false", "f", "0"):
        raise InputError(f"declares {name} = {value}, which should be True or False")
    return value in ("true", "t", "1")


def _numbers(header: Mapping[str, str], name: str, default: np.ndarray) -> np.ndarray:
    numbers = np.array(header[name].split(), float) if name in header else default
    if numbers.size != default.size or not np.isfinite(numbers).all():
        raise InputError(f"declares {name} = {header[name]}, which should be {default.size} numbers")
    return numbers.reshape(default.shape)


def _values(path: Path, start: int, header: Mapping[str, str], dtype: np.dtype, size: int) -> Iterable[Chunk]:
    """The `size` bytes of the voxels. A HeaderSize of -1 means that they are the last bytes of the file."""
    source, skip = header["elementdatafile"], int(header.get("headersize", 0))
    if re.match(r"LIST\b|\S*%\d*d", source):
        raise InputError("lists one file for each slice; name their folder instead, with cell.raw and cell.spacing")
    if source.upper() != "LOCAL":
        path, start = data_file(path, source), 0
    start = skip if skip > 0 else start
    if _flag(header, "compresseddata"):
        return inflated(tail(path, start))
    if not _flag(header, "binarydata", "true"):
        return parsed(tail(path, start), dtype)
    return last_section(path, None if skip == -1 else start, size)
