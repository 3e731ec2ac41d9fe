"""Abaqus and CalculiX input decks: nodes, elements, sets, sections and orientations, flat or as instances of parts.

An element is in one group for each of its sets, and in one for the material of the last section that covers it.
Sets are resolved after the whole deck is read, so a set may come before its elements, or before the sets that it names.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.decoding.limits import check_mesh_numbers
from defect_homog.meshing.decoding.numbers import whole
from defect_homog.meshing.files.readers.abaqus_orientations import axes_of
from defect_homog.meshing.files.readers.abaqus_syntax import KeywordBlock, keyword_blocks
from defect_homog.meshing.files.readers.contents import (
    SECTION_AXES,
    ElementBlock,
    Group,
    MeshFile,
    Numbering,
    numbered_points,
)

log = logging.getLogger(__name__)

#: Patterns for the names of element types, by dimension. Each captures the number of nodes.
_FAMILIES = {
    1: re.compile(r"(?:T[23]D|DCC?1D|AC1D)(\d)"),
    2: re.compile(r"(?:CP[ES]G?|[DA]CC?2D|EMC2D|D?C?G?AX|D?S|STRI|(?:SF)?M3D|R3D)(\d)"),
    3: re.compile(r"(?:[DA]?CC?|Q|EMC|F)3D(\d+)"),
}
_BEAM = re.compile(r"B[23](\d)")
#: The possible numbers of nodes of each shape, by dimension.
_SHAPES: dict[int, dict[str, tuple[int, ...]]] = {
    1: {"interval": (2, 3)},
    2: {"triangle": (3, 6), "quadrilateral": (4, 8, 9)},
    3: {"tetrahedron": (4, 10), "pyramid": (5, 13), "prism": (6, 15), "hexahedron": (8, 20, 27)},
}
#: Keywords that compute nodes or elements from others. They are refused.
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
#: Gmsh's name for a group that has only a number.
_NUMBERED = re.compile(r"Physical(?:Line|Surface|Volume)(\d+)")
#: Precedes the name of a set of the assembly, since a part may have a set of the same name.
_ASSEMBLY = "assembly."

#: Element numbers, a range of them, or the name of another set.
type _Member = Ints | range | str


@dataclass
class _Part:
    """A part, an instance of one, or what the deck defines outside both. Names of sets are in capitals."""

    nodes: list[Floats] = field(default_factory=list)  #: each (nodes, 4): a number and three coordinates
    elements: list[tuple[str, Ints]] = field(default_factory=list)  #: a shape, and (elements, 1 + nodes)
    sets: dict[str, list[_Member]] = field(default_factory=lambda: defaultdict(list))
    sections: list[tuple[str, str, str]] = field(default_factory=list)  #: a set, its material and its orientation
    placement: Floats = field(default_factory=lambda: np.empty(0))  #: see `_placed`
    orientations: dict[str, KeywordBlock] = field(default_factory=dict)
    distributions: dict[str, KeywordBlock] = field(default_factory=dict)

    def instance(self, placement: Floats) -> "_Part":
        sets = defaultdict(list, {name: list(members) for name, members in self.sets.items()})
        named = dict(self.orientations), dict(self.distributions)
        return _Part(list(self.nodes), list(self.elements), sets, list(self.sections), placement, *named)

    @property
    def size(self) -> int:
        return sum(table.size for table in self.nodes) + sum(table.size for _, table in self.elements)


def read(data: bytes, path: Path) -> MeshFile:
    instances, spellings = _read_deck(data, path)
    points, blocks, first_node = list[Floats]([np.empty((0, 3))]), list[ElementBlock](), 0
    is_oriented = any(orientation for part in instances for *_, orientation in part.sections)
    for part in instances:
        table = np.concatenate([np.empty((0, 4)), *part.nodes])
        numbering, own = numbered_points(whole(table[:, 0]), table[:, 1:])
        blocks += _blocks(part, spellings, numbering, first_node, partial(_axes, part, own, path, is_oriented))
        points.append(_placed(own, part.placement))
        first_node += len(own)
    return MeshFile(np.concatenate(points), blocks)


def _read_deck(data: bytes, path: Path) -> tuple[list[_Part], dict[str, str]]:
    """The instances that have elements, with the assembly's sets and sections; and each set's name as it is spelled."""
    model = part = _Part()
    parts, instances, model_sets, size = dict[str, _Part](), {"": model}, [], 0
    spellings: dict[str, str] = {}
    for block in keyword_blocks(data, path):
        name, elset = block.options.get("NAME", "").upper(), block.options.get("ELSET", "")
        if elset and block.keyword in ("ELEMENT", "ELSET"):
            spellings.setdefault(elset.upper(), elset)
        match block.keyword:
            case "PART":
                part = parts[name] = _Part()
            case "INSTANCE":
                part = instances[name] = parts[block.options["PART"].upper()].instance(block.numbers())
                check_mesh_numbers(size := size + part.size)
            case "ENDPART" | "ENDINSTANCE":
                part = model
            case "NODE" if block.options.get("SYSTEM", "R").upper() == "R":
                part.nodes.append(block.table(4))
            case "ELEMENT":
                _add_elements(part, block)
            case "ELSET" if part is model:
                model_sets.append(block)
            case "ELSET":
                part.sets[block.options["ELSET"].upper()] += _members(block)
            case keyword if keyword.endswith("SECTION") and elset and "MATERIAL" in block.options:
                orientation = block.options.get("ORIENTATION", "").upper()
                part.sections.append((elset.upper(), block.options["MATERIAL"], orientation))
            case "ORIENTATION":
                part.orientations[name] = block
            case "DISTRIBUTION":
                part.distributions[name] = block
            case keyword if keyword == "NODE" or (keyword in _GENERATORS and block.data.strip()):
                raise InputError(f"uses *{keyword} to compute nodes or elements; write the deck with all listed")
    if not any(one.elements for one in instances.values()) and len(parts) == 1:  # a part without an assembly
        instances = parts

    # Outside the parts, all sets are the assembly's. Each instance gets its share of them.
    model.sets = defaultdict(list, {_ASSEMBLY + name: members for name, members in model.sets.items()})
    for block in model_sets:
        _distribute_assembly_set(block, instances, model)
    sections, model.sections = [(_ASSEMBLY + name, material, axes) for name, material, axes in model.sections], []
    for one in instances.values():
        one.sections += sections
        one.orientations, one.distributions = (
            model.orientations | one.orientations,
            model.distributions | one.distributions,
        )
    for name in sorted(set().union(*map(_names_used, instances.values())) - spellings.keys()):
        log.warning("%s: the element set %s is used but never defined, and counts as empty", path.name, name)
    return [one for one in instances.values() if one.elements], spellings


def _add_elements(part: _Part, block: KeywordBlock) -> None:
    name = block.options["TYPE"].upper()
    if name.startswith(("COH", "GK")):
        raise InputError(f"has interface elements ({name}); mesh the interface as a thin phase, or leave them out")
    if (kind := _shape_and_node_count(name)) is None:
        log.warning("elements of type %s are no solids that are known here, and were left out", name)
        return
    shape, count = kind
    values = whole(block.numbers())
    if len(values) % (1 + count):
        raise ValueError(f"some element of type {name} has not {count} nodes")
    table = values.reshape(-1, 1 + count)
    part.elements.append((shape, table[:, [0, 1, 3, 2]] if kind == ("interval", 3) else table))
    if block.options.get("ELSET"):
        part.sets[block.options["ELSET"].upper()].append(table[:, 0])


def _shape_and_node_count(element_type: str) -> tuple[str, int] | None:
    if beam := _BEAM.match(element_type):
        return "interval", 2 if beam[1] == "1" else 3
    for d, family in _FAMILIES.items():
        for shape, counts in _SHAPES[d].items():
            if (found := family.match(element_type)) and int(found[1]) in counts:
                return shape, int(found[1])
    return None


def _members(block: KeywordBlock) -> list[_Member]:
    if "GENERATE" in block.options:
        return [range(first, last + 1, max(step, 1)) for first, last, step in whole(block.table(3)).tolist()]
    if not re.search(rb"[^\d\s,]", block.data):
        return [whole(block.numbers())]
    return [_member(word) for word in block.words()]


def _member(word: str) -> _Member:
    return np.array([int(word)], np.int64) if word.isdecimal() else word


def _distribute_assembly_set(block: KeywordBlock, instances: dict[str, _Part], model: _Part) -> None:
    """Add each member of a set of the assembly to the instance that it names, as in "fibre-1.12" or by INSTANCE=."""
    name = _ASSEMBLY + block.options["ELSET"].upper()
    owner = instances[block.options["INSTANCE"].upper()] if "INSTANCE" in block.options else model
    for member in _members(block):
        instance, _, local = member.partition(".") if isinstance(member, str) else ("", "", "")
        if local and instance in instances:
            instances[instance].sets[name].append(_member(local))
        elif isinstance(member, str) and owner is model:
            for one in instances.values():
                one.sets[name].append(_ASSEMBLY + member)
        else:
            owner.sets[name].append(member)


def _names_used(part: _Part) -> set[str]:
    members = (member for listed in part.sets.values() for member in listed if isinstance(member, str))
    return {name.removeprefix(_ASSEMBLY) for name in (*members, *(name for name, *_ in part.sections))}


def _in_set(part: _Part, name: str, numbers: Ints) -> Ints:
    """The indices into the sorted element `numbers` of the members of this set, and of any sets that it names."""
    found, waiting, seen = [np.empty(0, np.int64)], [name], {name}
    while waiting:
        for member in part.sets.get(waiting.pop(), ()):
            if isinstance(member, str):
                waiting += {member} - seen
                seen.add(member)
            elif isinstance(member, range):
                places = np.arange(*numbers.searchsorted([member.start, member.stop]))
                found.append(places[(numbers[places] - member.start) % member.step == 0])
            else:
                places = numbers.searchsorted(member).clip(max=len(numbers) - 1)
                found.append(places[numbers[places] == member])
    return np.unique(np.concatenate(found))


def _blocks(
    part: _Part,
    spellings: dict[str, str],
    nodes: Numbering,
    first_node: int,
    axes: Callable[[Ints, Ints, Ints], dict[str, Floats]],
) -> Iterator[ElementBlock]:
    """Yield, for each kind of element, one block of them all, one for each set, and one for each section's material."""
    kinds = defaultdict(list)
    for shape, table in part.elements:
        if len(table):
            kinds[shape, table.shape[1]].append(table)
    for (shape, _), tables in kinds.items():
        table = np.concatenate(tables)
        numbers, first = np.unique(table[:, 0], return_index=True)
        elements = first_node + nodes.indices(table[:, 1:])
        yield ElementBlock(shape, elements)
        for key in part.sets:
            name = spellings[key.removeprefix(_ASSEMBLY)]
            number = int(numbered[1]) if (numbered := _NUMBERED.fullmatch(name)) else None
            yield ElementBlock(shape, elements[first[_in_set(part, key, numbers)]], (Group(name, number),))
        section_of = np.full(len(numbers), -1)
        for section, (key, *_) in enumerate(part.sections):
            section_of[_in_set(part, key, numbers)] = section
        for section in np.unique(section_of[section_of >= 0]):
            yield ElementBlock(shape, elements[first[section_of == section]], (Group(part.sections[section][1]),))
        if arrays := axes(numbers, elements[first] - first_node, section_of):
            yield ElementBlock(shape, elements[first], arrays=arrays)


