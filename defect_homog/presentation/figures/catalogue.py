"""Which figures a result has, and their file names."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from defect_homog.errors import InputError
from defect_homog.material.composite import kind_names
from defect_homog.methods.realizations import arrangement
from defect_homog.output_files import check_writable
from defect_homog.presentation.figures.charts import (
    convergence_figure,
    curve_figure,
    deviation_figure,
    pairs_figure,
    rate_figure,
)
from defect_homog.presentation.figures.materials import MAX_CELLS_SHOWN, arrangements_figure
from defect_homog.presentation.figures.style import save_figure
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.tables import Entry


def cell_figure(result: Result) -> Figure:
    mesh = data_of(result).mesh
    names = ["reference cell", *kind_names(result.study)]
    return arrangements_figure(
        mesh, [(name, np.full((1,) * mesh.dimension, state)) for state, name in enumerate(names)]
    )


def material_figure(result: Result) -> Figure:
    mesh = data_of(result).mesh
    sites = ((2,) * mesh.dimension, (3, 4, 2)[: mesh.dimension])
    titles = ("periodic material", "one defect", "two defects")[: 3 if result.study.defects else 1]
    return arrangements_figure(
        mesh, [(title, arrangement(5, mesh.dimension, sites[:n])) for n, title in enumerate(titles)]
    )


def realization_figure(result: Result, eta: float) -> Figure | None:
    """The first sample, on the supercell that best fills the picture."""
    if result.study.monte_carlo is None:
        return None
    N = min(result.study.monte_carlo.N, key=lambda N: abs(N - MAX_CELLS_SHOWN))
    title = f"\N{GREEK SMALL LETTER ETA} = {eta:g}, N = {N}" + (", in part" if N > MAX_CELLS_SHOWN else "")
    return arrangements_figure(data_of(result).mesh, [(title, result.realization(N, eta, 0))])


def _figures(result: Result, entry: Entry) -> Iterator[tuple[str, Figure | None]]:
    yield "cell", cell_figure(result)
    yield "material", material_figure(result)
    for eta in dict.fromkeys(result.study.eta):
        yield f"realization-eta{eta!r}", realization_figure(result, eta)
        yield f"convergence-eta{eta!r}", convergence_figure(result, entry, eta)
    yield "rate", rate_figure(result, entry)
    yield "curve", curve_figure(result, entry)
    yield "deviation", deviation_figure(result, entry)
    yield "pairs", pairs_figure(result, entry)


def write_figures(result: Result, entry: Entry, folder: Path, suffix: str) -> Iterator[Path]:
    if folder.suffix.lower() in (".png", ".svg", ".pdf"):
        raise InputError(
            f"-o {folder}: there are several figures, so name a folder, and choose their type with --format"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; name another with -o") from None
    check_writable(folder / f"cell.{suffix}")
    for name, figure in _figures(result, entry):
        if figure is not None:
            save_figure(figure, folder / f"{name}.{suffix}")
            yield folder / f"{name}.{suffix}"
