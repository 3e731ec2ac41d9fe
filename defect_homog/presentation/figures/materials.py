"""Pictures of a material: its cell in each state, and arrangements of cells. In 3D they are sections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon
from PIL import Image

from defect_homog.base.arrays import Complexes, Floats, Ints, Mask
from defect_homog.material.cell import has_table
from defect_homog.material.composite import Material, phase_index
from defect_homog.material.packing import Particles
from defect_homog.material.scatter import nodes_of
from defect_homog.meshing.cell_mesh import ABSENT, CellMesh
from defect_homog.meshing.jumps import NO_JUMPS, JumpFacets, find_jumps
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.realizations import arrangement, scattered_realization
from defect_homog.methods.task_sets import Samples
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.frames import is_section
from defect_homog.physics.phases import is_pore
from defect_homog.presentation.figures import style
from defect_homog.presentation.figures.sections import (
    PIXELS,
    Section,
    add_scale,
    areas_in_mesh,
    aspect_of,
    draw_pixels,
    lines_between,
    outline_of,
    plane_of,
    representative_height,
)
from defect_homog.presentation.material_tables import main_phases, state_names
from defect_homog.results.run_data import RunData
from defect_homog.study.packing_plan import packing_plan

#: The most cells per side that a picture shows, and the pixels per side of them all.
_MAX_CELLS_SHOWN, _PICTURE_PIXELS = 20, 1200
#: The cells per side in the picture of a material with scatter that has no Monte Carlo.
_SCATTERED_CELLS = 8
#: The most states that get three sections each.
_FEW_STATES = 4
_COLOURS = ("#c9d6e3", "#1f4e79", style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.RED, style.YELLOW)
#: The colours of the lines that are drawn over the phases where the field may jump.
_JUMP_COLOURS = {"imperfect bond": "#e8a200", "open crack": "#d7191c"}
#: Their least width, in the pixels of one cell.
_LINE_WIDTH = 5


@dataclass(frozen=True, eq=False)
class CellSection:
    """The cell in some of its states, on one plane."""

    phases: Ints  #: [state, y, x]; -1 outside the mesh; numbers after the last phase index `_JUMP_COLOURS`
    plane: Floats  #: (2, 2): the two lattice vectors that span the plane
    caption: str = ""
    span: float = 1.0  #: the picture's side, in lattice vectors; a Voronoi cell takes more than one
    axes: str = ""  #: the coordinates that run to the right and upwards, such as "xy", if any do

    @classmethod
    def of(
        cls,
        mesh: CellMesh,
        normal: int = 2,
        jumps: Sequence[JumpFacets] = (),
        cells: int = 1,
        states: Ints | slice = slice(None),
    ) -> Self:
        """The section across lattice vector `normal`. Its lines are wide enough for a picture of `cells` per side."""
        plane, caption, height = plane_of(mesh.lattice, normal), "", 0.0
        axes = "xyz"[: mesh.dimension].replace("xyz"[normal], "")
        if mesh.dimension == 3:
            height = representative_height(_areas(mesh, normal))
            caption = f"at {height:.2g} of the cell in ${'xyz'[normal]}$"
            if not np.allclose(mesh.lattice, np.diag(np.abs(np.diag(mesh.lattice))), atol=1e-9 * mesh.length):
                axes, caption = "", f"plane of lattice vectors {' and '.join(np.delete(list('123'), normal))}"
        if isinstance(mesh, VoxelMesh):  # from its labels, since its nodes may not fit in the memory
            labels = mesh.labels if mesh.dimension < 3 else _layer(mesh, normal, height)
            step = 1 + max(labels.shape[1:]) // (2 * _PICTURE_PIXELS)
            return cls(labels.reshape(*labels.shape[:2], -1)[states, ::step, ::step].mT, plane, caption, axes=axes)
        by_mesh = {present.tobytes(): present for present in mesh.phases[states] != ABSENT}
        pictures = {
            name: _elements_at_pixels(mesh, np.flatnonzero(own), normal, height) for name, own in by_mesh.items()
        }
        marked = [jumps[state] if jumps else NO_JUMPS for state in np.arange(len(mesh.phases))[states]]
        phases = [
            _state_picture(mesh, own, pictures[(own != ABSENT).tobytes()], lines, _LINE_WIDTH + 2 * cells)
            for own, lines in zip(mesh.phases[states], marked, strict=True)
        ]
        return cls(np.array(phases), plane, caption, float(np.ptp(mesh.fractional)), axes)

    @classmethod
    def of_particles(cls, material: Material, mesh: CellMesh, particles: Particles, states: Ints) -> Self:
        """One realization of a packing. `mesh` is that of any other, and tells the phase and the bond of each state."""
        (side, centres, radii), d = particles, mesh.dimension
        y, x = (np.indices((PIXELS, PIXELS)) + 0.5) / PIXELS
        points = np.dstack([x, y, 0 * x + centres[states.argmax(), -1] / side % 1])[..., :d]
        owners = particles.owners(points)
        depths = radii[owners] / side - np.linalg.norm((points - centres[owners] / side + 0.5) % 1 - 0.5, axis=-1)
        background = phase_index(material, material.cell.background or "")
        fills = mesh.phases[:, np.argmax(mesh.phases[0] != background)]
        picture = np.where(depths > 0, fills[states[owners]], background)
        for state, jumps in enumerate(find_jumps(material, mesh)):
            if len(jumps.facets):
                on_surface = (states[owners] == state) & (np.abs(depths) < _LINE_WIDTH / PIXELS / 2)
                picture[on_surface] = len(mesh.phase_names) + np.isinf(jumps.compliances).all()
        return cls(picture[None], np.eye(2), axes="xy")


def _in_unit_cube(mesh: CellMesh) -> Floats:
    return (mesh.fractional - mesh.fractional.min()) / np.ptp(mesh.fractional)


def _elements_at_pixels(mesh: CellMesh, elements: Ints, normal: int, height: float) -> Ints:
    """[y, x]: which of these elements is at each pixel, or -1."""
    points, nodes = _in_unit_cube(mesh), mesh.elements[elements]
    if mesh.dimension > 1:
        places = Section.of(mesh.cell_type, mesh.degree, points, nodes, normal, height).elements
        return np.where(places >= 0, elements[places], -1)
    starts = points[nodes, 0].min(axis=1)
    order = np.argsort(starts)
    return elements[None, order[np.searchsorted(starts[order], (np.arange(PIXELS) + 0.5) / PIXELS) - 1]]


def _state_picture(mesh: CellMesh, phases: Ints, elements: Ints, jumps: JumpFacets, width: int) -> Ints:
    """The picture of one state: the phase of each pixel's element, with lines along its interfaces and cracks."""
    picture, count = np.where(elements >= 0, phases[elements], -1), mesh.facets_per_element
    is_open = np.isinf(jumps.compliances).all(axis=1)
    for mark, facets in enumerate((jumps.facets[~is_open], jumps.facets[is_open]), start=len(mesh.phase_names)):
        if len(facets):
            # Each pair of adjacent elements is encoded as one complex number, which np.isin can look up.
            pairs = facets // count + 1j * (mesh.facet_neighbours[facets] // count)
            picture[lines_between(elements, partial(_is_among, pairs), width) & (elements >= 0)] = mark
    return picture


