"""Read a NRRD image, in one file or with a detached header.

pynrrd parses only the header, since it would unpack the data with no limit on memory.
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import ChannelAxis, Chunk, StoredImage, spacing_and_directions
from defect_homog.meshing.images.readers.streams import data_file, header_lines, last_section, parsed, tail, unpacked

_INTEGER_BYTES = {"char": 1, "short": 2, "int": 4, "longlong": 8, "int8": 1, "int16": 2, "int32": 4, "int64": 8}
#: The values of the field "kinds" that mark a spatial axis, and an axis of colour channels.
_SPACE_KINDS = ("domain", "space", "none", "???")
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color", "vector")


def read(path: Path, cell: Cell) -> StoredImage:
    from nrrd import read_header  # type: ignore[import-untyped]

    with path.open("rb") as file:
        lines = list(itertools.takewhile(bool, header_lines(file)))
        start = file.tell()
    fields = [line.split(":", 1) for line in lines[1:] if not line.startswith("#") and ":=" not in line]
    if any(len(field) < 2 for field in fields):
        raise InputError("has a line in its header that is no field; if it lists slices, name their folder instead")
    header = read_header([lines[0], *(f"{name.lower()}:{value}" for name, value in fields)])
    header = {name.replace(" ", ""): value for name, value in header.items()}
    if absent := [name for name in ("dimension", "sizes", "type", "encoding") if name not in header]:
        raise InputError(f"is truncated or damaged: its header lacks '{absent[0]}'")
    sizes = [int(size) for size in header["sizes"]]
    if len(sizes) != header["dimension"]:
        raise InputError(f"declares the dimension {header['dimension']}, and {len(sizes)} sizes")
    if "datafile" in header:
        path, start = data_file(path, header["datafile"]), 0

    dtype, kinds = _dtype(header), [kind.lower() for kind in header.get("kinds", ["none"] * len(sizes))]
    steps = _steps(header, len(sizes))
    space = [
        kind in _SPACE_KINDS and ("spacedirections" not in header or not np.isnan(step).all())
        for kind, step in zip(kinds, steps, strict=True)
    ]
    kept = [axis for axis, size in enumerate(sizes) if space[axis] or size != 1][::-1]
    others = [axis for axis in kept if not space[axis]]
    if len(others) > 1:
        raise InputError(f"has {len(others)} axes that are not of space: {', '.join(kinds[axis] for axis in others)}")
    channels = None
    for axis in others:
        colour = kinds[axis] in _COLOUR_KINDS and sizes[axis] in (3, 4) and dtype.kind == "u"
        channels = ChannelAxis(kept.index(axis), colour, alpha=colour and sizes[axis] == 4)
    spacing, directions = (None, None) if np.isnan(steps).all() else spacing_and_directions(steps[space])
    if spacing and len(set(filter(None, header.get("spaceunits", header.get("units", ()))))) > 1:
        spacing = [math.nan] * len(spacing)  # units are free text, so the study has to give the spacing
    chunks = _values(path, start, header, dtype, math.prod(sizes) * dtype.itemsize)
    shape = tuple(sizes[axis] for axis in kept)
    return StoredImage(shape, dtype, chunks, spacing=spacing, directions=directions, channels=channels)


def _dtype(header: Mapping[str, Any]) -> np.dtype:
    """The voxels' type. The format has many names for each, such as "unsigned long long int" and "uint64_t"."""
    name = header["type"].lower().replace(" ", "")
    integer = re.fullmatch(rf"(u|unsigned|signed)?({'|'.join(_INTEGER_BYTES)})(int|_t)?", name)
    if integer is None and name not in ("float", "double"):
        raise InputError(f"holds values of the type '{header['type']}', which are not numbers")
    code = f"{'u' if name[0] == 'u' else 'i'}{_INTEGER_BYTES[integer[2]]}" if integer else name[0]
    endian = header.get("endian", "").lower()
    if endian not in ("little", "big") and np.dtype(code).itemsize > 1 and not _is_text(header):
        raise InputError("does not declare its byte order; add 'endian: little' or 'endian: big' to its header")
    return np.dtype(code).newbyteorder(">" if endian == "big" else "<")


def _is_text(header: Mapping[str, Any]) -> bool:
    return header["encoding"].lower() in ("ascii", "text", "txt")


def _steps(header: Mapping[str, Any], count: int) -> Floats:
    """The vector from one voxel to the next along each axis, fastest first; NaN where the header gives none."""
    if "spacedirections" in header:
        return np.array(header["spacedirections"], float)
    spacings = np.array(header.get("spacings", [math.nan] * count), float)
    if "axismins" in header and "axismaxs" in header:
        # Samples are at the centres of cells that fill this extent, unless they are declared to be its nodes.
        centres = header.get("centerings") or header.get("centers", "cell " * count).split()
        intervals = header["sizes"] - np.array([centre.lower() == "node" for centre in centres])
        extents = (header["axismaxs"] - header["axismins"]) / np.where(intervals > 0, intervals, math.nan)
        spacings = np.where(np.isnan(spacings), extents, spacings)
    known = ~np.isnan(spacings)
    steps = np.full((count, known.sum() or 1), math.nan)
    steps[known] = np.diag(spacings[known]) if known.any() else math.nan
    return steps


def _values(path: Path, start: int, header: Mapping[str, Any], dtype: np.dtype, size: int) -> Iterable[Chunk]:
    """The `size` bytes of the voxels. A byte skip of -1 means that they are the last bytes of the file."""
    encoding, skip = header["encoding"].lower(), header.get("byteskip", 0)
    with path.open("rb") as file:
        file.seek(start)
        for _ in itertools.islice(header_lines(file), header.get("lineskip", 0)):
            start = file.tell()
    if encoding == "raw" and skip >= -1:
        return last_section(path, None if skip == -1 else start + skip, size)
    if skip < 0:
        raise InputError(f"declares 'byte skip: {skip}', which the encoding '{encoding}' does not allow")
    if _is_text(header):
        return parsed(tail(path, start + skip), dtype)
    if encoding not in ("gz", "gzip", "bz2", "bzip2"):
        raise InputError(f"has the encoding '{encoding}'; save it as raw, gzip, bzip2 or ascii")
    return unpacked(path, start, skip)
