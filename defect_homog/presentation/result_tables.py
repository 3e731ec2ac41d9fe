"""A result as tables for people to read, in a terminal and in the report. Every number is rounded to its error."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import quantities, stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import answers, reported
from defect_homog.estimates.classical import classical, phase_fractions
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import PART_NAMES, remedy
from defect_homog.methods.monte_carlo import MonteCarlo, deviations
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.phases import is_pore
from defect_homog.physics.symmetry import symmetry_projector
from defect_homog.presentation.answers import boundary_name, subject_at
from defect_homog.presentation.cost_table import cost_tables
from defect_homog.presentation.material_tables import cell_table
from defect_homog.presentation.peak_tables import load_tables
from defect_homog.presentation.rounding import (
    NOT_ESTIMATED,
    bound_text,
    error_text,
    precision,
    quantity_text,
    stated,
    value_text,
    worst,
)
from defect_homog.presentation.scatter_table import scatter_table
from defect_homog.presentation.selection import Selection, along_eta, select
from defect_homog.presentation.table import Table
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import Study

ESTIMATES = {"maxwell": "Maxwell", "mori_tanaka": "Mori-Tanaka"}
_BOUNDS = {"hashin_shtrikman_lower": "HS lower", "hashin_shtrikman_upper": "HS upper"}
#: The classical bounds and estimates are rounded as if this were their relative error.
_FORMULA_PRECISION = 1e-2
#: This fraction of the tensor is rounding noise. With pores, a bound below it is shown as 0.
_NEGLIGIBLE = 1e-6
#: Monte Carlo on a smaller supercell shows only this many quantities.
_FEW_QUANTITIES = 2
#: The topics of the tables that a terminal shows only with --details: always, and if the study has an `accuracy`.
_DETAILS = ("load_details", "classical")
_DETAILS_WITH_ACCURACY = ("expansion", "kinds", "monte_carlo", "periodic", "errors")
_CURVE_HEADINGS = {
    "first_order": "order 1",
    "second_order": "order 2",
    "third_order": "order 3",
    "two_sided": "two-sided",
}


def result_tables(analysis: ErrorAnalysis, summary: dict[str, Any]) -> list[Table]:
    """The tables that follow the answer, the most important first."""
    data = analysis.data
    found = [*load_tables(data, summary), *cost_tables(analysis)]
    if analysis.periodic is not None:
        chosen = along_eta(analysis)
        found += _coefficient_tables(analysis, analysis.periodic, summary)
        found += [] if data.study.accuracy else [_comparison_table(analysis, chosen)]
        found.append(_monte_carlo_table(analysis, chosen))
    found += [cell_table(data.study, data.mesh, phase_fractions(data)), scatter_table(data.study)]
    found += [*_matrices(analysis), _classical_table(analysis), _error_budget(analysis)]
    return [table for table in found if table.rows]


def is_detail(study: Study, table: Table) -> bool:
    """Whether a terminal shows the table only on request. Whoever sets N and the order needs to see their effects."""
    return table.topic in _DETAILS or (bool(study.accuracy) and table.topic in _DETAILS_WITH_ACCURACY)


def _matrices(analysis: ErrorAnalysis) -> Iterator[Table]:
    """Every entry of the periodic tensor, of the answers, and of the study's [[supercells]]."""
    data, noun = analysis.data, analysis.data.physics.noun
    if analysis.periodic is not None:
        whose = "periodic cell" if data.study.defects or data.study.scatter else "cell"
        yield _matrix(data, "periodic", f"The {noun} A0 of the {whose}", analysis.periodic)
    for one in answers(analysis):
        if one.tensor is not analysis.periodic:
            table = _matrix(data, "periodic", f"The {noun}, {subject_at(data, one.eta)}", one.tensor)
            yield replace(table, notes=[f"By {one.method}.", *table.notes])
    for number, supercell in enumerate(data.plan.supercells()):
        if (tensor := analysis.arrangement(supercell)) is not None:
            title = f"Supercell {number}, N = {supercell.N}, {boundary_name(supercell.boundary)}"
            yield _matrix(data, "supercell", title, tensor)
            if (candidates := quantities.headline(data, [tensor]))[0].place is None:
                chosen = select(candidates, [tensor])
                rows = [[one.name, stated(one, tensor)] for one in chosen.shown]
                yield Table("supercell", "Its engineering constants", [], rows, notes=chosen.notes)


