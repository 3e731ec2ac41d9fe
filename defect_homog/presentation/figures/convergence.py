"""Charts against the supercell's size. Each function returns None if the result lacks its data."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from defect_homog.estimates import stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.sampling import CONFIDENCE
from defect_homog.estimates.series import ORDER_NAMES
from defect_homog.methods.error_estimate import unit_tensors
from defect_homog.methods.expansion import convergence_rate
from defect_homog.presentation.figures.style import BLUE, COLUMN, LINES, POINTS, StyledFigure, figure_style, symbol

#: The convergence rate of A1 is fitted up to this N, as in the paper that docs/method/expansion.md cites.
RATE_MAX_N = 20


@figure_style()
def convergence_figure(analysis: ErrorAnalysis, quantity: Quantity, eta: float, stacked: bool = False) -> Figure | None:
    """The expansion of each order and the Monte Carlo means against N, in full and in close-up."""
    runs = sorted((run for run in analysis.runs if run.eta == eta), key=lambda run: run.N)
    expansions = sorted(stored.expansions(analysis.data), key=lambda one: one.N or 0)
    if len(expansions) > 8:  # with so many sizes, those below Monte Carlo's would only crowd the chart
        expansions = [one for one in expansions if (one.N or 0) >= min((run.N for run in runs), default=0)]
    sizes = [one.N or 0 for one in expansions]
    if len({*sizes, *(run.N for run in runs)}) < 2 or analysis.periodic is None:
        return None
    orders = ORDER_NAMES[: expansions[0].order if expansions else 0]
    curves = {name: [quantity.of(one(eta, k)) for one in expansions] for k, name in enumerate(orders, start=1)}
    means = [analysis.mean(run) for run in runs]
    values = np.array([quantity.of(one.value) for one in means])
    bars = np.array([quantity.read(one, ["sampling"])[1] for one in means])
    N, low, high = np.reshape([(run.N, (x := quantity.of(run.tensors)).min(), x.max()) for run in runs], (-1, 3)).T
    figure = StyledFigure((COLUMN[0], 5.2) if stacked else (7, 3.1))
    overview, close_up = figure.subplots(*((2, 1) if stacked else (1, 2)), sharex=True)
    overview.axhline(float(quantity.of(analysis.periodic.value)), **LINES["periodic"])
    for axes, title in ((overview, rf"$\eta = {eta:g}$"), (close_up, "close-up")):
        for name, curve in curves.items():
            axes.plot(sizes, curve, marker="s" if len(sizes) < 5 else None, **LINES[name])
        if runs:
            axes.errorbar(N, values, bars, label=f"stochastic mean, {100 * CONFIDENCE:g} %", **POINTS)
            axes.plot(N, low, "v", N, high, "^", color="0.5", markerfacecolor="none", markeredgewidth=0.7)
            axes.lines[-1].set_label("minima and maxima")
            axes.fill_between(N, low, high, color="0.92", linewidth=0, zorder=0)
        axes.set(title=title, xlabel="$N$", ylabel=symbol(quantity))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    # The close-up covers the expansions and the means, and the range of the samples on the largest supercell.
    in_view = np.hstack([*curves.values(), values, *([low[-1], high[-1]] if runs and not runs[-1].controlled else [])])
    in_view = in_view[np.isfinite(in_view)]
    if in_view.size and (margin := 0.15 * np.ptp(in_view)):
        close_up.set_ylim(in_view.min() - margin, in_view.max() + margin)
    figure.legend(*overview.get_legend_handles_labels(), loc="outside lower center", ncols=2 if stacked else 5)
    return figure


@figure_style()
def rate_figure(analysis: ErrorAnalysis, quantity: Quantity) -> Figure | None:
    """The distance of the first-order coefficient from its limit, |A1^N - A1|, against N, with the fitted slope."""
    if not analysis.limit or analysis.periodic is None:
        return None
    A0, A1 = analysis.periodic.value, analysis.limit[0].value
    errors = {one.N or 0: abs(quantity.effect(A0, one.A1 - A1)) for one in stored.expansions(analysis.data)}
    noise = 1e-12 * np.abs(A0).max() * np.abs(quantity.effect(A0, unit_tensors(len(A0)))).sum()
    errors = {N: error for N, error in errors.items() if error > noise}
    sizes = sorted(N for N in errors if N <= RATE_MAX_N)
    sizes = sizes if len(sizes) >= 3 else sorted(errors)
    if len(sizes) < 3:
        return None
    values = np.array([errors[N] for N in sizes])
    slope, intercept = convergence_rate(sizes, values)
    figure = StyledFigure(COLUMN)
    axes = figure.subplots()
    axes.loglog(sizes, values, "o", color="black", label="computed", zorder=3)
    axes.loglog(sizes, np.exp(intercept) * np.power(sizes, slope), color=BLUE, label=f"fit, slope ${slope:.2f}$")
    axes.set(xlabel="$N$", ylabel=f"$|A_1^N - A_1|$, in {symbol(quantity)}")
    axes.set_xticks(
        sizes if len(sizes) <= 6 else [N for N in (1, 2, 3, 5, 10, 20, 50, 100, 200, 500) if sizes[0] <= N <= sizes[-1]]
    )
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend()
    return figure
