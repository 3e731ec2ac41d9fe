"""The charts of a parameter sweep: an effective property against a varied key, with a curve for each defect rate."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from defect_homog.estimates.quantities import Quantity
from defect_homog.presentation.figures.materials import meshes_figure
from defect_homog.presentation.figures.style import (
    COLUMN,
    ETA_LABEL,
    HIGH_CONTRAST,
    StyledFigure,
    add_legend,
    escaped,
    figure_style,
    fit_y_axis,
    grid_shape,
    quantity_label,
    shortened,
)
from defect_homog.presentation.sweep_values import SweepPoint, SweepValues, written

_MAX_PANELS = 12
_MARKERS = "os^vD<>ph"


def main_key(sweep: SweepValues) -> str | None:
    """The key for the horizontal axis: that with the most values, preferring numeric ones. None if only eta varies."""

    def priority(key: str) -> tuple[bool, int]:
        values = [point.values[key] for point in sweep.points]
        return are_numbers(values), len(set(map(written, values)))

    return max(sweep.keys, key=priority, default=None)


@figure_style()
def design_figure(sweep: SweepValues, quantities: Sequence[Quantity], key: str | None) -> Figure | None:
    """A panel for each quantity, and for each combination of the other keys."""
    groups: dict[str, list[SweepPoint]] = {}
    for point in sweep.points:
        groups.setdefault(sweep.described({k: v for k, v in point.values.items() if k != key}), []).append(point)
    panels = [(quantity, title, points) for quantity in quantities for title, points in groups.items()]
    if not panels:
        return None
    count = min(len(panels), _MAX_PANELS)
    rows, columns = grid_shape(count)
    figure = StyledFigure((COLUMN[0], 3.6) if count == 1 else (7.5, (2.1 if rows > 2 else 2.7) * rows + 0.6))
    subjects = list(dict.fromkeys(point.subject for point in sweep.points)) if key else []
    drawn: dict[Quantity, list[tuple[Axes, list[float]]]] = {}
    for number, (quantity, title, points) in enumerate(panels[:count], start=1):
        axes = figure.add_subplot(rows, columns, number)
        places = [sweep.position(point, key) for point in points]
        drawn.setdefault(quantity, []).append((axes, _draw(axes, points, places, quantity.name, subjects)))
        axes.set_title(shortened(title, 36), parse_math=False)
        axes.set_ylabel(quantity_label(quantity, points[0].statement.tensor.value, sweep.unit))
        if number + columns > count:
            axes.set_xlabel(ETA_LABEL if (label := sweep.label(key)) == "eta" else escaped(label))
    for quantity, same_quantity in drawn.items():  # one scale, so that panels can be compared
        is_modulus = quantity.is_modulus(sweep.points[0].statement.tensor.value)
        for axes, _ in same_quantity:
            fit_y_axis(axes, np.concatenate([values for _, values in same_quantity]), is_modulus)
    if count < len(panels):
        figure.suptitle(f"The first {count} of {len(panels)} panels")
    add_legend(figure, max(3, 2 * columns))
    figure.align_ylabels()
    return figure


def _draw(axes: Axes, points: list[SweepPoint], values: list[Any], name: str, subjects: list[str]) -> list[float]:
    """Draw one panel, and return the ends of its error bars.

    Each of the `subjects` gets a curve; without any, all points form one. Values other than numbers become categories.
    """
    numeric, categories = are_numbers(values), list(dict.fromkeys(map(written, values)))
    curves: dict[str, list[tuple[float, float, float]]] = {}
    for point, value in zip(points, values, strict=True):
        if (quantity := point.quantity(name)) is not None:
            x = float(value) if numeric else categories.index(written(value))
            curves.setdefault(point.subject if subjects else "", []).append((x, *quantity.read(point.statement.tensor)))
    subjects = subjects or [""]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(subjects)))
    ends = []
    for subject, colour, marker in zip(subjects, colours, cycle(_MARKERS)):
        if subject in curves:
            x, y, errors = np.array(sorted(curves[subject])).T
            label = escaped(subject).replace("eta = ", r"$\eta$ = ")
            axes.errorbar(
                x, y, errors, fmt=marker + "-" * numeric, color=colour, capsize=2, elinewidth=0.8, label=label
            )
            ends += [*(y - errors), *(y + errors)]
    if not numeric:
        axes.set_xticks(range(len(categories)), [shortened(one, 20) for one in categories], parse_math=False)
        axes.set_xlim(-0.5, len(categories) - 0.5)
        axes.tick_params(axis="x", labelrotation=30 * (sum(map(len, categories)) > 24))
    elif 0 < HIGH_CONTRAST * min(values) < max(values):
        axes.set_xscale("log")
    return ends


def are_numbers(values: Sequence[object]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def cells_figure(sweep: SweepValues) -> Figure | None:
    """Pictures of the reference cell of each distinct geometry, leaving out those with other phases than the first."""
    if not sweep.points:
        return None
    first, distinct = sweep.points[0].analysis.data, dict[str, SweepPoint]()
    for point in sweep.points:
        data = point.analysis.data
        if (data.mesh.phase_names, data.mesh.dimension) == (first.mesh.phase_names, first.mesh.dimension):
            distinct.setdefault(repr((data.study.cell, data.study.packing)), point)
    points = list(distinct.values())[:: -(-len(distinct) // _MAX_PANELS)]
    varied = [key for key in sweep.keys if len({written(point.values[key]) for point in points}) > 1]
    panels = [(sweep.described({key: one.values[key] for key in varied}), one.analysis.data.mesh) for one in points]
    return meshes_figure(first.study, panels)
