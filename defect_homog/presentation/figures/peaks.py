"""Figures of a study's [[loads]]: the curves of exceedance, a sweep's peaks, and the fields with their peaks marked.

Each has a row of panels for each phase, and a column for each measure.
"""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from defect_homog.base.arrays import Floats
from defect_homog.engines.loaded_fields import LoadedFields, measures_of
from defect_homog.estimates.exceedance import distributions, sampled_items
from defect_homog.estimates.peaks import peaks
from defect_homog.presentation.answers import subject_at
from defect_homog.presentation.figures.design_charts import are_numbers, main_key
from defect_homog.presentation.figures.sections import Section, add_scale, aspect_of, draw_pixels, plane_of
from defect_homog.presentation.figures.style import (
    BLUE,
    COLUMN,
    GREEN,
    HIGH_CONTRAST,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    StyledFigure,
    add_legend,
    axis_label,
    escaped,
    figure_style,
    fit_y_axis,
    fitting,
    shortened,
)
from defect_homog.presentation.peak_tables import PERFECT, full_name, load_text, measure_name, stress_unit
from defect_homog.presentation.sweep_values import SweepValues, written
from defect_homog.presentation.table import printable
from defect_homog.results.run_data import RunData
from defect_homog.study.loads import Load
from defect_homog.study.schema import Study

#: The most phases of a figure, and the most values of eta.
_PHASES, _ETAS = 4, 6
_CURVE_POINTS = 400
_COLOURS = ("0.3", ORANGE, RED, PURPLE, SKY, GREEN, BLUE)
#: A colour bar spans at least this share of the peak, so that a uniform field does not show its rounding errors.
_LEAST_RANGE = 0.01
#: A section keeps this share of the height away from the top and the bottom, so that it meets elements.
_MARGIN = 1e-3
#: The picture of one defect reaches so many cells from its centre, and at least so far beyond each peak.
_NEAR_DEFECT, _BEYOND_PEAK = 1.75, 0.5
_OTHER_PHASES = "0.88"
_RING: dict[str, Any] = {"marker": "o", "markersize": 9, "markerfacecolor": "none", "markeredgewidth": 1.3}
_TITLE_WIDTH = 80


def _panels(
    title: str, phases: Sequence[str], measures: Sequence[str], height: float
) -> tuple[Figure, dict[Any, Axes]]:
    """The axes by phase and measure."""
    phases = list(dict.fromkeys(phases))[:_PHASES]
    is_stacked = fitting(len(measures)) < len(measures)
    rows, columns = (len(phases) * len(measures), 1) if is_stacked else (len(phases), len(measures))
    figure = StyledFigure((np.clip(3.4 * columns, COLUMN[0], 9), height * rows + 0.8))
    figure.suptitle(title, parse_math=False)
    panels = dict(zip(product(phases, measures), figure.subplots(rows, columns, squeeze=False).flat, strict=True))
    for (phase, name), axes in panels.items():
        axes.set_title(f"{measure_name(name)} in {shortened(phase, 20)}", parse_math=False)
    return figure, panels


def _measure_label(study: Study, measure: str) -> str:
    unit = stress_unit(study)
    return full_name(measure) + f" [{escaped(unit or '')}]" * bool(unit)


