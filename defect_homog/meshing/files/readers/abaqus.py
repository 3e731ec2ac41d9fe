"""Abaqus and CalculiX input decks: nodes, elements, element sets and sections, flat or as instances of parts.

An element is in the groups of its sets, and of the material that its section names.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.decoding.numbers import whole
from defect_homog.meshing.files.readers.abaqus_cards import KeywordBlock, cards
from defect_homog.meshing.files.readers.contents import ElementBlock, Group, MeshFile, Numbering, numbered_points

log = logging.getLogger(__name__)

#: Element types, by dimension. The name holds the count of nodes.
_FAMILIES = {
    1: re.compile(r"(?:T[23]D|DCC?1D|AC1D)(\d)"),
    2: re.compile(r"(?:CP[ES]G?|[DA]CC?2D|EMC2D|D?C?G?AX|D?S|STRI|(?:SF)?M3D|R3D)(\d)"),
    3: re.compile(r"(?:[DA]?CC?|Q|EMC|F)3D(\d+)"),
}
_BEAM = re.compile(r"B[23](\d)")
_SHAPES: dict[int, dict[str, tuple[int, ...]]] = {
    1: {"interval": (2, 3)},
    2: {"triangle": (3, 6), "quadrilateral": (4, 8, 9)},
    3: {"tetrahedron": (4, 10), "pyramid": (5, 13), "prism": (6, 15), "hexahedron": (8, 20, 27)},
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
#: Gmsh's name for a group that has only a number.
_NUMBERED = re.compile(r"Physical(?:Line|Surface|Volume)(\d+)")
#: Before the name of a set of the assembly, which may well be that of a part's own set too.
_OUTER = "assembly."
_NONE = np.empty(0, np.int64)


@dataclass
class _Part:
    nodes: list[Floats] = field(default_factory=list)  #: each (nodes, 4): a number and a place
    elements: list[tuple[str, Ints]] = field(default_factory=list)  #: a shape, and (elements, 1 + nodes)
    sets: dict[str, list[Ints]] = field(default_factory=lambda: defaultdict(list))  #: by name in capitals
    materials: list[tuple[str, str]] = field(default_factory=list)  #: a set, and the material of its section

    def copy(self) -> "_Part":
        sets = defaultdict(list, {name: list(members) for name, members in self.sets.items()})
        return _Part(list(self.nodes), list(self.elements), sets, list(self.materials))


def read(data: bytes, path: Path) -> MeshFile:
    model = part = _Part()
    parts, instances, placements = {}, {"": model}, {}
    spellings: dict[str, str] = {}
    for card in cards(data, path):
        name = card.options.get("NAME", "").upper()
        if "ELSET" in card.options:
            spellings.setdefault(card.options["ELSET"].upper(), card.options["ELSET"])
        match card.keyword:
            case "PART":
                part = parts[name] = _Part()
            case "INSTANCE":
                part = instances[name] = parts[card.options["PART"].upper()].copy()
                placements[name] = card.numbers()
            case "ENDPART" | "ENDINSTANCE":
                part = model
            case "NODE" if card.options.get("SYSTEM", "R").upper() == "R":
                part.nodes.append(card.table(4))
            case "ELEMENT":
                _add_elements(part, card)
            case "ELSET":
                _add_set(part, card, instances if part is model else {})
            case keyword if keyword.endswith("SECTION") and {"ELSET", "MATERIAL"} <= card.options.keys():
                part.materials.append((card.options["ELSET"].upper(), card.options["MATERIAL"]))
                if "ORIENTATION" in card.options:
                    log.warning("%s: sections' orientations are not read; phases are in the cell's axes", path.name)
            case keyword if keyword == "NODE" or (keyword in _GENERATORS and card.data.strip()):
                raise InputError(
                    f"uses *{keyword} to compute nodes or elements; write the deck with all of them listed"
                )
    if not any(one.elements for one in instances.values()) and len(parts) == 1:  # a part without an assembly
        instances = parts
    points = np.empty((0, 3))
    blocks: list[ElementBlock] = []
    for name, one in instances.items():
        if one.elements:
            table = np.concatenate([np.empty((0, 4)), *one.nodes])
            numbering, own = numbered_points(whole(table[:, 0]), table[:, 1:])
            blocks += _blocks(one, _groups(one, model, spellings), numbering, len(points))
            points = np.concatenate([points, _placed(own, placements.get(name, np.empty(0)))])
    return MeshFile(points, blocks)


def _add_elements(part: _Part, card: KeywordBlock) -> None:
    name = card.options["TYPE"].upper()
    if name.startswith(("COH", "GK")):
        raise InputError(f"has interface elements ({name}); mesh the interface as a thin phase, or leave them out")
    if (kind := _kind(name)) is None:
        log.warning("elements of type %s are no solids that are known here, and were left out", name)
        return
    shape, count = kind
    values = whole(card.numbers())
    if len(values) % (1 + count):
        raise ValueError(f"some element of type {name} has not {count} nodes")
    table = values.reshape(-1, 1 + count)
    part.elements.append((shape, table[:, [0, 1, 3, 2]] if kind == ("interval", 3) else table))
    if "ELSET" in card.options:
        part.sets[card.options["ELSET"].upper()].append(table[:, 0])


def _kind(name: str) -> tuple[str, int] | None:
    if beam := _BEAM.match(name):
        return "interval", 2 if beam[1] == "1" else 3
    for d, family in _FAMILIES.items():
        for shape, counts in _SHAPES[d].items():
            if (found := family.match(name)) and int(found[1]) in counts:
                return shape, int(found[1])
    return None


def _add_set(part: _Part, card: KeywordBlock, instances: dict[str, _Part]) -> None:
    """Members are numbers, ranges or other sets. In the assembly they may be an instance's, as in "fibre-1.12"."""
    name, owner = card.options["ELSET"].upper(), instances.get(card.options.get("INSTANCE", "").upper(), part)

    def add(to: _Part, members: list[Ints]) -> None:
        to.sets[name if to is part else _OUTER + name].append(np.unique(np.concatenate([_NONE, *members])))

    if "GENERATE" in card.options:
        known = np.concatenate([_NONE, *(table[:, 0] for _, table in owner.elements)])
        for first, last, step in whole(card.table(3)):
            add(owner, [known[(first <= known) & (known <= last) & ((known - first) % max(step, 1) == 0)]])
    elif not re.search(rb"[^\d\s,]", card.data):
        add(owner, [whole(card.numbers())])
    else:
        for word in card.words():
            instance, _, local = word.partition(".")
            holder, member = (instances[instance], local) if local and instance in instances else (owner, word)
            add(holder, [np.array([int(member)])] if member.isdecimal() else holder.sets.get(member, []))
            for other in instances.values() if holder is part else ():
                add(other, other.sets.get(_OUTER + member, []))


