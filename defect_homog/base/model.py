"""The pydantic base class of every TOML table in a study file, and the types of its values.

Keys may be written in any letter case. An unknown key or a wrong value is rejected, with advice.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator, model_validator
from pydantic.fields import FieldInfo

from defect_homog.base.arrays import real_array

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:  # its module is private, and may move
    ModelMetaclass = type(BaseModel)

DECIMAL_COMMA = "if a comma stands for a decimal point, write 0.5 and not 0,5"
_MISPLACED_KEY_HINTS = {
    "eta|content|physics|frame|title|unit|accuracy|accuracy_of|budget": (
        "belongs at the top of the file, above the first [table]"
    )
}
_NUMBER_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+)\s*([^\d\s._+-].*)")


class BadKey(ValueError):
    """A validation error about a key within the table being checked, such as `shapes[0].phase`."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key, self.problem = key, problem


def match_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that equals `name`, or else the only one that differs from it by letter case."""
    alike = [other for other in known if other.casefold() == name.casefold()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None


def suggest(name: str, known: Iterable[str]) -> str:
    """Advice for a misspelt name: the closest of the known names, or else all of them."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f"did you mean '{folded[close[0]]}'?" if close else f"choose from {', '.join(folded.values())}"


def with_known_keys(table: Mapping[Any, Any], known: Collection[str], hints: Mapping[str, str]) -> dict[str, Any]:
    """The table with each key in the letter case of `known`. An unknown key raises `BadKey`.

    `hints` maps regular expressions to messages. An unknown key that matches one gets that message in place of a
    spelling suggestion.
    """
    found = {}
    for written, value in table.items():
        key = str(written).strip()
        name = match_name(key, known)
        if name is None:
            hint = next((hint for pattern, hint in hints.items() if re.fullmatch(pattern, key, re.IGNORECASE)), None)
            raise BadKey(key, hint or f"unknown key; {suggest(key, known)}")
        if name in found:
            raise BadKey(key, f"given twice, also as '{name}' in another letter case; remove one")
        found[name] = value
    return found


def _as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    if isinstance(value, complex | np.complexfloating):
        return float(real_array(value))
    if isinstance(value, str) and "," in value:
        raise ValueError(f"'{value}' is not a number; {DECIMAL_COMMA}, and put a list in [ ]")
    if isinstance(value, str) and (written := _NUMBER_WITH_UNIT.fullmatch(value.strip())):
        number, unit = written.groups()
        if unit == "%":
            raise ValueError(f"'{value}' is a percentage; write it as a plain number, {float(number) / 100:g}")
        raise ValueError(
            f"'{value}' has a unit; write the plain number {number}, in the same unit throughout the study"
        )
    return value.item() if isinstance(value, np.generic) else value


def _as_name(value: Any) -> Any:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def _as_tuple(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _unless_omitted(value: Any, validate: Callable[[Any], Any]) -> Any:
    return None if value is None else validate(value)


ONE_OR_MANY = BeforeValidator(_as_tuple)
ANY_CASE = BeforeValidator(_lower_case)
#: For a key of a shape or a crack that may be left out, and is then None. Type checkers are not told, since
#: material/placement.py works out every such key before a state of the cell is used.
OMITTED: Any = None
MAY_BE_OMITTED = WrapValidator(_unless_omitted)

Real = Annotated[float, BeforeValidator(_as_number)]
Whole = Annotated[int, BeforeValidator(_as_number)]
Count = Annotated[Whole, Field(ge=1, le=10**15)]  # study/allocation.py has tighter limits on a job's size
Positive = Annotated[Real, Field(gt=0)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_name)]
Vector = Annotated[tuple[Real, ...], Field(min_length=1, max_length=3), ONE_OR_MANY]  #: a point or a direction


class _ModelType(ModelMetaclass):
    """Gives models positional arguments, as dataclasses have, and keeps pydantic's own members out of `help()`."""

    __pydantic_fields__: dict[str, FieldInfo]
    __signature__: Signature

    def __init__(cls, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        parameters = [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY if field.kw_only else Parameter.POSITIONAL_OR_KEYWORD,
                default=Parameter.empty if field.is_required() else field.get_default(call_default_factory=True),
            )
            for name, field in cls.__pydantic_fields__.items()
        ]
        # In a signature, an argument that follows an optional one needs a default. Pydantic still requires it.
        for i, parameter in enumerate(parameters):
            after_optional = any(p.default is not p.empty and p.kind != p.KEYWORD_ONLY for p in parameters[:i])
            if parameter.default is parameter.empty and parameter.kind != parameter.KEYWORD_ONLY and after_optional:
                parameters[i] = parameter.replace(default=...)
        cls.__signature__ = Signature(sorted(parameters, key=lambda parameter: parameter.kind))

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        known = {key: value for key, value in kwargs.items() if key in cls.__pydantic_fields__}
        try:
            given = cls.__signature__.bind_partial(*args, **known).arguments
        except TypeError as error:
            raise TypeError(f"{cls.__name__}({', '.join(cls.__signature__.parameters)}): {error}") from None
        return super().__call__(**(kwargs | given))

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if not name.startswith("_") and not hasattr(BaseModel, name)]


class Model(BaseModel, metaclass=_ModelType):
    """An immutable table whose keys may be written in any letter case.

    Arguments may also be given by position, in the order of the fields, except those with `Field(kw_only=True)`.
    That order is public, so add a new field at the end, or make it keyword-only.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _recognise_keys(cls, data: Any) -> Any:
        return with_known_keys(data, cls.model_fields, _MISPLACED_KEY_HINTS) if isinstance(data, Mapping) else data
