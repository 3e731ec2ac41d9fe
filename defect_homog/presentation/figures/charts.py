"""Charts of one entry of the tensors. Each function returns None if the result lacks its data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from defect_homog.arrays import Floats
from defect_homog.estimates.derived import end_of
from defect_homog.estimates.predictions import ORDER_NAMES, Predictor
from defect_homog.estimates.yardstick import bounds
from defect_homog.methods.expansion import convergence_rate
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.presentation.figures.style import BLUE, LINES, house_style, symbol
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.tables import Entry

COLUMN = (4.2, 3.2)
#: The paper fits the rate of A1 up to this N.
RATE_MAX_N = 20
#: The pair map shows offsets up to this many cells.
PAIR_REACH = 10


@house_style()
def convergence_figure(result: Result, entry: Entry, eta: float, stacked: bool = False) -> Figure | None:
    """The paper's main figure: every estimate against N, whole and in close-up."""
    runs = sorted((run for run in result.monte_carlo if run.eta == eta), key=lambda run: run.N)
    smallest = min((run.N for run in runs), default=0) if len(result.expansions) > 8 else 0
    expansions = sorted((one for one in result.expansions if (one.N or 0) >= smallest), key=lambda one: one.N or 0)
    sizes = [one.N or 0 for one in expansions]
    if len({*sizes, *(run.N for run in runs)}) < 2 or "periodic" not in result.summary:
        return None
    figure = Figure((COLUMN[0], 5.2) if stacked else (7, 3.1))
    whole, close = figure.subplots(*((2, 1) if stacked else (1, 2)), sharex=True)
    whole.axhline(result.periodic[entry], **LINES["periodic"])
    for axes, title in ((whole, rf"$\eta = {eta:g}$"), (close, "close-up")):
        for order, name in enumerate(ORDER_NAMES[: expansions[0].order if expansions else 0], start=1):
            marker = "s" if len(sizes) < 5 else None
            axes.plot(sizes, [one(eta, order)[entry] for one in expansions], marker=marker, **LINES[name])
        if runs:
            N, low, high = np.array([(run.N, run.min[entry], run.max[entry]) for run in runs]).T
            _error_bars(axes, N, runs, entry, "stochastic mean, 95 %")
            axes.plot(N, low, "v", N, high, "^", color="0.5", markerfacecolor="none", markeredgewidth=0.7)
            axes.lines[-1].set_label("minima and maxima")
            axes.fill_between(N, low, high, color="0.92", linewidth=0, zorder=0)
        axes.set(title=title, xlabel="$N$", ylabel=symbol("A^*", entry))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    # The close-up frames the estimates of A*, and the spread of the largest supercell.
    framed = [one(eta, order)[entry] for one in expansions for order in range(1, one.order + 1)]
    framed += [(run.controlled or run).mean[entry] for run in runs]
    framed += [tensor[entry] for run in runs[-1:] if run.controlled is None for tensor in (run.min, run.max)]
    if margin := 0.15 * np.ptp(framed):
        close.set_ylim(min(framed) - margin, max(framed) + margin)
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=2 if stacked else 5)
    return figure


def _error_bars(
    axes: Axes, x: Floats, runs: list[MonteCarlo], entry: Entry, label: str, less: Floats | float = 0
) -> None:
    estimates = [run.controlled or run for run in runs]
    widths = [0 if one.stderr is None else 1.96 * one.stderr[entry] for one in estimates]
    axes.errorbar(
        x,
        np.subtract([one.mean[entry] for one in estimates], less),
        widths,
        fmt="o",
        color="black",
        linewidth=0.8,
        capsize=2,
        label=label,
    )


@house_style()
def rate_figure(result: Result, entry: Entry) -> Figure | None:
    """|A1^N - A1| against N, with the fitted slope."""
    if result.limit is None:
        return None
    errors = {one.N or 0: abs(one.A1[entry] - result.limit.A1[entry]) for one in result.expansions}
    errors = {N: error for N, error in errors.items() if error > 1e-12 * np.abs(result.periodic).max()}
    sizes = sorted(N for N in errors if N <= RATE_MAX_N)
    sizes = sizes if len(sizes) >= 3 else sorted(errors)
    if len(sizes) < 3:
        return None
    values = np.array([errors[N] for N in sizes])
    slope, intercept = convergence_rate(sizes, values)
    figure = Figure(COLUMN)
    axes = figure.subplots()
    axes.loglog(sizes, values, "o", color="black", label="computed", zorder=3)
    axes.loglog(sizes, np.exp(intercept) * np.power(sizes, slope), color=BLUE, label=f"fit, slope ${slope:.2f}$")
    axes.set(xlabel="$N$", ylabel=symbol("|A_1^N - A_1|", entry))
    axes.set_xticks(
        sizes if len(sizes) <= 6 else [N for N in (1, 2, 3, 5, 10, 20, 50, 100, 200, 500) if sizes[0] <= N <= sizes[-1]]
    )
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend()
    return figure


