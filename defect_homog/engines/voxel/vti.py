"""VTK's format for images, written a few layers at a time so that no array is ever held whole."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defect_homog.base.arrays import Floats
from defect_homog.base.output_files import check_writable, replacing

#: Arrays by name, each (n,) or (n, components), for a range along the image's last axis, with x varying fastest.
type Layers = Callable[[range], Mapping[str, NDArray[Any]]]

VOXELS_PER_BATCH = 2**19
#: A larger image is written in single precision, which halves its file.
DOUBLE_PRECISION_VOXELS = 2**20
_LENGTH = np.dtype("<u8")


def write_vti(path: Path, shape: tuple[int, ...], edges: Floats, at_nodes: Layers, in_voxels: Layers) -> None:
    """`shape` counts voxels, and `edges` (d, d) are those of one, as rows."""
    check_writable(path)
    real = np.dtype("<f8" if math.prod(shape) <= DOUBLE_PRECISION_VOXELS else "<f4")
    sections = {"PointData": (at_nodes, tuple(n + 1 for n in shape)), "CellData": (in_voxels, shape)}
    xml, places, end = [], {}, 0
    for section, (layers, counts) in sections.items():
        xml.append(f"<{section}>")
        for name, values in layers(range(1)).items():
            dtype = real if values.dtype.kind == "f" else values.dtype.newbyteorder("<")
            components, size = values[0].size, values[0].size * dtype.itemsize * math.prod(counts)
            kind = dtype.name.title().replace("Uint", "UInt")
            xml.append(
                f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" '
                f'format="appended" offset="{end}"/>'
            )
            places[name], end = (end, size, dtype), end + _LENGTH.itemsize + size
        xml.append(f"</{section}>")

    with replacing(path) as temporary, temporary.open("wb") as file:
        start = file.write(_header(shape, edges, xml).encode())
        for offset, size, _ in places.values():
            file.seek(start + offset)
            file.write(np.array(size, _LENGTH).tobytes())
        for layers, counts in sections.values():
            step = max(1, VOXELS_PER_BATCH // math.prod(counts[:-1]))
            for first in range(0, counts[-1], step):
                for name, values in layers(range(counts[-1])[first : first + step]).items():
                    offset, size, dtype = places[name]
                    file.seek(start + offset + _LENGTH.itemsize + size // counts[-1] * first)
                    file.write(np.ascontiguousarray(values, dtype).data)
        file.seek(start + end)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _header(shape: tuple[int, ...], edges: Floats, arrays: list[str]) -> str:
    d, frame = len(shape), np.eye(3)
    frame[:d, :d] = edges
    spacing = np.linalg.norm(frame, axis=1)
    extent = _words(bound for n in (*shape, 0, 0)[:3] for bound in (0, n))
    lines = (
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{_words(spacing)}" '
        f'Direction="{_words((frame.T / spacing).ravel())}">',
        f'<Piece Extent="{extent}">',
        *arrays,
        "</Piece>",
        "</ImageData>",
        '<AppendedData encoding="raw">',
        "_",
    )
    return "\n".join(lines)


def _words(numbers: Iterable[object]) -> str:
    return " ".join(map(str, numbers))
