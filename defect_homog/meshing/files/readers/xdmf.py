"""Read a mesh from XDMF, with its arrays in the file or in an HDF5 file beside it.

DOLFINx writes a mesh as one grid and its labels as another, which lists the elements again on the first one's nodes.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.limits import check_mesh_numbers, referenced_file
from defect_homog.meshing.decoding.numbers import parse, whole
from defect_homog.meshing.files.readers.contents import POLYGONS, ElementBlock, MeshFile

#: The shape and the default number of nodes, by the start of a topology's name. A suffix, as in "tri_6", overrides it.
_SHAPES = {
    "polyvertex": ("point", 1),
    "polyline": ("interval", 2),
    "edge": ("interval", 3),
    "tri": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "tet": ("tetrahedron", 4),
    "pyramid": ("pyramid", 5),
    "wedge": ("prism", 6),
    "hex": ("hexahedron", 8),
}
#: The code that precedes each element of a mixed topology. Those from 1 to 3 are followed by a count of nodes too.
_CODES = {
    **{1: "polyvertex", 2: "polyline", 3: "polygon", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge", 9: "hex"},
    **{34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10", 39: "pyramid_13", 40: "wedge_15"},
    **{41: "wedge_18", 48: "hex_20", 50: "hex_27", 51: "hex_64"},
}
_MAX_REFERENCES = 8  #: the longest chain of data items that refer to each other


def read(data: bytes, path: Path) -> MeshFile:
    root = ElementTree.fromstring(as_utf8(data).decode(errors="replace").lstrip())
    file = _Arrays(root, path)
    grid_points: Floats = np.empty((0, 3))
    points = grid_points
    blocks: list[ElementBlock] = []
    for series in root.iterfind(".//Grid[@CollectionType='Temporal']"):
        for later in series.findall("Grid")[1:]:
            series.remove(later)
    topology = None
    for grid in root.iter("Grid"):  # a grid without a topology or a geometry includes those of the one before
        geometry, own = grid.find("Geometry"), grid.find("Topology")
        topology = topology if own is None else own
        if topology is None or grid.find("Grid") is not None:
            continue
        kind = _type(topology, "TopologyType")
        if kind.endswith("mesh"):
            raise InputError("holds a structured grid; give its array as cell.image")
        if geometry is not None and not np.array_equal(found := file.points(geometry), grid_points):
            points, grid_points = np.concatenate([points, found]), found
        arrays = {
            node.get("Name", ""): file.array(node).ravel()
            for node in grid.iterfind("Attribute[DataItem]")
            if node.get("Center", "").lower() == "cell"
        }
        nodes = whole(file.array(topology)).ravel()
        parts = list(_elements(kind, int(topology.get("NodesPerElement", 0)), nodes))
        count, offset = sum(len(table) for _, _, table in parts), len(points) - len(grid_points)
        tables = {name: array.reshape(count, -1) for name, array in arrays.items() if count and not len(array) % count}
        for shape, chosen, table in parts:
            own_arrays = {
                name: array[chosen, 0] if array.shape[1] == 1 else array[chosen] for name, array in tables.items()
            }
            blocks.append(ElementBlock(shape, table + offset - int(topology.get("BaseOffset", 0)), arrays=own_arrays))
    return MeshFile(points, blocks)


def _type(node: Element, key: str) -> str:
    return node.get(key, node.get("Type", "")).lower()


def _shape_and_node_count(name: str, stated: int) -> tuple[str, int]:
    """Interpret a topology's name. `stated` is the file's node count for a polyvertex, polyline or polygon, or 0."""
    if name == "polygon" and stated in POLYGONS:
        return POLYGONS[stated], stated
    for start, (shape, count) in _SHAPES.items():
        if name.startswith(start):
            count = int(name.rpartition("_")[2]) if "_" in name else count
            return shape, stated if stated > 0 and name.startswith("poly") else count
    raise InputError(f"has elements of the kind '{name}'; cut them into triangles or tetrahedra")


def _elements(name: str, stated: int, values: Ints) -> Iterator[tuple[str, Ints, Ints]]:
    """For each kind of element in a topology: its shape, its elements' places in the topology, and their nodes."""
    if name != "mixed":
        shape, count = _shape_and_node_count(name, stated)
        yield shape, np.arange(len(values) // count), values.reshape(-1, count)
        return
    kind_of = cache(lambda code, stated: _shape_and_node_count(_CODES.get(code, f"code {code}"), stated))
    view, position, found = values.data, 0, defaultdict[tuple[str, int], list[tuple[int, int]]](list)
    places = itertools.count()
    while position < len(view):
        is_counted = 1 <= view[position] <= 3
        kind = kind_of(view[position], view[position + 1] if is_counted else 0)
        found[kind].append((next(places), position + 1 + is_counted))
        position += 1 + is_counted + kind[1]
    for (shape, count), listed in found.items():
        chosen, starts = np.array(listed).T
        if starts[-1] + count > len(values):
            raise ValueError("its topology is cut short")
        yield shape, chosen, values[starts[:, None] + np.arange(count)]


class _Arrays:
    """The file's data items, which hold their numbers, or name a dataset in HDF5, or refer to another item."""

    def __init__(self, root: Element, path: Path) -> None:
        self._root, self._path = root, path

    def points(self, geometry: Element) -> Floats:
        kind = _type(geometry, "GeometryType") or "xyz"
        if kind not in ("x", "xy", "xyz", "x_y", "x_y_z"):
            raise InputError(f"has a geometry of the kind '{kind}'; save it as an unstructured grid")
        d = len(kind.replace("_", ""))
        columns = [self._item(item).ravel() for item in geometry.iterfind("DataItem")]
        return np.pad(np.column_stack(columns).reshape(-1, d).astype(float), ((0, 0), (0, 3 - d)))

    def array(self, owner: Element) -> np.ndarray:
        return self._item(owner.findall("DataItem")[0])

    def _item(self, item: Element) -> np.ndarray:
        for _ in range(_MAX_REFERENCES):
            if reference := item.get("Reference"):
                target = (item.text or "") if reference == "XML" else reference
                item = self._root.findall(re.sub(r"^/Xdmf", ".", target.strip()))[0]
        form, kind = item.get("Format", "XML").upper(), item.get("ItemType", "Uniform")
        if form not in ("XML", "HDF") or kind.lower() != "uniform":
            raise InputError(f"has an array of the kind {form}, {kind}; save it with plain arrays, as HDF or XML")
        if form == "XML":
            return parse((item.text or "").encode())
        name, _, key = (item.text or "").strip().rpartition(":")
        return _dataset(referenced_file(self._path, name), key)


def _dataset(path: Path, key: str) -> np.ndarray:
    with h5py.File(path, "r") as node:
        for part in filter(None, key.split("/")):
            if not isinstance(node, h5py.Group) or not isinstance(node.get(part, getlink=True), h5py.HardLink):
                raise InputError(f"needs {key}, which {path.name} lacks or only links to")
            node = node[part]
        if not isinstance(node, h5py.Dataset):
            raise ValueError(f"{key} is not an array")
        if node.external or node.is_virtual:
            raise InputError(f"needs {key}, which {path.name} keeps in other files; copy it in")
        check_mesh_numbers(node.size)
        if node.size and not node.id.get_storage_size():
            raise InputError(f"needs {key}, for which {path.name} declares {node.size:,} numbers and holds none")
        return np.asarray(node[()])
