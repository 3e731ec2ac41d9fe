"""A result as tables for people to read, in a terminal and in the report."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size

from defect_homog.estimates.predictions import ORDER_NAMES
from defect_homog.presentation.result import Result

CURVES = (*ORDER_NAMES, "two_sided")
_COEFFICIENTS = ("A1", "A2", "A3")
_ERRORS = {
    "discretization": "discretization",
    "supercell": "supercell",
    "truncation": "truncation",
    "sampling": "MC sampling",
    "monte_carlo_supercell": "MC supercell",
}

type Entry = tuple[int, int]


@dataclass(frozen=True)
class Table:
    topic: str  #: where the report puts it
    title: str
    header: list[str]
    rows: list[list[str]]


def status_line(result: Result) -> str | None:
    state = result.summary.get("unfinished")
    if state is None:
        return None
    if state.get("shard_done"):
        return "This is shard {}/{} of an unfinished study; join all shards with `merge`.".format(*state["shard"])
    return f"This run is unfinished: {state['done']:,} of {state['total']:,} tensors are done. Run it again to resume."


def as_text(result: Result) -> str:
    status = status_line(result)
    return render(tables(result)) + (f"\n{status}\n" if status else "")


def render(items: Iterable[Table]) -> str:
    """Aligned columns that never wrap or cut a number, whatever the terminal's width."""
    blocks = []
    for table in items:
        rows = [[printable(cell) for cell in row] for row in [table.header, *table.rows] if row]
        first, *widths = (max(map(cell_len, column)) for column in zip(*rows, strict=True))
        lines = [table.title]
        for label, *cells in rows:
            right = (cell.rjust(width + 3) for cell, width in zip(cells, widths, strict=True))
            lines.append(f"  {set_cell_size(label, first)}{''.join(right)}".rstrip())
        blocks.append("\n".join(lines) + "\n")
    return "\n".join(blocks)


def printable(name: str) -> str:
    """A user's name without the control characters that a terminal or a drawing would act on."""
    return "".join(character if character.isprintable() else " " for character in name)


def tables(result: Result) -> list[Table]:
    """The comparison with Monte Carlo comes last, where a terminal leaves it in view."""
    summary = result.summary
    if "periodic" not in summary:
        return []
    entries = _telling_entries(summary)
    found = [
        _periodic(summary),
        *(_supercell(one) for one in summary.get("supercells", [])),
        _expansion(summary, entries),
        _kinds(summary, entries),
        _monte_carlo(summary, entries),
        _errors(summary),
        _comparison(result, entries),
    ]
    return [table for table in found if table.rows]


def _telling_entries(summary: dict[str, Any]) -> list[Entry]:
    """The entries that are neither near zero nor near a copy of one before them, in A0 and its coefficients."""
    tensors = [
        summary["periodic"],
        *(one[key] for one in summary.get("expansion", []) for key in _COEFFICIENTS if key in one),
    ]
    runs = summary.get("monte_carlo", []) if len(tensors) == 1 else []
    values = np.array(tensors + [run["mean"] for run in runs])
    noise = 1e-3 * np.abs(values[0]).max() + 4 * max((np.max(run["stderr"] or 0) for run in runs), default=0)
    d = values.shape[1]
    kept = [(0, 0)]
    for j, i in sorted(np.ndindex(d, d), key=lambda entry: entry[0] != entry[1])[1:]:
        seen = [0 * values[:, 0, 0], *(values[:, *entry] for entry in kept)]
        if min(np.abs(values[:, j, i] - other).max() for other in seen[j == i :]) > noise:
            kept.append((j, i))
    return kept


def _number(tensor: Any, entry: Entry) -> str:
    """To seven digits of the tensor's largest entry, so that rounding noise reads as zero."""
    if tensor is None:
        return ""
    value, size = tensor[entry[0]][entry[1]], np.abs(tensor).max()
    if not 1e-4 <= size < 1e7 or (entry[0] == entry[1] and abs(value) < 1e-3 * size):
        return f"{value:.6e}"
    return f"{value:z.{6 - int(np.floor(np.log10(size)))}f}"


def _error(tensor: Any, entry: Entry) -> str:
    return "" if tensor is None else f"{tensor[entry[0]][entry[1]]:.1e}"


def _name(entry: Entry) -> str:
    return f"{entry[0] + 1},{entry[1] + 1}"


def _matrix(tensor: Any) -> list[list[str]]:
    return [["", *(_number(tensor, (j, i)) for i in range(len(tensor)))] for j in range(len(tensor))]


def _periodic(summary: dict[str, Any]) -> Table:
    error = f" (discretization error about {summary['periodic_error']:.1e})" if "periodic_error" in summary else ""
    return Table("periodic", f"Periodic tensor A0{error}", [], _matrix(summary["periodic"]))


