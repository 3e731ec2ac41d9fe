"""Decode VTK's legacy format (.vtk), in text or binary, up to version 5.1.

The file is a sequence of keyword lines, each followed by its values. An array is decoded only on demand, but its
length is always needed to find the next keyword.
"""

import re
from urllib.parse import unquote

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.limits import CHUNK_BYTES, truncated
from defect_homog.meshing.decoding.numbers import parse, whole
from defect_homog.meshing.decoding.vtk_dataset import SECTIONS, VtkArray, VtkDataset, VtkPiece

_HEADER = re.compile(rb"\s*# vtk DataFile.*\n.*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE)
_LINE = re.compile(rb"(.*)\n?")
_BLANKS = re.compile(rb"\s*")
_DATASETS = {"STRUCTURED_POINTS": "ImageData", "UNSTRUCTURED_GRID": "UnstructuredGrid"}
_INTEGER_BYTES = {"char": 1, "short": 2, "int": 4, "long": 8}
_TYPES = (
    {"float": "f4", "double": "f8", "signed_char": "i1", "vtkidtype": "i4", "bit": "u1"}
    | {name: f"i{size}" for name, size in _INTEGER_BYTES.items()}
    | {f"unsigned_{name}": f"u{size}" for name, size in _INTEGER_BYTES.items()}
)
#: The attributes whose keyword tells their count of components.
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6} | dict.fromkeys(
    ("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1
)


def decode_legacy(data: bytes) -> VtkDataset:
    """Decode an image or an unstructured grid, without its arrays of strings. Other datasets get only their type."""
    header = _HEADER.match(data)
    if header is None or header[1].upper() == b"ASCII":
        header = _HEADER.match(data := as_utf8(data))
    if header is None:
        raise ValueError("it does not start with '# vtk DataFile', a title, ASCII or BINARY, and DATASET")
    if (kind := header[2].decode().upper()) not in _DATASETS:
        return kind, []
    file = _LegacyFile(data, header.end(), header[1].upper() == b"BINARY")
    piece, section, rows = VtkPiece({}, {name: {} for name in SECTIONS}), "", 0

    def keep(name: str, array: VtkArray | None) -> None:
        if section and array:
            piece.arrays[section][unquote(name)] = array

    while words := file.words():
        match [words[0].upper(), *words[1:]]:
            case ["DIMENSIONS", *counts]:
                piece.attributes["WholeExtent"] = " ".join(f"0 {int(count) - 1}" for count in counts)
            case ["EXTENT", *bounds]:
                piece.attributes["WholeExtent"] = " ".join(bounds)
            case ["SPACING" | "ASPECT_RATIO", *steps]:
                piece.attributes["Spacing"] = " ".join(steps)
            case ["ORIGIN", *_]:
                pass
            case ["POINTS", count, dtype]:
                piece.attributes["NumberOfPoints"] = count
                piece.arrays["Points"][""] = file.numbers(dtype, int(count), 3)
            case ["CELLS", count, size]:
                piece.arrays["Cells"] |= _cells(file, int(count), int(size))
            case ["CELL_TYPES", count]:
                piece.attributes["NumberOfCells"] = count
                piece.arrays["Cells"]["types"] = file.numbers("int", int(count))
            case ["CELL_DATA" | "POINT_DATA" as keyword, count]:
                section, rows = keyword.title().replace("_", ""), int(count)
            case ["SCALARS", name, dtype, *components]:
                file.words_if(b"LOOKUP_TABLE")
                keep(name, file.array(dtype, rows, int(components[0]) if components else 1))
            case ["COLOR_SCALARS", name, components]:
                keep(name, file.colours(rows, int(components)))
            case ["LOOKUP_TABLE", _, count]:
                file.colours(int(count), 4)
            case ["TEXTURE_COORDINATES", name, components, dtype]:
                keep(name, file.array(dtype, rows, int(components)))
            case [keyword, name, dtype] if keyword in _COMPONENTS:
                keep(name, file.array(dtype, rows, _COMPONENTS[keyword]))
            case ["FIELD", _, count]:
                for _ in range(int(count)):
                    if not file.words_if(b"NULL_ARRAY"):
                        name, width, length, dtype = file.words()
                        array = file.array(dtype, int(length), int(width))
                        keep(name, array if int(length) == rows else None)
            case _:
                raise ValueError(f"{' '.join(words)[:40]!r} is no keyword, or an array has more values than declared")
    return _DATASETS[kind], [piece]


class _LegacyFile:
    """A position in the file, which each method moves past what it reads."""

    def __init__(self, data: bytes, position: int, binary: bool) -> None:
        self._data, self._position, self._binary = data, position, binary

    def words(self) -> list[str]:
        """The words of the next line that is not blank, or none at the end of the file."""
        self._match(_BLANKS)
        return self._line().decode(errors="replace").split()

    def words_if(self, keyword: bytes) -> list[str]:
        """The words of the next line if it starts with `keyword`. Otherwise nothing is read."""
        return self.words() if re.compile(rb"\s*" + keyword, re.IGNORECASE).match(self._data, self._position) else []

    def array(self, dtype: str, rows: int, components: int) -> VtkArray | None:
        """Read an array of numbers, or skip one of strings or variants and return None."""
        if dtype.lower() not in ("string", "utf8_string", "variant"):
            return self.numbers(dtype, rows, components)
        for _ in range(rows * components):
            if self._position >= len(self._data):
                raise ValueError("an array is cut short")
            if self._binary and dtype.lower() != "variant":
                # A string follows its length, whose two highest bits tell whether it has 8, 4, 2 or 1 bytes.
                width = 8 >> (self._data[self._position] >> 6)
                length = int.from_bytes(self._data[self._position : self._position + width]) % 2 ** (8 * width - 2)
                self._position += width + length
            else:
                self._line()
        self._skip_metadata(components)
        return None

    def numbers(self, dtype: str, rows: int, components: int = 1) -> VtkArray:
        name, count, data, start = dtype.lower(), rows * components, self._data, self._position
        sized = re.fullmatch(r"vtktype((?:u?int|float)\d+)", name)
        if not sized and name not in _TYPES:
            raise InputError(f"has an array of the type '{dtype[:40]}'; save it without, or in VTK's XML format")
        if count < 0 or (not self._binary and count > len(data)):
            raise ValueError("an array is cut short")
        stored = np.dtype(sized[1] if sized else _TYPES[name]).newbyteorder(">")
        if self._binary:
            self._position += (count + 7) // 8 if name == "bit" else count * stored.itemsize
        else:
            self._match(re.compile(rb"(?:\s*+\S++){%d}+" % count))
        if (stop := self._position) > len(data):
            raise truncated(stop - len(data))
        self._skip_metadata(components)
        if self._binary and name == "bit":
            return _decoded(np.unpackbits(np.frombuffer(data[start:stop], np.uint8), count=count), components)
        starts = range(start, stop, CHUNK_BYTES)
        return VtkArray(
            stored, components, lambda: (data[at : min(at + CHUNK_BYTES, stop)] for at in starts), not self._binary
        )

    def colours(self, rows: int, components: int) -> VtkArray:
        """Colours are bytes in a binary file, and fractions of 255 in a text file."""
        array = self.numbers("unsigned_char", rows, components)
        if self._binary:
            return array
        fractions = parse(b"".join(array.chunks()))
        if not ((fractions >= 0) & (fractions <= 1)).all():
            raise InputError("has colours outside the range from 0 to 1")
        return _decoded(np.rint(255 * fractions).astype(np.uint8), components)

    def _skip_metadata(self, components: int) -> None:
        """A blank line ends an array's metadata, except among the names of its components."""
        if self.words_if(b"METADATA"):
            while line := self._line().strip():
                for _ in range(min(components, len(self._data)) if line.upper() == b"COMPONENT_NAMES" else 0):
                    self._line()

    def _line(self) -> bytes:
        return self._match(_LINE)[1]

    def _match(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        if (found := pattern.match(self._data, self._position)) is None:
            raise ValueError("an array is cut short")
        self._position = found.end()
        return found


def _cells(file: _LegacyFile, count: int, size: int) -> dict[str, VtkArray]:
    """Read the cells as XML's "connectivity" and "offsets". Before version 5, a count precedes each cell's nodes."""
    if words := file.words_if(b"OFFSETS"):
        ends = file.numbers(words[1], count).values(count)[1:]
        return {"offsets": _decoded(ends), "connectivity": file.numbers(file.words()[1], size)}
    listed, starts = whole(file.numbers("int", size).values(size)), [0]
    view = listed.data
    for _ in range(min(count, size) - 1):
        starts.append(starts[-1] + view[starts[-1]] + 1)
    return {"offsets": _decoded(np.cumsum(listed[starts])), "connectivity": _decoded(np.delete(listed, starts))}


def _decoded(values: np.ndarray, components: int = 1) -> VtkArray:
    return VtkArray(values.dtype, components, lambda: [values.tobytes()])
