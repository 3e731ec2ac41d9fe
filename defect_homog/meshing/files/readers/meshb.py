"""Medit's binary .meshb files: each keyword is a code, followed by the place of the next one."""

from defect_homog.meshing.decoding.numbers import NumberStream
from defect_homog.meshing.files.readers.contents import ElementBlock, MeshFile

_DIMENSION, _VERTICES, _END = 3, 4, 54
#: By code: a shape, and its count of nodes.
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


def read(data: bytes) -> MeshFile:
    order = "<" if data.startswith(b"\1") else ">"
    one, version = NumberStream(data, {"code": f"{order}i4"}).take("code", 2)
    if one != 1 or not 1 <= version <= 4:
        raise ValueError("it does not start as a binary Medit file")
    sizes = {"code": "i4", "real": "f8" if version > 1 else "f4", "place": "i8" if version > 2 else "i4"}
    types = {kind: order + size for kind, size in (sizes | {"int": "i8" if version > 3 else "i4"}).items()}
    at, d, points, blocks = 8, 3, None, []
    while at < len(data) and (code := (stream := NumberStream(data[at:], types)).one("code")) != _END:
        following = stream.one("place")
        if code == _DIMENSION:
            d = stream.one("code")
        elif code == _VERTICES:
            points = stream.rows(stream.one("int"), ("real", d), ("int", 1))[0]
        elif code in _KINDS:
            shape, count = _KINDS[code]
            nodes, references = stream.rows(stream.one("int"), ("int", count), ("int", 1))
            blocks.append(ElementBlock(shape, nodes - 1, arrays={"medit:ref": references[:, 0]}))
        at = following if following > at else len(data)
    if points is None:
        raise ValueError("it has no vertices")
    return MeshFile(points, blocks)