def _is_among(pairs: Complexes, one: Ints, other: Ints) -> Mask:
    return np.isin(one + 1j * other, pairs)


def _layer(mesh: VoxelMesh, normal: int, height: float) -> Ints:
    return np.moveaxis(mesh.labels, 1 + normal, 0)[int(height * mesh.labels.shape[1 + normal])]


def _areas(mesh: CellMesh, normal: int) -> Callable[[float], Floats]:
    """The area of each kind of region, by a section's height. A kind is a combination of phases over the states."""

    def kinds(phases: Ints) -> Ints:
        found = np.zeros(phases[0].size, dtype=int)
        for state in phases:
            found = np.unique(found * (1 + len(mesh.phase_names)) + state.ravel(), return_inverse=True)[1]
        return found

    if isinstance(mesh, VoxelMesh):
        return lambda height: np.bincount(kinds(_layer(mesh, normal, height))).astype(float)
    volumes = mesh.weights(1).sum(axis=1)
    return areas_in_mesh(_in_unit_cube(mesh)[mesh.elements, normal], volumes, kinds(mesh.phases))


@style.figure_style()
def cell_figure(material: Material, mesh: CellMesh) -> Figure:
    """The reference cell and each defect, as stated. In 3D, if the states are few, a section across each axis."""
    names = [f"all particles: {name}" if material.packing else name for name in state_names(material)]
    normals = (2, 1, 0) if mesh.dimension == 3 and len(names) <= _FEW_STATES else (2,)
    jumps = find_jumps(material, mesh)
    sections = [CellSection.of(mesh, normal, jumps, states=slice(len(names))) for normal in normals]
    panels = [(name, section, np.full((1, 1), state)) for state, name in enumerate(names) for section in sections]
    if len(names) == 1:
        panels = [("", section, states) for _, section, states in panels]
    return _figure(material, mesh, panels)


