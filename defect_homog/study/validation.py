"""Turn pydantic's validation errors into one message that names each key, its line and the remedy."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from defect_homog.base.errors import InputError
from defect_homog.base.model import DECIMAL_COMMA, BadKey
from defect_homog.material.interfaces import CRACK_TYPES
from defect_homog.material.shapes import TYPES

LISTS_OF_TABLES = ("shapes", "add", "interfaces", "cracks", "defects", "scatter", "loads", "supercells")
_PLAIN_MESSAGES = {
    "missing": "is required; add it",
    "finite_number": "should be a finite number",
    "model_type": "should be a table",
    "model_attributes_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list in [ ]",
}


def validated[M: BaseModel](model: type[M], data: Any, context: object = None, text: str = "") -> M:
    """The model of these data, or an InputError. `text` is the TOML source, if any, in which to find line numbers."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        found = error.errors()
    # Pydantic also reports a list with a wrong item as too short, which would mislead.
    found = [item for item in found if item["type"] != "too_short"] or found
    problems = list(dict.fromkeys(_describe(item, text) for item in found))
    more = [f"and {len(problems) - 10} more"] if len(problems) > 10 else []
    raise InputError("\n  ".join([*problems[:10], *more]))


def _describe(item: Mapping[str, Any], text: str) -> str:
    key = ""
    for part in item["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif not (part in (*TYPES, *CRACK_TYPES) and key.endswith("]")):
            key += f".{part}"
    cause = item.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        key, problem = f"{key}.{cause.key}", cause.problem
    elif isinstance(cause, Exception):
        problem = str(cause)
    else:
        problem = _PLAIN_MESSAGES.get(item["type"]) or item["msg"].removeprefix("Input ").removeprefix("Tuple ")
        if item["type"] == "too_long":
            problem = f"{problem.replace(' after validation', '')}; {DECIMAL_COMMA}"
        elif isinstance(item["input"], str | int | float):
            problem += f", not {item['input']!r}"
    key = key.lstrip(".") or "the study"
    # A missing key has the line of its table, and not that of a later key of the same name.
    line = _line_of(key.rpartition(".")[0] if item["type"] == "missing" else key, text)
    return f"{key}{f' (line {line})' if line else ''}: {problem}"


def _line_of(key: str, text: str) -> int | None:
    """The line on which a dotted key is set, or else its nearest enclosing table."""
    text = re.sub(r"(?m)^\s*#.*$", lambda comment: "\n" * comment[0].count("\n"), text)
    position = None
    for name, index in re.findall(r"([^.\[\]]+)(?:\[(\d+)\])?", key):
        word = rf"[\"']?{re.escape(name)}[\"']?"
        pattern = re.compile(rf"\[\[(?:\w+\.)?{word}\]\]|\[(?:\w+\.)?{word}\]|(?<![\w-]){word}\s*[=.]", re.IGNORECASE)
        matches = list(pattern.finditer(text, position or 0))
        if not matches:
            break
        if position is None:  # a table's header, rather than a key of the same name in another table
            matches = [match for match in matches if match[0].startswith("[")] or matches
        position = matches[0].start()
        items = matches if matches[0][0].startswith("[[") else list(re.compile(r"\{").finditer(text, position))
        if index and name in LISTS_OF_TABLES and int(index) < len(items):
            position = items[int(index)].start()
    return None if position is None else text.count("\n", 0, position) + 1
