"""Refuse a [[scatter]] table whose distribution (*law*) can give an impossible cell, and report the valid range.

A key's *stated* value is the one that the material gives it. Its *part* is the phase, shape, interface or crack that
holds it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, product

import numpy as np
from pydantic import ValidationError

from defect_homog.base.arrays import Floats
from defect_homog.base.model import BadKey
from defect_homog.material.cell import Cell, unit_cell
from defect_homog.material.lattices import COINCIDENT_POINTS, Reach
from defect_homog.material.laws import Value, check_suits, ends_of
from defect_homog.material.scatter import (
    Composite,
    KeyPath,
    Variable,
    ball_under,
    nodes_of,
    state_with,
    variables_of,
)
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.phases import is_pore, varies

#: An angle is tried at this many values, since the worst of them need not be at an end of its range.
_ANGLES = 37
#: The most combinations of extreme values that are tried for one shape or phase. Every node is checked in any case.
_MAX_COMBINATIONS = 2000
#: The end of the valid range is found by this many bisections, and reported with this many digits.
_BISECTIONS, _DIGITS = 40, 4


def check_scatter(material: Composite, d: int | None) -> None:
    """Raise BadKey unless every law suits its key, and gives a valid cell when combined with the earlier laws.

    If d is None, since the cell's file has not been read yet, only the keys are checked.
    """
    variables = variables_of(material)
    for i, variable in enumerate(variables):
        try:
            _check_key(material, variable, variables[:i])
            check_suits(variable.law, variable.stated)
            if d:
                _check_extremes(material, d, variable, [one for one in variables[:i] if _part(one) == _part(variable)])
        except BadKey as error:
            raise BadKey(f"scatter[{i}].{error.key}", error.problem) from None
    for _, changes in nodes_of(material).states:
        for i in {_part(variables[i]): i for i, _ in changes}.values():
            if d and (fault := _fault(material, d, variables[i], [(variables[j].path, value) for j, value in changes])):
                raise BadKey(f"scatter[{i}]", f"at some of its values {fault}; narrow the law")


def _part(variable: Variable) -> KeyPath:
    """The path to the phase, shape, interface or crack that holds the key."""
    return variable.path[: {"phases": 2, "cell": 3, "defects": 4}[str(variable.path[0])]]


def _check_key(material: Composite, variable: Variable, earlier: Sequence[Variable]) -> None:
    path, (*_, table, place) = variable.path, _part(variable)
    for i, other in enumerate(earlier):
        if all(one == two for one, two in zip(path, other.path, strict=False)):
            raise BadKey("key", f"already follows the law of scatter[{i}]; keep one of the two")
        if _part(other) == _part(variable) and {path[-1], other.path[-1]} == {"radius", "fraction"}:
            raise BadKey("key", f"the size of this shape already follows scatter[{i}]; keep one of the two")
    if not variable.kinds:
        raise BadKey("key", f"no cell holds the phase '{place}', so this would change nothing")
    if table == "cracks" and {"center", "radius"} & set(path):
        for cell in (state_with(material, kind, []).cell for kind in variable.kinds):
            if (ball := ball_under(cell.cracks[int(place)], cell)) is not None:
                raise BadKey("key", f"this cap lies on shapes[{ball}], and follows it; let that ball scatter instead")


def _check_extremes(material: Composite, d: int, variable: Variable, others: Sequence[Variable]) -> None:
    """Check a variable's extreme values, combined with those of the `others` in the same part."""
    law, stated = variable.law, np.array(variable.stated)
    choices = ([(one.path, tuple(value.tolist())) for value in _extremes(material, one)] for one in others)
    combinations = list(islice(product(*choices), _MAX_COMBINATIONS))

    def fault_at(value: Floats) -> str | None:
        own = (variable.path, tuple(value.tolist()))
        return next(filter(None, (_fault(material, d, variable, [*rest, own]) for rest in combinations)), None)

    if fault := fault_at(stated):
        cure = "a cell can vary only what lies within it, so draw that inside the cell"
        raise BadKey("key", f"as it is stated, {fault}; {cure}")
    faults = [(value, fault) for value in _extremes(material, variable) if (fault := fault_at(value))]
    if not faults:
        return
    together = f", together with the law of {' and '.join(one.law.key for one in others)}" * bool(others)
    if law.radius:
        share = min(_valid_fraction(fault_at, stated, value) for value, _ in faults)
        limit = f"the largest radius that fits is {_rounded_inward(share * law.radius, 0):g}"
        raise BadKey("radius", f"within {law.radius:g} of its stated value, {faults[0][1]}{together}; {limit}")
    value, fault = min(faults, key=lambda one: float(np.abs(one[0] - stated).max()))
    shown = ", ".join(f"{number:.6g}" for number in value)
    if len(stated) > 1 or not np.isfinite([value, stated]).all():
        raise BadKey("values", f"at {f'[{shown}]' if len(stated) > 1 else shown}, {fault}{together}; remove that value")
    end = float((stated + _valid_fraction(fault_at, stated, value) * (value - stated))[0])
    key, word = ("high", "largest") if value[0] > stated[0] else ("low", "smallest")
    limit = f"the {word} value that fits is {_rounded_inward(end, stated[0]):g}"
    if abs(end) < 10.0**-_DIGITS * abs(stated[0] - value[0]):
        limit = f"its values should be {'below' if key == 'high' else 'above'} 0"
    if law.std and getattr(law, key) is None:
        limit += f", so cut the law off with `{key}`"
        if law.law == "normal":
            limit += f", or lower std to {_rounded_inward(law.std * (end - stated[0]) / (value[0] - stated[0]), 0):g}"
    raise BadKey("values" if law.values else key, f"the law reaches {shown}, where {fault}{together}; {limit}")


