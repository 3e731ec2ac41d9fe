"""Medit's .mesh files, in text: tables under keywords, with a reference number at the end of each row."""

import re

from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.numbers import parse, whole
from defect_homog.meshing.files.readers.contents import ElementBlock, MeshFile

_SHAPES = {
    b"edges": "interval",
    b"triangles": "triangle",
    b"quadrilaterals": "quadrilateral",
    b"tetrahedra": "tetrahedron",
    b"hexahedra": "hexahedron",
    b"hexaedra": "hexahedron",
    b"prisms": "prism",
    b"pyramids": "pyramid",
}
_KEYWORD = re.compile(rb"\s([a-z]{3}\w*)")
_ORDER = re.compile(rb"[pq]\d$")


def read(data: bytes) -> MeshFile:
    _, *rest = _KEYWORD.split(b"\n" + re.sub(rb"#.*", b"", as_utf8(data)).lower())
    if b"meshversionformatted" not in rest[::2]:
        raise InputError("is not in Medit's format, which starts with MeshVersionFormatted; convert it to .msh or .vtu")
    points, blocks = None, []
    for keyword, body in zip(rest[::2], rest[1::2], strict=True):
        shape = _SHAPES.get(_ORDER.sub(b"", keyword))
        if (shape or keyword == b"vertices") and (values := parse(body))[0]:
            count = whole(values[:1])[0]
            if (len(values) - 1) % count:
                raise ValueError(f"its {keyword.decode()} are not as many as it announces")
            table = values[1:].reshape(count, -1)
            if shape:
                blocks.append(ElementBlock(shape, whole(table[:, :-1]) - 1, arrays={"medit:ref": table[:, -1]}))
            else:
                points = table[:, :-1]
    if points is None:
        raise ValueError("it has no vertices")
    return MeshFile(points, blocks)
