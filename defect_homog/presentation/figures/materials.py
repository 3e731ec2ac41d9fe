"""Pictures of a material: its cell in each state, and arrangements of cells. In 3D they are sections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from defect_homog.base.arrays import Floats, Ints
from defect_homog.material.composite import Material
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.realizations import arrangement
from defect_homog.physics.phases import is_pore
from defect_homog.presentation.figures import style
from defect_homog.presentation.figures.sections import (
    PIXELS,
    Section,
    areas_in_mesh,
    aspect_of,
    draw_pixels,
    plane_of,
    representative_height,
)
from defect_homog.presentation.material_tables import main_phases, state_names
from defect_homog.results.run_data import RunData

#: The most cells per side that a picture shows, and the pixels per side of them all.
_MAX_CELLS_SHOWN, _SIDE = 20, 1200
#: The most states that get three sections each.
_FEW_STATES = 4
_COLOURS = ("#c9d6e3", "#1f4e79", style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.RED, style.YELLOW)


@dataclass(frozen=True, eq=False)
class CellSection:
    """The cell in every state, on one plane."""

    phases: Ints  #: [state, y, x], and -1 where a mesh has a hole
    plane: Floats  #: its two lattice vectors
    caption: str = ""

    @classmethod
    def of(cls, mesh: CellMesh, normal: int = 2) -> Self:
        plane = plane_of(mesh.lattice, normal)
        if mesh.dimension < 3:
            return cls(_phases(mesh, normal, 0), plane)
        height = representative_height(_areas(mesh, normal))
        first, second = np.delete(list("xyz"), normal)
        caption = f"${first}$-${second}$ plane, at {height:.2g} of the cell in ${'xyz'[normal]}$"
        return cls(_phases(mesh, normal, height), plane, caption)


def _phases(mesh: CellMesh, normal: int, height: float) -> Ints:
    if isinstance(mesh, VoxelMesh):  # from its labels, since its nodes may not fit in the memory
        labels = mesh.labels if mesh.dimension < 3 else _layer(mesh, normal, height)
        step = 1 + max(labels.shape[1:]) // (2 * _SIDE)
        return labels.reshape(*labels.shape[:2], -1)[:, ::step, ::step].mT
    if mesh.dimension == 1:
        starts = mesh.fractional[mesh.elements, 0].min(axis=1)
        order = np.argsort(starts)
        return mesh.phases[:, None, order[np.searchsorted(starts[order], (np.arange(PIXELS) + 0.5) / PIXELS) - 1]]
    section = Section.of(mesh.cell_type, mesh.degree, mesh.fractional, mesh.elements, normal, height)
    return np.where(section.pixels >= 0, mesh.phases[:, section.owners][:, section.pixels], -1)


def _layer(mesh: VoxelMesh, normal: int, height: float) -> Ints:
    return np.moveaxis(mesh.labels, 1 + normal, 0)[int(height * mesh.labels.shape[1 + normal])]


def _areas(mesh: CellMesh, normal: int) -> Callable[[float], Floats]:
    """The area of each kind of region, by a section's height. A kind is a combination of phases over the states."""

    def kinds(phases: Ints) -> Ints:
        found = np.zeros(phases[0].size, dtype=int)
        for state in phases:
            found = np.unique(found * len(mesh.phase_names) + state.ravel(), return_inverse=True)[1]
        return found

    if isinstance(mesh, VoxelMesh):
        return lambda height: np.bincount(kinds(_layer(mesh, normal, height))).astype(float)
    volumes = mesh.weights(1).sum(axis=1)
    return areas_in_mesh(mesh.fractional[mesh.elements, normal], volumes, kinds(mesh.phases))


@style.figure_style()
def cell_figure(material: Material, mesh: CellMesh) -> Figure:
    """The cell in every state. In 3D, if the states are few, a section across each axis."""
    names = state_names(material)
    normals = (2, 1, 0) if mesh.dimension == 3 and len(names) <= _FEW_STATES else (2,)
    sections = [CellSection.of(mesh, normal) for normal in normals]
    panels = [(name, section, np.full((1, 1), state)) for state, name in enumerate(names) for section in sections]
    if len(names) == 1:
        panels = [("", section, states) for _, section, states in panels]
    return _figure(material, mesh, panels)


