"""The states of a material with *scatter*, that is, with keys that are random in every cell; and their probabilities.

The *kinds* of cell are the reference cell, which is kind 0, and the defects. The first states are those kinds with
the *stated* values, which the material itself gives. Each kind then has a state for each node of a quadrature rule
over the keys that affect it. The last states belong to rules of lower order, which serve to estimate that rule's error.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from pydantic import BaseModel

from defect_homog.base.arrays import Floats
from defect_homog.base.model import BadKey, match_name, suggest
from defect_homog.material.cell import Cell, Defect, with_balls
from defect_homog.material.interfaces import Cap
from defect_homog.material.laws import Scatter, Value, rule_of
from defect_homog.material.placement import (
    completed,
    with_defaults,
)
from defect_homog.material.quadrature import combined
from defect_homog.material.shapes import Ball, Shape

type KeyPath = tuple[str | int, ...]  #: such as ("cell", "shapes", 0, "center")

MAX_STATES = 600
#: A rule's default order is _ORDER. To save states, it is _LOW_ORDER for a 3-vector, or over _FEW_KEYS keys.
_ORDER, _LOW_ORDER, _FEW_KEYS = 3, 2, 3
#: A cap lies on a ball whose centre and radius are this close to its own, relative to the radius.
_SAME_BALL = 1e-6
_WHICH_KEYS = 'name a number of a shape, a phase, an interface or a crack, as in "cell.shapes.0.radius"'


class Composite(Protocol):
    """What this module needs of a Material."""

    @property
    def physics(self) -> str: ...
    @property
    def phases(self) -> Mapping[str, Any]: ...
    @property
    def cell(self) -> Cell: ...
    @property
    def defects(self) -> tuple[Defect, ...]: ...
    @property
    def scatter(self) -> tuple[Scatter, ...]: ...


@dataclass(frozen=True)
class Variable:
    """A [[scatter]] table, with its key found in the material."""

    law: Scatter
    path: KeyPath
    stated: Value
    kinds: frozenset[int]  #: the kinds of cell that it affects
    order: int


class State(NamedTuple):
    kind: int
    cell: Cell  #: before the defect's `replace`
    phases: Mapping[str, Any]


class Comparison(NamedTuple):
    """Two rules, by their numbers, that differ only in that the second is one order lower in this variable."""

    variable: int
    higher: int
    lower: int


@dataclass(frozen=True, eq=False)
class Nodes:
    """The states that the quadrature rules give, and their probabilities under each rule."""

    states: list[tuple[int, tuple[tuple[int, Value], ...]]]  #: each one's kind, and the variables that it changes
    probabilities: Floats  #: (rules, kinds, states): of each state, in a cell of each kind. Rule 0 is the material's.
    comparisons: list[Comparison]


def variables_of(material: Composite) -> tuple[Variable, ...]:
    """The material's random variables. Raises BadKey for a key that the material lacks."""
    found, material = [], _with_defaults(material) if material.scatter else material
    for i, law in enumerate(material.scatter):
        try:
            path, stated = _find(material, law.key)
        except ValueError as error:
            raise BadKey(f"scatter[{i}].key", str(error)) from None
        kinds = frozenset(kind for kind in range(1 + len(material.defects)) if _affects(material, path, kind))
        is_costly = len(stated) > 2 or len(material.scatter) > _FEW_KEYS
        found.append(Variable(law, path, stated, kinds, law.order or (_LOW_ORDER if is_costly else _ORDER)))
    return tuple(found)


def nodes_of(material: Composite) -> Nodes:
    return _nodes(variables_of(material), 1 + len(material.defects))


def all_states(material: Composite) -> list[State]:
    variables = variables_of(material)
    return [
        state_with(material, kind, [(variables[i].path, value) for i, value in changes])
        for kind, changes in _nodes(variables, 1 + len(material.defects)).states
    ]