def _supercell(one: dict[str, Any]) -> Table:
    return Table(
        "supercell", f"Supercell, N = {one['N']}, {one.get('boundary', 'periodic')}", [], _matrix(one["tensor"])
    )


def _expansion(summary: dict[str, Any], entries: list[Entry]) -> Table:
    sizes = summary.get("expansion", [])
    keys = [key for key in _COEFFICIENTS if sizes and key in sizes[0]]
    columns = [(key, entry) for key in keys for entry in entries]
    rows = [[str(one["N"]), *(_number(one[key], entry) for key, entry in columns)] for one in sizes]
    if limit := summary.get("limit"):
        rows.append(["limit", *(_number(limit[key], entry) for key, entry in columns)])
        rows.append(["+/-", *(_error(limit["error"][key], entry) for key, entry in columns)])
    dirichlet = " with Dirichlet conditions (B1)" if sizes and "boundary" in sizes[0] else ""
    return Table(
        "expansion", f"Expansion{dirichlet}", ["N", *(f"{key} ({_name(entry)})" for key, entry in columns)], rows
    )


def _kinds(summary: dict[str, Any], entries: list[Entry]) -> Table:
    largest = max(summary.get("expansion", [{}]), key=lambda one: one.get("N", 0))
    columns = [(key, entry) for key in _COEFFICIENTS if key in largest for entry in entries]
    rows = [
        [kind["name"], f"{kind['weight']:.3g}", *(_number(kind[key], entry) for key, entry in columns)]
        for kind in largest.get("kinds", [])
    ]
    header = ["kind", "weight", *(f"{key} ({_name(entry)})" for key, entry in columns)]
    return Table("kinds", f"Each kind's share of the coefficients, at N = {largest.get('N')}", header, rows)


def _monte_carlo(summary: dict[str, Any], entries: list[Entry]) -> Table:
    runs, rows = summary.get("monte_carlo", []), []
    controlled = any("controlled" in run for run in runs)
    for run in runs:
        for entry in entries:
            row = [str(run["N"]), f"{run['eta']:g}", _name(entry), str(run["samples"]), _number(run["mean"], entry)]
            row += [_error(run["stderr"], entry), _number(run["min"], entry), _number(run["max"], entry)]
            if controlled:
                better = run.get("controlled", {})
                gain = better.get("variance_reduction")
                row += [_number(better.get("mean"), entry), _error(better.get("stderr"), entry)]
                row.append(f"{gain[entry[0]][entry[1]]:.3g}" if gain else "")
            rows.append(row)
    header = ["N", "eta", "entry", "samples", "mean", "stderr", "min", "max"]
    boundary = f", {runs[0]['boundary']}" if runs and "boundary" in runs[0] else ""
    return Table(
        "monte_carlo", f"Monte Carlo{boundary}", header + ["controlled", "stderr", "reduction"] * controlled, rows
    )


def _errors(summary: dict[str, Any]) -> Table:
    predictions = summary.get("predictions", [])
    rows = [
        [f"{one['eta']:g}", *(f"{one['errors'][key]:.1e}" if key in one["errors"] else "-" for key in _ERRORS)]
        for one in predictions
    ]
    best = [name for name in CURVES if predictions and name in predictions[0]][-1:]
    title = f"Estimated absolute errors of the {''.join(best).replace('_', '-')} value, and of Monte Carlo (MC)"
    return Table("errors", title, ["eta", *_ERRORS.values()], rows)


def _comparison(result: Result, entries: list[Entry]) -> Table:
    summary = result.summary
    predictions = {one["eta"]: one for one in summary.get("predictions", [])}
    checks = {run["eta"]: run for run in sorted(summary.get("monte_carlo", []), key=lambda run: run["N"])}
    curves = [name for name in CURVES if any(name in one for one in predictions.values())]
    rows = []
    for eta in result.study.eta if predictions or checks else ():
        check = checks.get(eta, {})
        check = check.get("controlled", check)
        for entry in entries:
            row = [f"{eta:g}", _name(entry), _number(summary["periodic"], entry)]
            row += [_number(predictions[eta][name], entry) for name in curves]
            rows.append(
                row + ([_number(check.get("mean"), entry), _error(check.get("stderr"), entry)] if checks else [])
            )
    header = ["eta", "entry", "periodic", *(name.replace("_", " ") for name in curves)]
    where = f", beside Monte Carlo at N = {max(run['N'] for run in checks.values())}" if checks else ""
    return Table("comparison", f"Effective tensor A*(eta){where}", header + ["Monte Carlo", "+/-"] * bool(checks), rows)
