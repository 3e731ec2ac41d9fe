"""The figures of a material, a result and a sweep, by name. `plot` takes these names, and names files by them."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from defect_homog.base.errors import InputError
from defect_homog.base.model import suggest
from defect_homog.base.output_files import check_writable
from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import Quantity, QuantityName
from defect_homog.material.composite import Material
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.settings import Mesh
from defect_homog.presentation.figures.convergence import convergence_figure, rate_figure
from defect_homog.presentation.figures.curves import constants_figure, curve_figure, deviation_figure
from defect_homog.presentation.figures.design_charts import cells_figure, design_figure, main_key
from defect_homog.presentation.figures.materials import (
    cell_figure,
    lattice_figure,
    realization_figure,
)
from defect_homog.presentation.figures.pairs import pairs_figure
from defect_homog.presentation.figures.peaks import exceedance_figure, sweep_figure
from defect_homog.presentation.figures.style import add_warnings, save_figure
from defect_homog.presentation.sweep_values import SweepValues

#: By dimension, the mesh settings for a picture of shapes: few elements, curved enough to look smooth.
_PICTURE_MESH = {1: Mesh(), 2: Mesh(resolution=12, degree=3), 3: Mesh(resolution=6, degree=3)}

#: Draws a figure when it is called, and returns None if the data are lacking.
type Drawing = Callable[[], Figure | None]


@dataclass(frozen=True)
class Figures:
    """The figures of one material, result or sweep. They are drawn on demand."""

    drawings: dict[str, Drawing]
    main: Sequence[str] = ("cell",)  #: the first of these that has its data is the default

    def draw(self, name: str | None = None) -> Figure:
        """Draw one figure. The start of a name, such as "convergence", means the first such figure with data."""
        for wanted in [name.lower()] if name else self.main:
            keys = [key for key in self.drawings if wanted in (key.lower(), key.partition("-")[0])]
            if figure := next(filter(None, (self.drawings[key]() for key in keys)), None):
                return figure
        if not keys:
            raise InputError(f"there is no figure '{name}'; {suggest(wanted, self.drawings)}")
        others = ", ".join(key for key, drawing in self.drawings.items() if drawing() is not None)
        raise InputError(f"this result lacks the data for the figure '{wanted}'; it has {others}")

    def write(self, folder: Path, suffix: str) -> Iterator[Path]:
        """Save each figure that has its data, and yield its path."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}; name another with -o") from None
        check_writable(folder / f"cell.{suffix}")
        for name, drawing in self.drawings.items():
            if (figure := drawing()) is not None:
                save_figure(figure, folder / f"{name}.{suffix}")
                yield folder / f"{name}.{suffix}"


def material_figures(material: Material, mesh: CellMesh | None = None) -> Figures:
    """The pictures of the cell and of a block of cells. Without a mesh, a coarse one is made; nothing is solved."""
    if mesh is None:
        has_shapes = material.cell.background is not None
        mesh = build_mesh(material, _PICTURE_MESH[material.cell.known_dimension or 1] if has_shapes else Mesh())
    return Figures({"cell": partial(cell_figure, material, mesh), "material": partial(lattice_figure, material, mesh)})


def result_figures(analysis: ErrorAnalysis, entry: QuantityName | None, warnings: Sequence[str] = ()) -> Figures:
    data, quantity = analysis.data, chosen_quantity(analysis, entry)
    pictures, charts = material_figures(data.study, data.mesh).drawings, dict[str, Drawing]()
    for eta in data.study.eta:
        pictures[f"realization-eta{eta!r}"] = partial(realization_figure, data, eta)
        charts[f"convergence-eta{eta!r}"] = partial(convergence_figure, analysis, quantity, eta)
    others = {"rate": rate_figure, "curve": curve_figure, "deviation": deviation_figure, "pairs": pairs_figure}
    charts |= {name: partial(chart, analysis, quantity) for name, chart in others.items()}
    charts["constants"] = partial(constants_figure, analysis)
    for load in data.study.loads:
        charts[_file_name("exceedance", load.name, charts)] = partial(exceedance_figure, data, load.name)
    main = ["constants"] * (entry is None) + ["curve", "realization" if data.study.packing else "cell", "cell"]
    return Figures(pictures | _with_warnings(charts, warnings), main)


def sweep_figures(sweep: SweepValues, entry: QuantityName | None, warnings: Sequence[str] = ()) -> Figures:
    if not sweep.points:
        raise InputError("this sweep holds no finished tensor; run it again to resume")
    chosen = sweep.shown[:1] if entry is None else [quantities.named(sweep.points[0].analysis.data, entry)]
    charts: dict[str, Drawing] = {"design": partial(design_figure, sweep, chosen, main_key(sweep))}
    for key in sweep.keys if len(sweep.keys) > 1 else ():
        charts[_file_name("design", sweep.short(key), charts)] = partial(design_figure, sweep, chosen, key)
    several = sweep.shown if len(sweep.shown) > 1 and len(sweep.keys) <= 1 else []
    charts["constants"] = partial(design_figure, sweep, several, main_key(sweep))
    for load in sweep.load_names:
        charts[_file_name("peaks", load, charts)] = partial(sweep_figure, sweep, load)
    drawings = _with_warnings(charts, warnings) | {"cell": partial(cells_figure, sweep)}
    return Figures(drawings, ["constants"] * (entry is None) + ["design", "cell"])


def chosen_quantity(analysis: ErrorAnalysis, entry: QuantityName | None) -> Quantity:
    if entry is not None:
        return quantities.named(analysis.data, entry)
    return quantities.headline(analysis.data, [analysis.periodic] if analysis.periodic else [])[0]


def _file_name(stem: str, name: str, taken: Collection[str]) -> str:
    """A figure's name with a user's text as its suffix."""
    wanted = f"{stem}-" + re.sub(r"[^\w.]", "_", name[:100])
    return f"{wanted}-{len(taken)}" if wanted in taken else wanted


def _with_warnings(charts: dict[str, Drawing], warnings: Sequence[str]) -> dict[str, Drawing]:
    def draw(chart: Drawing) -> Figure | None:
        figure = chart()
        if figure is not None and warnings:
            add_warnings(figure, warnings)
        return figure

    return {name: partial(draw, chart) for name, chart in charts.items()}
