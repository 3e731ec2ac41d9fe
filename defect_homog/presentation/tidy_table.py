"""A result's JSON summary as a tidy table, with one number to a row. Rows and columns of tensors count from 1."""

import csv
import io
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas

#: The table's columns, with their types in pandas.
COLUMNS = {
    "quantity": "string",
    "kind": "string",
    "N": "Int64",
    "eta": "float64",
    "samples": "Int64",
    "row": "Int64",
    "column": "Int64",
    "value": "float64",
}
#: A study with [[loads]] has these columns too, before `value`.
_OF_LOADS = {"load": "string", "phase": "string", "measure": "string", "exceeded_in": "float64"}
#: A spreadsheet may evaluate a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

type Row = dict[str, Any]
type Summary = dict[str, Any] | list[dict[str, Any]]


def tidy_csv(summary: Summary, status: str | None) -> str:
    columns, rows = _table(summary, status)
    return "".join(map(_line, [columns, *([row.get(key, "") for key in columns] for row in rows)]))


def tidy_frame(summary: Summary, status: str | None) -> "pandas.DataFrame":
    import pandas

    columns, rows = _table(summary, status)
    return pandas.DataFrame(rows, columns=columns).astype(
        {key: kind for key, kind in (COLUMNS | _OF_LOADS).items() if key in columns}
    )


def _table(summary: Summary, status: str | None) -> tuple[list[str], list[Row]]:
    """The column names and the rows. A sweep has a further column for each key that it varies."""
    rows, keys = _text_rows("unfinished", [status] if status else [], {}), {}
    if isinstance(summary, dict):
        rows += _of_one_run(summary)
        return _columns(rows), rows
    for one in summary:
        keys = {
            f"set.{key}" if key in COLUMNS | _OF_LOADS else key: json.dumps(value)
            if isinstance(value, list | dict)
            else value
            for key, value in one["set"].items()
        }
        rows += [keys | row for row in _of_one_run(one)]
    return [*keys, *_columns(rows)], rows


def _columns(rows: list[Row]) -> list[str]:
    *labels, value = COLUMNS
    return [*labels, *(_OF_LOADS if any("load" in row for row in rows) else ()), value]


def _of_one_run(summary: dict[str, Any]) -> list[Row]:
    """The rows of one run. For a volume fraction, the column `kind` names the phase, and `row` the state."""
    rows = list(_rows(summary, "", {}))
    for row in rows:
        if row["quantity"] == "volume_fractions.by_state":
            row["kind"] = summary["volume_fractions"]["phases"][row.pop("column") - 1]
    return rows


def _text_rows(quantity: str, texts: list[str], keys: Row) -> list[Row]:
    """Rows for texts such as warnings. Each goes into the column `kind`, so that `value` stays numeric."""
    name = f"{keys['kind']}: " if "kind" in keys else ""
    return [keys | {"quantity": quantity, "kind": name + text, "value": 1.0} for text in texts]


def _line(cells: list[Any]) -> str:
    """One line of CSV. The writer quotes only the characters of its own line end, so it is given both CR and LF."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_as_plain_text, cells))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _as_plain_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _rows(node: Any, quantity: str, keys: Row) -> Iterator[Row]:
    """The rows of the part of a summary at the dotted path `quantity`. `keys` are the columns known so far."""
    if isinstance(node, dict):
        keys = keys | {key: node[key] for key in ("N", "eta", "samples", *_OF_LOADS) if key in node}
        keys |= {"kind": node["defect"]} if node.get("defect") else {}
        keys |= {"phase": "/".join(node["between"])} if "between" in node else {}
        if "name" in node:
            keys["kind"] = node["name"]
        for key, child in node.items():
            if key not in (*keys, "unfinished", "set"):
                yield from _rows(child, f"{quantity}.{key}".lstrip("."), keys)
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        for number, child in enumerate(node):
            yield from _rows(child, quantity, keys | ({"kind": str(number)} if quantity == "supercells" else {}))
    elif quantity.endswith(("warnings", "not_estimated")):
        yield from _text_rows(quantity, node, keys)
    elif np.asarray(node).dtype.kind in "fb":  # other texts are only in the JSON
        for place, value in np.ndenumerate(node):
            indices = dict(zip(("row", "column"), (index + 1 for index in place), strict=False))
            yield keys | {"quantity": quantity, **indices, "value": float(value)}
