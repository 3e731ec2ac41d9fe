"""VTK's legacy format, for STRUCTURED_POINTS. Each array must be measured to find the next."""

import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import Chunk, StoredImage, truncated
from defect_homog.meshing.images.readers.streams import contents, header_lines, parsed, slices_of
from defect_homog.meshing.images.readers.vtk_grids import GridArray, stored_image

_WHOLE = {"char": 1, "short": 2, "int": 4, "long": 8}
_TYPES = (
    {"float": "f4", "double": "f8", "signed_char": "i1", "vtkidtype": "i4", "vtktypeint64": "i8", "vtktypeuint64": "u8"}
    | {name: f"i{size}" for name, size in _WHOLE.items()}
    | {f"unsigned_{name}": f"u{size}" for name, size in _WHOLE.items()}
)
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_COLOURS = "colours"  #: bytes in a binary file, and fractions of 255 in a text
_END_OF_NUMBERS = re.compile(rb"\n[ \t]*(?!nan\b|inf\b)[a-z_]|\Z", re.IGNORECASE)
_TABLE = re.compile(rb"\s*LOOKUP_TABLE[^\n]*\n", re.IGNORECASE)


def read(path: Path, cell: Cell) -> StoredImage:
    data = contents(path)
    file = io.BytesIO(data)
    lines = header_lines(file)
    next(lines), next(lines, "")  # the version and the title
    binary, points, spacing, place, count = False, [], np.ones(3), "", 0
    arrays: list[GridArray] = []
    widths = [1]

    def take(name: str, kind: str, components: int, tuples: int) -> None:
        dtype, chunks = _section(data, file, kind.lower(), components * tuples, binary)
        widths.append(components)
        if place and tuples == count:
            arrays.append(GridArray(unquote(name), place == "CELL_DATA", components, dtype, lambda: chunks))

    for line in filter(None, lines):
        keyword, *words = line.split()
        match keyword.upper(), words:
            case "ASCII" | "BINARY", []:
                binary = keyword.upper() == "BINARY"
            case "DATASET", [kind]:
                if kind.upper() != "STRUCTURED_POINTS":
                    raise InputError(
                        f"is a VTK file of the type {kind}, and an image is STRUCTURED_POINTS; resample it"
                    )
            case "DIMENSIONS", _:
                points = [int(word) for word in words]
            case "SPACING" | "ASPECT_RATIO", [_, _, _]:
                spacing = np.array(words, float)
            case "ORIGIN" | "FIELD", _:
                pass
            case "CELL_DATA" | "POINT_DATA", [number]:
                place, count = keyword.upper(), int(number)
            case "SCALARS", [name, kind, *components]:
                if table := _TABLE.match(data, file.tell()):
                    file.seek(table.end())
                take(name, kind, int(components[0]) if components else 1, count)
            case "COLOR_SCALARS", [name, number]:
                take(name, _COLOURS, int(number), count)
            case "LOOKUP_TABLE", [_, number]:
                _section(data, file, _COLOURS, 4 * int(number), binary)
            case "METADATA", []:
                _skip_metadata(lines, widths[-1])
            case attribute, [name, kind] if attribute in _COMPONENTS:
                take(name, kind, _COMPONENTS[attribute], count)
            case _, [number, tuples, kind] if number.isdecimal() and tuples.isdecimal():  # an array of a FIELD
                take(keyword, kind, int(number), int(tuples))
            case _:
                raise InputError(f"is damaged, or has more values than it declares: {line[:40]!r} is not understood")
    return stored_image(arrays, points, np.diag(spacing), cell)


def _skip_metadata(lines: Iterator[str], components: int) -> None:
    """A blank line ends it, except among the names of components."""
    while line := next(lines, ""):
        if line.upper() == "COMPONENT_NAMES":
            list(itertools.islice(lines, components))


def _section(data: bytes, file: io.BytesIO, kind: str, count: int, binary: bool) -> tuple[np.dtype, Iterable[Chunk]]:
    """The `count` values at the file's position, which moves past them."""
    if kind not in _TYPES and kind != _COLOURS:
        raise InputError(f"has an array of the type '{kind[:40]}'; save it without, or as .vti")
    dtype, start = np.dtype(_TYPES.get(kind, "u1")).newbyteorder(">"), file.tell()
    if binary:
        stop = start + max(count, 0) * dtype.itemsize
        if stop > len(data):
            raise truncated(stop - len(data))
        file.seek(stop)
        return dtype, slices_of(data, start, stop)
    end = _END_OF_NUMBERS.search(data, start)
    assert end is not None
    file.seek(end.start())
    text = slices_of(data, start, end.start())
    return dtype, map(_bytes_of, parsed(text, np.dtype(float))) if kind == _COLOURS else parsed(text, dtype)


def _bytes_of(fractional: np.ndarray) -> np.ndarray:
    if not ((fractional >= 0) & (fractional <= 1)).all():
        raise InputError("has COLOR_SCALARS outside the range from 0 to 1")
    return np.rint(255 * fractional).astype(np.uint8)
