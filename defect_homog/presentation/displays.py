"""The repr, notebook display and figure of materials, solved fields, expansions in eta and Monte Carlo means.

Importing this module registers them with the hooks of base/display.py. Matplotlib loads on first use.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.display import figure_of, notebook_html, short_repr
from defect_homog.base.errors import ComputationError, InputError
from defect_homog.engines.fields import Fields
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.material.composite import Material, kind_names
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.presentation.material_tables import phases_table
from defect_homog.presentation.rounding import PLUS_MINUS, error_text, value_text
from defect_homog.presentation.table import Table, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A repr lists this many names, and this many characters of each.
_MOST_LISTED, _LONGEST_NAME = 4, 20
#: A tensor without an error estimate is rounded as if this were its relative error.
_DEFAULT_PRECISION = 1e-4
_NO_ESTIMATE = "The errors from the mesh and the supercell's size are not estimated; run() gives them."
_PART_UNKNOWN = "A part of the total error is not estimated."


def display_html(
    value: object, tables: Sequence[Table], figure: "Figure | None" = None, warnings: Sequence[str] = (), note: str = ""
) -> str:
    """What Jupyter shows: the repr as a heading, a table, the warnings, other tables, a note and a figure."""
    from defect_homog.presentation.figures.pages import render_page

    heading = repr(value)[1:-1]
    return render_page("display.html", heading=heading, tables=tables, figure=figure, warnings=warnings, note=note)


def listed(names: Sequence[str]) -> str:
    shown, more = (printable(name)[:_LONGEST_NAME] for name in names[:_MOST_LISTED]), len(names) - _MOST_LISTED
    return ", ".join(shown) + f" and {more} more" * (more > 0)


@short_repr.register
def _material_repr(material: Material) -> str:
    cell = material.cell
    source = "shapes" if cell.background is not None else "image" if cell.mesh is None else "mesh"
    parts = [f"{material.physics}, " + (f"{cell.known_dimension}D " if cell.known_dimension else "") + source]
    parts.append(f"phases {listed(list(material.phases))}")
    parts += [f"defects {listed(kind_names(material))}"] if material.defects else []
    parts += [f"scatter in {listed([law.key for law in material.scatter])}"] if material.scatter else []
    return f"<{type(material).__name__}: {'; '.join(parts)}>"


@figure_of.register(Material)
def _material_figure(material: Material, name: str | None) -> "Figure":
    from defect_homog.presentation.figures.catalogue import material_figures

    return material_figures(material).draw(name)


@notebook_html.register
def _material_html(material: Material) -> str:
    try:
        return display_html(material, [phases_table(material)], material.plot())
    except (InputError, ComputationError) as error:
        return display_html(material, [phases_table(material)], warnings=[f"The cell cannot be drawn: {error}"])


@short_repr.register
def _fields_repr(fields: Fields) -> str:
    if isinstance(fields, ImageFields):
        size = f"{' x '.join(map(str, fields.shape))} voxels"
    else:
        size = f"{len(fields.elements):,} elements of degree {fields.degree}"
    return f"<Fields on {size}; loads {', '.join(fields.loads)}>"


@figure_of.register(Fields)
def _fields_figure(fields: Fields, load: str | None) -> "Figure":
    from defect_homog.presentation.figures.fields import fields_figure

    return fields_figure(fields, load)


@notebook_html.register
def _fields_html(fields: Fields) -> str:
    return display_html(fields, [_tensor_table(f"Mean {fields.physics.noun}", fields.tensor)], fields.plot())


@short_repr.register
def _expansion_repr(expansion: Expansion) -> str:
    return f"<Expansion of order {expansion.order}, {f'at N = {expansion.N}' if expansion.N else 'in the limit'}>"


@notebook_html.register
def _expansion_html(expansion: Expansion) -> str:
    known = expansion.error is not None and np.isfinite(expansion.error).all()
    errors: Any = expansion.error if known else [None] * len(expansion.coefficients)
    tables = [_tensor_table(f"A{order}", value, errors[order]) for order, value in enumerate(expansion.coefficients)]
    note = "" if known else _NO_ESTIMATE if expansion.error is None else _PART_UNKNOWN
    return display_html(expansion, tables, note=note)


@short_repr.register
def _monte_carlo_repr(run: MonteCarlo) -> str:
    controls = ", with control variates" * (run.controlled is not None)
    return f"<MonteCarlo: {run.samples:,} samples at N = {run.N} and eta = {run.eta:g}{controls}>"


@notebook_html.register
def _monte_carlo_html(run: MonteCarlo) -> str:
    best, note = run.controlled or run, _NO_ESTIMATE if run.error is None else _PART_UNKNOWN
    if run.error is not None and np.isfinite(run.error):
        note = f"For the infinite medium, the total error is {error_text(run.error)}."
    return display_html(run, [_tensor_table("The mean, with its standard error", best.mean, best.stderr)], note=note)


def _tensor_table(title: str, tensor: Floats, errors: Floats | None = None) -> Table:
    sizes = np.abs(tensor).diagonal() ** 0.5
    precisions = _DEFAULT_PRECISION * np.outer(sizes, sizes) if errors is None else errors

    def cell(j: int, i: int) -> str:
        text = value_text(tensor[j, i], precisions[j, i])
        return text if errors is None else text + PLUS_MINUS + error_text(errors[j, i])

    axes = range(len(tensor))
    return Table("", title, [], [[cell(j, i) for i in axes] for j in axes], labels=0)
