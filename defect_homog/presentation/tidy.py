"""The summary as tidy CSV."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from defect_homog.presentation.result import Result


def tidy_csv(result: Result) -> str:
    """One number to a row. Rows and columns of tensors count from 1."""
    text = io.StringIO()
    columns = ["quantity", "kind", "N", "eta", "samples", "row", "column", "value"]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(_tidy_rows(result.summary, "", {}))
    return text.getvalue()


def _tidy_rows(node: Any, quantity: str, keys: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        keys = keys | {key: node[key] for key in ("N", "eta", "samples") if key in node}
        if "name" in node:  # a spreadsheet would run a name that starts like a formula
            keys["kind"] = "'" * node["name"].startswith(("=", "+", "-", "@")) + node["name"]
        for key, child in node.items():
            if key not in (*keys, "name", "warnings", "unfinished") and not key.endswith("not_estimated"):
                yield from _tidy_rows(child, f"{quantity}.{key}".lstrip("."), keys)
    elif isinstance(node, list) and isinstance(node[0], dict):
        for number, child in enumerate(node):
            yield from _tidy_rows(child, quantity, keys | ({"kind": number} if quantity == "supercells" else {}))
    elif isinstance(node, list):
        for place, value in np.ndenumerate(node):
            indices = dict(zip(("row", "column"), np.add(place, 1).tolist(), strict=False))
            yield keys | {"quantity": quantity, **indices, "value": repr(float(value))}
    elif isinstance(node, float):
        yield keys | {"quantity": quantity, "value": repr(node)}