def _extremes(material: Composite, variable: Variable) -> Iterator[Floats]:
    """The values at which a cell is most likely to be impossible."""
    law, stated = variable.law, np.array(variable.stated)
    directions = np.eye(len(stated))
    if variable.path[0] != "phases" and len(stated) == material.cell.known_dimension:
        normals = unit_cell(state_with(material, 0, []).cell).normals
        directions = np.unique([*directions, *normals / np.linalg.norm(normals, axis=1, keepdims=True)], axis=0)
    directions = np.vstack([directions, -directions])
    if law.radius:
        yield from stated + law.radius * directions
    elif law.values:
        values = np.array(law.values)
        yield from values[np.unique((np.nan_to_num(values) @ directions.T / 2).argmax(axis=0))]
    else:
        yield from np.linspace(*ends_of(law, stated[0]), _ANGLES if "angle" in variable.path else 2)[:, None]


def _fault(material: Composite, d: int, variable: Variable, changes: Sequence[tuple[KeyPath, Value]]) -> str | None:
    """What is wrong with the part that holds this variable, after these changes."""
    if any(path[-1] == "fraction" and value[0] <= 0 for path, value in changes):
        return "the shape is impossible (its fraction should be greater than 0)"
    with np.errstate(invalid="ignore", divide="ignore"):  # an impossible shape may have no volume to scale
        state, (*_, table, place) = state_with(material, min(variable.kinds), changes), _part(variable)
    if table == "phases":
        physics, phase = PHYSICS[material.physics], state.phases[str(place)]
        try:
            if not is_pore(phase) and not varies(phase):
                physics.check(physics.parse(phase), d)
        except ValueError as error:
            return f"the phase '{place}' is impossible ({str(error).partition(';')[0]})"
        return None
    if table == "add":  # these come last
        table, place = "shapes", int(place) - len(material.defects[min(variable.kinds) - 1].add or ())
    part = getattr(state.cell, str(table))[place]
    noun = getattr(part, "type", "interface")
    try:
        type(part).model_validate(dict(part))
    except ValidationError as error:
        first = error.errors()[0]
        cause = str(first.get("ctx", {}).get("error") or first["msg"].removeprefix("Input ")).partition(";")[0]
        return f"the {noun} is impossible ({' '.join([*map(str, first['loc'][:1]), cause])})"
    if table != "interfaces" and _leaves(state.cell, part.reach):
        return f"the {noun} leaves the cell"
    for kind in sorted(variable.kinds) if table == "shapes" and "center" in variable.path else ():
        stated, cell = (state_with(material, kind, some).cell for some in ([], changes))
        if any(new != old and _leaves(cell, new.reach) for old, new in zip(stated.shapes, cell.shapes, strict=True)):
            return f"a shape that is concentric with the {noun}, and so moves with it, leaves the cell"
    return None


def _leaves(cell: Cell, reach: Reach) -> bool:
    return bool(np.abs(unit_cell(cell).face_ranges(reach)).max() > 0.5 + COINCIDENT_POINTS)


def _valid_fraction(fault_at: Callable[[Floats], str | None], stated: Floats, value: Floats) -> float:
    """The fraction of the way from the stated value to an invalid one over which the cell stays valid."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if fault_at(stated + middle * (value - stated)) else (middle, high)
    return low


def _rounded_inward(limit: float, inside: float) -> float:
    """The limit, rounded towards the values that fit."""
    unit = 10.0 ** (math.floor(math.log10(abs(limit) or 1)) + 1 - _DIGITS)
    return unit * (math.floor if limit > inside else math.ceil)(limit / unit)
