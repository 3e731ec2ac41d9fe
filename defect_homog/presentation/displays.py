"""What Jupyter shows of an object: a heading, warnings, tables and a picture."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import ComputationError, InputError
from defect_homog.engines.fields import Fields
from defect_homog.material.composite import Material
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.presentation.answers import answer_table
from defect_homog.presentation.figures.catalogue import figure_of
from defect_homog.presentation.figures.pages import filled
from defect_homog.presentation.material_tables import phases_table
from defect_homog.presentation.outcome import all_warnings
from defect_homog.presentation.result import Result, analysis_of
from defect_homog.presentation.rounding import PLUS_MINUS, error_text, value_text
from defect_homog.presentation.sweep import Sweep
from defect_homog.presentation.sweep_values import SweepValues
from defect_homog.presentation.table import Table

#: A bare tensor has no error, and is rounded as if this were its relative one.
_BARE = 1e-4


@singledispatch
def display_html(thing: object) -> str:
    raise NotImplementedError


@display_html.register
def _of_material(material: Material) -> str:
    try:
        return _display(material, [phases_table(material)], figure_of(material))
    except (InputError, ComputationError) as error:
        return _display(material, [phases_table(material)], warnings=[f"The cell cannot be drawn: {error}"])


@display_html.register
def _of_result(result: Result) -> str:
    return _display(result, [answer_table(analysis_of(result))], figure_of(result), all_warnings(result))


@display_html.register
def _of_sweep(sweep: Sweep) -> str:
    design = SweepValues.of(sweep)
    return _display(sweep, [design.table()], figure_of(sweep) if design.points else None, all_warnings(sweep))


@display_html.register
def _of_expansion(expansion: Expansion) -> str:
    errors: Any = [None] * len(expansion.coefficients) if expansion.error is None else expansion.error
    tables = [_matrix(f"A{order}", value, errors[order]) for order, value in enumerate(expansion.coefficients)]
    return _display(expansion, tables, note="" if expansion.error is not None else _ON_THIS_MESH)


@display_html.register
def _of_monte_carlo(run: MonteCarlo) -> str:
    best = run.controlled or run
    total = (
        _ON_THIS_MESH if run.error is None else f"For the infinite medium, the total error is {error_text(run.error)}."
    )
    return _display(run, [_matrix("The mean, with its standard error", best.mean, best.stderr)], note=total)


@display_html.register
def _of_fields(fields: Fields) -> str:
    return _display(fields, [_matrix(f"Mean {fields.physics.noun}", fields.tensor)], figure_of(fields))


_ON_THIS_MESH = "The errors from the mesh and the supercell's size are not estimated; run() gives them."


def _matrix(title: str, tensor: Floats, errors: Floats | None = None) -> Table:
    sizes = np.abs(tensor).diagonal() ** 0.5
    places = _BARE * np.outer(sizes, sizes) if errors is None else errors

    def cell(j: int, i: int) -> str:
        text = value_text(tensor[j, i], places[j, i])
        return text if errors is None else text + PLUS_MINUS + error_text(errors[j, i])

    axes = range(len(tensor))
    return Table("", title, [], [[cell(j, i) for i in axes] for j in axes], labels=0)


def _display(
    thing: object, tables: Sequence[Table], figure: Figure | None = None, warnings: Sequence[str] = (), note: str = ""
) -> str:
    heading = repr(thing)[1:-1]
    return filled("display.html", heading=heading, tables=tables, figure=figure, warnings=warnings, note=note)
