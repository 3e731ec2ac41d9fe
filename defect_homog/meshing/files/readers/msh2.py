"""Read versions 1 and 2 of Gmsh's .msh format. An element is listed once for each physical group that it is in.

An element's first two *tags* are the numbers of its physical group and of its entity (its surface or volume).
"""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.decoding.numbers import NumberStream
from defect_homog.meshing.files.readers.msh_sections import Elements, PeriodicEntry, Sections, kind_of


def nodes(sections: Sections) -> Iterator[tuple[Ints, Floats]]:
    for count, stream in sections.counted("Nodes", "NOD"):
        numbers, points = stream.rows(count, ("int", 1), ("real", 3))
        yield numbers[:, 0], points
    for count, stream in sections.counted("ParametricNodes"):
        for _ in range(count):
            number, point, entity = stream.rows(1, ("int", 1), ("real", 3), ("int", 2))
            stream.take("real", entity[0, 0] % 3)  # skips the parameters: one on a curve, and two on a surface
            yield number[0], point


def elements(sections: Sections) -> Iterator[Elements]:
    """The elements, sorted by entity, which is the order that Gmsh keeps them in."""
    for count, stream in sections.counted("Elements", "ELM"):
        values = stream.rest("int")
        kinds, numbers, tags, first_nodes = _locate(values, count, sections).T
        physicals, entities = (np.where(first_nodes - tags > i, values.take(tags + i, mode="clip"), 0) for i in (0, 1))
        order = np.lexsort((physicals, entities, kinds))
        breaks = np.flatnonzero(np.diff(kinds[order]) | np.diff(physicals[order])) + 1
        for run in np.split(order, breaks) if count else ():
            kind, physical = int(kinds[run[0]]), int(physicals[run[0]])
            table = values[first_nodes[run, None] + np.arange(kind_of(kind)[1])]
            yield Elements(kind, values[numbers[run]], table, (physical,), entities[run])


def _locate(values: Ints, count: int, sections: Sections) -> Ints:
    """(elements, 4): each element's type, and where its number, its tags and its nodes start."""
    found: list[int] = []
    view, position, left_in_run = values.data, 0, 0
    for _ in range(count):
        if position + 3 > len(view):
            raise ValueError("it holds fewer elements than it announces")
        number = position
        if not sections.binary:
            kind = view[position + 1]
            tags, tag_count = (position + 2, 3) if sections.version < 2 else (position + 3, view[position + 2])
        else:
            if not left_in_run:  # one header precedes each run of elements of one type
                (kind, left_in_run, tag_count), number = view[position : position + 3], position + 3
            tags, left_in_run = number + 1, left_in_run - 1
        if tag_count < 0:
            raise ValueError("an element has a negative count of tags")
        found += kind, number, tags, tags + tag_count
        position = tags + tag_count + kind_of(kind)[1]
    if position != len(view):
        raise ValueError("its elements are not as many, or as long, as it announces")
    return np.array(found, dtype=np.int64).reshape(-1, 4)


def periodic_entries(sections: Sections) -> Iterator[PeriodicEntry]:
    """The entries of $Periodic, which is text even in a binary file."""
    for body in sections.bodies["Periodic"]:
        # The optional word "Affine" precedes 16 numbers. It is read as a count of -1, and the true count follows them.
        stream = NumberStream(body.replace(b"Affine", b"-1"), None)
        for _ in range(stream.one("int")):
            dimension, entity, _, count = stream.take("int", 4).tolist()
            affine = stream.take("real", 16 if count < 0 else 0)
            yield PeriodicEntry(
                dimension, entity, affine, stream.rows(stream.one("int") if count < 0 else count, ("int", 2))[0]
            )
