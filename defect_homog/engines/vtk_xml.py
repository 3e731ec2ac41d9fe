"""Write VTK's XML files (.vtu and .vti) with raw appended data, in batches, so that no array need be held whole."""

from collections.abc import Iterable, Mapping
from html import escape
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.output_files import check_writable, replacing

#: Arrays by name, each (rows,) or (rows, components).
type Arrays = dict[str, np.ndarray]

#: The type of the count of bytes that precedes each array.
_LENGTH = np.dtype("<u8")


def write_vtk(
    path: Path,
    kind: str,
    dataset: Mapping[str, ArrayLike],
    piece: Mapping[str, ArrayLike],
    sections: Iterable[tuple[str, int, Iterable[Arrays]]],
    real: str = "<f8",
) -> None:
    """Write a dataset of one piece, with floating-point numbers of the type `real`.

    `kind` is the dataset's XML element, such as "ImageData", and `dataset` and `piece` hold XML attributes. A section
    is an element of the piece, such as "CellData", with a count of rows and the consecutive batches of those rows.
    If the count is 0, there is one batch, whose arrays may differ in length.
    """
    check_writable(path)
    xml = [
        '<?xml version="1.0"?>',
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        _tag(kind, dataset),
        _tag("Piece", piece),
    ]
    layouts, end = [], 0
    for section, rows, batches in sections:
        first, places = next(batches := iter(batches)), {}
        xml.append(f"<{section}>")
        for name, values in first.items():
            dtype = np.dtype(real) if values.dtype.kind == "f" else values.dtype.newbyteorder("<")
            size = (rows or len(values)) * values[0].size * dtype.itemsize
            attributes = {"Name": name, "type": dtype.name.title().replace("Uint", "UInt"), "format": "appended"}
            components = {"NumberOfComponents": values[0].size} if values.ndim > 1 else {}
            xml.append(_tag("DataArray", {**attributes, **components, "offset": end}) + "</DataArray>")
            places[name], end = (end, size, dtype), end + _LENGTH.itemsize + size
        xml.append(f"</{section}>")
        layouts.append((places, chain([first], batches)))
    xml += ["</Piece>", f"</{kind}>", '<AppendedData encoding="raw">', "_"]

    with replacing(path) as temporary, temporary.open("wb") as file:
        start = file.write("\n".join(xml).encode())
        for places, batches in layouts:
            positions = {}
            for name, (offset, size, _) in places.items():
                positions[name] = file.seek(start + offset) + file.write(np.array(size, _LENGTH).tobytes())
            for batch in batches:
                for name, values in batch.items():
                    file.seek(positions[name])
                    positions[name] += file.write(np.ascontiguousarray(values, places[name][2]).data)
        file.seek(start + end)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _tag(name: str, attributes: Mapping[str, ArrayLike]) -> str:
    pairs = (f' {key}="{escape(" ".join(map(str, np.ravel(value))))}"' for key, value in attributes.items())
    return f"<{name}{''.join(pairs)}>"