def _axes(
    part: _Part, points: Floats, path: Path, is_oriented: bool, numbers: Ints, elements: Ints, section_of: Ints
) -> dict[str, Floats]:
    """Arrays (elements, 6) of axes 1 and 2: that of the sections, or if none of the deck's has one, each *ORIENTATION.

    An orientation turns with its instance. A section without one has the global axes.
    """

    def turned(name: str, chosen: Mask | slice) -> Floats:
        centres = points[elements[chosen]].mean(axis=1)
        own = axes_of(part.orientations.get(name), part.distributions, numbers[chosen], centres, path).reshape(-1, 3)
        return (_placed(own, part.placement) - _placed(0 * own, part.placement)).reshape(-1, 6)

    if not is_oriented:
        return {block.options["NAME"]: turned(name, slice(None)) for name, block in part.orientations.items() if name}
    names = np.array([*(orientation for *_, orientation in part.sections), ""])[section_of]
    axes = np.tile(np.eye(2, 3).ravel(), (len(numbers), 1))
    for name in np.unique(names[names != ""]).tolist():
        axes[names == name] = turned(name, names == name)
    return {SECTION_AXES: axes}


def _placed(points: Floats, placement: Floats) -> Floats:
    """Position an instance.

    `placement` is a translation, then two points on an axis and an angle about it in degrees.
    """
    if len(placement):
        points = points + np.pad(placement[:3], (0, 3))[:3]
    if len(placement) > 3:
        start, end, (angle,) = np.split(placement[3:], [3, 6])
        turn = Rotation.from_rotvec(angle * (end - start) / np.linalg.norm(end - start), degrees=True)
        points = start + turn.apply(points - start)
    return points
