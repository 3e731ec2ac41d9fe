"""A chart of the interaction of two defects against their offset in cells, averaged over the kinds of defect."""

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.stored import cluster_terms
from defect_homog.presentation.figures.style import COLUMN, StyledFigure, figure_style, symbol

#: The map shows offsets up to this many cells along each axis, and in 3D this many layers of offsets.
_MAX_OFFSET, _LAYERS = 10, 3


@figure_style()
def pairs_figure(analysis: ErrorAnalysis, quantity: Quantity) -> Figure | None:
    """A map of the interactions on the largest supercell that has them, or None."""
    data = analysis.data
    sizes = sorted(
        {task_set.N for task_set in data.plan.task_sets() if task_set.N > 1 and data.study.defects}, reverse=True
    )
    N, terms = next(((N, terms) for N in sizes if (terms := cluster_terms(data, N)) is not None), (0, None))
    if terms is None or analysis.periodic is None:
        return None
    weights = np.array(data.plan.weights)
    pairs = quantity.effect(analysis.periodic.value, np.tensordot(np.outer(weights, weights), terms.pairs, 2))
    if not np.isfinite(pairs).all():
        return None
    offsets = np.arange(-min((N - 1) // 2, _MAX_OFFSET), min(N // 2, _MAX_OFFSET) + 1)
    label = f"pair interaction in {symbol(quantity)}, $N = {N}$"
    if pairs.ndim == 1:
        figure = StyledFigure(COLUMN)
        axes = figure.subplots()
        axes.stem(offsets[offsets != 0], pairs[offsets[offsets != 0]], basefmt="k-")
        axes.set(xlabel="offset $k$", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return figure
    layers = pairs.reshape(N, N, -1)[np.ix_(offsets, offsets)][..., : min(_LAYERS, N // 2 + 1)].T
    top = np.abs(layers).max() or 1.0
    norm = SymLogNorm(10 ** np.floor(np.log10(top) - 2), linscale=0.7, vmin=-top, vmax=top)
    figure = StyledFigure((COLUMN[0], 3.4) if pairs.ndim == 2 else (2 * len(layers) + 1.2, 2.6))
    row = figure.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    for k, (axes, layer) in enumerate(zip(row, layers, strict=True)):
        colours = axes.pcolormesh(offsets, offsets, layer, norm=norm, cmap="RdBu_r", rasterized=True)
        axes.set(xlabel="offset $k_1$", aspect="equal", title=f"layer $k_3 = {k}$" * (pairs.ndim == 3))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
    row[0].plot(0, 0, "k+")
    row[0].set_ylabel("offset $k_2$")
    figure.colorbar(colours, ax=row, label=label)
    return figure
