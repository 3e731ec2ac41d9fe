"""VTK's XML unstructured grids: in any number of pieces, as text, base64 or raw bytes, compressed or not."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.limits import check_unpacked
from defect_homog.meshing.decoding.numbers import parse, whole
from defect_homog.meshing.files.readers import vtk_cells
from defect_homog.meshing.files.readers.contents import ElementBlock, MeshFile

_APPENDED = re.compile(rb"<AppendedData[^>]*>\s*_")
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read(data: bytes) -> MeshFile:
    file = _File(data)
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError("holds no unstructured grid; save it from ParaView after Merge Blocks")
    points = np.empty((0, 3))
    blocks: list[ElementBlock] = []
    for piece in pieces:
        if int(piece.attrib["NumberOfCells"]) == 0:
            continue
        own = file.array(piece.findall("Points/DataArray")[0]).reshape(int(piece.attrib["NumberOfPoints"]), -1)
        cells = {node.get("Name", "").lower(): node for node in piece.iterfind("Cells/DataArray")}
        types, ends, nodes = (whole(file.array(cells[name])) for name in ("types", "offsets", "connectivity"))
        arrays = {
            node.get("Name", ""): file.array(node)
            for node in piece.iterfind("CellData/DataArray")
            if node.get("NumberOfComponents", "1").strip() in ("", "1") and node.get("type") != "String"
        }
        counts = np.diff(ends, prepend=0)
        for block in vtk_cells.blocks(types, ends - counts, counts, nodes, arrays):
            blocks.append(replace(block, nodes=block.nodes + len(points)))
        points = np.concatenate([points, np.pad(own, ((0, 0), (0, 3 - own.shape[1])))])
    return MeshFile(points, blocks)


class _File:
    def __init__(self, data: bytes) -> None:
        start = _APPENDED.search(data)
        self._appended = memoryview(data)[start.end() if start else 0 :]
        self._raw = start is not None and b"base64" not in start[0]
        self.root = ElementTree.fromstring(
            as_utf8(data[: start.start()] + b"</VTKFile>" if start else data).decode().lstrip()
        )
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = self._type(self.root.get("header_type", "UInt32"))

    def array(self, node: ElementTree.Element) -> np.ndarray:
        text, form = "".join([node.text or "", *(child.tail or "" for child in node)]).encode(), node.get("format")
        if form == "appended":
            content = self._content(self._appended[int(node.attrib["offset"]) :], self._raw)
        elif form == "binary":
            content = self._content(memoryview(b"".join(text.split())), raw=False)
        else:
            return parse(text)
        return np.frombuffer(content, self._type(node.attrib["type"]))

    def _type(self, name: str) -> np.dtype:
        if not re.fullmatch(r"(U?Int|Float)\d+", name):
            raise ValueError(f"{name} is not a type of number")
        return np.dtype(name.lower()).newbyteorder("<" if self._order == "<" else ">")

    def _content(self, source: memoryview, raw: bool) -> bytes:
        """The bytes behind a header: their count, or else the counts and sizes of their compressed blocks."""
        word, compressor = self._word.itemsize, self.root.get("compressor")
        first = int(np.frombuffer(_first_bytes(source, word, raw), self._word)[0])
        if not compressor:
            return _first_bytes(source, word + first, raw)[word:]
        if compressor not in _DECOMPRESSORS:
            raise InputError(f"is compressed by {compressor}; save it with ZLib, LZMA or no compression")
        at = word * (3 + first)
        _, full, _, *sizes = np.frombuffer(_first_bytes(source, at, raw), self._word).tolist()
        check_unpacked(full * first)
        packed, blocks = _first_bytes(source, at + sum(sizes), raw), []
        for size in sizes:
            blocks.append(_DECOMPRESSORS[compressor]().decompress(packed[at : at + size], max(full, 1)))
            at += size
        return b"".join(blocks)


def _first_bytes(source: memoryview, count: int, raw: bool) -> bytes:
    """In base64 a header may be padded, or not, before the data: four more characters cover that."""
    if raw:
        found = bytes(source[:count])
    else:
        text = bytes(source[: 4 * -(-count // 3) + 4])
        parts = re.findall(rb"[^=]+=*", text.partition(b"<")[0].strip())
        found = b"".join(base64.b64decode(part[: len(part) // 4 * 4]) for part in parts)[:count]
    if len(found) < count:
        raise ValueError("an array is cut short")
    return found
