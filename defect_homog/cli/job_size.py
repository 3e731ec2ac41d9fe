"""What `check` says of a study."""

import textwrap
from typing import Any

from defect_homog.estimates.derived import asked_series, wanted_series
from defect_homog.machine import format_bytes
from defect_homog.methods.series import REFERENCE
from defect_homog.presentation.tables import Table, render
from defect_homog.running.companions import add_checks
from defect_homog.running.preparation import prepare
from defect_homog.study.allocation import (
    LIBRARY_BYTES,
    Allocation,
    Node,
    Resources,
    allocate,
    format_seconds,
    result_bytes,
)
from defect_homog.study.schema import Study

#: What Python, NumPy and MPI hold in a rank before it loads the solvers, and the seconds that starting takes.
_START_BYTES, _START_SECONDS = 1.5e8, 1.5
#: A terminal's columns, and those that `render` puts before a row and between its cells.
_WIDTH, _INDENT, _GAP = 80, 2, 3


def job_size(study: Study, resources: Resources, ranks: int | None) -> dict[str, Any]:
    resources = Resources((Node(ranks, resources.nodes[0].memory),)) if ranks else resources
    data, media = prepare(study)
    add_checks(data, media)
    series, asked = wanted_series(data), {one.key for one in asked_series(data)}
    allocations = allocate(series, media, study.solver, resources)
    per_rank = max(one.cost.memory / one.group for one in allocations) + LIBRARY_BYTES + _START_BYTES
    total = sum(one.cost.seconds(one.series.count) for one in allocations)
    wall = max(total / resources.ranks, max(one.cost.seconds(1) / one.group for one in allocations))
    return {
        "cell": {"elements": data.mesh.element_count, "degree": data.mesh.degree, "unknowns": data.mesh.class_count},
        "series": [_describe(one) for one in allocations if one.series.key in asked],
        "error_estimates": [_describe(one) for one in allocations if one.series.key not in asked],
        "ranks": resources.ranks,
        "memory_per_rank": per_rank,
        "memory_at_hand": min(node.memory.node for node in resources.nodes),
        "seconds": _START_SECONDS + wall,
        "result_bytes": result_bytes(series, media),
    }


def _describe(allocation: Allocation) -> dict[str, Any]:
    series, cost = allocation.series, allocation.cost
    return {
        "name": series.label + ("" if series.view == REFERENCE else f" ({series.view})"),
        "tensors": series.count,
        "engine": cost.engine,
        "unknowns": cost.unknowns,
        "ranks_per_solve": allocation.group,
        "memory": cost.memory,
        "seconds": cost.seconds(series.count),
    }


def job_size_text(size: dict[str, Any]) -> str:
    tables = []
    for engine in dict.fromkeys(one["engine"] for one in size["series"] + size["error_estimates"]):
        asked, checks = ([one for one in size[key] if one["engine"] == engine] for key in ("series", "error_estimates"))
        tables.append(_table(engine, [*asked, _together("for the error estimates", checks)] if checks else asked))
    opening = "The study is valid. Its cell has {elements:,} elements of degree {degree}.".format(**size["cell"])
    closing = (
        f"Expected on {size['ranks']} rank{'s' * (size['ranks'] > 1)}: "
        f"time {format_seconds(size['seconds'])}, memory {format_bytes(size['memory_per_rank'])} per rank, "
        f"result {format_bytes(max(size['result_bytes'], 1e6))}.\n"
        f"Memory at hand: {format_bytes(size['memory_at_hand'])}."
    )
    return f"{_filled(opening)}\n{render(tables)}\n{_filled(closing)}"


def _filled(text: str) -> str:
    return "".join(textwrap.fill(line, _WIDTH) + "\n" for line in text.splitlines())


def _together(name: str, series: list[dict[str, Any]]) -> dict[str, Any]:
    rules: dict[str, Any] = {"tensors": sum, "unknowns": max, "memory": max, "seconds": sum}
    return {"name": name} | {key: rule(one[key] for one in series) for key, rule in rules.items()}


def _table(engine: str, series: list[dict[str, Any]]) -> Table:
    """A name that would make the table too wide goes on in the next row."""
    header = ["tensors", "unknowns", "memory", "time"]
    numbers = [
        [_count(one["tensors"]), _count(one["unknowns"]), format_bytes(one["memory"]), format_seconds(one["seconds"])]
        for one in series
    ]
    room = _WIDTH - _INDENT - sum(max(map(len, column)) + _GAP for column in zip(header, *numbers, strict=True))
    rows = []
    for one, cells in zip(series, numbers, strict=True):
        first, *rest = textwrap.wrap(one["name"], room, subsequent_indent="  ")
        rows += [[first, *cells], *([line, *[""] * len(cells)] for line in rest)]
    return Table("job", f"On the {engine} engine, with times for one core", ["", *header], rows)


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**6 else f"{number:.1e}"
