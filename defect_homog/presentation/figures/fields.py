"""A picture of two-dimensional fields."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from defect_homog.engines.fields import Fields
from defect_homog.meshing.elements import linear_pieces
from defect_homog.presentation.figures.style import house_style


@house_style()
def fields_figure(fields: Fields) -> Figure:
    """One row for each load: the conductivity along it, the corrector, and the sizes of gradient and flux."""
    pieces = linear_pieces(fields.cell_type, fields.degree)
    if fields.cell_type == "quadrilateral":
        pieces = pieces[:, [0, 1, 2, 1, 3, 2]].reshape(-1, 3)
    triangles = Triangulation(fields.points[:, 0], fields.points[:, 1], fields.elements[:, pieces].reshape(-1, 3))
    figure = Figure((11, 4.6))
    for i, row in enumerate(figure.subplots(2, 4, sharex=True, sharey=True)):
        total = rf"\nabla w_{i + 1} + e_{i + 1}"
        corrector = fields.correctors[:, i]
        reach = np.abs(corrector).max() or 1.0
        image = row[1].tripcolor(
            triangles, corrector, shading="gouraud", cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
        )
        images = {row[1]: (f"corrector $w_{i + 1}$", image)}
        for axes, title, values, colours in (
            (row[0], f"conductivity $A_{{{i + 1}{i + 1}}}$", fields.conductivity[:, i, i], "cividis"),
            (row[2], f"gradient $|{total}|$", np.linalg.norm(fields.gradients[..., i], axis=1), "viridis"),
            (row[3], f"flux $|A({total})|$", np.linalg.norm(fields.fluxes[..., i], axis=1), "magma"),
        ):
            shades = np.repeat(values, len(pieces))
            images[axes] = (title, axes.tripcolor(triangles, facecolors=shades, cmap=colours, vmin=0, rasterized=True))
        for axes, (title, image) in images.items():
            axes.set(title=title, aspect="equal")
            axes.margins(0)
            figure.colorbar(image, ax=axes, shrink=0.9)
    return figure
