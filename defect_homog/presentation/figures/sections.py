"""Rasterize a 2D mesh, or a plane section of a 3D one. Coordinates run from 0 to 1 along each axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from PIL import Image, ImageDraw
from scipy.ndimage import maximum_filter

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.elements import edge_vertices, linear_pieces

PIXELS = 720
#: The relative heights at which a section may be taken, the middle first.
_HEIGHTS = sorted(np.arange(1, 32) / 32, key=lambda height: abs(height - 0.5))
#: A section is moved from the middle only to one with so many times its entropy.
_ENTROPY_GAIN = 3
#: Keeps a section off any plane of nodes.
_OFFSET = 1e-6


@dataclass(frozen=True, eq=False)
class Section:
    """Triangles that cover the plane. Each corner lies on an edge of the mesh, between two of its nodes."""

    owners: Ints  #: (triangles,), the element of each
    ends: Ints  #: (triangles, 3, 2), the two nodes of each corner's edge
    along: Floats  #: (triangles, 3), the corner's fraction of the way along that edge
    corners: Floats  #: (triangles, 3, 2)
    pixels: Ints  #: [y, x], the triangle there, or -1

    @classmethod
    def of(
        cls, cell_type: str, degree: int, points: Floats, elements: Ints, normal: int = 2, height: float = 0.5
    ) -> Self:
        """Triangulate a 2D mesh, or the section of a 3D one that lies at `height` along the axis `normal`."""
        pieces = linear_pieces(cell_type, degree)
        if points.shape[1] == 2:
            owners = np.arange(len(elements)).repeat(len(pieces))
            ends = np.stack([elements[:, pieces].reshape(len(owners), -1)] * 2, axis=-1)
            along: Floats = np.zeros(ends.shape[:2])
        else:
            above = points[:, normal] - height - _OFFSET
            crossed = np.flatnonzero(_straddles(above[elements]))
            owners, nodes = crossed.repeat(len(pieces)), elements[crossed][:, pieces].reshape(-1, pieces.shape[1])
            kept = _straddles(above[nodes])
            owners, (ends, along) = owners[kept], _crossings(nodes[kept][:, edge_vertices(cell_type)], above)
            points = np.delete(points, normal, axis=1)
        outlines = points[ends[..., 0]] + along[..., None] * (points[ends[..., 1]] - points[ends[..., 0]])
        centred = outlines - outlines.mean(axis=1, keepdims=True)
        around = np.argsort(np.arctan2(centred[..., 1], centred[..., 0]))
        fan = np.array([[0, i, i + 1] for i in range(1, around.shape[1] - 1)])
        chosen = np.arange(len(owners)).repeat(len(fan))[:, None], around[:, fan].reshape(-1, 3)
        corners = outlines[chosen]
        return cls(owners.repeat(len(fan)), ends[chosen], along[chosen], corners, _rasterized(corners))

    @property
    def elements(self) -> Ints:
        """[y, x]: the element at each pixel, or -1."""
        return np.where(self.pixels >= 0, self.owners[self.pixels], -1)

    def of_elements(self, values: Floats) -> Floats:
        """A picture [y, x] of values per element, with NaN where there is no element."""
        return np.where(self.pixels >= 0, values[self.owners[self.pixels]], np.nan)

    def of_nodes(self, values: Floats) -> Floats:
        """A picture [y, x] of nodal values, interpolated linearly in each triangle."""
        at_corners = (1 - self.along) * values[self.ends[..., 0]] + self.along * values[self.ends[..., 1]]
        planes = (
            np.linalg.pinv(np.pad(self.corners, [(0, 0), (0, 0), (0, 1)], constant_values=1)) @ at_corners[..., None]
        )
        y, x = (np.indices(self.pixels.shape) + 0.5) / PIXELS
        a, b, c = planes[self.pixels, :, 0].transpose(2, 0, 1)
        low, high = at_corners.min(axis=1)[self.pixels], at_corners.max(axis=1)[self.pixels]
        return np.where(self.pixels >= 0, np.clip(a * x + b * y + c, low, high), np.nan)


def _straddles(above: Floats) -> np.ndarray:
    """Whether points with these heights above the plane, on the last axis, lie on both sides of it."""
    return (above.min(axis=-1) < 0) & (above.max(axis=-1) > 0)


def _crossings(edges: Ints, above: Floats) -> tuple[Ints, Floats]:
    """Of the `edges` (pieces, edges, 2) of each linear sub-element, those that cross the plane, and how far along.

    A piece with fewer crossings than others repeats its first, so that the arrays are rectangular.
    """
    crosses = _straddles(above[edges])
    order = np.argsort(~crosses, axis=1, kind="stable")[:, : crosses.sum(axis=1).max(initial=3)]
    order = np.where(np.take_along_axis(crosses, order, 1), order, order[:, :1])
    ends = np.take_along_axis(edges, order[..., None], 1)
    return ends, above[ends[..., 0]] / (above[ends[..., 0]] - above[ends[..., 1]])


def _rasterized(corners: Floats) -> Ints:
    image = Image.new("I", (PIXELS, PIXELS), -1)
    canvas = ImageDraw.Draw(image)
    for number in np.flatnonzero(np.linalg.det(corners[:, 1:] - corners[:, :1])).tolist():
        canvas.polygon((corners[number] * PIXELS).ravel().tolist(), fill=number)
    return np.asarray(image)


def lines_between(elements: Ints, is_marked: Callable[[Ints, Ints], Mask], width: int) -> Mask:
    """[y, x]: lines along the borders between pairs of elements for which `is_marked`. Outside, the element is -1."""
    padded, borders = np.pad(elements, 1, constant_values=-1), np.zeros(elements.shape, dtype=bool)
    for beside in (padded[1:-1, 2:], padded[1:-1, :-2], padded[2:, 1:-1], padded[:-2, 1:-1]):
        differs = (elements != beside) & (elements >= 0)
        borders[differs] |= is_marked(elements[differs], beside[differs])
    return maximum_filter(borders, width)


def representative_height(areas_at: Callable[[float], Floats]) -> float:
    """Where to cut a 3D cell, given a function for the area of each kind of region in the section at a height.

    It is the middle, unless another section meets more kinds, or has far more even areas (a higher entropy).
    """
    crossed = [areas[areas > 0] for areas in map(areas_at, _HEIGHTS)]
    most = max(map(len, crossed))
    entropies = np.array([-np.sum(one / one.sum() * np.log(one / one.sum())) * (len(one) == most) for one in crossed])
    return float(_HEIGHTS[0 if _ENTROPY_GAIN * entropies[0] >= entropies.max() else int(entropies.round(3).argmax())])


def areas_in_mesh(heights: Floats, volumes: Floats, kinds: Ints) -> Callable[[float], Floats]:
    """A function from a section's height to the approximate area of each kind of region in it.

    `heights` (elements, nodes) are the nodes' coordinates across the plane; `volumes` and `kinds` are per element.
    """
    low, high = heights.min(axis=1), heights.max(axis=1)
    return lambda at: np.bincount(kinds, volumes / (high - low) * ((low < at + _OFFSET) & (at + _OFFSET < high)))


def plane_of(lattice: Floats, normal: int = 2) -> Floats:
    """The two lattice vectors of a picture, in its own plane. A 1D cell is drawn as a bar."""
    if len(lattice) < 3:
        return lattice if len(lattice) == 2 else np.diag([1, 0.25]) * lattice[0, 0]
    kept = np.delete(lattice, normal, axis=0)
    return np.linalg.cholesky(kept @ kept.T)


def outline_of(plane: Floats) -> Floats:
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ plane


def aspect_of(plane: Floats) -> float:
    """The ratio of height to width for a picture of this plane, kept within limits that suit a page."""
    width, height = np.ptp(outline_of(plane), axis=0)
    return float(np.clip(height / width, 0.25, 1.5))


def draw_pixels(
    axes: Axes, picture: np.ndarray, plane: Floats, outlined: bool = True, **colouring: object
) -> AxesImage:
    """Stretch pixels [y, x] over the parallelogram of these two vectors."""
    plane = plane / np.abs(plane).max()
    skew = Affine2D.from_values(*[*plane.ravel(), 0, 0]) + axes.transData
    options: dict = {"origin": "lower", "extent": (0, 1, 0, 1), "interpolation_stage": "rgba", **colouring}
    image = axes.imshow(picture, transform=skew, **options)
    outline = outline_of(plane)
    axes.add_patch(Polygon(outline, fill=False, edgecolor="0.3", linewidth=0.6, clip_on=False, visible=outlined))
    low, high = outline.min(axis=0), outline.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[], frame_on=False)
    return image


def add_scale(axes: Axes, plane: Floats, corner: Floats) -> None:
    """Mark lengths along the axes of `draw_pixels`. `corner` has the coordinates at which the plane's vectors start."""
    size = np.abs(plane).max()
    for axis, start in zip((axes.xaxis, axes.yaxis), corner, strict=True):
        low, high = start + size * np.array(axis.get_view_interval())
        ticks = [one for one in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= one <= high]
        axis.set_ticks([(one - start) / size for one in ticks], [f"{one:zg}" for one in ticks], fontsize="small")