def _matrix(data: RunData, topic: str, title: str, tensor: TensorEstimate) -> Table:
    cells = {one.place: quantity_text(one, tensor, float(one.of(tensor.value))) for one in quantities.entries(data)}
    axes = range(len(data.shown(tensor.value)))
    error = NOT_ESTIMATED if tensor.not_estimated else error_text(worst(data, tensor.error))
    rows = [[cells[j, i] for i in axes] for j in axes]
    notes = ["Its rows and columns are in the cell's axes: xx, yy, zz, yz, xz, xy."] * bool(data.study.frame)
    return Table(topic, f"{title} (error {error})", [], rows, labels=0, notes=notes)


def _coefficient_tables(analysis: ErrorAnalysis, periodic: TensorEstimate, summary: dict[str, Any]) -> Iterator[Table]:
    """The expansion's coefficients by N, and by kind of defect. Their errors are known only if extrapolated in N."""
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
        return [
            value_text(float(one.of(np.array(source[key]))), precision(one, tensor)) for key, tensor, one in columns
        ]

    rows = [[str(one["N"]), *numbers(one)] for one in sizes]
    if analysis.limit:
        rows.append(["limit", *numbers(summary["limit"])])
        rows.append(["+/-", *(bound_text(one.read(tensor)[1], tensor) for _, tensor, one in columns)])
    dirichlet = " with Dirichlet conditions (B1)" if "boundary" in sizes[0] else ""
    yield Table(
        "expansion", f"Coefficients of A0 + eta A1 + eta^2 A2 + ...{dirichlet}, by supercell size", ["N", *header], rows
    )
    kinds = max(sizes, key=lambda one: one["N"]).get("kinds", [])
    rows = [[kind["name"], f"{kind['weight']:.3g}", *numbers(kind)] for kind in kinds]
    yield Table(
        "kinds",
        f"Each kind's weighted share of the coefficients, at N = {largest.N}",
        ["kind", "weight", *header],
        rows,
    )


def _monte_carlo_table(analysis: ErrorAnalysis, chosen: Selection) -> Table:
    """The statistics of the samples at each N and eta. Smaller N only show the convergence, and get few rows."""
    request, rows = analysis.data.study.monte_carlo, []
    controlled = any(run.controlled for run in analysis.runs)
    for run in analysis.runs:
        mean = analysis.mean(run)
        for one in chosen.shown[: None if run is analysis.largest_run(run.eta) else _FEW_QUANTITIES]:
            changes = one.effect(run.mean, run.tensors - run.mean)
            spread = float(changes.std(ddof=1)) if run.samples > 1 else np.nan
            plain_stderr = spread / run.samples**0.5
            row = [str(run.N), f"{run.eta:g}", one.name, str(run.samples), stated(one, mean)]
            if controlled:
                row += [_if_known(_controlled_stderr(one, run)), _if_known(plain_stderr)]
            else:
                values, least_digit = one.of(run.tensors), max(precision(one, mean), spread)
                row += [
                    _if_known(plain_stderr),
                    *(value_text(float(end), least_digit) for end in (values.min(), values.max())),
                ]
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


def _comparison_table(analysis: ErrorAnalysis, chosen: Selection) -> Table:
    """At each eta, every order of the expansion beside Monte Carlo."""
    requested, rows = analysis.requested, []
    for eta in analysis.data.study.eta if requested else ():
        prediction, run = analysis.prediction(eta), analysis.largest_run(eta)
        lower_orders = list(requested.curves(eta).values())[:-1] if requested else []
        sample_mean = run and analysis.mean(run)
        for one in chosen.shown:
            row = [f"{eta:g}", one.name]
            if prediction:
                row += [quantity_text(one, prediction, float(one.of(curve))) for curve in lower_orders]
                row.append(stated(one, prediction))
            rows.append(row + [stated(one, sample_mean) if sample_mean else ""] * bool(analysis.runs))
    header = ["eta", "", *(_CURVE_HEADINGS[name] for name in (requested.curves(0) if requested else ()))]
    header += [f"MC, N = {max(run.N for run in analysis.runs)}"] if analysis.runs else []
    title = "Each order of the expansion" + ", beside Monte Carlo (MC)" * bool(analysis.runs)
    return Table("comparison", title, header, rows, labels=2)