@style.figure_style()
def meshes_figure(material: Material, panels: Sequence[tuple[str, CellMesh]]) -> Figure:
    """The reference cells of meshes that have the same phases."""
    return _figure(
        material, panels[0][1], [(title, CellSection.of(mesh), np.full((1, 1), 0)) for title, mesh in panels]
    )


def realization_figure(data: RunData, eta: float) -> Figure | None:
    """The first Monte Carlo sample, on the supercell that best fills the picture."""
    candidates = [samples for samples in data.plan.samples() if samples.eta == eta]
    if not candidates:
        return None
    samples = min(candidates, key=lambda one: abs(one.N - _MAX_CELLS_SHOWN))
    title = f"\N{GREEK SMALL LETTER ETA} = {eta:g}, N = {samples.N}" + ", in part" * (samples.N > _MAX_CELLS_SHOWN)
    return _arrangements_figure(data.study, data.mesh, [(title, samples.states(0))])


def lattice_figure(material: Material, mesh: CellMesh) -> Figure:
    """A block of cells with no defect, with one, and with two."""
    sites = ((2,) * mesh.dimension, (3, 4, 2)[: mesh.dimension])
    titles = ("periodic material", "one defect", "two defects")[: 3 if material.defects else 1]
    panels = [(title, arrangement(5, mesh.dimension, sites[:n])) for n, title in enumerate(titles)]
    return _arrangements_figure(material, mesh, panels)


@style.figure_style()
def _arrangements_figure(material: Material, mesh: CellMesh, panels: Sequence[tuple[str, Ints]]) -> Figure:
    """One titled picture for each arrangement of states. In 3D, of its middle layer of cells."""
    section = CellSection.of(mesh)
    shown = [(title, states[(slice(_MAX_CELLS_SHOWN),) * states.ndim]) for title, states in panels]
    flat = [
        (title, section, one[..., len(one) // 2] if one.ndim == 3 else one.reshape(len(one), -1))
        for title, one in shown
    ]
    return _figure(material, mesh, flat)


def _figure(material: Material, mesh: CellMesh, panels: Sequence[tuple[str, CellSection, Ints]]) -> Figure:
    """A panel for each title, section and 2D array of states, above a legend of the phases."""
    rows, columns = style.grid_shape(len(panels))
    width = {1: 4.0, 2: 3.0, 3: 2.4}[columns]
    height = width * max(aspect_of(section.plane) for _, section, _ in panels) + 0.25 + 0.2 * (mesh.dimension == 3)
    figure, palette = style.StyledFigure((columns * width, rows * height + 0.35)), _palette(material)
    for number, (title, section, states) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        _draw(axes, section, states, palette)
        axes.set_title(style.shortened(title, 34), parse_math=False)
        axes.set_xlabel(section.caption, fontsize="small")
    used = [phase for phase in main_phases(mesh) if mesh.phase_volumes[:, phase].any()]
    handles = [Patch(facecolor=colour, edgecolor="0.3", linewidth=0.5) for colour in palette[used].tolist()]
    legend = figure.legend(
        handles, ["phase"] * len(used), loc="outside lower center", ncols=min(len(used), max(3, 1 + columns))
    )
    for text, phase in zip(legend.get_texts(), used, strict=True):
        text.set(text=style.shortened(mesh.phase_names[phase], 24), parse_math=False)
    return figure


def _palette(material: Material) -> Floats:
    """(phases + 1, 3). Pores are white, and so is the last row, for holes."""
    solid = [i for i, phase in enumerate(material.phases.values()) if not is_pore(phase)]
    palette = np.ones((len(material.phases) + 1, 3))
    if len(solid) > len(_COLOURS):
        palette[solid] = colormaps["turbo"](np.linspace(0, 1, len(solid)))[:, :3]
    elif solid:
        palette[solid] = [to_rgb(colour) for colour in _COLOURS[: len(solid)]]
    return palette


def _draw(axes: Axes, section: CellSection, states: Ints, palette: Floats) -> None:
    """Tile the section as the array `states`, indexed [x, y], says."""
    side, colours = _SIDE // len(states), (255 * palette).astype(np.uint8)
    cells = {
        state: Image.fromarray(colours[section.phases[state]]).resize((side, side), Image.Resampling.BOX)
        for state in np.unique(states)
    }
    picture = np.vstack([np.hstack([np.asarray(cells[state]) for state in row]) for row in states.T])
    draw_pixels(axes, picture, section.plane)
