"""Find each element's phase in a mesh file, by its groups or by a cell array; and find the array of material axes."""

import logging
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.model import match_name, suggest
from defect_homog.meshing.decoding.numbers import is_whole
from defect_homog.meshing.files.readers.contents import SECTION_AXES, ElementBlock, Group
from defect_homog.meshing.orientations import NO_ORIENTATION, warn_of_unused

log = logging.getLogger(__name__)

#: In version 2 of Gmsh's format, the tag of an element that is in no group.
_UNTAGGED = Group(None, 0)
#: The prefixes of arrays that programs add for their own use. They hold the phases only if `dataset` names one.
_BOOKKEEPING = ("gmsh:geometrical", "gmsh:bounding_entities", "vtk")
_MOST_NAMED = 8  #: the most labels that a message lists


def grouped(blocks: list[ElementBlock], phases: Sequence[str], dataset: str | None) -> list[ElementBlock]:
    """Return blocks whose groups give the phases: the file's own groups, or else one for each value of a cell array.

    A mesh that has neither is all of one phase, if there is only one.
    """
    names = sorted({name for block in blocks for name, array in block.arrays.items() if array.ndim == 1})
    if dataset is not None:
        if (chosen := match_name(dataset, names)) is None:
            raise InputError(
                f"has no cell array '{dataset}'; " + (suggest(dataset, names) if names else "remove `dataset`")
            )
        if not is_whole(_values(blocks, chosen)):
            raise InputError(f"its array '{chosen}' holds fractions, where a phase needs a whole number")
    elif (
        any(group != _UNTAGGED for block in blocks for group in block.groups)
        or (chosen := _phase_array(blocks, names, phases)) is None
    ):
        is_bare = all(group == _UNTAGGED for block in blocks for group in block.groups)
        return (
            [replace(block, groups=(Group(phases[0]),)) for block in blocks] if is_bare and len(phases) == 1 else blocks
        )
    found = []
    for block in blocks:
        if chosen not in block.arrays:
            found.append(replace(block, groups=()))
            continue
        values = block.arrays[chosen].astype(np.int64)
        order = np.argsort(values, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            arrays = {name: array[run] for name, array in block.arrays.items() if array.ndim > 1}
            found.append(ElementBlock(block.shape, block.nodes[run], (Group(None, int(values[run[0]])),), arrays))
    return found


def _values(blocks: list[ElementBlock], name: str) -> np.ndarray:
    return np.concatenate([block.arrays[name] for block in blocks if name in block.arrays])


def _phase_array(blocks: list[ElementBlock], names: list[str], phases: Sequence[str]) -> str | None:
    """The array of phases: the only one of integers, or the one with the most distinct values, if all are phases."""
    if "gmsh:physical" in names:
        return "gmsh:physical"
    arrays = {name: _values(blocks, name) for name in names if not name.startswith(_BOOKKEEPING)}
    arrays = {name: values for name, values in arrays.items() if is_whole(values)}
    if len(arrays) <= 1:
        return next(iter(arrays), None)
    labels = {name: np.unique(values).astype(np.int64).astype(str) for name, values in arrays.items()}
    counts = {name: len(found) for name, found in labels.items() if np.isin(found, phases).all()}
    best = [name for name, count in counts.items() if count == max(counts.values())]
    if not best or any(not np.array_equal(arrays[name], arrays[best[0]]) for name in best):
        raise InputError(f"its phases could be in any of the arrays {', '.join(best or arrays)}; name one as `dataset`")
    log.warning("the phases were taken from the array '%s' among %s; `dataset` chooses", best[0], ", ".join(arrays))
    return best[0]


def orientation_array(blocks: list[ElementBlock], wanted: str | None) -> str | None:
    """The name of the array of orientations that applies, if any. `wanted` is the study's `cell.orientation`."""
    components = {name: array.shape[1] for block in blocks for name, array in block.arrays.items() if array.ndim > 1}
    if wanted is None:
        if SECTION_AXES in components:
            return SECTION_AXES
        warn_of_unused(components, tuple(name for name in components if _are_unit_vectors(_values(blocks, name))))
        return None
    if (chosen := match_name(wanted, components)) is None and wanted != NO_ORIENTATION:
        advice = suggest(wanted, list(components)) if components else "remove cell.orientation"
        raise InputError(f"has no cell array '{wanted}' of several components; {advice}")
    return chosen


def _are_unit_vectors(values: np.ndarray) -> bool:
    """Or else zero, though not all of them."""
    vectors = values.astype(float).reshape(-1, 3 if values.shape[1] % 3 == 0 else values.shape[1])
    lengths = np.hypot.reduce(vectors[vectors.any(axis=1)], axis=1)
    return bool(len(lengths)) and np.allclose(lengths, 1, rtol=0, atol=1e-3)


class GroupPhases:
    """Maps a file's groups to phases, by name or else by number.

    A number does not count if another group has it as its name.
    """

    def __init__(self, blocks: list[ElementBlock], phases: Sequence[str]) -> None:
        self._phases = phases
        groups = {group for block in blocks for group in block.groups}
        named = {group: self._match(group.name) for group in groups}
        free = set(phases) - set(named.values())
        self._of = {
            group: name or (str(group.number) if group.number is not None and str(group.number) in free else None)
            for group, name in named.items()
        }

    def of(self, groups: Collection[Group]) -> set[int]:
        """The indices in [phases] of these groups' phases."""
        return {self._phases.index(name) for group in groups if (name := self._of[group]) is not None}

    def refusal(self, groups: Collection[Group], place: str) -> InputError:
        """The error for an element at `place` whose groups give it no phase, or several."""
        if not groups:
            return InputError(
                f"the element at {place} is in no physical group or element set, and no cell array of whole "
                "numbers labels it; make one group per phase"
            )
        if self.of(groups):
            called = _quoted([group for group in groups if self._of[group]])
            return InputError(f"the region {called} matches several entries of [phases]; keep one")
        advice = f"add it to [phases], which has {', '.join(self._phases)}"
        if list(groups) == [_UNTAGGED]:
            advice += "; Gmsh gives that tag when there are no physical groups, and in format 2.2 with Mesh.SaveAll"
        if "\ufffd" in _quoted(groups):
            advice = "its name is not UTF-8, so save the file as UTF-8"
        return InputError(f"the label {_quoted(groups)} has no phase; {advice}")

    def _match(self, name: str | None) -> str | None:
        return match_name(unicodedata.normalize("NFC", name.strip()), self._phases) if name else None


def _quoted(groups: Collection[Group]) -> str:
    labels = dict.fromkeys(f"'{label}'" for group in groups for label in group if label is not None)
    return " / ".join(list(labels)[:_MOST_NAMED])
