"""The base of every table in a study: strict on meaning, lenient on spelling."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

DECIMAL_COMMA = "if a comma stands for a decimal point, write 0.5 and not 0,5"


class BadKey(ValueError):
    """A validator's complaint about a key below the table that it checks, such as `shapes[0].phase`."""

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
    """The cure for a misspelt name."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f"did you mean '{folded[close[0]]}'?" if close else f"choose from {', '.join(folded.values())}"


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    if isinstance(value, str) and "," in value:
        raise ValueError(f"'{value}' is not a number; {DECIMAL_COMMA}, and put a list in [ ]")
    return value.item() if isinstance(value, np.generic) else value


def _name(value: Any) -> Any:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


ONE_OR_MANY = BeforeValidator(_listed)
ANY_CASE = BeforeValidator(_lower_case)

Real = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[Whole, Field(ge=1, le=10**15)]  # the limits that matter are in study/allocation.py
Positive = Annotated[Real, Field(gt=0)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Vector = Annotated[tuple[Real, ...], ONE_OR_MANY]


class Model(BaseModel):
    """An immutable table whose keys may be written in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _recognise_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        table = {}
        for key, value in data.items():
            field = match_name(str(key).strip(), cls.model_fields)
            if field is None and str(key).casefold() in ("eta", "physics", "accuracy", "budget"):
                raise BadKey(key, "belongs at the top of the file, above the first [table]")
            if field is None:
                raise BadKey(str(key), f"unknown key; {suggest(str(key), cls.model_fields)}")
            if field in table:
                raise BadKey(key, f"given twice, also as '{field}' in another letter case; remove one")
            table[field] = value
        return table
