"""The subcommand `check`: validate a study, and estimate the size of its job without solving anything."""

import json
import re
import textwrap
from dataclasses import asdict
from typing import Annotated, Any

import typer

from defect_homog.base.machine import format_bytes
from defect_homog.cli.console import log_warnings
from defect_homog.cli.options import AsJson, Overrides, StudyName, echo, read
from defect_homog.estimates.classical import phase_fractions
from defect_homog.estimates.required import asked_task_sets, wanted_task_sets
from defect_homog.methods.task_sets import REFERENCE
from defect_homog.presentation.material_tables import cell_table
from defect_homog.presentation.table import Table, render, wrapped
from defect_homog.running.preparation import prepare
from defect_homog.running.world import on_root, resources_of, world
from defect_homog.study.allocation import (
    LIBRARY_BYTES,
    Allocation,
    Node,
    Resources,
    allocate,
    format_seconds,
    result_bytes,
)
from defect_homog.study.content import with_rates
from defect_homog.study.schema import Study

#: The bytes that Python, NumPy and MPI take in a rank before it loads the solvers, and the seconds of start-up.
_START_BYTES, _START_SECONDS = 1.5e8, 1.5
#: A longer name is wrapped onto the next row, which keeps the table within a terminal's width.
_NAME_WIDTH = 28
#: The definitions below the table of the job, each by a pattern for the names that need it.
_TERMS = {
    "N = ": "Each case is a block of cells, with N of them along each side.",
    r"^A\d": "A1 is the effect of single defects, A2 that of pairs, and A3 that of triples.",
    "swapped": "Swapped means that the block is made of defects, with a few perfect cells among them.",
    "coherent": "The coherent cell is a fictitious one that behaves as the average of all cells.",
}


def check(
    study: StudyName,
    as_json: AsJson = False,
    overrides: Overrides = None,
    ranks: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="Size the job for this many ranks on this node.")
    ] = None,
) -> None:
    """Validate a study, and estimate its engine, unknowns, memory and time."""
    comm = world()
    resources = resources_of(comm)
    size = on_root(comm, lambda: job_size(with_rates(read(study, overrides)), resources, ranks))
    log_warnings(size.get("warnings", ()))
    echo(json.dumps(size) + "\n" if as_json else job_size_text(size))


def job_size(study: Study, resources: Resources, ranks: int | None) -> dict[str, Any]:
    """The estimated size of a job on these resources, as `--json` prints it.

    "series" lists the task sets that the study asks for, and "error_estimates" the auxiliary solves.
    """
    from defect_homog.running.adaptive_loop import DEFAULT_BUDGET
    from defect_homog.running.adaptive_steps import first_round
    from defect_homog.running.auxiliary import add_auxiliary_solves

    resources = Resources((Node(ranks, resources.nodes[0].memory),)) if ranks else resources
    target = {"accuracy": study.accuracy, "budget": study.budget or DEFAULT_BUDGET} if study.is_adaptive else {}
    data, media = prepare(first_round(study) if target else study)
    add_auxiliary_solves(data, media)
    task_sets, asked = wanted_task_sets(data), {one.key for one in asked_task_sets(data)}
    allocations = allocate(task_sets, media, data.study.solver, resources)
    total = sum(one.cost.seconds(one.task_set.count) for one in allocations)
    wall = max(total / resources.ranks, max(one.cost.seconds(1) / one.group for one in allocations))
    return {
        "cell": {"elements": data.mesh.element_count, "degree": data.mesh.degree, "unknowns": data.mesh.master_count},
        "series": [_describe(one) for one in allocations if one.task_set.key in asked],
        "error_estimates": [_describe(one) for one in allocations if one.task_set.key not in asked],
        "ranks": resources.ranks,
        "memory_per_rank": max(one.cost.memory / one.group for one in allocations) + LIBRARY_BYTES + _START_BYTES,
        "memory_at_hand": min(node.memory.node for node in resources.nodes),
        "seconds": _START_SECONDS + wall,
        "result_bytes": result_bytes(task_sets, media),
        "cell_table": asdict(cell_table(data.study, data.mesh, phase_fractions(data))),
        **target,
        **({"warnings": list(data.notices)} if data.notices else {}),
    }


def _describe(allocation: Allocation) -> dict[str, Any]:
    task_set, cost = allocation.task_set, allocation.cost
    return {
        "name": task_set.label + ("" if task_set.point == REFERENCE else f" ({task_set.point})"),
        "tensors": task_set.count,
        "engine": cost.engine,
        "unknowns": cost.unknowns,
        "ranks_per_solve": allocation.group,
        "memory": cost.memory,
        "seconds": cost.seconds(task_set.count),
    }


def job_size_text(size: dict[str, Any]) -> str:
    rows = [row for one in size["series"] + _by_engine(size["error_estimates"]) for row in _rows(one)]
    header = ["", "cases", "engine", "unknowns", "memory", "time"]
    notes = [text for term, text in _TERMS.items() if any(re.search(term, one["name"]) for one in size["series"])]
    job = Table("job", "To compute, with times for one core", header, rows, notes=notes)
    tables = [Table(**size["cell_table"]), job]
    opening = "The study is valid. Its cell has {elements:,} elements of degree {degree}.".format(**size["cell"])
    closing = [
        f"Expected on {size['ranks']} rank{'s' * (size['ranks'] > 1)}: time {format_seconds(size['seconds'])}, "
        f"memory {format_bytes(size['memory_per_rank'])} per rank, "
        f"result {format_bytes(max(size['result_bytes'], 1e6))}.",
        f"Memory at hand: {format_bytes(size['memory_at_hand'])}.",
    ]
    if "accuracy" in size:
        closing.append(
            f"This is the first round. The run goes on towards an accuracy of {size['accuracy']:g}, "
            f"within a budget of {size['budget']:g} core-seconds."
        )
    return "\n".join([wrapped(opening), render(tables), "".join(map(wrapped, closing))])


def _by_engine(estimates: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The auxiliary solves, summed for each engine: they are too many to list."""
    rules: dict[str, Any] = {"tensors": sum, "unknowns": max, "memory": max, "seconds": sum}
    return [
        {"name": "for the error estimates", "engine": engine}
        | {key: rule(one[key] for one in estimates if one["engine"] == engine) for key, rule in rules.items()}
        for engine in dict.fromkeys(one["engine"] for one in estimates)
    ]


def _rows(one: dict[str, Any]) -> list[list[str]]:
    first, *rest = textwrap.wrap(one["name"].replace(" = ", "="), _NAME_WIDTH, subsequent_indent="  ")
    tensors, unknowns = (f"{one[key]:,}" if one[key] < 10**6 else f"{one[key]:.1e}" for key in ("tensors", "unknowns"))
    cells = [tensors, one["engine"], unknowns, format_bytes(one["memory"]), format_seconds(one["seconds"])]
    return [[first, *cells], *([line, *[""] * len(cells)] for line in rest)]