def state_with(material: Composite, kind: int, changes: Sequence[tuple[KeyPath, Value]]) -> State:
    """A kind of cell with other values of some keys, and with every coordinate of its shapes worked out.

    A cap that lies on a ball moves and grows with it. Concentric shapes, such as a fibre and its coat, move together.
    """
    changed = filled = _with_defaults(material)
    for path, value in (*changes, *_followers(filled, changes)):
        changed = _with_value(changed, path, value)
    cell = _cell_of(changed, kind)
    if changes and cell.cracks:
        stated = _cell_of(filled, kind)
        balls = (ball_under(crack, stated) for crack in stated.cracks)
        cracks = (
            crack if i is None else crack.model_copy(update=cell.shapes[i].model_dump(include={"center", "radius"}))
            for crack, i in zip(cell.cracks, balls, strict=True)
        )
        cell = cell.model_copy(update={"cracks": tuple(cracks)})
    return State(kind, cell, changed.phases)


def _cell_of(material: Composite, kind: int) -> Cell:
    cell = material.defects[kind - 1].applied_to(material.cell) if kind else material.cell
    return with_balls(completed(cell), material.cell)


def _listed_shapes(material: Composite) -> Iterator[tuple[KeyPath, Shape]]:
    """Each shape of the cell and of the defects, with its path."""
    lists: dict[KeyPath, tuple[Shape, ...] | None] = {("cell", "shapes"): material.cell.shapes}
    for k, defect in enumerate(material.defects):
        lists |= {("defects", k, "shapes"): defect.shapes, ("defects", k, "add"): defect.add}
    return (((*path, i), shape) for path, shapes in lists.items() for i, shape in enumerate(shapes or ()))


def _with_defaults(material: Composite) -> Composite:
    """The material with a stated value for each key that its shapes omit, so that such a key can scatter too."""
    for path, shape in _listed_shapes(material):
        if (filled := with_defaults(shape, material.cell)) is not shape:
            material = _replaced(material, path, lambda _, filled=filled: filled)  # type: ignore[misc]
    return material


def _followers(material: Composite, changes: Sequence[tuple[KeyPath, Value]]) -> Iterator[tuple[KeyPath, Value]]:
    """The changes that move the shapes that are concentric with a moved one, unless their own centres scatter.

    A shape leads those in its own list. Unless a defect adds it, it also leads those that are added to that list.
    """
    shapes = dict(_listed_shapes(material)) if changes else {}
    for path, value in (change for change in changes if "center" in change[0]):
        leader, key = path[: (split := path.index("center"))], path[split:]
        for other, shape in shapes.items() if leader in shapes else ():
            is_added = other[-2] == "add" and leader[:-1] in (("cell", "shapes"), (*other[:2], "shapes"))
            is_led = other != leader and (other[:-1] == leader[:-1] or is_added)
            if is_led and dict(shape).get("center") == dict(shapes[leader])["center"]:
                laws = (one.path[: len(other) + 1] for one in variables_of(material))
                yield from [((*other, *key), value)] * ((*other, "center") not in laws)


def ball_under(crack: Any, cell: Cell) -> int | None:
    """The index in `cell.shapes` of the ball on which a crack lies, or None unless the crack is a cap on one."""
    for i, ball in enumerate(cell.shapes if isinstance(crack, Cap) else ()):
        if isinstance(ball, Ball):
            misfit = np.abs(np.subtract([*ball.center, ball.radius], [*crack.center, crack.radius])).max()
            if misfit < _SAME_BALL * ball.radius:
                return i
    return None


@lru_cache(maxsize=16)
def _nodes(variables: tuple[Variable, ...], kinds: int) -> Nodes:
    # Each variable in turn has its order lowered twice. So successive rules differ in one variable only, and get small
    # quickly. Vectors and low orders come first, since their rules shrink most.
    orders, comparisons = [[one.order for one in variables]], []
    turns = sorted(range(len(variables)), key=lambda i: (-len(variables[i].stated), variables[i].order))
    for i in np.repeat(turns, 2).tolist():
        one, order = variables[i], orders[-1][i]
        if order > 1 and rule_of(one.law, one.stated, one.order).order is not None:
            comparisons.append(Comparison(i, len(orders) - 1, len(orders)))
            orders.append([*orders[-1][:i], order - 1, *orders[-1][i + 1 :]])
    numbers: dict[Any, int] = {(kind, ()): kind for kind in range(kinds)}
    probabilities = np.zeros((len(orders), kinds, kinds + MAX_STATES))
    for rule, kind in np.ndindex(probabilities.shape[:2]):
        own = [i for i, one in enumerate(variables) if kind in one.kinds]
        rules = [rule_of(variables[i].law, variables[i].stated, orders[rule][i]) for i in own]
        found = combined(rules, MAX_STATES)
        for nodes, weight in zip(*found, strict=True) if found else ():
            values = ((i, tuple(one.nodes[node].tolist())) for i, one, node in zip(own, rules, nodes, strict=True))
            state = (kind, tuple((i, value) for i, value in values if value != variables[i].stated))
            probabilities[rule, kind, min(numbers.setdefault(state, len(numbers)), MAX_STATES)] += weight
        if found is None or len(numbers) > MAX_STATES:
            raise BadKey("scatter", f"needs more than {MAX_STATES} states of the cell; use fewer keys, or lower orders")
    return Nodes(list(numbers), probabilities[..., : len(numbers)], comparisons)