def heading(part: str) -> str:
    return "mesh" if part == "discretization" else part


def _error_budget(analysis: ErrorAnalysis) -> Table:
    """The error of each reported tensor, part by part, and what would reduce it."""
    data, items = analysis.data, list(_reported_tensors(analysis))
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
        f"the largest part is from {PART_NAMES[part]}; {text}."
        for (part, text), labels in advice.items()
    ]
    header = ["", "total", *(f"{heading(part)} " for part in parts)]
    return Table("errors", "Absolute error of the worst entry, and its parts", header, rows, notes=notes)


def _reported_tensors(analysis: ErrorAnalysis) -> Iterator[tuple[str, TensorEstimate, str]]:
    """Each reported tensor, with its label and the table of the study file, such as "expansion", that asked for it."""
    data = analysis.data
    if analysis.periodic is not None:
        yield "A0", analysis.periodic, ""
    for number, supercell in enumerate(data.plan.supercells()):
        if (tensor := analysis.arrangement(supercell)) is not None:
            yield f"supercell {number}", tensor, ""
    for order, tensor in enumerate(analysis.limit, start=1):
        yield f"A{order}", tensor, "expansion"
    for answer in answers(analysis):
        if answer.tensor is not analysis.periodic:
            yield subject_at(data, answer.eta), answer.tensor, answer.table
    etas = dict.fromkeys(() if data.study.accuracy else data.study.eta)
    for eta in etas:
        if (tensor := analysis.prediction(eta)) is not None:
            yield f"eta = {eta:g}", tensor, "expansion"
    for eta in etas:
        if (run := analysis.largest_run(eta)) is not None:
            yield f"MC, eta = {eta:g}", analysis.mean(run), "monte_carlo"


def _classical_table(analysis: ErrorAnalysis) -> Table:
    """The computed moduli beside the bounds and estimates that follow from the volume fractions."""
    data = analysis.data
    etas = dict.fromkeys(data.study.eta if data.study.defects else ()) or (0.0,)
    found = [(eta, tensor, _formulas(data, eta, tensor)) for eta in etas if (tensor := reported(analysis, eta))]
    names = {key: name for key, name in (_BOUNDS | ESTIMATES).items() if any(key in one for *_, one in found)}
    noise = _NEGLIGIBLE * (any(map(is_pore, data.study.phases.values())) or not data.mesh.fills_cell)
    rows = [
        [
            f"{eta:g}",
            one.name,
            stated(one, tensor),
            *(_formula_text(one, formulas.get(key), noise * np.abs(tensor.value).max()) for key in names),
        ]
        for eta, tensor, formulas in found
        for one in (along_eta(analysis).shown if formulas else ())
        if one.is_modulus(tensor.value)
    ]
    note = "HS stands for the Hashin-Shtrikman bounds."
    header, notes = ["eta", "", "computed", *names.values()], [note] * bool(names.keys() & _BOUNDS)
    return Table("classical", "Beside the classical formulas", header, rows, labels=2, notes=notes)


def _formulas(data: RunData, eta: float, tensor: TensorEstimate) -> dict[str, Floats]:
    """The classical formulas that apply. The bounds hold only for a tensor that no rotation of the cell changes."""
    value, error = data.shown(tensor.value), data.shown(tensor.error)
    kinematics = Kinematics(data.physics.strain(data.mesh.dimension))
    mean = symmetry_projector(kinematics, np.zeros((1, *value.shape)))
    allowed = error + np.tensordot(np.abs(mean), error) + _NEGLIGIBLE * np.abs(value).max()
    is_isotropic = (np.abs(np.tensordot(mean, value) - value) <= allowed).all()
    return {key: one for key, one in classical(data, eta).items() if is_isotropic or key not in _BOUNDS}


def _formula_text(quantity: Quantity, tensor: Floats | None, noise: float) -> str:
    """A classical formula's value. The constants of a singular tensor are shown as 0."""
    if tensor is None:
        return "-"
    value = float(np.nan_to_num(quantity.of(tensor)))
    return value_text(value * (abs(value) > noise), _FORMULA_PRECISION * abs(value))