@style.figure_style()
def meshes_figure(material: Material, panels: Sequence[tuple[str, CellMesh]]) -> Figure:
    """The reference cells of meshes that have the same phases."""
    return _figure(
        material,
        panels[0][1],
        [(title, CellSection.of(mesh, states=slice(1)), np.full((1, 1), 0)) for title, mesh in panels],
    )


def realization_figure(data: RunData, eta: float) -> Figure | None:
    """The first Monte Carlo sample, on the supercell that best fills the picture. Scatter is always drawn."""
    if data.study.packing:
        return _packing_figure(data, eta)
    candidates = [samples for samples in data.plan.samples() if samples.eta == eta]
    if data.study.scatter and not candidates:
        candidates = [Samples(N=_SCATTERED_CELLS, seed=0, count=1, **data.plan.cells_at(eta))]
    if not candidates:
        return None
    samples = min(candidates, key=lambda one: abs(one.N - _MAX_CELLS_SHOWN))
    title = f"N = {samples.N}{_rate_suffix(eta)}" + ", in part" * (samples.N > _MAX_CELLS_SHOWN)
    return _arrangements_figure(data.study, data.mesh, [(title, samples.states(0))])


@style.figure_style()
def _packing_figure(data: RunData, eta: float) -> Figure:
    """The first realization that has a defect, or else the first of all."""
    plan = packing_plan(data.study)
    index = next((i for i in range(plan.meshed(eta).count if eta else 0) if plan.realization(i, eta)[1].any()), 0)
    section = CellSection.of_particles(data.study, data.mesh, *plan.realization(index, eta))
    return _figure(data.study, data.mesh, [(f"realization {index}{_rate_suffix(eta)}", section, np.full((1, 1), 0))])


def _rate_suffix(eta: float) -> str:
    return f", \N{GREEK SMALL LETTER ETA} = {eta:g}" * bool(eta)


def lattice_figure(material: Material, mesh: CellMesh) -> Figure | None:
    """A block of cells with no defect, with one, and with two; and one with the scatter. A packing has no lattice."""
    if material.packing:
        return None
    sites = ((2,) * mesh.dimension, (3, 4, 2)[: mesh.dimension])
    titles = ("periodic material", "one defect", "two defects")[: 3 if material.defects else 1]
    panels = [(title, arrangement(5, mesh.dimension, sites[:n])) for n, title in enumerate(titles)]
    if material.scatter:
        probabilities = nodes_of(material).probabilities[0, 0]
        panels.append(("with scatter", scattered_realization(0, 5, mesh.dimension, 0, probabilities)))
    return _arrangements_figure(material, mesh, panels)