def _groups(part: _Part, model: _Part, spellings: dict[str, str]) -> Iterator[tuple[tuple[Group, ...], Ints]]:
    materials = defaultdict(list)
    for key, material in part.materials + [(_OUTER + key, material) for key, material in model.materials]:
        materials[key].append(Group(material))
    for key, members in part.sets.items():
        name = spellings[key.removeprefix(_OUTER)]
        numbered = _NUMBERED.fullmatch(name)
        yield (Group(name, int(numbered[1]) if numbered else None), *materials[key]), np.concatenate(members)


def _blocks(
    part: _Part, groups: Iterator[tuple[tuple[Group, ...], Ints]], nodes: Numbering, offset: int
) -> Iterator[ElementBlock]:
    """All the elements, and then each set's again."""
    kinds = defaultdict(list)
    for shape, table in part.elements:
        kinds[shape, table.shape[1]].append(table)
    sets = list(groups)
    for (shape, _), tables in kinds.items():
        table = np.concatenate(tables)
        if len(table):
            numbering, ranks = Numbering(table[:, 0], "element"), offset + nodes.ranks(table[:, 1:])
            yield ElementBlock(shape, ranks)
            for labels, members in sets:
                yield ElementBlock(
                    shape, ranks[numbering.first[numbering.ranks(members[numbering.holds(members)])]], labels
                )


def _placed(points: Floats, placement: Floats) -> Floats:
    """An instance is moved by three numbers, and then turned about the line through two points, in degrees."""
    if len(placement):
        points = points + np.pad(placement[:3], (0, 3))[:3]
    if len(placement) > 3:
        start, end, (angle,) = np.split(placement[3:], [3, 6])
        turn = Rotation.from_rotvec(angle * (end - start) / np.linalg.norm(end - start), degrees=True)
        points = start + turn.apply(points - start)
    return points
