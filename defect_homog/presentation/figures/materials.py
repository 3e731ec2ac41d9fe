"""Pictures of a material: its cell in each state, and arrangements of cells. In 3D, a section at mid-height."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon
from matplotlib.transforms import Affine2D
from PIL import Image, ImageDraw

from defect_homog.arrays import Floats, Ints
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import edge_vertices, linear_pieces
from defect_homog.presentation.figures import style
from defect_homog.presentation.layout import printable

#: The most cells per side that a picture shows, and the most phases that its legend names.
MAX_CELLS_SHOWN, MAX_PHASES_NAMED = 20, 12
_PIXELS = 720
_COLOURS = ("#e8edf2", "#1f4e79", style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.RED, style.YELLOW)


@style.house_style()
def arrangements_figure(mesh: CellMesh, panels: Sequence[tuple[str, Ints]]) -> Figure:
    """One titled picture for each arrangement of states."""
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    width = 3.4 if columns == 1 else 2.3
    size = np.ptp(_corners(_plane(mesh)), axis=0)
    height = width * float(np.clip(size[1] / size[0], 0.25, 1.5))
    figure = Figure((columns * width, rows * (height + 0.25) + 0.35))
    for number, (title, states) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        _draw(axes, mesh, states)
        title = printable(title)
        axes.set_title(title if len(title) <= 34 else title[:33] + "\N{HORIZONTAL ELLIPSIS}", parse_math=False)
    used = np.unique(mesh.phases)[:MAX_PHASES_NAMED]
    handles = [Patch(facecolor=colour, edgecolor="0.3", linewidth=0.5) for colour in _palette(mesh)[used].tolist()]
    legend = figure.legend(
        handles, ["phase"] * len(used), loc="outside lower center", ncols=min(len(used), 2 * columns)
    )
    for text, phase in zip(legend.get_texts(), used, strict=True):
        text.set(text=printable(mesh.phase_names[phase])[:24], parse_math=False)
    return figure


def _palette(mesh: CellMesh) -> Floats:
    count = len(mesh.phase_names)
    if count > len(_COLOURS):
        return colormaps["turbo"](np.linspace(0, 1, count))[:, :3]
    return np.array([to_rgb(colour) for colour in _COLOURS[:count]])


def _plane(mesh: CellMesh) -> Floats:
    """The two lattice vectors of the picture, in its own plane."""
    if mesh.dimension < 3:
        return mesh.unit_lattice if mesh.dimension == 2 else np.diag([1, 0.25])
    return np.linalg.cholesky(mesh.unit_lattice[:2] @ mesh.unit_lattice[:2].T)


def _corners(plane: Floats) -> Floats:
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ plane


def _draw(axes: Axes, mesh: CellMesh, states: Ints) -> None:
    shown = states[(slice(MAX_CELLS_SHOWN),) * states.ndim]
    grid = shown[..., len(shown) // 2] if shown.ndim == 3 else shown.reshape(len(shown), -1)
    colours = (255 * _palette(mesh)).astype(np.uint8)[mesh.phases[:, _element_image(mesh)]]
    side = min(_PIXELS, 1200 // len(grid))
    cells = np.array([Image.fromarray(cell).resize((side, side), Image.Resampling.BOX) for cell in colours])
    picture = cells[grid].transpose(1, 2, 0, 3, 4).reshape(grid.shape[1] * side, -1, 3)
    plane = _plane(mesh)
    place = Affine2D.from_values(*[*plane.ravel(), 0, 0]) + axes.transData
    axes.imshow(picture, origin="lower", extent=(0, 1, 0, 1), transform=place, interpolation="bilinear")
    corners = _corners(plane)
    axes.add_patch(Polygon(corners, fill=False, edgecolor="0.3", linewidth=0.6, clip_on=False))
    low, high = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()


@lru_cache(maxsize=1)
def _element_image(mesh: CellMesh) -> Ints:
    """The element under each pixel [y, x] of the cell, in lattice coordinates."""
    image = Image.new("I", (_PIXELS, _PIXELS))
    canvas = ImageDraw.Draw(image)
    for element, points in _section(mesh):
        centred = points - points.mean(axis=0)
        outline = points[np.argsort(np.arctan2(centred[:, 1], centred[:, 0]))]
        canvas.polygon((outline * _PIXELS).ravel().tolist(), fill=element)
    return np.asarray(image)


def _section(mesh: CellMesh) -> Iterator[tuple[int, Floats]]:
    """Convex polygons that cover the picture, each with its element."""
    pieces = linear_pieces(mesh.cell_type, mesh.degree)
    vertices = mesh.fractions[mesh.elements[:, pieces].reshape(-1, pieces.shape[1])]
    if mesh.dimension < 3:
        for number, points in enumerate(vertices):
            bar = np.array([[x, y] for x in points[:, 0] for y in (0, 1)])
            yield number // len(pieces), points if mesh.dimension == 2 else bar
        return
    height = vertices[..., 2] - 0.500001  # just off any plane of nodes
    edges = edge_vertices(mesh.cell_type)
    for number in np.flatnonzero((height.min(axis=1) < 0) & (height.max(axis=1) > 0)).tolist():
        a, b = edges[height[number, edges].prod(axis=1) < 0].T
        along = (height[number, a] / (height[number, a] - height[number, b]))[:, None]
        yield number // len(pieces), (1 - along) * vertices[number, a, :2] + along * vertices[number, b, :2]