@house_style()
def curve_figure(result: Result, entry: Entry) -> Figure | None:
    """A*(eta), between the harmonic and arithmetic means, with Monte Carlo on the largest supercell."""
    data = data_of(result)
    predictor = Predictor.of(data)
    if predictor is None and not result.monte_carlo:
        return None
    both_ends = predictor is not None and len(predictor.ends) == 2
    etas = np.linspace(0, 1 if both_ends else min(1, 1.25 * max(result.study.eta, default=0) or 0.5), 101)
    figure = Figure((COLUMN[0], 3.7))
    axes = figure.subplots()
    if entry[0] == entry[1]:
        lower, upper = np.array([bounds(data, eta) for eta in etas])[..., *entry].T
        if data.facts.symmetric:
            axes.fill_between(etas, lower, upper, color="0.92", linewidth=0, label="harmonic to arithmetic mean")
        else:
            axes.plot(etas, lower, color="0.7", label="harmonic mean")
    for name, values in predictor.curves(etas).items() if predictor else ():
        axes.plot(etas, values[:, *entry], **LINES[name])
    if result.monte_carlo:
        N = max(run.N for run in result.monte_carlo)
        runs = [run for run in result.monte_carlo if run.N == N]
        _error_bars(axes, np.array([run.eta for run in runs]), runs, entry, f"Monte Carlo, $N = {N}$, 95 %")
    if entry[0] == entry[1] and data.facts.symmetric:  # a diverging series must not flatten the rest
        margin = 0.05 * (upper.max() - lower.min()) + 1e-6 * upper.max()
        axes.set_ylim(lower.min() - margin, upper.max() + margin)
    axes.set(xlabel=r"defect probability $\eta$", ylabel=symbol("A^*", entry), xlim=(0, etas[-1]))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@house_style()
def deviation_figure(result: Result, entry: Entry) -> Figure | None:
    """Monte Carlo less the best curve, at a scale that shows the error bars, beside what the budget allows."""
    predictor = Predictor.of(data_of(result))
    if predictor is None or not result.monte_carlo:
        return None
    N = max(run.N for run in result.monte_carlo)
    runs = sorted((run for run in result.monte_carlo if run.N == N), key=lambda run: run.eta)
    etas = np.array([run.eta for run in runs])
    by_eta = {one["eta"]: one["errors"] for one in result.summary["predictions"]}
    budgets = [by_eta[eta] for eta in etas]
    allowed = np.array(
        [sum(one.get(key, 0) for key in ("supercell", "truncation", "monte_carlo_supercell")) for one in budgets]
    )
    name = LINES[list(predictor.curves(0))[-1]]["label"]
    figure = Figure((COLUMN[0], 3.7))
    axes = figure.subplots()
    axes.axhline(0, color=BLUE, label=name)
    axes.vlines(etas, -allowed, allowed, color="0.85", linewidth=9, label="truncation and supercell errors")
    _error_bars(axes, etas, runs, entry, f"Monte Carlo, $N = {N}$, 95 %", less=predictor.best(etas)[:, *entry])
    axes.set(xlabel=r"defect probability $\eta$", ylabel=f"{symbol('A^*', entry)} less the {name} value")
    axes.margins(x=0.1)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@house_style()
def pairs_figure(result: Result, entry: Entry) -> Figure | None:
    """The interaction of two defects against their offset, averaged over kinds. In 3D, in the plane k3 = 0."""
    data = data_of(result)
    sizes = (
        sorted({series.N for series in data.plan.series() if series.N > 1}, reverse=True)
        if result.study.defects
        else []
    )
    N, end = next(((N, end) for N in sizes if (end := end_of(data, N)) is not None), (0, None))
    if end is None:
        return None
    weights = np.array(data.plan.weights)
    pairs = np.tensordot(np.outer(weights, weights), end.pairs[..., *entry], 2)
    offsets = np.arange(-min((N - 1) // 2, PAIR_REACH), min(N // 2, PAIR_REACH) + 1)
    figure = Figure((COLUMN[0], 3.4))
    axes, label = figure.subplots(), f"pair interaction, entry ({entry[0] + 1},{entry[1] + 1}), $N = {N}$"
    if pairs.ndim == 1:
        axes.stem(offsets[offsets != 0], pairs[offsets[offsets != 0]], basefmt="k-")
        axes.set(xlabel="offset $k$", ylabel=label)
    else:
        shown = pairs.reshape(N, N, -1)[np.ix_(offsets, offsets)][..., 0]
        top = np.abs(shown).max() or 1.0
        norm = SymLogNorm(10 ** np.floor(np.log10(top) - 2), linscale=0.7, vmin=-top, vmax=top)
        figure.colorbar(
            axes.pcolormesh(offsets, offsets, shown.T, norm=norm, cmap="RdBu_r", rasterized=True), label=label
        )
        axes.plot(0, 0, "k+")
        axes.set(xlabel="offset $k_1$", ylabel="offset $k_2$", aspect="equal")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
