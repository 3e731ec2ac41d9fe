"""The error of each reported tensor, part by part, and what would reduce it."""

from collections.abc import Iterator

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import answers
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import PART_NAMES, remedy
from defect_homog.presentation.rounding import NOT_ESTIMATED, bound_text, error_text, worst
from defect_homog.presentation.table import Table


def heading(part: str) -> str:
    return "mesh" if part == "discretization" else part


def budget_table(analysis: ErrorAnalysis) -> Table:
    data, items = analysis.data, list(_reported(analysis))
    parts = [part for part in PART_NAMES if any(part in (*one.parts, *one.not_estimated) for _, one, _ in items)]
    rows = []
    advice: dict[tuple[str, str], list[str]] = {}
    for label, tensor, table in items:
        largest = tensor.largest_part if tensor.parts.keys() > {"solver"} else None
        cells = dict.fromkeys(tensor.not_estimated, f"{NOT_ESTIMATED} ")
        for part, error in tensor.parts.items():
            cells[part] = error_text(worst(data, error)) + ("*" if part == largest else " ")
        total = bound_text(worst(data, tensor.error), tensor)
        rows.append([label, total, *(cells.get(part, "") for part in parts)])
        if largest:
            advice.setdefault((largest, remedy(data, largest, table)), []).append(label)
    notes = [
        f"* {'; '.join(labels if len(labels) <= 4 else [*labels[:3], 'and more'])}: "
        f"the largest part is from {PART_NAMES[part]}; {cure}."
        for (part, cure), labels in advice.items()
    ]
    header = ["", "total", *(f"{heading(part)} " for part in parts)]
    return Table("errors", "Absolute error of the worst entry, and its parts", header, rows, notes=notes)


def _reported(analysis: ErrorAnalysis) -> Iterator[tuple[str, TensorEstimate, str]]:
    """Each with its label, and the study's table that asked for it."""
    data = analysis.data
    if analysis.periodic is not None:
        yield "A0", analysis.periodic, ""
    for number, series in enumerate(data.plan.supercells()):
        if (tensor := analysis.arrangement(series)) is not None:
            yield f"supercell {number}", tensor, ""
    for order, tensor in enumerate(analysis.limit, start=1):
        yield f"A{order}", tensor, "expansion"
    for answer in answers(analysis):
        if answer.tensor is not analysis.periodic:
            yield f"eta = {answer.eta:g}", answer.tensor, "monte_carlo" if answer.run else "expansion"
    etas = dict.fromkeys(() if data.study.accuracy else data.study.eta)
    for eta in etas:
        if (tensor := analysis.prediction(eta)) is not None:
            yield f"eta = {eta:g}", tensor, "expansion"
    for eta in etas:
        if (run := analysis.largest_run(eta)) is not None:
            yield f"MC, eta = {eta:g}", analysis.mean(run), "monte_carlo"
