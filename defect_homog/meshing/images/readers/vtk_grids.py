"""What VTK's two formats share: a grid of points, with arrays on its cells or on the points themselves."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.images.readers.stored_image import (
    Chunk,
    StoredImage,
    choose_array,
    spacing_and_directions,
    with_components,
)

_DAMASK_LABELS = "material"


@dataclass(frozen=True)
class GridArray:
    name: str
    on_cells: bool
    components: int
    dtype: np.dtype
    chunks: Callable[[], Iterable[Chunk]]


def voxel_counts(points: Sequence[int], on_cells: bool) -> list[int]:
    """Along x, y, z. Each value is a voxel, whether it sits on a cell or on a point."""
    if len(points) != 3 or min(points) < 1:
        raise InputError(f"declares a grid of {' x '.join(map(str, points)) or 'no'} points")
    return [max(n - on_cells, 1) for n in points]


def stored_image(arrays: Sequence[GridArray], points: Sequence[int], steps: Floats, cell: Cell) -> StoredImage:
    """`steps` (3, 3) lead from a point to its neighbours along x, y and z."""
    by_name = {array.name: array for array in sorted(arrays, key=lambda array: array.on_cells)}
    scalars = [name for name, array in by_name.items() if array.components == 1]
    obvious = _DAMASK_LABELS if _DAMASK_LABELS in scalars else scalars[0] if len(scalars) == 1 else None
    array = by_name[choose_array(dict.fromkeys(by_name, ()), cell.dataset or obvious)]
    counts = voxel_counts(points, array.on_cells)
    d = 2 if points[2] == 1 and cell.known_dimension != 3 else 3
    shape, channels = with_components(counts[:d][::-1], array.components, array.dtype)
    spacing, directions = spacing_and_directions(steps[:d])
    return StoredImage(shape, array.dtype, array.chunks(), spacing=spacing, directions=directions, channels=channels)
