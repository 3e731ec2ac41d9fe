"""Read a study from a TOML file or by its built-in name, with overrides."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from defect_homog.base.errors import InputError, about
from defect_homog.base.model import DECIMAL_COMMA, match_name, suggest
from defect_homog.base.text_files import decode, read_bytes
from defect_homog.study.schema import Study
from defect_homog.study.validation import LISTS_OF_TABLES, validated

MAX_FILE_BYTES = 16e6
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parents[1] / "studies").glob("*.toml"))}


def locate(source: str | PathLike[str]) -> Path:
    """The path of the file of that name, or else of the built-in study."""
    path = Path(source)
    name = match_name(str(source), BUILT_IN)
    if name is not None and not path.is_file():
        return BUILT_IN[name]
    try:
        path.stat()
    except OSError as error:
        hint = (
            "" if path.suffix or path.parent.name else f", nor is it a built-in study; {suggest(str(source), BUILT_IN)}"
        )
        raise InputError(f"{source}: cannot be read ({error.strerror}){hint}") from None
    return path


def read_study(source: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and validate a study.

    Args:
        source: The path of a TOML file, or the name of a built-in study.
        overrides: New values by dotted key, as with `--set`.

    Returns:
        A `Study`. A mistake raises `InputError`, which names the key and its line.

    Example:
        >>> dh.read_study("inclusions", {"mesh.degree": 3}).mesh.degree
        3
    """
    path = locate(source)
    with about(source):
        text = decode(read_bytes(path, MAX_FILE_BYTES))
        data = _parse(text)
        for key, value in (overrides or {}).items():
            assign(data, key, value)
        return validated(Study, data, path.parent, "" if overrides else text)


def parse_override(argument: str, flag: str = "--set") -> tuple[str, Any]:
    """Split KEY=VALUE into the key and its value. A value that is not valid TOML is taken as a string."""
    key, equals, value = argument.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {argument}: should be KEY=VALUE, as in --set mesh.degree=2")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value.lstrip().startswith(("[", "{")):
            raise InputError(f"{flag} {argument}: the value is not TOML ({error})") from None
        return key.strip(), value.strip()


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists are nested too deeply") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        advice = next((f"; {advice}" for pattern, advice in _ADVICE if re.search(pattern, line.split("#")[0])), "")
        raise InputError(
            f"is not valid TOML: {error}{advice}" + (f"\n  {line.strip()[:200]}" if line else "")
        ) from None


#: Advice for a line that is not TOML, by the first pattern that it matches.
_ADVICE = (
    (r"^\s*```", "remove the lines with ```, which only frame a study in a page"),
    (r"[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]", 'use straight quotes (")'),
    (r"[\u00a0\u202f\u200b\u3000]", "the line holds a special space character; retype its spaces"),
    (r"\u2212", "write a minus sign as -"),
    (r"\d\s*%", "write a percentage as a plain number, such as 0.1 for 10 %"),
    (
        r"[=,\[]\s*-?\d[\d.]*+([eE][-+]?\d+)?+\s*[A-Za-z\u00b5\u00b0/]",
        "write numbers without units, in one unit throughout",
    ),
    (r"\d,\d", DECIMAL_COMMA),
    (
        r"^\s*[^\"'=]*([^\x00-\x7f]|\w\s+\w)[^\"'=]*=",
        'put a name with accents or spaces in quotes, as in "my name" = 1',
    ),
    (r'"[^"]*\\', "write paths with / or in 'single quotes'"),
    (r"(?<!\d)\.\d|\d\.(?!\d)", "a number needs digits on both sides of its point, as in 0.5 and 5.0"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


#: Keys that stand in place of one another.
_OF_A_STUDY, _OF_A_SHAPE = ("eta", "content"), ("radius", "fraction")


def key_path(key: str) -> list[str]:
    """The parts of a dotted key. "fraction" alone is short for that of the cell's first shape."""
    return re.findall(r"[^.\[\]]+", "cell.shapes.0.fraction" if key.lower() == "fraction" else key) or [""]


def _remove_alternative(table: Any, key: str, alternatives: tuple[str, str]) -> None:
    if isinstance(table, dict) and key.lower() in alternatives:
        table.pop(match_name(alternatives[key.lower() == alternatives[0]], table), None)


def assign(data: Any, key: str, value: Any) -> None:
    """Set a dotted key in nested dictionaries and lists, and remove any key that it stands in place of."""
    *path, last = key_path(key)
    try:
        _remove_alternative(data, (*path, last)[0], _OF_A_STUDY)
        for part, following in zip(path, [*path, last][1:], strict=True):
            subscript, is_indexed = _subscript(data, part), following == "0" and part.lower() in LISTS_OF_TABLES
            if is_indexed and isinstance(data, dict) and isinstance(data.get(subscript), dict):
                data[subscript] = [data[subscript]]  # a single table stands for a list of one
            data = data.setdefault(subscript, {}) if isinstance(data, dict) else data[subscript]
        if path[-2:-1] and path[-2].lower() in ("shapes", "add"):
            _remove_alternative(data, last, _OF_A_SHAPE)
        data[_subscript(data, last)] = value
    except (IndexError, TypeError, ValueError):
        raise InputError(
            f"cannot set {key}: the study has no such place; items count from 0, as in cell.shapes.0.radius"
        ) from None


def _subscript(container: Any, part: str) -> str | int:
    return (match_name(part, container) or part) if isinstance(container, dict) else int(part)