@style.figure_style()
def _arrangements_figure(material: Material, mesh: CellMesh, panels: Sequence[tuple[str, Ints]]) -> Figure:
    """One titled picture for each arrangement of states. In 3D, of its middle layer of cells."""
    shown = [(title, states[(slice(_MAX_CELLS_SHOWN),) * states.ndim]) for title, states in panels]
    flat = [(title, one[..., len(one) // 2] if one.ndim == 3 else one.reshape(len(one), -1)) for title, one in shown]
    states = np.unique([one for _, one in flat])
    section = CellSection.of(mesh, jumps=find_jumps(material, mesh), cells=2 * len(flat[0][1]), states=states)
    return _figure(material, mesh, [(title, section, np.searchsorted(states, one)) for title, one in flat])


def _figure(material: Material, mesh: CellMesh, panels: Sequence[tuple[str, CellSection, Ints]]) -> Figure:
    """A panel for each title, section and 2D array of states, above a legend of the phases."""
    rows, columns = style.grid_shape(len(panels))
    width = {1: 3.2, 2: 2.1, 3: 2.1}[columns]
    aspects = (
        1 if section.span > 1 and states.size == 1 else aspect_of(section.plane) for _, section, states in panels
    )
    height = width * max(aspects) + 0.3 + 0.15 * (mesh.dimension == 3)
    figure, palette = style.StyledFigure((columns * width, rows * height + 0.35)), _palette(material)
    for number, (title, section, states) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        _draw(axes, section, states, palette)
        if has_table(material.cell) and states.size == 1 and section.span == 1:
            _mark_window(axes, section.plane, material.cell.edges == "mirror")
        axes.set_title(style.shortened(title, 34), parse_math=False)
        across, up = [*(style.axis_label(material.frame, one) for one in section.axes), "", ""][:2]
        axes.set_xlabel("\n".join(filter(None, [across, section.caption])), fontsize="small")
        axes.set_ylabel(up, fontsize="small")
    if is_section(PHYSICS[material.physics], mesh.dimension):
        figure.suptitle(f"$\\odot$ axis {1 if material.frame else 3} ($z$) is along the fibres", fontsize="medium")
    names = [*mesh.phase_names, *_JUMP_COLOURS]
    listed = [*main_phases(mesh), *range(len(mesh.phase_names), len(names))]
    used = [i for i in listed if any((one.phases == i).any() for _, one, _ in panels)]
    windows = figure.axes[0].get_legend_handles_labels()[0]
    handles = [*(Patch(facecolor=one, edgecolor="0.3", linewidth=0.5) for one in palette[used].tolist()), *windows]
    columns = min(len(handles), max(3, 1 + columns))
    legend = figure.legend(handles, ["window"] * len(handles), loc="outside lower center", ncols=columns)
    for text, phase in zip(legend.get_texts(), used, strict=False):
        text.set(text=style.shortened(names[phase], 24), parse_math=False)
    return figure


def _mark_window(axes: Axes, plane: Floats, is_mirrored: bool) -> None:
    """Give a measured cell its scale, and outline the window among its reflections."""
    add_scale(axes, plane, np.zeros(2))
    if is_mirrored:
        outline = outline_of(plane / np.abs(plane).max() / 2)
        axes.add_patch(Polygon(outline, fill=False, edgecolor=style.RED, linewidth=1.5, clip_on=False, label="window"))


def _palette(material: Material) -> Floats:
    """(n, 3): the colours of the phases, then of the lines, then of the outside. Pores and the outside are white."""
    solid = [i for i, phase in enumerate(material.phases.values()) if not is_pore(phase)]
    palette = np.ones((len(material.phases) + len(_JUMP_COLOURS) + 1, 3))
    palette[len(material.phases) : -1] = [to_rgb(colour) for colour in _JUMP_COLOURS.values()]
    if len(solid) > len(_COLOURS):
        palette[solid] = colormaps["turbo"](np.linspace(0, 1, len(solid)))[:, :3]
    elif solid:
        palette[solid] = [to_rgb(colour) for colour in _COLOURS[: len(solid)]]
    return palette


def _draw(axes: Axes, section: CellSection, states: Ints, palette: Floats) -> None:
    """Draw a block of cells, in which cell [x, y] is the section in the state `states[x, y]`."""
    pitch, colours = _PICTURE_PIXELS // len(states), (255 * palette).astype(np.uint8)
    side = round(pitch * section.span)
    cells = {}
    for state in np.unique(states):
        opacity = 255 * (section.phases[state] >= 0).astype(np.uint8)
        pixels = Image.fromarray(np.dstack([colours[section.phases[state]], opacity]))
        cells[state] = pixels.resize((side, side), Image.Resampling.BOX)
    picture = Image.new("RGBA", (pitch * (states.shape[0] - 1) + side, pitch * (states.shape[1] - 1) + side))
    for (x, y), state in np.ndenumerate(states):
        picture.alpha_composite(cells[state], (pitch * x, pitch * y))
    draw_pixels(axes, np.asarray(picture), section.plane, outlined=section.span == 1)
    if section.span != 1:  # a Voronoi cell leaves the corners of its picture empty
        y, x = np.nonzero(np.asarray(picture)[..., -1])
        filled = np.column_stack([x / picture.width, y / picture.height]) @ section.plane / np.abs(section.plane).max()
        axes.set(xlim=(filled[:, 0].min(), filled[:, 0].max()), ylim=(filled[:, 1].min(), filled[:, 1].max()))
