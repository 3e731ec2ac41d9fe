"""Decode VTK's XML formats (.vtu, .vti): arrays as text, base64 or raw bytes, plain or in zlib, LZMA or LZ4."""

import base64
import lzma
import re
import zlib
from collections.abc import Iterator
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.limits import CHUNK_BYTES, check_memory, truncated
from defect_homog.meshing.decoding.vtk_dataset import SECTIONS, VtkArray, VtkDataset, VtkPiece

_APPENDED = re.compile(rb"<AppendedData[^>]*>\s*_")
_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


def decode_xml(data: bytes) -> VtkDataset:
    """Decode a file's dataset, without its arrays of strings and of bits."""
    file = _XmlFile(data)
    pieces = [
        VtkPiece(dataset.attrib | piece.attrib, {name: file.arrays(piece, name) for name in SECTIONS})
        for dataset in file.root
        for piece in dataset.iterfind("Piece")
    ]
    return next((child.tag for child in file.root if child.tag != "FieldData"), "unknown"), pieces


class _XmlFile:
    """The XML tree, and the data appended to it, which are not XML if they are raw."""

    def __init__(self, data: bytes) -> None:
        start = _APPENDED.search(data)
        xml = as_utf8(data[: start.start()] + b"</VTKFile>" if start else data)
        self.root = ElementTree.fromstring(xml.decode(errors="replace").lstrip())
        self._appended = memoryview(data)[start.end() if start else len(data) :]
        self._is_raw = start is not None and b"base64" not in start[0]

    def arrays(self, piece: Element, section: str) -> dict[str, VtkArray]:
        return {
            item.get("Name", ""): VtkArray(
                self._dtype(item.attrib["type"]),
                int(item.get("NumberOfComponents", "").strip() or 1),
                partial(self._chunks, item),
                is_text=_format(item) not in ("appended", "binary"),
            )
            for item in piece.iterfind(f"{section}/DataArray")
            if _NUMERIC.fullmatch(item.attrib["type"])
        }

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _chunks(self, item: Element) -> Iterator[bytes | memoryview]:
        if _format(item) != "appended":
            text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
            if _format(item) == "binary":
                return self._blocks(_from_base64(text))
            return (text[at : at + CHUNK_BYTES] for at in range(0, len(text), CHUNK_BYTES))
        start = int(item.attrib["offset"])
        if self._is_raw:
            return self._blocks(self._appended[start:])
        offsets = (int(other.attrib["offset"]) for other in self.root.iterfind(".//*[@offset]"))
        stop = min((offset for offset in offsets if offset > start), default=None)
        return self._blocks(_from_base64(bytes(self._appended[start:stop]).partition(b"<")[0]))

    def _blocks(self, data: memoryview) -> Iterator[bytes | memoryview]:
        """The unpacked blocks of one binary array.

        Plain data follow their size in bytes. Compressed data have a longer header: the count of blocks, the unpacked
        sizes of a full block and of the last one, and the packed size of each.
        """
        word = self._dtype("UInt64" if self.root.get("header_type") == "UInt64" else "UInt32")
        compressor = self.root.get("compressor")
        first = int(np.frombuffer(data, word, 1)[0])
        header = np.frombuffer(data, word, 3 + first if compressor else 1).tolist()
        start, lengths = len(header) * word.itemsize, header[3:] if compressor else header
        if (missing := start + sum(lengths) - len(data)) > 0:
            raise truncated(missing)
        for length in lengths:
            block, start = data[start : start + length], start + length
            yield _unpacked(block, compressor, header[1]) if compressor else block


def _format(item: Element) -> str:
    return item.get("format", "").lower()


def _from_base64(text: bytes) -> memoryview:
    """Decode base64 that may have padding in the middle, since a header and its data may be encoded separately."""
    parts = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return memoryview(b"".join(base64.b64decode(part, validate=True) for part in parts))


def _unpacked(block: memoryview, compressor: str, max_size: int) -> bytes:
    check_memory(2 * max_size, "its compressed blocks", "save it in smaller blocks, or without compression")
    if compressor == "vtkLZ4DataCompressor":
        from imagecodecs import lz4_decode

        return bytes(lz4_decode(block, out=max_size))
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"is packed by {compressor}; save it with zlib, LZ4, LZMA or no compression")
    unpacker = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    values = unpacker.decompress(block, max_size + 1)
    if not unpacker.eof:
        raise ValueError("a compressed block does not end where it should")
    return values