@figure_style()
def exceedance_figure(data: RunData, load: str) -> Figure | None:
    """The share of the cells whose peak exceeds each level, with its band. Vertical lines mark the isolated peaks."""
    found = [one for one in distributions(data) if one.load == load and (one.is_sampled or one.by_volume)]
    found = [one for one in found if one.own.items.any()]
    if not found:
        return None
    etas, names = sorted({one.task_set.eta for one in found}), data.physics.measures.names
    etas = etas[::-1][:: -(-len(etas) // _ETAS)][::-1]
    figure, panels = _panels(f"Under the load '{shortened(load, 40)}'", [one.phase for one in found], names, 2.4)
    colours = dict(zip(etas, colormaps["viridis"](np.linspace(0, 0.8, len(etas))), strict=True))
    for one in (one for one in found if one.task_set.eta in colours and (one.phase, names[0]) in panels):
        for number, name in enumerate(names):
            curve, axes, colour = one.exceedance(number), panels[one.phase, name], colours[one.task_set.eta]
            shares = curve.unbounded + np.geomspace(curve.shares[0], curve.shares[-1], _CURVE_POINTS)
            levels, low, high = curve.at(shares)
            label = escaped(subject_at(data, one.task_set.eta)).replace("eta = ", r"$\eta$ = ")
            axes.plot(levels, shares, color=colour, label=label)
            axes.fill_betweenx(shares, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.set(yscale="log", xlabel=_measure_label(data.study, name), ymargin=0.02)
            axes.set_ylabel(f"share of the {'volume' if one.by_volume else sampled_items(data)} above it")
    isolated = [one for one in peaks(data) if one.load == load]
    lines = dict(zip(dict.fromkeys(one.defect for one in isolated), _COLOURS, strict=False))
    for peak in isolated:
        if (key := (*peak.phases, peak.measure)) in panels and peak.value is not None and peak.defect in lines:
            label = f"one {escaped(peak.defect)}" if peak.defect else PERFECT
            panels[key].axvline(peak.value, color=lines[peak.defect], linestyle="--", linewidth=1, label=label)
    add_legend(figure, 2 * len(names))
    return figure


@figure_style()
def sweep_figure(sweep: SweepValues, load: str) -> Figure | None:
    """The peaks against the sweep's main key, with a curve for the perfect lattice and for each defect."""
    key, runs = main_key(sweep), sweep.runs
    found = [
        (run, one) for run in runs for one in peaks(run.analysis.data) if one.load == load and len(one.phases) == 1
    ]
    found = [(run, one) for run, one in found if one.value is not None]
    if key is None or not found:
        return None
    values, measures = [sweep.position(run, key) for run in runs], list(dict.fromkeys(one.measure for _, one in found))
    figure, panels = _panels(
        f"Peaks under the load '{shortened(load, 40)}'", [one.phases[0] for _, one in found], measures, 2.4
    )
    numeric, categories = are_numbers(values), list(dict.fromkeys(map(written, values)))
    curves: dict[str, dict[Any, list[tuple[float, ...]]]] = {}
    for run, one in found:
        others = sweep.described({name: value for name, value in run.values.items() if name != key})
        label = ", ".join(filter(None, [f"one {one.defect}" if one.defect else PERFECT, others]))
        x = sweep.position(run, key) if numeric else categories.index(written(run.values[key]))
        curves.setdefault(label, {}).setdefault((*one.phases, one.measure), []).append((x, one.value or 0, one.error))
    for place, axes in panels.items():
        ends = []
        for (label, curve), colour, marker in zip(curves.items(), cycle(_COLOURS), cycle("os^vD")):
            if place in curve:
                x, y, errors = np.nan_to_num(sorted(curve[place]), posinf=0).T
                style = marker + "-" * numeric
                axes.errorbar(x, y, errors, fmt=style, color=colour, capsize=2, elinewidth=0.8, label=escaped(label))
                ends += [*(y - errors), *(y + errors)]
        fit_y_axis(axes, np.array(ends), is_modulus=False)
        axes.set(xlabel=escaped(sweep.label(key)), ylabel=_measure_label(runs[0].study, place[1]))
        if not numeric:
            axes.set_xticks(range(len(categories)), [shortened(one, 12) for one in categories], parse_math=False)
        elif 0 < HIGH_CONTRAST * min(values) < max(values):
            axes.set_xscale("log")
    add_legend(figure, 3)
    return figure


@figure_style()
def load_figure(loaded: LoadedFields, data: RunData, load: Load) -> Figure:
    """Each panel's scale ends at its peak, which is marked. In 3D it shows the x-y plane through that peak."""
    mesh, d, unit = loaded.medium.mesh, loaded.states.ndim, stress_unit(data.study)
    if loaded.image and d > 1:
        found, corner = list(_of_image(loaded)), np.zeros(2)
    else:
        origin, low, high = _view(loaded)
        found, corner = list(_of_mesh(loaded, low, high)), (low - origin)[:2]
    phases, names = [mesh.phase_names[one[0]] for one in found], loaded.fields.physics.measures.names
    height = 2.2 if d == 1 else 2.1 * aspect_of(found[0][3]) + 0.85
    title = textwrap.fill(f"Load '{shortened(loaded.name, 40)}': {printable(load_text(data, load))}", _TITLE_WIDTH)
    figure, panels = _panels(title, phases, names, height)
    rings = []
    for phase, name, picture, plane, values, place in found:
        if (axes := panels.get((mesh.phase_names[phase], name))) is None:
            continue
        has_peak = not loaded.image and phase not in loaded.unbounded
        note = f"peak {values.max():.4g} {shortened(unit or '', 10)}".rstrip()
        if not has_peak:
            note = "voxel means; no peak" if loaded.image else "unbounded at the mark"
        if d == 1:
            axes.plot(plane, picture, color=BLUE)
            axes.update_datalim([(plane[0], 0), (plane[-1], 0)])
            axes.set_xlabel("$x$")
            mark = (place[0], values.max())
        else:
            is_full, lowest = bool(loaded.image), min(values.min(), values.max() - _LEAST_RANGE * abs(values.max()))
            draw_pixels(
                axes,
                np.ma.masked_where(np.isnan(picture), np.zeros(picture.shape)),
                plane,
                is_full,
                cmap=ListedColormap([_OTHER_PHASES]),
            )
            image = draw_pixels(axes, np.ma.masked_invalid(picture), plane, is_full, vmin=lowest, vmax=values.max())
            figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), extend="neither" if has_peak else "max")
            add_scale(axes, plane, corner)
            axes.set_xlabel(axis_label(data.study.frame, "x"))
            axes.set_ylabel(axis_label(data.study.frame, "y") * (name == names[0]))
            mark = tuple(place[:2] @ plane / np.abs(plane).max())
            note += f", at height {place[-1]:.2g}" * (d == 3)
        if not loaded.image:
            rings = axes.plot(*mark, linestyle="", color="red", clip_on=False, label="highest value", **_RING)
        axes.set_title(f"{axes.get_title()}\n{note}", parse_math=False)
    greys = [Patch(color=_OTHER_PHASES, label="other phases")] if d > 1 and len(set(phases)) > 1 else []
    if rings or greys:
        figure.legend(handles=[*rings, *greys], loc="outside lower center", ncols=2)
    return figure


def _view(loaded: LoadedFields) -> tuple[Floats, Floats, Floats]:
    """The origin of the picture's scale, and the lowest and highest corners of the box that it shows.

    Around a single defect, that is the origin of its cell and a box with its neighbours and every peak.
    """
    d, lattice, sites = loaded.states.ndim, loaded.medium.mesh.lattice, np.argwhere(loaded.states)
    points = loaded.points.reshape(-1, d)
    low, high = points.min(axis=0), points.max(axis=0)
    if len(sites) != 1 or d == 1:
        return np.zeros(d), low, high
    own, phases = loaded.points[loaded.fields.states != 0].reshape(-1, d), loaded.phases.repeat(loaded.points.shape[1])
    centre, length = (own.min(axis=0) + own.max(axis=0)) / 2, np.linalg.norm(lattice, axis=1).max()
    tops = [
        points[np.where(phases == phase, values, -np.inf).argmax()]
        for values in measures_of(loaded.fields.physics, loaded.arrays).values()
        for phase in np.unique(loaded.phases[loaded.fields.conductivity.any(axis=(1, 2))])
    ]
    reach = max(_NEAR_DEFECT * length, np.abs(tops - centre)[:, :2].max() + _BEYOND_PEAK * length)
    low[:2], high[:2] = np.maximum(low, centre - reach)[:2], np.minimum(high, centre + reach)[:2]
    return sites[0] @ lattice, low, high


#: A phase and a measure; the picture, which is NaN outside the solid and infinite in other phases; its plane; the
#: phase's values; and the place of the highest, from 0 to 1. In 1D, the picture is a curve over the "plane".
type _Panel = tuple[int, str, Floats, Floats, Floats, Floats]


def _of_mesh(loaded: LoadedFields, low: Floats, high: Floats) -> Iterator[_Panel]:
    (count, each, d), points = loaded.points.shape, loaded.points.reshape(-1, loaded.states.ndim)
    extent, numbers, sections = high - low, np.arange(count * each).reshape(count, each), {}
    scaled, is_solid = (points - low) / extent, loaded.fields.conductivity.any(axis=(1, 2))
    for phase in np.unique(loaded.phases[is_solid])[:_PHASES].tolist():
        inside = (loaded.phases == phase).repeat(each)
        for name, values in measures_of(loaded.fields.physics, loaded.arrays).items():
            top = np.flatnonzero(inside)[values[inside].argmax()]
            if d == 1:
                order = np.lexsort((points[:, 0], points[numbers[:, 0], 0].repeat(each)))
                yield (
                    phase,
                    name,
                    np.where(inside, values, np.nan)[order],
                    points[order, 0],
                    values[inside],
                    points[top],
                )
                continue
            height = float(np.clip(scaled[top, 2], _MARGIN, 1 - _MARGIN)) if d == 3 else 0.5
            if height not in sections:
                sections[height] = Section.of(loaded.fields.cell_type, loaded.degree, scaled, numbers, 2, height)
            section = sections[height]
            picture = section.of_nodes(values)
            picture[np.isfinite(picture) & (loaded.phases[section.elements] != phase)] = np.inf
            yield phase, name, picture, np.diag(extent[:2]), values[inside], scaled[top]


def _of_image(loaded: LoadedFields) -> Iterator[_Panel]:
    """In 3D, of the middle layer of voxels."""
    image = loaded.image
    assert image is not None
    nx, ny, *depth = image.shape
    layers = range(depth[0] // 2, depth[0] // 2 + 1) if depth else range(ny)
    phases, arrays = image.voxels(layers)[1], image.means(layers)
    plane, is_solid = (
        plane_of(image.edges * np.array(image.shape)[:, None]),
        arrays[image.physics.measures.arrays[-1]].any(axis=1),
    )
    for phase in np.unique(phases[is_solid] if is_solid.any() else phases).tolist():
        for name, values in measures_of(image.physics, arrays).items():
            picture = np.where(phases == phase, values, np.where(is_solid, np.inf, np.nan)).reshape(ny, nx)
            yield phase, name, picture, plane, values[phases == phase], np.full(len(image.shape), 0.5)
