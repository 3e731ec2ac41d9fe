"""The summary as a tidy table, with every digit: one number to a row. Rows and columns of tensors count from 1."""

import csv
import io
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas

#: With their types in pandas.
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
#: A spreadsheet may run a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

type Row = dict[str, Any]
type Summary = dict[str, Any] | list[dict[str, Any]]


def tidy_csv(summary: Summary) -> str:
    columns, rows = _table(summary)
    return "".join(map(_line, [columns, *([row.get(key, "") for key in columns] for row in rows)]))


def tidy_frame(summary: Summary) -> "pandas.DataFrame":
    import pandas

    columns, rows = _table(summary)
    return pandas.DataFrame(rows, columns=columns).astype(COLUMNS)


def _table(summary: Summary) -> tuple[list[str], list[Row]]:
    """A sweep's rows start with the values of its keys. Lists and tables among those are written as JSON."""
    if isinstance(summary, dict):
        return list(COLUMNS), _of_one_run(summary)
    rows, keys = [], {}
    for one in summary:
        keys = {
            f"set.{key}" if key in COLUMNS else key: json.dumps(value) if isinstance(value, list | dict) else value
            for key, value in one["set"].items()
        }
        rows += [keys | row for row in _of_one_run(one)]
    return [*keys, *COLUMNS], rows


def _of_one_run(summary: dict[str, Any]) -> list[Row]:
    """A volume fraction has its phase as the kind, and its state as the row."""
    rows = list(_rows(summary, "", {}))
    for row in rows:
        if row["quantity"] == "volume_fractions.by_state":
            row["kind"] = summary["volume_fractions"]["phases"][row.pop("column") - 1]
    return rows


def _line(cells: list[Any]) -> str:
    """The writer quotes only the line breaks that end its own lines, so it is given both."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_defused, cells))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _defused(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _rows(node: Any, quantity: str, keys: Row) -> Iterator[Row]:
    if isinstance(node, dict):
        keys = keys | {key: node[key] for key in ("N", "eta", "samples") if key in node}
        if "name" in node:
            keys["kind"] = node["name"]
        for key, child in node.items():
            if key not in (*keys, "unfinished", "set"):
                yield from _rows(child, f"{quantity}.{key}".lstrip("."), keys)
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        for number, child in enumerate(node):
            yield from _rows(child, quantity, keys | ({"kind": str(number)} if quantity == "supercells" else {}))
    elif np.asarray(node).dtype.kind in "fb":  # words are left to the JSON
        for place, value in np.ndenumerate(node):
            indices = dict(zip(("row", "column"), (index + 1 for index in place), strict=False))
            yield keys | {"quantity": quantity, **indices, "value": float(value)}
