"""VTK's images, from a .vti or a legacy .vtk file. Each value is a voxel, whether it sits on a cell or on a point."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import check_memory
from defect_homog.meshing.decoding.vtk_dataset import VtkArray
from defect_homog.meshing.decoding.vtk_legacy import decode_legacy
from defect_homog.meshing.decoding.vtk_xml import decode_xml
from defect_homog.meshing.images.readers.stored_image import (
    Chunk,
    StoredImage,
    choose_array,
    spacing_and_directions,
    with_components,
)
from defect_homog.meshing.images.readers.streams import file_size, parsed
from defect_homog.meshing.orientations import warn_of_unused

#: The array in which the crystal plasticity code DAMASK keeps its labels. It is the default if present.
_DAMASK_LABELS = "material"


def read(path: Path, cell: Cell) -> StoredImage:
    check_memory(2 * file_size(path), "its contents")
    data = path.read_bytes()
    kind, pieces = decode_xml(data) if data[:1024].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"<" else decode_legacy(data)
    if kind != "ImageData":
        raise InputError(f"is a VTK file of the type {kind}, not ImageData or STRUCTURED_POINTS; resample it")
    attributes = pieces[0].attributes
    extent, piece_extent = (
        np.array(attributes.get(key, attributes["WholeExtent"]).split(), int) for key in ("WholeExtent", "Extent")
    )
    if len(pieces) > 1 or not np.array_equal(extent, piece_extent):
        raise InputError("should hold one piece that fills its whole extent; save it from a single process")
    points = (extent[1::2] - extent[::2] + 1).tolist()
    if len(points) != 3 or min(points) < 1:
        raise InputError(f"declares a grid of {' x '.join(map(str, points)) or 'no'} points")

    on_cells = pieces[0].arrays["CellData"]
    arrays = {name: one for name, one in (pieces[0].arrays["PointData"] | on_cells).items() if name != "vtkGhostType"}
    scalars = [name for name, array in arrays.items() if array.components == 1]
    default = _DAMASK_LABELS if _DAMASK_LABELS in scalars else scalars[0] if len(scalars) == 1 else None
    name = choose_array(dict.fromkeys(arrays, ()), cell.dataset or default)
    if cell.orientation is None:
        warn_of_unused({other: one.components for other, one in arrays.items() if other != name})
    array, d = arrays[name], 2 if points[2] == 1 and cell.known_dimension != 3 else 3
    voxels = [max(n - (name in on_cells), 1) for n in points[:d]]
    shape, channels = with_components(voxels[::-1], array.components, array.dtype)

    lengths = np.array(attributes.get("Spacing", "1 1 1").split(), float).reshape(3, 1)
    columns = np.array(attributes.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float).reshape(3, 3)
    with np.errstate(all="raise"):
        steps = lengths * columns.T
    spacing, directions = spacing_and_directions(steps[:d])
    return StoredImage(shape, array.dtype, _chunks(array), spacing=spacing, directions=directions, channels=channels)


def _chunks(array: VtkArray) -> Iterator[Chunk]:
    yield from parsed(map(bytes, array.chunks()), array.dtype) if array.is_text else array.chunks()
