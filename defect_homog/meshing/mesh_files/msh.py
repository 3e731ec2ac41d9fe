"""Gmsh's .msh files, as Gmsh and other programs write them.

Gmsh itself is no reader for them: it runs what it takes for a script, moves nodes to suit $Periodic, and gives
all the elements of an entity the physical tags of any one of them.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from defect_homog.arrays import Floats
from defect_homog.errors import InputError
from defect_homog.meshing.mesh_files import msh2, msh4
from defect_homog.meshing.mesh_files.contents import DIMENSION, Block, Contents, Group, Link, Numbering, numbered_points
from defect_homog.meshing.mesh_files.msh_sections import Sections, Tie, kind_of
from defect_homog.meshing.mesh_files.numbers import Stream
from defect_homog.text_files import as_utf8

_FIRST_SECTION = re.compile(rb"\s*\$(MeshFormat\s+\d|NOD\s|Comments\s)")
_BINARY = re.compile(rb"\$MeshFormat\s+[\d.]+\s+1\s")
_NAME = re.compile(r'^\s*(?:(\d)\s+)?(-?\d+)\s+"(.*)"', re.MULTILINE)
#: In version 2, Gmsh may replace each group by one group per partition, named so.
_SHARE = re.compile(r"_part\{[\d,]+\}_physical\{(\d+)\}_dim\{\d\}")
_HEAD_BYTES = 4096


def is_msh(data: bytes) -> bool:
    return _FIRST_SECTION.match(as_utf8(data[:_HEAD_BYTES])) is not None


def read(data: bytes) -> Contents:
    sections = Sections(data if _BINARY.search(data, 0, _HEAD_BYTES) else as_utf8(data))
    if not (sections.version < 3 or sections.version in (4, 4.1)):
        raise InputError(f"has format {sections.version:g}; save it as 2.2 or 4.1")
    version = msh2 if sections.version < 3 else msh4
    nodes, elements = list(version.nodes(sections)), list(version.elements(sections))
    if not nodes or not elements:
        raise InputError("is cut short, or holds no elements; mesh the cell, and save it again")
    numbering, points = numbered_points(*map(np.concatenate, zip(*nodes, strict=True)))
    names, views, blocks = _names(sections), list(_views(sections)), []
    for part in elements:
        shape = kind_of(part.kind)[0]
        groups = tuple(_group(names, DIMENSION[shape], abs(tag)) for tag in part.physicals)
        arrays = {name: values[of.ranks(part.numbers)] for name, of, values in views if of.holds(part.numbers).all()}
        blocks.append(Block(shape, numbering.ranks(part.nodes), groups, arrays | {"gmsh:geometrical": part.entities}))
    links = []
    with suppress(ValueError):  # the outline tells the lattice too, and writers disagree about this section
        links = list(_links(version.ties(sections), numbering, points))
    return Contents(points, blocks, links)


def _names(sections: Sections) -> dict[tuple[int | None, int], str]:
    """By dimension and tag. Version 2.0 gives no dimension."""
    text = b"\n".join(sections.bodies["PhysicalNames"]).decode(errors="replace")
    return {(int(d) if d else None, abs(int(tag))): name for d, tag, name in _NAME.findall(text) if name}


def _group(names: dict[tuple[int | None, int], str], d: int, tag: int) -> Group:
    if share := _SHARE.fullmatch(names.get((d, tag), "")):
        tag = int(share[1])
    return Group(names.get((d, tag), names.get((None, tag))), tag)


def _views(sections: Sections) -> Iterator[tuple[str, Numbering, Floats]]:
    """The scalars in $ElementData, where meshio keeps cell arrays. Others are no concern of ours."""
    for body in sections.bodies["ElementData"]:
        with suppress(ValueError, IndexError):
            headers = []
            for _ in ("strings", "reals", "integers"):
                count, body = body.split(b"\n", 1)
                *lines, body = body.split(b"\n", int(count))
                headers.append(lines)
            name, components, count = headers[0][0], int(headers[2][1]), headers[2][2]
            if components == 1 and int(count):
                numbers, values = Stream(body, sections.binary).rows(int(count), ("int", 1), ("real", 1))
                numbering = Numbering(numbers[:, 0], "element")
                yield name.decode(errors="replace").strip().strip('"'), numbering, values[numbering.first, 0]


def _links(ties: Iterable[Tie], numbering: Numbering, points: Floats) -> Iterator[Link]:
    for tie in sorted(ties, key=lambda tie: tie.entity):
        images, sources = numbering.ranks(tie.pairs[numbering.holds(tie.pairs).all(axis=1)]).T
        yield Link(
            tie.dimension, tie.affine[3:12:4] if len(tie.affine) == 16 else None, points[images] - points[sources]
        )
