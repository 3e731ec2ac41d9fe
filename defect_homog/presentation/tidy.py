"""The summary as a tidy table, with every digit: one number to a row. Rows and columns of tensors count from 1."""

import csv
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas  # type: ignore[import-untyped, unused-ignore]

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


def tidy_csv(summary: dict[str, Any]) -> str:
    return "".join(map(_line, [list(COLUMNS), *([row.get(key, "") for key in COLUMNS] for row in tidy_rows(summary))]))


def tidy_frame(summary: dict[str, Any]) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(tidy_rows(summary), columns=list(COLUMNS)).astype(COLUMNS)


def tidy_rows(summary: dict[str, Any]) -> list[Row]:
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
            if key not in (*keys, "unfinished"):
                yield from _rows(child, f"{quantity}.{key}".lstrip("."), keys)
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        for number, child in enumerate(node):
            yield from _rows(child, quantity, keys | ({"kind": str(number)} if quantity == "supercells" else {}))
    elif np.asarray(node).dtype.kind in "fb":  # words are left to the JSON
        for place, value in np.ndenumerate(node):
            indices = dict(zip(("row", "column"), (index + 1 for index in place), strict=False))
            yield keys | {"quantity": quantity, **indices, "value": float(value)}
