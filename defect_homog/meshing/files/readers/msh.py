"""Gmsh's .msh files, as Gmsh and other programs write them.

Gmsh itself is not used to read them: it runs what it takes for a script, moves nodes to suit $Periodic, and gives
all the elements of an entity the physical tags of any one of them.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.numbers import NumberStream, whole
from defect_homog.meshing.files.readers import msh2, msh4
from defect_homog.meshing.files.readers.contents import (
    DIMENSION,
    ElementBlock,
    Group,
    MeshFile,
    Numbering,
    PeriodicLink,
    numbered_points,
)
from defect_homog.meshing.files.readers.msh_sections import Elements, PeriodicEntry, Sections, kind_of
from defect_homog.meshing.orientations import COMPONENTS

log = logging.getLogger(__name__)

_FIRST_SECTION = re.compile(rb"\s*\$(MeshFormat\s+\d|NOD\s|Comments\s)")
_BINARY = re.compile(rb"\$MeshFormat\s+[\d.]+\s+1\s")
_NAME = re.compile(r'^\s*(?:(\d)\s+)?(-?\d+)\s+"(.*)"', re.MULTILINE)
#: In version 2, Gmsh may replace each physical group by one per partition, with a name of this form.
_PARTITION_GROUP = re.compile(r"_part\{[\d,]+\}_physical\{(\d+)\}_dim\{\d\}")
#: Under NumPy 2, the converter meshio writes values as "np.float64(1.0)".
_NUMPY_SCALAR = re.compile(rb"np\.\w+\((.*)\)")
_HEAD_BYTES = 4096

type _Names = dict[tuple[int | None, int], str]
type _ElementData = tuple[str, Numbering, Floats]  #: an array's name, its elements, and its values


def is_msh(data: bytes) -> bool:
    return _FIRST_SECTION.match(as_utf8(data[:_HEAD_BYTES])) is not None


def read(data: bytes) -> MeshFile:
    sections = Sections(data if _BINARY.search(data, 0, _HEAD_BYTES) else as_utf8(data))
    if not (sections.version < 3 or sections.version in (4, 4.1)):
        raise InputError(f"has format {sections.version:g}; save it as 2.2 or 4.1")
    version = msh2 if sections.version < 3 else msh4
    nodes, elements = list(version.nodes(sections)), list(version.elements(sections))
    if not nodes or not elements:
        raise InputError("is cut short, or holds no elements; mesh the cell, and save it again")
    numbering, points = numbered_points(*map(np.concatenate, zip(*nodes, strict=True)))
    lowest = min((part.numbers.min() for part in elements if len(part.numbers)), default=1)
    names, element_data = _names(sections), list(_element_data(sections, lowest))
    blocks = [block for part in elements for block in _blocks(part, numbering.indices(part.nodes), names, element_data)]
    if sections.bodies["ElsetOrientations"] or sections.bodies["ElementOrientations"]:
        log.warning("Neper's orientations in the mesh file are not read; give each grain's phase its `euler` angles")
    links = []
    with suppress(ValueError):  # writers disagree on $Periodic, and the lattice can be found without it
        links = list(_links(version.periodic_entries(sections), numbering, points))
    return MeshFile(points, blocks, links)


def _blocks(part: Elements, nodes: Ints, names: _Names, element_data: list[_ElementData]) -> Iterator[ElementBlock]:
    """Convert a run of elements, whose `nodes` are indices from 0, to blocks with their groups and cell arrays."""
    shape = kind_of(part.kind)[0]
    arrays: dict[str, np.ndarray] = {"gmsh:geometrical": part.entities}
    arrays |= {
        name: values[numbering.indices(part.numbers)]
        for name, numbering, values in element_data
        if numbering.contains(part.numbers).all()
    }
    if part.physicals or "gmsh:physical" not in arrays:
        yield ElementBlock(shape, nodes, tuple(_group(names, DIMENSION[shape], tag) for tag in part.physicals), arrays)
        return
    tags = whole(arrays["gmsh:physical"])  # where meshio keeps them in version 4.0
    for tag in np.unique(tags).tolist():
        own = {name: array[tags == tag] for name, array in arrays.items()}
        yield ElementBlock(shape, nodes[tags == tag], (_group(names, DIMENSION[shape], tag),), own)


def _names(sections: Sections) -> _Names:
    """The physical groups' names, by dimension and tag. Version 2.0 gives no dimension."""
    text = b"\n".join(sections.bodies["PhysicalNames"]).decode(errors="replace")
    return {(int(d) if d else None, abs(int(tag))): name for d, tag, name in _NAME.findall(text) if name}


def _group(names: _Names, d: int, tag: int) -> Group:
    tag = abs(tag)  # the sign is an orientation
    if partition := _PARTITION_GROUP.fullmatch(names.get((d, tag), "")):
        tag = int(partition[1])
    return Group(names.get((d, tag), names.get((None, tag))), tag)


def _element_data(sections: Sections, lowest: int) -> Iterator[_ElementData]:
    """The arrays in $ElementData, where meshio keeps those of cells.

    `lowest` is the lowest number of an element: in version 4.0, meshio counts them from 0, but their data from 1.
    """
    for body in sections.bodies["ElementData"]:
        with suppress(ValueError, IndexError):
            headers = []
            for _ in ("strings", "reals", "integers"):
                count, body = body.split(b"\n", 1)
                *lines, body = body.split(b"\n", int(count))
                headers.append(lines)
            name, components, count = headers[0][0], int(headers[2][1]), headers[2][2]
            if components in (1, *COMPONENTS) and int(count):
                body = body if sections.binary else _NUMPY_SCALAR.sub(rb"\1", body)
                numbers, values = NumberStream(body, sections.binary).rows(int(count), ("int", 1), ("real", components))
                numbering = Numbering(numbers[:, 0] - int(lowest == 0 and numbers.min() == 1), "element")
                values = values[:, 0] if components == 1 else values
                yield name.decode(errors="replace").strip().strip('"'), numbering, values[numbering.first]


def _links(entries: Iterable[PeriodicEntry], numbering: Numbering, points: Floats) -> Iterator[PeriodicLink]:
    for entry in sorted(entries, key=lambda entry: entry.entity):
        images, sources = numbering.indices(entry.pairs[numbering.contains(entry.pairs).all(axis=1)]).T
        yield PeriodicLink(
            entry.dimension, entry.affine[3:12:4] if len(entry.affine) == 16 else None, points[images] - points[sources]
        )
