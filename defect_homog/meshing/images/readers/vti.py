"""VTK's XML image data, as ParaView, DAMASK and PuMA write it: text, base64 or raw, and compressed or not."""

import base64
import functools
import lzma
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import Chunk, StoredImage, check_memory, truncated
from defect_homog.meshing.images.readers.streams import contents, parsed, slices_of
from defect_homog.meshing.images.readers.vtk_grids import GridArray, stored_image

_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


def read(path: Path, cell: Cell) -> StoredImage:
    root, appended = _parse(contents(path))
    grid = root.find("ImageData")
    if grid is None:
        raise InputError(f"is a VTK file of the type {root.get('type')}, and an image is ImageData; resample it")
    pieces = grid.findall("Piece")
    extent = [int(bound) for bound in grid.attrib["WholeExtent"].split()]
    if [[int(bound) for bound in piece.attrib["Extent"].split()] for piece in pieces] != [extent]:
        raise InputError("should hold one piece that fills its whole extent; save it from a single process")
    points = [last - first + 1 for first, last in zip(extent[::2], extent[1::2], strict=True)]
    spacing = np.array(grid.get("Spacing", "1 1 1").split(), float).reshape(3, 1)
    columns = np.array(grid.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float).reshape(3, 3)
    arrays = [
        GridArray(
            name=item.get("Name", ""),
            on_cells=place == "CellData",
            components=int(item.get("NumberOfComponents", 1)),
            dtype=_dtype(root, item.attrib["type"]),
            chunks=functools.partial(_values, root, item, appended),
        )
        for place in ("CellData", "PointData")
        for item in pieces[0].findall(f"{place}/DataArray")
        if _NUMERIC.fullmatch(item.attrib["type"]) and item.get("Name") != "vtkGhostType"
    ]
    with np.errstate(all="raise"):
        steps = spacing * columns.T
    return stored_image(arrays, points, steps, cell)


def _parse(data: bytes) -> tuple[Element, memoryview]:
    """The XML, and the data that are appended to it. Those are not XML if they are raw."""
    if b"</VTKFile>" not in data[-1024:]:
        raise InputError("is truncated: it does not end with </VTKFile>; copy it again")
    mark = re.search(rb"(<AppendedData[^>]*>)\s*_", data)
    if mark is None:
        return ElementTree.fromstring(data.lstrip()), memoryview(b"")
    root = ElementTree.fromstring(data[: mark.end(1)].lstrip() + b"</AppendedData></VTKFile>")
    return root, memoryview(data)[mark.end() : data.rindex(b"</AppendedData>")]


def _dtype(root: Element, name: str) -> np.dtype:
    return np.dtype(name.lower()).newbyteorder(">" if root.get("byte_order") == "BigEndian" else "<")


def _values(root: Element, item: Element, appended: memoryview) -> Iterator[Chunk]:
    form = item.get("format", "").lower()
    if form != "appended":
        text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
        if form == "ascii":
            yield from parsed(slices_of(text, 0, len(text)), _dtype(root, item.attrib["type"]))
        else:
            yield from _blocks(root, _decoded(text))
        return
    start = int(item.attrib["offset"])
    offsets = [int(other.attrib["offset"]) for other in root.iter() if "offset" in other.attrib]
    data = appended[start : min((offset for offset in offsets if offset > start), default=None)]
    raw = root.find("AppendedData[@encoding='raw']") is not None
    yield from _blocks(root, data if raw else _decoded(bytes(data)))


def _decoded(text: bytes) -> memoryview:
    """A header and its data may be encoded apart, which leaves padding in the middle."""
    parts = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return memoryview(b"".join(base64.b64decode(part, validate=True) for part in parts))


def _blocks(root: Element, data: memoryview) -> Iterable[Chunk]:
    """Plain data follow their size. Compressed ones follow: blocks, a block's size, the last one's, packed sizes."""
    word = _dtype(root, "uint64" if root.get("header_type") == "UInt64" else "uint32")
    compressor = root.get("compressor")
    first = int(np.frombuffer(data, word, 1)[0])
    header = np.frombuffer(data, word, 3 + first if compressor else 1).tolist()
    start, lengths = len(header) * word.itemsize, header[3:] if compressor else header
    if (missing := start + sum(lengths) - len(data)) > 0:
        raise truncated(missing)
    for length in lengths:
        block, start = data[start : start + length], start + length
        yield _unpacked(block, compressor, header[1]) if compressor else block


def _unpacked(block: memoryview, compressor: str, most: int) -> bytes:
    check_memory(2 * most, "its compressed blocks")
    if compressor == "vtkLZ4DataCompressor":
        from imagecodecs import lz4_decode

        return bytes(lz4_decode(block, out=most))
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"is packed by {compressor}; save it with zlib, LZ4, LZMA or no compression")
    unpacker = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    values = unpacker.decompress(block, most + 1)
    if not unpacker.eof:
        raise InputError("is damaged: a compressed block does not end where it should; save it again")
    return values