def _find(material: Composite, key: str) -> tuple[KeyPath, Value]:
    """The path to a key, in the material's own spelling, and its stated value."""
    path: list[str | int] = []
    value: Any = {"phases": material.phases, "cell": material.cell, "defects": material.defects}
    for part in re.findall(r"[^.\[\]]+", key):
        entries: Any = dict(value) if isinstance(value, BaseModel | Mapping) else value
        where = ".".join(map(str, path))
        if isinstance(entries, dict):
            given = [name for name, entry in entries.items() if entry is not None]
            if (name := match_name(part.strip(), given)) is None:
                advice = suggest(part, given) if path else _WHICH_KEYS
                raise ValueError(f"{where or 'the material'} does not state '{part}'; {advice}")
            path.append(name)
        elif isinstance(entries, tuple) and part.isdecimal() and int(part) < len(entries):
            path.append(int(part))
        else:
            size = f"has {len(entries)} items, counted from 0" if isinstance(entries, tuple) else "is a single value"
            raise ValueError(f"{where} {size}, so it has no '{part}'")
        value = entries[path[-1]]
        if path[-1] == "shapes" and isinstance(value, tuple) and any(one.type == "table" for one in value):
            raise ValueError("the shapes of a cell with a table cannot scatter; name a key of a phase or an interface")
    numbers = value if isinstance(value, tuple) else (value,)
    is_of_a_part = path[:1] == ["phases"] or any(isinstance(step, int) for step in path[2:-1])
    if not (is_of_a_part and "lattice" not in path[1:2] and numbers and all(type(one) is float for one in numbers)):
        raise ValueError(f"{key} cannot scatter; {_WHICH_KEYS}")
    return tuple(path), numbers


def _affects(material: Composite, path: KeyPath, kind: int) -> bool:
    """Whether a key affects a kind of cell.

    A defect depends on its own keys, those it inherits from the cell, and its phases'.
    """
    defect = material.defects[kind - 1] if kind else Defect()
    if path[0] == "defects":
        return path[1] == kind - 1
    if path[0] == "cell":
        return getattr(defect, str(path[1])) is None
    cell, phases = defect.applied_to(material.cell), material.phases
    held = phases if cell.background is None else [cell.background, *(shape.phase for shape in cell.shapes)]
    replaced = {match_name(old, phases): match_name(new, phases) for old, new in defect.replace.items()}
    return path[1] in {replaced.get(name, name) for name in (match_name(one, phases) for one in held)}


def _with_value(material: Composite, path: KeyPath, value: Value) -> Composite:
    """The material with another value of a key. A radius then takes the place of the shape's `fraction`."""
    if path[-1] == "radius" and path[-3] in ("shapes", "add"):
        material = _replaced(material, (*path[:-1], "fraction"), lambda _: None)
    return _replaced(material, path, lambda old: value if isinstance(old, tuple) else value[0])


def _replaced(node: Any, path: KeyPath, change: Callable[[Any], Any]) -> Any:
    """A copy of nested models, dictionaries and tuples, with the entry at the path changed. It is not validated."""
    if not path:
        return change(node)
    step, rest = path[0], path[1:]
    if isinstance(step, int):
        return (*node[:step], _replaced(node[step], rest, change), *node[step + 1 :])
    if isinstance(node, BaseModel):
        return node.model_copy(update={step: _replaced(getattr(node, step), rest, change)})
    return {**node, step: _replaced(node[step], rest, change)}
