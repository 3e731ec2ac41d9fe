"""Read versions 4.0 and 4.1 of Gmsh's .msh format.

Elements belong to *entities* (points, curves, surfaces and volumes), and entities to numbered physical groups.
"""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.decoding.numbers import NumberStream
from defect_homog.meshing.files.readers import msh2
from defect_homog.meshing.files.readers.msh_sections import Elements, PeriodicEntry, Sections, kind_of


def nodes(sections: Sections) -> Iterator[tuple[Ints, Floats]]:
    for stream, dimension, _, parametric, count in _blocks(sections, "Nodes"):
        coordinates = ("real", 3 + (dimension if parametric else 0))
        if sections.version < 4.1:
            numbers, points = stream.rows(count, ("int", 1), coordinates)
        else:
            numbers, (points,) = stream.take("size", count), stream.rows(count, coordinates)
        yield numbers.ravel(), points[:, :3]


def elements(sections: Sections) -> Iterator[Elements]:
    """The elements, sorted by entity, which is the order that Gmsh keeps them in."""
    physicals, found = _physical_groups(sections), []
    for stream, dimension, entity, kind, count in _blocks(sections, "Elements"):
        (table,) = stream.rows(count, ("int" if sections.version < 4.1 else "size", 1 + kind_of(kind)[1]))
        groups = physicals.get((dimension, entity), ())
        found.append((entity, Elements(kind, table[:, 0], table[:, 1:], groups, np.full(count, entity))))
    return (block for _, block in sorted(found, key=lambda pair: pair[0]))


def periodic_entries(sections: Sections) -> Iterator[PeriodicEntry]:
    if sections.version < 4.1:
        yield from msh2.periodic_entries(sections)
        return
    for stream in sections.streams("Periodic"):
        for _ in range(stream.one("size")):
            dimension, entity, _ = stream.take("int", 3).tolist()
            yield PeriodicEntry(
                dimension, entity, stream.listed("real"), stream.rows(stream.one("size"), ("size", 2))[0]
            )


def _blocks(sections: Sections, name: str) -> Iterator[tuple[NumberStream, int, int, int, int]]:
    """For each block of a section, yield the stream at its data, and its dimension, entity, type and length."""
    old = sections.version < 4.1
    for stream in sections.streams(name):
        for _ in range(stream.take("size", 2 if old else 4)[0]):
            first, second, kind = stream.take("int", 3).tolist()
            dimension, entity = (second, first) if old else (first, second)
            yield stream, dimension, entity, kind, stream.one("size")


def _physical_groups(sections: Sections) -> dict[tuple[int, int], tuple[int, ...]]:
    """The physical groups of each (dimension, entity). An entity of a partition inherits those of its parent."""
    physicals: dict[tuple[int, int], tuple[int, ...]] = {}
    for name, partitioned in (("Entities", False), ("PartitionedEntities", True)):
        for stream in sections.streams(name):
            if partitioned:
                stream.one("size")
                stream.rows(stream.one("size"), ("int", 2))  # the ghost entities
            for dimension, count in enumerate(stream.take("size", 4)):
                for _ in range(count):
                    entity, inherited = stream.one("int"), None
                    if partitioned:
                        inherited = physicals.get((stream.one("int"), stream.one("int")))
                        stream.listed("int")  # skips the partitions
                    stream.take("real", 6 if dimension or sections.version < 4.1 else 3)  # skips the bounding box
                    own = tuple(stream.listed("int").tolist())
                    physicals[dimension, entity] = inherited or own
                    if dimension:
                        stream.listed("int")  # skips the bounding entities
    return physicals
