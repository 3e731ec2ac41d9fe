"""What `check` says of a study."""

from typing import Any

from defect_homog.machine import format_bytes
from defect_homog.methods.series import REFERENCE
from defect_homog.presentation.tables import Table, render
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


def job_size(study: Study, resources: Resources, ranks: int | None) -> dict[str, Any]:
    resources = Resources((Node(ranks, resources.nodes[0].memory),)) if ranks else resources
    data, media = prepare(study)
    allocations = allocate(data.plan.series(), media, study.solver, resources)
    per_rank = max(one.cost.memory / one.group for one in allocations) + LIBRARY_BYTES + _START_BYTES
    total = sum(one.cost.seconds(one.series.count) for one in allocations)
    wall = max(total / resources.ranks, max(one.cost.seconds(1) / one.group for one in allocations))
    return {
        "cell": {"elements": data.mesh.element_count, "degree": data.mesh.degree, "unknowns": data.mesh.class_count},
        "series": [_describe(one) for one in allocations],
        "ranks": resources.ranks,
        "memory_per_rank": per_rank,
        "memory_at_hand": min(node.memory.node for node in resources.nodes),
        "seconds": _START_SECONDS + wall,
        "result_bytes": result_bytes(data.plan.series(), media),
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
    rows = [
        [
            one["name"],
            f"{one['tensors']:,}",
            one["engine"],
            f"{one['unknowns']:,}",
            format_bytes(one["memory"]),
            format_seconds(one["seconds"]),
        ]
        for one in size["series"]
    ]
    title = "The study is valid. Its cell has {elements:,} elements of degree {degree}.".format(**size["cell"])
    table = Table("job", title, ["", "tensors", "engine", "unknowns", "memory", "time on one core"], rows)
    return (
        f"{render([table])}\nExpected on {size['ranks']} rank{'s' * (size['ranks'] > 1)}: "
        f"time {format_seconds(size['seconds'])}, memory {format_bytes(size['memory_per_rank'])} per rank "
        f"({format_bytes(size['memory_at_hand'])} at hand), result {format_bytes(max(size['result_bytes'], 1e6))}.\n"
    )
