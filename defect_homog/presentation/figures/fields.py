"""A picture of the fields under one load: curves in 1D, maps in 2D, and a section in 3D."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.base.model import match_name
from defect_homog.engines.fields import Fields
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.meshing.elements import reference_nodes
from defect_homog.presentation.figures.sections import (
    Section,
    areas_in_mesh,
    aspect_of,
    draw_pixels,
    lines_between,
    plane_of,
    representative_height,
)
from defect_homog.presentation.figures.style import BLUE, HIGH_CONTRAST, StyledFigure, figure_style

#: A logarithmic scale spans at most this ratio. Smaller values are rounding noise.
_MAX_LOG_RANGE = 1e8
#: The share of the pixels, in per cent, that a scale may leave beyond each end, so that a singularity does not set it.
_OUTLIER_PERCENT = 0.1

#: A mesh that covers less than this share of its rectangular picture is oblique, and gets no frame.
_MIN_COVER_FOR_FRAME = 0.99

#: Each panel's title and values. The first is the modulus.
type Panels = dict[str, Floats]


@figure_style()
def fields_figure(fields: Fields, load: str | None = None) -> Figure:
    """The modulus, and the magnitude of each field under this load.

    Pores, interfaces that jump and cracks are white.
    """
    chosen = fields.loads[0] if load is None else match_name(load, fields.loads)
    if chosen is None:
        raise InputError(f"there is no load '{load}'; choose from {', '.join(fields.loads)}")
    d = len(fields.shape) if isinstance(fields, ImageFields) else fields.points.shape[1]
    if d == 1:
        return _profiles(fields, chosen)
    panels, plane, height = (
        _image_panels(fields, chosen) if isinstance(fields, ImageFields) else _mesh_panels(fields, chosen)
    )
    solid, columns = next(iter(panels.values())) > 0, -(-len(panels) // 2)
    fills_box = bool(np.isfinite(next(iter(panels.values()))).mean() > _MIN_COVER_FOR_FRAME)
    figure = StyledFigure((3.2 * columns, 2 * (2.4 * aspect_of(plane) + 0.3) + 0.3))
    for number, (title, values) in enumerate(panels.items(), start=1):
        axes, masked = figure.add_subplot(2, columns, number), np.ma.masked_where(~solid, values)
        norm, name = _colour_scale(masked.compressed(), is_modulus=number == 1)
        colours = colormaps[name].with_extremes(bad=(1, 1, 1, 0))
        if isinstance(norm, LogNorm):  # it would leave zeros blank, like pores
            masked = np.ma.masked_where(~solid, np.maximum(values, norm.vmin or 0))
        image = draw_pixels(axes, masked, plane, fills_box, norm=norm, cmap=colours)
        beyond = norm.vmax is not None and masked.count() and masked.max() > 1.01 * norm.vmax
        bar = figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), extend="max" if beyond else "neither")
        if not isinstance(norm, LogNorm):
            bar.ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
            bar.ax.yaxis.set_offset_position("left")
        axes.set_title(title)
    figure.suptitle(_heading(chosen) + f", in the $x$-$y$ plane at {height:.2g} of the height" * (d == 3))
    return figure


def _heading(load: str) -> str:
    return "Under one degree of warming, at no mean strain" if load == "thermal" else f"Under the unit load ${load}$"


def _colour_scale(values: Floats, is_modulus: bool) -> tuple[Normalize, str]:
    """The norm and colour map of a panel: logarithmic at high contrast, and centred if the values have both signs.

    A field's scale ignores outliers. That of the modulus covers all values, since a thin phase may matter most.
    """
    if not values.size or not values.any():
        return Normalize(0, 1), "viridis"
    if is_modulus:
        least, most = float(values.min()), float(values.max())
        return LogNorm(least, most) if most > HIGH_CONTRAST * least else Normalize(0, most), "cividis"
    top = np.percentile(np.abs(values), 100 - _OUTLIER_PERCENT) or np.abs(values).max()
    if values.min() < 0:
        return CenteredNorm(halfrange=top), "RdBu_r"
    low, lowest_decile = np.percentile(values[values > top / _MAX_LOG_RANGE], [_OUTLIER_PERCENT, 10])
    return (LogNorm(low, top) if top > HIGH_CONTRAST * lowest_decile else Normalize(0, top)), "viridis"


def _magnitudes(arrays: Mapping[str, Any], fields: Fields, load: str) -> Panels:
    """The magnitude at each node or element, of the arrays that belong to this load or to none."""
    panels = {}
    for key, values in arrays.items():
        name, _, suffix = key.rpartition("_")
        if key == "state" or (suffix in fields.loads and suffix != load):
            continue
        title = (name if suffix == load else key).replace("von_mises", "von Mises stress")
        if values.ndim == 1:
            panels[title] = values
        elif values.shape[1] == 9:  # a matrix of moduli
            panels[title] = values.max(axis=1)
        else:  # a vector, or a symmetric tensor whose last three entries count twice
            panels[f"|{title}|"] = np.sqrt(values**2 @ np.repeat([1, 2], 3)[: values.shape[1]])
    return panels


def _in_order(on_elements: Panels, on_nodes: Panels) -> Panels:
    """The modulus first, then the nodal fields, then the rest."""
    return dict(list(on_elements.items())[:1]) | on_nodes | on_elements


def _mesh_panels(fields: Fields, load: str) -> tuple[Panels, Floats, float]:
    """The panels as pixels [y, x], the two vectors that span them, and in 3D the section's relative height."""
    extent, on_elements = np.ptp(fields.points, axis=0), _magnitudes(fields.cell_data, fields, load)
    points, height = (fields.points - fields.points.min(axis=0)) / extent, 0.5
    if len(extent) == 3:
        modulus = next(iter(on_elements.values()))
        # The section should meet every kind of region. A kind is a state, with one of nine ranges of the modulus.
        shades = np.rint(8 * np.sqrt(modulus / (modulus.max() or 1))).astype(int)
        height = representative_height(
            areas_in_mesh(points[fields.elements, 2], fields.volumes, 9 * fields.states + shades)
        )
    section = Section.of(fields.cell_type, fields.degree, points, fields.elements, 2, height)
    panels = _in_order(
        {title: section.of_elements(values) for title, values in on_elements.items()},
        {title: section.of_nodes(values) for title, values in _magnitudes(fields.point_data, fields, load).items()},
    )

    def is_discontinuous(one: Ints, other: Ints) -> Mask:
        """Whether two elements touch along a facet but share no node, as across a crack."""
        first, second = (fields.elements[side, : len(reference_nodes(fields.cell_type, 1))] for side in (one, other))
        coincide = (points[first][:, :, None] == points[second][:, None]).all(axis=3).sum(axis=(1, 2))
        return (other >= 0) & (coincide >= len(extent)) & ~(first[:, :, None] == second[:, None]).any(axis=(1, 2))

    panels[next(iter(panels))][lines_between(section.elements, is_discontinuous, width=3)] = (
        0  # left white, as a pore is
    )
    return panels, np.diag(extent[:2]), height


