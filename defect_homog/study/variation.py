"""The studies of a sweep: one for each combination of the values of some keys."""

import json
import math
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from defect_homog.base.errors import InputError, about
from defect_homog.base.model import match_name, suggest
from defect_homog.study.reading import assign, key_path
from defect_homog.study.schema import Study
from defect_homog.study.validation import validated

MAX_COMBINATIONS = 10_000


def variations(study: Study, over: Mapping[str, Iterable[Any]], folder: Path) -> list[tuple[dict[str, Any], Study]]:
    """Each combination of the values in `over`, with its study. The last key varies fastest.

    Relative paths among the values start from `folder`.
    """
    if not over:
        raise InputError("a sweep needs a key to vary, as in cell.shapes.0.radius = [0.2, 0.3]")
    for table, name, *_ in (key_path(key) + [""] * 2 for key in over):
        if table.lower() == "phases" and name and match_name(name, study.phases) is None:
            raise InputError(f"phases.{name}: is not in the study; {suggest(name, study.phases)}")
    lists = {key: _values(key, values) for key, values in over.items()}
    if (count := math.prod(map(len, lists.values()))) > MAX_COMBINATIONS:
        raise InputError(f"the sweep has {count:,} combinations, and the limit is {MAX_COMBINATIONS:,}")
    found = []
    for values in product(*lists.values()):
        combination, tables = dict(zip(lists, values, strict=True)), _editable(study)
        if study.content:  # a result's study also has the rates, which another material would not share
            tables.pop("eta", None)
        with about(described(combination)):
            for key, value in combination.items():
                assign(tables, key, _editable(value))
            found.append((combination, validated(Study, tables, folder)))
    return found


def described(combination: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in combination.items())


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key}: give a list of values, as in [1, 2, 3]")
    try:
        plain = json.loads(json.dumps(list(values), default=_as_json), parse_constant=_infinite)
    except (TypeError, ValueError):
        raise InputError(f"{key}: the values should be numbers, text, lists or tables") from None
    if not plain or any(value in plain[:i] for i, value in enumerate(plain)):
        raise InputError(f"{key}: give at least one value, and each once")
    return plain


def _infinite(constant: str) -> str:
    """Write infinity, which JSON lacks but an interface's law may have, as the text "inf". NaN and -inf are refused."""
    if constant != "Infinity":
        raise ValueError
    return "inf"


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, Path):
        return str(value)
    raise TypeError


def _editable(value: Any) -> Any:
    """A model as nested dicts and lists, with only the keys that the user set, so that `accuracy` chooses the rest."""
    if isinstance(value, BaseModel):
        return {key: _editable(entry) for key, entry in value if key in value.model_fields_set or key == "type"}
    if isinstance(value, Mapping):
        return {key: _editable(entry) for key, entry in value.items()}
    return [_editable(entry) for entry in value] if isinstance(value, tuple | list) else value
