"""Charts against the defect probability. Each function returns None if the result lacks its data."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from defect_homog.base.arrays import Floats
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.classical import classical, fractions_at
from defect_homog.estimates.inverse import series_at
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.sampling import CONFIDENCE
from defect_homog.estimates.stored import bounds
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.material.composite import phase_index
from defect_homog.presentation.figures.style import (
    BLUE,
    COLUMN,
    ETA_LABEL,
    LINES,
    POINTS,
    StyledFigure,
    add_legend,
    escaped,
    figure_style,
    fit_y_axis,
    grid_shape,
    quantity_label,
    symbol,
)
from defect_homog.presentation.result_tables import ESTIMATES
from defect_homog.presentation.selection import along_eta

_CURVE_POINTS, _MOST_TICKS = 41, 5
#: The axis covers a curve only where its relative error is below this, so that a diverging series does not set it.
_MAX_ERROR_IN_VIEW = 0.25


@dataclass(frozen=True, eq=False)
class EtaCurves:
    """The expansion, the Monte Carlo means and the classical estimates, as functions of eta."""

    analysis: ErrorAnalysis
    etas: Floats
    predictions: list[TensorEstimate]  #: at each of `etas`, if there is an expansion
    means: dict[float, TensorEstimate]  #: of Monte Carlo, on the largest supercell
    estimates: dict[str, Floats]  #: the classical ones at `etas`, by name

    @classmethod
    def of(cls, analysis: ErrorAnalysis) -> Self | None:
        asked, requested = analysis.data.study.eta, analysis.requested
        if analysis.periodic is None or (series_at(analysis, 0) is None and not analysis.runs):
            return None
        both_ends = requested is not None and len(requested.points) == 2 and not analysis.data.study.accuracy
        full_range = both_ends or bool(analysis.coherent.curve)
        etas = np.linspace(0, 1 if full_range else min(1, 1.15 * max(asked, default=0) or 0.5), _CURVE_POINTS)
        predictions = [one for eta in etas.tolist() if (one := series_at(analysis, eta))]
        if len(predictions) < len(etas):  # with scatter, only the study's own rates may be known
            predictions = []
        means = {eta: analysis.mean(run) for eta in sorted(asked) if (run := analysis.largest_run(eta))}
        if analysis.data.study.scatter and not (analysis.data.study.defects and (predictions or means)):
            return None
        formulas = [classical(analysis.data, eta) for eta in etas.tolist()]
        keys = [key for key in ESTIMATES if all(key in one for one in formulas)]
        estimates = {ESTIMATES[key]: np.array([one[key] for one in formulas]) for key in keys}
        return cls(analysis, etas, predictions, means, estimates)

    def draw(self, axes: Axes, quantity: Quantity) -> None:
        """Draw the most accurate expansion with its error band, which sets the vertical range, and the other curves."""
        analysis, etas = self.analysis, self.etas
        assert analysis.periodic is not None
        in_view = [float(quantity.of(analysis.periodic.value))]
        if self.predictions:
            values, errors = np.transpose([quantity.read(one) for one in self.predictions])
            curves = _curves(analysis, etas)
            *lower_orders, name = curves
            for order in lower_orders:
                axes.plot(etas, quantity.of(curves[order]), linewidth=1, **LINES[order])
            axes.plot(etas, values, **LINES[name], zorder=3)
            qualifier = "known " * bool(self.predictions[-1].not_estimated)
            band = {"color": LINES[name]["color"], "alpha": 0.2, "linewidth": 0, "label": f"its {qualifier}error"}
            axes.fill_between(etas, values - errors, values + errors, **band)
            asked = {eta: one for eta in analysis.data.study.eta if (one := series_at(analysis, eta))}
            if asked:
                marks = {"color": LINES[name]["color"], "markerfacecolor": "white", "markersize": 6}
                at_asked = [quantity.of(one.value) for one in asked.values()]
                axes.plot(list(asked), at_asked, "o", label="requested", zorder=3.5, **marks)
            size = np.abs(analysis.periodic.value).max()
            reliable = [
                one.error.max() <= _MAX_ERROR_IN_VIEW * max(size, np.abs(one.value).max()) for one in self.predictions
            ]
            in_view += [*(values - errors)[reliable], *(values + errors)[reliable]]
        else:
            axes.plot(0, in_view[0], "s", color=BLUE, label="periodic", clip_on=False)
        if self.means:
            values, errors = np.transpose([quantity.read(one) for one in self.means.values()])
            label = f"Monte Carlo, $N = {max(run.N for run in analysis.runs)}$, total error"
            axes.errorbar(list(self.means), values, errors, label=label, **POINTS)
            in_view += [*(values - errors), *(values + errors)]
        fit_y_axis(axes, np.array(in_view), quantity.is_modulus(analysis.periodic.value))
        self._draw_references(axes, quantity)
        label = quantity_label(quantity, analysis.periodic.value, analysis.data.study.unit)
        axes.set(xlabel=ETA_LABEL, ylabel=label, xlim=(0, etas[-1]))
        self._label_by_content(axes)

    def _label_by_content(self, axes: Axes) -> None:
        """If the study gives a `content`, label the rates by that. It is linear in eta, so the curves stay."""
        data = self.analysis.data
        for phase in data.study.content:
            rates = sorted({0.0, *data.study.eta})
            rates = rates[:: math.ceil(len(rates) / _MOST_TICKS)]
            contents = [fractions_at(data, eta)[phase_index(data.study, phase)] for eta in rates]
            axes.set_xticks(rates, [f"{100 * content:.3g}" for content in contents])
            axes.set_xlabel(f"{escaped(phase)} content [%]")

    def _draw_references(self, axes: Axes, quantity: Quantity) -> None:
        data, (bottom, top) = self.analysis.data, axes.get_ylim()
        curves = [(tensors, name, "-") for name, tensors in self.estimates.items()]
        if quantity.on_diagonal:
            lower, upper = np.array([bounds(data, eta) for eta in self.etas]).swapaxes(0, 1)
            curves += [(lower, "harmonic mean", ":"), *[(upper, "arithmetic mean", "-.")] * data.facts.symmetric]
        for tensors, label, dashes in curves:
            values = quantity.of(tensors)
            if np.any((bottom < values) & (values < top)):
                axes.plot(self.etas, values, color="0.55", linewidth=0.8, linestyle=dashes, label=label)


def _curves(analysis: ErrorAnalysis, etas: Floats) -> dict[str, Floats]:
    """The expansion of each order at these eta, by its name in LINES, with the most accurate last.

    The caller takes the values of that last one from `series_at`, so they may be left empty here.
    """
    if analysis.requested is None or analysis.data.study.accuracy:
        return {"best": np.empty(0)}
    return analysis.requested.curves(etas)


@figure_style()
def curve_figure(analysis: ErrorAnalysis, quantity: Quantity) -> Figure | None:
    curves = EtaCurves.of(analysis)
    if curves is None:
        return None
    figure = StyledFigure((COLUMN[0], 3.7))
    curves.draw(figure.subplots(), quantity)
    add_legend(figure, 2)
    return figure


@figure_style()
def constants_figure(analysis: ErrorAnalysis) -> Figure | None:
    """A panel for each distinct engineering constant or entry, if there are several."""
    shown = along_eta(analysis).shown if analysis.periodic else []
    curves = EtaCurves.of(analysis) if len(shown) > 1 else None
    if curves is None:
        return None
    rows, columns = grid_shape(len(shown))
    figure = StyledFigure((max(2.4 * columns, 4.8), (1.9 if rows > 1 else 2.4) * rows + 0.7))
    for number, quantity in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, number)
        curves.draw(axes, quantity)
        if number + columns <= len(shown):
            axes.set_xlabel("")
    add_legend(figure, 2 * columns - 2)
    figure.align_ylabels()
    return figure


@figure_style()
def deviation_figure(analysis: ErrorAnalysis, quantity: Quantity) -> Figure | None:
    """Monte Carlo minus the expansion, with error bars. They share the mesh, so its error cancels."""
    rows = []
    for eta in sorted(set(analysis.data.study.eta)):
        run, prediction = analysis.largest_run(eta), series_at(analysis, eta)
        if run and prediction:
            mean = analysis.mean(run)
            allowed = quantity.read(prediction, ["supercell", "truncation"])[1] + quantity.read(mean, ["supercell"])[1]
            difference = quantity.of(mean.value) - quantity.of(prediction.value)
            rows.append((eta, difference, quantity.read(mean, ["sampling"])[1], allowed))
    if not rows:
        return None
    etas, differences, bars, widths = np.array(rows).T
    line = LINES[list(_curves(analysis, etas))[-1]]
    figure = StyledFigure((COLUMN[0], 3.7))
    axes = figure.subplots()
    axes.axhline(0, **line)
    axes.vlines(etas, -widths, widths, color="0.8", linewidth=9, label="truncation and supercell errors")
    label = f"Monte Carlo, $N = {max(run.N for run in analysis.runs)}$, {CONFIDENCE:.0%}".replace("%", " %")
    axes.errorbar(etas, differences, bars, label=label, **POINTS)
    axes.set(xlabel=ETA_LABEL, ylabel=f"{symbol(quantity)} minus the {line['label'].replace(' ', '-')} value")
    axes.margins(x=0.1)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    add_legend(figure, 2)
    return figure
