"""VTK's legacy format, in text or binary, with the cell lists of versions up to 4.2 or of 5.1."""

import re
from urllib.parse import unquote

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.numbers import parse, whole
from defect_homog.meshing.files.readers import vtk_cells
from defect_homog.meshing.files.readers.contents import MeshFile

_HEADER = re.compile(rb"\s*# vtk DataFile.*\n.*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE)
_LINE = re.compile(rb"\s*(.*)\n?")
_BLANK_LINE = re.compile(rb"^[ \t\r]*$", re.MULTILINE)
_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8"},
}
#: Attributes that hold no phases, and their components.
_SKIPPED = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}


def read(data: bytes) -> MeshFile:
    header = _HEADER.match(data)
    if header is None or header[1].upper() == b"ASCII":
        header = _HEADER.match(data := as_utf8(data))
    if header is None:
        raise ValueError("it does not start with '# vtk DataFile', a title, ASCII or BINARY, and DATASET")
    if (kind := header[2].decode().upper()) != "UNSTRUCTURED_GRID":
        raise InputError(f"holds {kind}; save it as an unstructured grid, as ParaView's Append Datasets makes")
    file = _File(data, header.end(), header[1].upper() == b"BINARY")
    found: dict[str, np.ndarray] = {}
    cell_arrays: dict[str, np.ndarray] = {}
    arrays: dict[str, np.ndarray] = {}
    count = 0
    while words := file.words():
        match [words[0].upper(), *words[1:]]:
            case ["POINTS", n, kind]:
                found["points"] = file.values(3 * int(n), kind).reshape(-1, 3).astype(float)
            case ["CELLS", n, size]:
                starts, counts, found["cells"] = _cells(file, int(n), int(size))
            case ["CELL_TYPES", n]:
                found["cell types"] = whole(file.values(int(n), "int"))
            case ["CELL_DATA" | "POINT_DATA" as where, n]:
                arrays, count = cell_arrays if where == "CELL_DATA" else {}, int(n)
            case ["SCALARS", name, kind, *components]:
                file.words_if(b"LOOKUP_TABLE")
                arrays[unquote(name)] = file.values(count * int(components[0] if components else 1), kind)
            case ["FIELD", _, n]:
                for _ in range(int(n)):
                    name, width, length, kind = file.words()
                    arrays[unquote(name)] = file.values(int(width) * int(length), kind)
            case [keyword, _, kind] if keyword in _SKIPPED:
                file.values(count * _SKIPPED[keyword], kind)
            case ["TEXTURE_COORDINATES", _, n, kind]:
                file.values(count * int(n), kind)
            case ["COLOR_SCALARS" | "LOOKUP_TABLE" as keyword, _, n]:
                file.values(int(n) * (count if keyword == "COLOR_SCALARS" else 4), "unsigned_char")
            case _:
                raise ValueError("a line is not a keyword of the format, or an array is longer than it announces")
    points, nodes, types = found["points"], found["cells"], found["cell types"]
    return MeshFile(points, list(vtk_cells.blocks(types, starts, counts, nodes, cell_arrays)))


class _File:
    def __init__(self, data: bytes, at: int, binary: bool) -> None:
        self._data, self._at, self._binary = data, at, binary

    def words(self) -> list[str]:
        """The next line that is not blank, nor part of an array's metadata."""
        line = _LINE.match(self._data, self._at)
        assert line is not None
        self._at = line.end()
        if line[1].strip().upper() != b"METADATA":
            return line[1].decode(errors="replace").split()
        end = _BLANK_LINE.search(self._data, self._at)
        self._at = end.end() if end else len(self._data)
        return self.words()

    def words_if(self, keyword: bytes) -> list[str]:
        return self.words() if re.compile(rb"\s*" + keyword, re.IGNORECASE).match(self._data, self._at) else []

    def values(self, count: int, kind: str) -> np.ndarray:
        kind = kind.lower()
        sized = re.fullmatch(r"vtktype((?:u?int|float)\d+)", kind)
        if not sized and kind not in _TYPES:
            raise InputError(f"has an array of type {kind}; save it with arrays of numbers only")
        if self._binary:
            dtype = np.dtype(sized[1] if sized else _TYPES[kind]).newbyteorder(">")
            values = np.frombuffer(self._data, dtype, max(count, 0), self._at)
            self._at += values.nbytes
            return values
        if not 0 <= count <= len(self._data):
            raise ValueError("an array is cut short")
        text = re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self._data, self._at)
        if text is None:
            raise ValueError("an array is cut short")
        self._at = text.end()
        return parse(text[0])


def _cells(file: _File, count: int, size: int) -> tuple[Ints, Ints, Ints]:
    """Where each cell's nodes start, how many they are, and the list that holds them."""
    if words := file.words_if(b"OFFSETS"):
        offsets = whole(file.values(count, words[1]))
        return offsets[:-1], np.diff(offsets), whole(file.values(size, file.words()[1]))
    nodes, starts = whole(file.values(size, "int")), [1]
    view = nodes.data
    for _ in range(min(count, size) - 1):
        starts.append(starts[-1] + view[starts[-1] - 1] + 1)
    return np.array(starts), nodes[np.array(starts) - 1], nodes
