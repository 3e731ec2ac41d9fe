"""What the versions of Gmsh's .msh format share: the division into sections, and the element types."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.decoding.numbers import NumberStream

#: Gmsh's number for each kind of element up to order 3, by shape and count of nodes.
_TYPES = {
    "point": {1: 15},
    "interval": {2: 1, 3: 8, 4: 26},
    "triangle": {3: 2, 6: 9, 9: 20, 10: 21},
    "quadrilateral": {4: 3, 8: 16, 9: 10, 12: 39, 16: 36},
    "tetrahedron": {4: 4, 10: 11, 16: 137, 20: 29},
    "hexahedron": {8: 5, 20: 17, 27: 12, 32: 99, 64: 92},
    "prism": {6: 6, 15: 18, 18: 13, 24: 111, 40: 90},
    "pyramid": {5: 7, 13: 19, 14: 14, 21: 125, 30: 118},
}
KINDS = {number: (shape, count) for shape, numbers in _TYPES.items() for count, number in numbers.items()}
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")
_HEADER = re.compile(rb"\s*(\d+\.?\d*)\s+([01])\s+(\d+)[ \t\r]*\n?(.{4})?", re.DOTALL)


class Elements(NamedTuple):
    """Elements of one type and the same physical groups, with the file's own numbers."""

    kind: int  #: Gmsh's element type
    numbers: Ints  #: (n,)
    nodes: Ints  #: (n, nodes per element)
    physicals: tuple[int, ...]  #: the numbers of their physical groups
    entities: Ints  #: (n,): the curve, surface or volume that holds each


class PeriodicEntry(NamedTuple):
    """One entry of $Periodic."""

    dimension: int
    entity: int
    affine: Floats  #: the 4 x 4 affine map, flat; or empty
    pairs: Ints  #: (pairs, 2): an image, and the node that it is the image of


def kind_of(number: int) -> tuple[str, int]:
    """The shape and the number of nodes of one of Gmsh's element types."""
    if number not in KINDS:
        raise InputError(f"has elements of Gmsh's type {number}; save it with ordinary elements of order 1 to 3")
    return KINDS[number]


class Sections:
    """The text or bytes between each $Name and $EndName, with the file's version and its binary types, if any."""

    def __init__(self, data: bytes) -> None:
        self.bodies: dict[str, list[bytes]] = defaultdict(list)
        for name, body in _split(data):
            self.bodies[name].append(body)
        self.version, self.binary = 1.0, None
        if "NOD" in self.bodies:  # version 1 has no $MeshFormat
            return
        header = _HEADER.match(b"".join(self.bodies["MeshFormat"][:1]))
        if header is None:
            raise ValueError("its $MeshFormat is not a version, 0 or 1, and a size")
        self.version = float(header[1])
        if header[2] == b"1":
            order = ">" if header[4] == (1).to_bytes(4, "big") else "<"
            self.binary = {"int": f"{order}i4", "size": f"{order}i{int(header[3])}", "real": f"{order}f8"}

    def streams(self, name: str) -> Iterator[NumberStream]:
        """Yield a stream for each section of this name. The caller must read each to its end."""
        for body in self.bodies[name]:
            stream = NumberStream(body, self.binary)
            yield stream
            stream.finish()

    def counted(self, *names: str) -> Iterator[tuple[int, NumberStream]]:
        """Yield the count and a stream for each section that starts with a count in text, even in a binary file."""
        for body in (body for name in names for body in self.bodies[name]):
            count, _, rest = body.lstrip().partition(b"\n")
            stream = NumberStream(rest, self.binary)
            yield int(count), stream
            stream.finish()


def _split(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _START.search(data, position):
        name = start[1]
        end = data.find((b"$END" if name in (b"NOD", b"ELM") else b"$End") + name, start.end())
        if end < 0:
            if name in (b"MeshFormat", b"Nodes", b"Elements", b"Entities", b"PhysicalNames", b"NOD", b"ELM"):
                raise ValueError(f"it is cut short in ${name.decode()}")
            position = start.end()
            continue
        yield name.decode(), data[start.end() : end]
        position = end + 1