def _image_panels(fields: ImageFields, load: str) -> tuple[Panels, Floats, float]:
    """As `_mesh_panels`, from one layer of voxels, without building the nodes and elements of the whole image."""
    nx, ny, *depth = fields.shape

    def layer(height: float) -> range:
        return range(int(height * depth[0]), int(height * depth[0]) + 1) if depth else range(ny)

    def areas(height: float) -> Floats:
        states, phases = fields.voxels(layer(height))
        return np.bincount(states.astype(int) * len(fields.grid.mesh.phase_names) + phases).astype(float)

    height = representative_height(areas) if depth else 0.5
    in_voxels = _magnitudes(fields.in_voxels(layer(height)), fields, load)
    at_nodes = _magnitudes(fields.at_nodes(layer(height) if depth else range(ny + 1)), fields, load)
    corners = {title: values.reshape(ny + 1, nx + 1) for title, values in at_nodes.items()}
    panels = _in_order(
        {title: values.reshape(ny, nx) for title, values in in_voxels.items()},
        {title: (at[1:, 1:] + at[1:, :-1] + at[:-1, 1:] + at[:-1, :-1]) / 4 for title, at in corners.items()},
    )
    return panels, plane_of(fields.edges * np.array(fields.shape)[:, None]), height


def _profiles(fields: Fields, load: str) -> Figure:
    x = fields.points[:, 0]
    starts = x[fields.elements].min(axis=1)
    on_nodes = _magnitudes(fields.point_data, fields, load)
    panels = _in_order(_magnitudes(fields.cell_data, fields, load), on_nodes)
    columns = -(-len(panels) // 2)
    figure = StyledFigure((3.2 * columns, 4.4))
    for axes, (title, values) in zip(figure.subplots(2, columns, sharex=True).flat, panels.items(), strict=False):
        if title in on_nodes:
            axes.plot(np.sort(x), values[np.argsort(x)], color=BLUE)
        else:
            axes.stairs(values[np.argsort(starts)], [*np.sort(starts), x.max()], color=BLUE, baseline=None, lw=1.3)
            if 0 < HIGH_CONTRAST * values.min() < values.max():
                axes.set_yscale("log")
            else:
                axes.set_ylim(0, 1.1 * values.max() or 1)
        axes.set(title=title, xlabel="$x$")
        axes.label_outer(remove_inner_ticks=False)
        axes.yaxis.set_tick_params(labelleft=True)
    figure.suptitle(_heading(load))
    return figure
