"""VTK's unstructured grids, from a .vtu or a legacy .vtk file, in any number of pieces."""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.meshing.decoding.numbers import whole
from defect_homog.meshing.decoding.vtk_dataset import VtkDataset, VtkPiece
from defect_homog.meshing.files.readers.contents import POLYGONS, ElementBlock, MeshFile
from defect_homog.meshing.orientations import COMPONENTS

_POLYGON, _PIXEL, _VOXEL = 7, 8, 11
#: VTK's numbers for the cell types of each shape: linear, quadratic and Lagrange ones.
_TYPES = {
    "point": (0, 1, 2),
    "interval": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (_PIXEL, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (_VOXEL, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, 74),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_REFUSED = {6: "triangle strips", _POLYGON: "polygons of more than four sides", 42: "polyhedra"}
#: A pixel or voxel lists its vertices row by row. This order goes round each quadrangle instead.
_CYCLIC = [0, 1, 3, 2, 4, 5, 7, 6]


def read(dataset: VtkDataset) -> MeshFile:
    kind, pieces = dataset
    if kind != "UnstructuredGrid":
        raise InputError(f"holds {kind}; save it as an unstructured grid, as ParaView's Merge Blocks makes")
    points, blocks = np.empty((0, 3)), list[ElementBlock]()
    for piece in pieces:
        if int(piece.attributes["NumberOfCells"]):
            blocks += _blocks(piece, len(points))
            (array,) = piece.arrays["Points"].values()
            own = array.values(int(piece.attributes["NumberOfPoints"])).reshape(-1, array.components)
            points = np.concatenate([points, np.pad(own, ((0, 0), (0, 3 - array.components)))])
    return MeshFile(points, blocks)


def _blocks(piece: VtkPiece, first_node: int) -> Iterator[ElementBlock]:
    cells = {name.lower(): array for name, array in piece.arrays["Cells"].items()}
    rows = piece.attributes["NumberOfCells"]
    types, ends = (whole(cells[name].values(int(rows))) for name in ("types", "offsets"))
    nodes, counts = first_node + whole(cells["connectivity"].values(int(ends[-1]))), np.diff(ends, prepend=0)
    if counts.min() < 0:
        raise ValueError("its cells' offsets are out of order")
    arrays = {
        name: one.values(len(types)).reshape((-1, one.components) if one.components > 1 else -1)
        for name, one in piece.arrays["CellData"].items()
        if one.components in (1, *COMPONENTS)
    }
    for kind in np.unique(types).tolist():
        for count in np.unique(counts[types == kind]).tolist():
            if (shape := POLYGONS.get(count) if kind == _POLYGON else _SHAPES.get(kind)) is None:
                name = _REFUSED.get(kind, f"cells of VTK's type {kind}")
                raise InputError(f"has {name}; cut them into simplices, as ParaView's Tetrahedralize does")
            chosen = np.flatnonzero((types == kind) & (counts == count))
            order = _CYCLIC[:count] if kind in (_PIXEL, _VOXEL) else np.arange(count)
            table = nodes[ends[chosen, None] - count + order]
            yield ElementBlock(shape, table, arrays={name: values[chosen] for name, values in arrays.items()})
