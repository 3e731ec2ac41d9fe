"""Which figures there are, by the names that `plot` takes and gives to their files."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from defect_homog.base.errors import InputError
from defect_homog.base.model import suggest
from defect_homog.base.output_files import check_writable
from defect_homog.engines.fields import Fields
from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import Quantity, QuantityName
from defect_homog.material.composite import Material
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.settings import Mesh
from defect_homog.presentation.figures.convergence import convergence_figure, rate_figure
from defect_homog.presentation.figures.curves import constants_figure, curve_figure, deviation_figure
from defect_homog.presentation.figures.design_charts import cells_figure, design_figure, main_key
from defect_homog.presentation.figures.fields import fields_figure
from defect_homog.presentation.figures.materials import (
    MAX_CELLS_SHOWN,
    arrangements_figure,
    cell_figure,
    lattice_figure,
)
from defect_homog.presentation.figures.pairs import pairs_figure
from defect_homog.presentation.figures.style import save_figure
from defect_homog.presentation.result import Result, analysis_of, data_of
from defect_homog.presentation.sweep import Sweep
from defect_homog.presentation.sweep_values import SweepValues

#: Shapes are meshed for a picture by their dimension: few elements, curved enough to look smooth.
_FOR_A_PICTURE = {1: Mesh(), 2: Mesh(resolution=12, degree=3), 3: Mesh(resolution=6, degree=3)}

#: Each draws when it is called, and returns None if the data are lacking.
type Figures = Mapping[str, Callable[[], Figure | None]]


def material_figures(material: Material, mesh: CellMesh | None = None) -> Figures:
    """Without a mesh, one is made; nothing is solved."""
    if mesh is None:
        from defect_homog.meshing.build import build_mesh

        drawn = material.cell.background is not None
        mesh = build_mesh(material, _FOR_A_PICTURE[material.cell.known_dimension or 1] if drawn else Mesh())
    return {"cell": partial(cell_figure, material, mesh), "material": partial(lattice_figure, material, mesh)}


def result_figures(result: Result, entry: QuantityName | None = None) -> Figures:
    analysis = analysis_of(result)
    quantity, figures = chosen_quantity(analysis, entry), dict(material_figures(result.study, analysis.data.mesh))
    for eta in result.study.eta:
        figures[f"realization-eta{eta!r}"] = partial(realization_figure, result, eta)
        figures[f"convergence-eta{eta!r}"] = partial(convergence_figure, analysis, quantity, eta)
    charts = {"rate": rate_figure, "curve": curve_figure, "deviation": deviation_figure, "pairs": pairs_figure}
    figures |= {name: partial(chart, analysis, quantity) for name, chart in charts.items()}
    return figures | {"constants": partial(constants_figure, analysis)}


def chosen_quantity(analysis: ErrorAnalysis, entry: QuantityName | None) -> Quantity:
    if entry is not None:
        return quantities.named(analysis.data, entry)
    return quantities.headline(analysis.data, [analysis.periodic] if analysis.periodic else [])[0]


def realization_figure(result: Result, eta: float) -> Figure | None:
    """The first sample, on the supercell that best fills the picture."""
    if result.study.monte_carlo is None:
        return None
    N = min(result.study.monte_carlo.N, key=lambda N: abs(N - MAX_CELLS_SHOWN))
    title = f"\N{GREEK SMALL LETTER ETA} = {eta:g}, N = {N}" + (", in part" if N > MAX_CELLS_SHOWN else "")
    return arrangements_figure(result.study, data_of(result).mesh, [(title, result.realization(N, eta, 0))])


def sweep_figures(sweep: Sweep, entry: QuantityName | None = None) -> Figures:
    sweep_values = SweepValues.of(sweep)
    if not sweep_values.points:
        raise InputError("this sweep holds no finished tensor; run it again to resume")
    chosen = (
        sweep_values.shown[:1] if entry is None else [quantities.named(sweep_values.points[0].analysis.data, entry)]
    )
    main = main_key(sweep_values)
    figures: dict[str, Callable[[], Figure | None]] = {"design": partial(design_figure, sweep_values, chosen, main)}
    for key in sweep_values.keys if len(sweep_values.keys) > 1 else ():
        word = re.sub(r"[^\w.]", "_", sweep_values.short(key))
        figures[f"design-{word}"] = partial(design_figure, sweep_values, chosen, key)
    several = sweep_values.shown if len(sweep_values.shown) > 1 and len(sweep_values.keys) <= 1 else []
    return figures | {
        "constants": partial(design_figure, sweep_values, several, main),
        "cell": partial(cells_figure, sweep_values),
    }


def figures_of(thing: object, entry: QuantityName | None = None) -> Figures:
    if isinstance(thing, Material):
        return material_figures(thing)
    if isinstance(thing, Sweep):
        return sweep_figures(thing, entry)
    assert isinstance(thing, Result)
    return result_figures(thing, entry)


def figure_of(thing: object, name: str | None = None, entry: QuantityName | None = None) -> Figure:
    """Without a name, the most telling one. Of fields, the name is that of a load."""
    if isinstance(thing, Fields):
        return fields_figure(thing, name)
    telling = ["constants"] * (entry is None) + ["design", "curve", "cell"]
    return _first(figures_of(thing, entry), [name] if name else telling)


def _first(figures: Figures, names: list[str]) -> Figure:
    for name in names:
        for key, draw in figures.items():
            if _matches(name, key) and (figure := draw()) is not None:
                return figure
    known = any(_matches(name, key) for key in figures)
    if not known:
        raise InputError(f"there is no figure '{name}'; {suggest(name, figures)}")
    others = ", ".join(key for key, draw in figures.items() if draw() is not None)
    raise InputError(f"this result lacks the data for the figure '{name}'; it has {others}")


def _matches(name: str, key: str) -> bool:
    """A name without its eta stands for the first."""
    return name.lower() in (key.lower(), key.partition("-")[0])


def write_figures(figures: Figures, folder: Path, suffix: str) -> Iterator[Path]:
    if folder.suffix.lower() in (".png", ".svg", ".pdf"):
        raise InputError(
            f"-o {folder}: there are several figures, so name a folder, and choose their type with --format"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; name another with -o") from None
    check_writable(folder / f"cell.{suffix}")
    for name, draw in figures.items():
        if (figure := draw()) is not None:
            save_figure(figure, folder / f"{name}.{suffix}")
            yield folder / f"{name}.{suffix}"
