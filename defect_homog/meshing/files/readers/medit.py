"""Medit's .mesh (text) and .meshb (binary) files: tables under keywords, with a reference number ending each row.

In a binary file, each keyword is a code, followed by the position of the next one.
"""

import re

from defect_homog.base.errors import InputError
from defect_homog.base.text_files import as_utf8
from defect_homog.meshing.decoding.numbers import NumberStream, parse, whole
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
_ORDER_SUFFIX = re.compile(rb"[pq]\d$")  #: as in "TrianglesP2"
#: The codes of keywords in a binary file.
_DIMENSION, _VERTICES, _END = 3, 4, 54
#: The shape and the number of nodes, by the code of an element keyword.
_KINDS = {
    5: ("interval", 2),
    6: ("triangle", 3),
    7: ("quadrilateral", 4),
    8: ("tetrahedron", 4),
    9: ("prism", 6),
    10: ("hexahedron", 8),
    24: ("triangle", 6),
    25: ("interval", 3),
    27: ("quadrilateral", 9),
    30: ("tetrahedron", 10),
    33: ("hexahedron", 27),
    49: ("pyramid", 5),
}


def read_text(data: bytes) -> MeshFile:
    _, *rest = _KEYWORD.split(b"\n" + re.sub(rb"#.*", b"", as_utf8(data)).lower())
    if b"meshversionformatted" not in rest[::2]:
        raise InputError("is not in Medit's format, which starts with MeshVersionFormatted; convert it to .msh or .vtu")
    points, blocks = None, []
    for keyword, body in zip(rest[::2], rest[1::2], strict=True):
        shape = _SHAPES.get(_ORDER_SUFFIX.sub(b"", keyword))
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


def read_binary(data: bytes) -> MeshFile:
    order = "<" if data.startswith(b"\1") else ">"
    magic, version = NumberStream(data, {"code": f"{order}i4"}).take("code", 2)
    if magic != 1 or not 1 <= version <= 4:
        raise ValueError("it does not start as a binary Medit file")
    sizes = {"code": "i4", "real": "f8" if version > 1 else "f4", "position": "i8" if version > 2 else "i4"}
    types = {kind: order + size for kind, size in (sizes | {"int": "i8" if version > 3 else "i4"}).items()}
    position, d, points, blocks = 8, 3, None, []
    while position < len(data) and (code := (stream := NumberStream(data[position:], types)).one("code")) != _END:
        following = stream.one("position")
        if code == _DIMENSION:
            d = stream.one("code")
        elif code == _VERTICES:
            points = stream.rows(stream.one("int"), ("real", d), ("int", 1))[0]
        elif code in _KINDS:
            shape, count = _KINDS[code]
            nodes, references = stream.rows(stream.one("int"), ("int", count), ("int", 1))
            blocks.append(ElementBlock(shape, nodes - 1, arrays={"medit:ref": references[:, 0]}))
        position = following if following > position else len(data)
    if points is None:
        raise ValueError("it has no vertices")
    return MeshFile(points, blocks)
