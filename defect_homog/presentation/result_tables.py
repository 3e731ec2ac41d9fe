"""A result as tables for people to read, in a terminal and in the report. Every number is rounded to its error."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from defect_homog.estimates import quantities, stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.classical import phase_fractions
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.methods.monte_carlo import MonteCarlo, deviations
from defect_homog.presentation.answers import boundary_name
from defect_homog.presentation.budget_table import budget_table
from defect_homog.presentation.classical_table import classical_table
from defect_homog.presentation.material_tables import cell_table
from defect_homog.presentation.result import Result, analysis_of
from defect_homog.presentation.rounding import (
    NOT_ESTIMATED,
    bound_text,
    error_text,
    precision,
    stated,
    value_text,
    worst,
)
from defect_homog.presentation.selection import Selection, along_eta, select
from defect_homog.presentation.table import Table

_FEW = 2
_CURVES = {"first_order": "order 1", "second_order": "order 2", "third_order": "order 3", "two_sided": "two-sided"}


def tables(result: Result) -> list[Table]:
    """What matters most comes last, where a terminal leaves it in view."""
    analysis = analysis_of(result)
    data = analysis.data
    found = [cell_table(data.study, data.mesh, phase_fractions(data))]
    if analysis.periodic is not None:
        found += _tensor(analysis, "periodic", "Periodic tensor A0", analysis.periodic)
    for number, series in enumerate(data.plan.supercells()):
        if (tensor := analysis.arrangement(series)) is not None:
            title = f"Supercell {number}, N = {series.N}, {boundary_name(series.boundary)}"
            found += _tensor(analysis, "supercell", title, tensor)
    if analysis.periodic is None:
        found.append(budget_table(analysis))
    else:
        chosen = along_eta(analysis)
        found += _coefficients(analysis, analysis.periodic, result.summary)
        found += [_monte_carlo(analysis, chosen), classical_table(analysis), budget_table(analysis)]
        found += [] if data.study.accuracy else [_comparison(analysis, chosen)]  # the answers take its place
    return [table for table in found if table.rows]


def _tensor(analysis: ErrorAnalysis, topic: str, title: str, tensor: TensorEstimate) -> Iterator[Table]:
    """The matrix, and its engineering constants if it has any."""
    data = analysis.data
    cells = {
        one.place: value_text(float(one.of(tensor.value)), precision(one, tensor)) for one in quantities.entries(data)
    }
    axes = range(len(data.shown(tensor.value)))
    error = NOT_ESTIMATED if tensor.not_estimated else error_text(worst(data, tensor.error))
    yield Table(topic, f"{title} (error {error})", [], [[cells[j, i] for i in axes] for j in axes], labels=0)
    candidates = quantities.headline(data, [tensor])
    if candidates[0].place is None:
        chosen = select(candidates, [tensor])
        rows = [[one.name, stated(one, tensor)] for one in chosen.shown]
        yield Table(topic, "Its engineering constants", [], rows, notes=chosen.notes)


def _coefficients(analysis: ErrorAnalysis, periodic: TensorEstimate, summary: dict[str, Any]) -> Iterator[Table]:
    """By N, and by kind of defect. Without a limit they have no error of their own, and keep few digits."""
    data, sizes = analysis.data, summary.get("expansion", [])
    if not sizes:
        return
    largest = max(stored.expansions(data), key=lambda one: one.N or 0)
    unchecked = replace(periodic, not_estimated=("supercell",))
    coefficients = analysis.limit or [replace(unchecked, value=value) for value in largest.coefficients[1:]]
    chosen = select(quantities.distinct_entries(data), [periodic, *coefficients])
    columns = [(f"A{k}", tensor, one) for k, tensor in enumerate(coefficients, start=1) for one in chosen.shown]
    header = [f"{key} ({','.join(one.axes)})" for key, _, one in columns]

    def numbers(source: dict[str, Any]) -> list[str]:
        return [value_text(float(one.of(np.array(source[key]))), precision(one, like)) for key, like, one in columns]

    rows = [[str(one["N"]), *numbers(one)] for one in sizes]
    if analysis.limit:
        rows.append(["limit", *numbers(summary["limit"])])
        rows.append(["+/-", *(bound_text(one.read(tensor)[1], tensor) for _, tensor, one in columns)])
    dirichlet = " with Dirichlet conditions (B1)" if "boundary" in sizes[0] else ""
    yield Table("expansion", f"Expansion{dirichlet}", ["N", *header], rows)
    kinds = max(sizes, key=lambda one: one["N"]).get("kinds", [])
    rows = [[kind["name"], f"{kind['weight']:.3g}", *numbers(kind)] for kind in kinds]
    yield Table(
        "kinds", f"Each kind's share of the coefficients, at N = {largest.N}", ["kind", "weight", *header], rows
    )


def _monte_carlo(analysis: ErrorAnalysis, chosen: Selection) -> Table:
    """Smaller supercells are there to show the convergence, for which a few numbers will do."""
    request, rows = analysis.data.study.monte_carlo, []
    controlled = any(run.controlled for run in analysis.runs)
    for run in analysis.runs:
        mean = analysis.mean(run)
        for one in chosen.shown[: None if run is analysis.largest_run(run.eta) else _FEW]:
            changes = one.effect(run.mean, run.tensors - run.mean)
            spread = float(changes.std(ddof=1)) if run.samples > 1 else np.nan
            plain = spread / run.samples**0.5
            row = [str(run.N), f"{run.eta:g}", one.name, str(run.samples), stated(one, mean)]
            if controlled:
                row += [_if_known(_controlled_stderr(one, run)), _if_known(plain)]
            else:
                values, coarse = one.of(run.tensors), max(precision(one, mean), spread)
                row += [_if_known(plain), *(value_text(float(end), coarse) for end in (values.min(), values.max()))]
            rows.append(row)
    header = ["N", "eta", "", "samples", "mean, total error", "stderr"]
    header += ["uncontrolled"] if controlled else ["min", "max"]
    title = "Monte Carlo (MC)" + " with control variates" * controlled
    if request and request.boundary != "periodic":
        title += f", {boundary_name(request.boundary)}"
    return Table("monte_carlo", title, header, rows, labels=3)


def _controlled_stderr(quantity: Quantity, run: MonteCarlo) -> float:
    if run.controlled is None or run.controlled.stderr is None:
        return np.nan
    if quantity.place is not None:
        return float(quantity.of(run.controlled.stderr))
    return float(quantity.effect(run.controlled.mean, deviations(run)).std(ddof=1) / run.samples**0.5)


def _if_known(error: float) -> str:
    return error_text(error) if np.isfinite(error) else "-"


def _comparison(analysis: ErrorAnalysis, chosen: Selection) -> Table:
    predictor, rows = analysis.predictor, []
    for eta in analysis.data.study.eta if predictor or analysis.runs else ():
        prediction, run = analysis.prediction(eta), analysis.largest_run(eta)
        lower = list(predictor.curves(eta).values())[:-1] if predictor else []
        check = run and analysis.mean(run)
        for one in chosen.shown:
            row = [f"{eta:g}", one.name]
            if prediction:
                row += [value_text(float(one.of(curve)), precision(one, prediction)) for curve in lower]
                row.append(stated(one, prediction))
            rows.append(row + [stated(one, check) if check else ""] * bool(analysis.runs))
    header = ["eta", "", *(_CURVES[name] for name in (predictor.curves(0) if predictor else ()))]
    header += [f"MC, N = {max(run.N for run in analysis.runs)}"] if analysis.runs else []
    title = f"Effective {analysis.data.physics.noun}, with its total error"
    return Table("comparison", title, header, rows, labels=2, notes=chosen.notes)
