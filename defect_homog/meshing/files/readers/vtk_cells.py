"""VTK's cell types, which its XML and legacy formats share."""

from collections.abc import Iterator, Mapping

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.files.readers.contents import ElementBlock

_POLYLINE, _POLYGON, _PIXEL, _VOXEL = 4, 7, 8, 11
_TYPES = {
    "point": (0, 1, 2),
    "interval": (3, _POLYLINE, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (_PIXEL, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (_VOXEL, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, 74),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_POLYGONS = {3: "triangle", 4: "quadrilateral"}
_REFUSED = {6: "triangle strips", _POLYGON: "polygons of more than four sides", 42: "polyhedra"}
#: From the rows of a pixel or voxel to the way round.
_AROUND = [0, 1, 3, 2, 4, 5, 7, 6]


def blocks(
    types: Ints, starts: Ints, counts: Ints, nodes: Ints, arrays: Mapping[str, np.ndarray]
) -> Iterator[ElementBlock]:
    """Cell i is of type types[i], and has counts[i] of `nodes` from starts[i] on."""
    scalars = {name: array.ravel() for name, array in arrays.items() if array.size == len(types)}
    for kind in np.unique(types).tolist():
        for count in np.unique(counts[types == kind]).tolist():
            shape = _POLYGONS.get(count) if kind == _POLYGON else _SHAPES.get(kind)
            if shape is None:
                name = _REFUSED.get(kind, f"cells of VTK's type {kind}")
                raise InputError(
                    f"has {name}; cut them into triangles or tetrahedra, as ParaView's Tetrahedralize does"
                )
            if not 0 <= count <= len(nodes):
                raise ValueError("its cells' offsets are out of order")
            chosen = np.flatnonzero((types == kind) & (counts == count))
            order = _AROUND[:count] if kind in (_PIXEL, _VOXEL) else np.arange(count)
            table = nodes[starts[chosen, None] + order]
            yield ElementBlock(shape, table, arrays={name: array[chosen] for name, array in scalars.items()})
