"""Mesh a geometry: generate straight elements, insert boundary layers, curve them, and retry if that fails.

The states that share a mesh form a *group*, and all groups are meshed together. A *variant* is the same geometry with
OpenCASCADE's seams elsewhere and another of Gmsh's algorithms. `per_turn` is the least number of elements around a full
circle. A *cap element* is a tetrahedron with two facets on one curved surface.
"""

import functools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from types import SimpleNamespace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.material.interfaces import Crack
from defect_homog.material.shapes import Ball, Polygon, Shape
from defect_homog.meshing.gmsh_process.client import GmshTimeout, call_gmsh
from defect_homog.meshing.gmsh_process.request import Contents, MeshRequest
from defect_homog.meshing.shapes import contacts
from defect_homog.meshing.shapes.blending import GeometryMap, curve
from defect_homog.meshing.shapes.boundary_layers import find_layers, insert_layer
from defect_homog.meshing.shapes.geometry import CELL, Geometry, ImplicitSurfaces
from defect_homog.meshing.shapes.linear_mesh import Elements, LinearMesh
from defect_homog.meshing.shapes.radial_mesh import RADIAL_RESOLUTION, radial_mesh
from defect_homog.meshing.shapes.surfaces import length
from defect_homog.meshing.shapes.untangling import split_cap_elements, untangle

VARIANTS = 6
#: In 3D, finer curves give up to four times the elements. So this many attempts against folds come first: with other
#: variants, or among many shapes with smaller elements at the folds.
_CHEAP_ATTEMPTS = 3
#: From this many shapes on, discs are meshed without Gmsh, and in 3D a few folds are no reason for finer curves.
_MANY_SHAPES = 8
#: Gmsh's nodes are periodic images if they agree to this fraction of the cell, as Gmsh sees it.
_GMSH_TOLERANCE = 1e-6
#: The corresponding tolerance for the nodes that this package places itself.
TOLERANCE = 1e-12
#: OpenCASCADE merges what is 1e-7 apart. The cell is magnified for it until every gap is at least this wide.
_SAFE_GAP = 1e-4
#: By dimension, the largest factor by which `per_turn` may grow to cure folded elements.
_MOST_REFINEMENT = {1: 1, 2: 8, 3: 2}
#: An element whose Jacobian falls below this share of the straight one's may fold at some degree.
_LEAST_QUALITY = 0.01
#: Folds are harmless if they fill less than this share of the cell, before and after the cheap attempts, and if none is
#: within this many widths of a contact.
_FEW_FOLDS, _NEAR_CONTACT = (2e-5, 3e-4), 2.0
#: The size of the elements that replace a folded one, over its longest edge.
_SIZE_AT_FOLDS = 0.35
#: Gmsh is taken to hang after this many seconds, and this many more for each element.
_TIMEOUT, _TIMEOUT_PER_ELEMENT = 120, 0.01


@dataclass(frozen=True, eq=False)
class CurvedMesh:
    """Elements on the true geometry. They have no degree yet, so meshes of all degrees share them."""

    mapping: GeometryMap
    volumes: Floats  #: (elements,), their shares of the cell
    folded: float  #: the share of the cell in elements below _LEAST_QUALITY
    folds: Floats  #: (n, d + 1, d): the vertices of those elements
    closed: Floats  #: as in `Elements`


class _LayerFailure(InputError):
    """A thin layer cannot be made of prisms, so Gmsh must mesh it.

    The argument is its (outer, inner) pair of shapes.
    """


@functools.lru_cache(maxsize=4)  # other degrees and parameter studies reuse the geometry
def generate_mesh(geometry: Geometry, resolution: int) -> CurvedMesh:
    """Mesh the geometry with `resolution` elements along the cell's longest side.

    Gmsh meshes any geometry. Two common ones have generators of their own, which are faster and need fewer elements.
    """
    surfaces, per_turn = ImplicitSurfaces.of(geometry), max(resolution, 8)
    layers = find_layers(geometry, surfaces, 1 / resolution, per_turn)
    shapes = _meshed_shapes(geometry, layers)
    if _has_many_discs(geometry):
        from defect_homog.meshing.shapes.disc_mesh import disc_mesh  # SciPy is slow to load

        for segments in (per_turn, 2 * per_turn):
            with suppress(InputError):
                elements = disc_mesh(geometry, surfaces, shapes[0], resolution, segments)
                if not (found := _curved(geometry, surfaces, layers, elements, TOLERANCE)).folded:
                    return found
    gaps = tuple(contacts.find_contacts(geometry, surfaces, 1 / resolution))
    is_coarse = resolution <= RADIAL_RESOLUTION and not _outside_layers(gaps, surfaces, layers)
    if is_coarse and (radial := radial_mesh(geometry, shapes)):
        with suppress(InputError):
            if not (found := _curved(geometry, surfaces, layers, radial, TOLERANCE)).folded:
                return found
    return _by_gmsh(geometry, surfaces, layers, gaps, resolution, per_turn)


def _has_many_discs(geometry: Geometry) -> bool:
    is_plain = geometry.dimension == 2 and len(geometry.groups) == 1 and not geometry.cracks
    return is_plain and len(geometry.shapes) >= _MANY_SHAPES and all(isinstance(one, Ball) for one in geometry.shapes)


def _by_gmsh(
    geometry: Geometry,
    surfaces: ImplicitSurfaces,
    layers: list[tuple[int, int]],
    gaps: tuple[contacts.Contact, ...],
    resolution: int,
    per_turn: int,
) -> CurvedMesh:
    """Mesh the geometry with Gmsh, in several attempts if need be.

    Shapes that barely touch can make OpenCASCADE or Gmsh fail, or fold curved elements. Another variant usually cures
    the first, and finer curves the second. A time-out is not retried, since the mesh must not depend on the speed of
    the machine.
    """
    closed = np.reshape(
        [(one.gap, *one.point) for one in gaps if one.gap < contacts.NARROWEST], (-1, 1 + geometry.dimension)
    )
    variant, attempts = 0, _CHEAP_ATTEMPTS * (geometry.dimension == 3)
    corners = {one.point.round(9).tobytes(): one for one in contacts.corner_gaps(geometry, surfaces, 1 / resolution)}
    spots = list(corners.values())
    finest = per_turn * _MOST_REFINEMENT[geometry.dimension]
    seconds = _TIMEOUT + _TIMEOUT_PER_ELEMENT * len(geometry.groups) * resolution**geometry.dimension
    best: CurvedMesh | None = None
    failure: InputError | None = None
    while variant < VARIANTS:
        request = _request(geometry, surfaces, layers, gaps, spots, resolution, per_turn, variant)
        try:
            elements = Elements._make([*call_gmsh("generation.generate", request, seconds=seconds), closed])
            found = _curved(geometry, surfaces, layers, elements, _GMSH_TOLERANCE / request.magnification)
        except _LayerFailure as error:
            layers.remove(error.args[0])
            continue
        except GmshTimeout as error:
            best, failure = None, error
            break
        except InputError as error:
            failure, variant = error, variant + 1
            if variant % 2:
                continue
        else:
            if best is None or found.folded < best.folded:
                best = found
            if not best.folded or per_turn >= finest or _has_harmless_folds(best, gaps, _FEW_FOLDS[not attempts]):
                break
            if attempts:
                attempts -= 1
                if len(geometry.shapes) >= _MANY_SHAPES:
                    spots += _as_contacts(geometry, found.folds)
                else:
                    variant += 1
                continue
        per_turn = min(2 * per_turn, finest)
    if best is None:
        raise InputError(
            f"cell.shapes: could not be meshed ({str(failure).partition(';')[0]}); change mesh.resolution, or "
            "move shapes that barely touch each other or a face of the cell"
        )
    return best


def _as_contacts(geometry: Geometry, folds: Floats) -> list[contacts.Contact]:
    """Contacts that make the elements smaller at these folded ones. Of several that lie close, the largest serves."""
    sizes, centres = _SIZE_AT_FOLDS * length(folds[:, None] - folds[:, :, None]).max(axis=(1, 2)), folds.mean(axis=1)
    found: list[contacts.Contact] = []
    for i in np.argsort(-sizes):
        if all(length(centres[i] - one.point) > one.width for one in found):
            found.append(contacts.Contact((CELL, CELL), geometry.membership[CELL], centres[i], 0, sizes[i], np.eye(3)))
    return found


def _has_harmless_folds(mesh: CurvedMesh, gaps: Sequence[contacts.Contact], most: float) -> bool:
    """Slivers fold where the cell's edges cut a shape. Flattening them changes little, and the error counts that."""
    linear = mesh.mapping.linear
    if linear.dimension < 3 or len(linear.geometry.shapes) < _MANY_SHAPES or mesh.folded > most:
        return False
    for gap in (gap for gap in gaps if linear.surfaces.owners[gap.surfaces[1]] != CELL):
        steps = (mesh.folds.mean(axis=1) - gap.point) @ np.linalg.inv(linear.edges)
        if (length((steps - np.rint(steps)) @ linear.edges @ gap.metric) < _NEAR_CONTACT * gap.width).any():
            return False
    return True


def _meshed_shapes(geometry: Geometry, layers: list[tuple[int, int]]) -> list[list[int]]:
    """Each group's shapes, without the inner ones of boundary layers, which are inserted later."""
    member = geometry.membership[: len(geometry.shapes)].copy()
    member[[inner for _, inner in layers]] = False
    return [np.flatnonzero(own).tolist() for own in member.T]


def _outside_layers(
    gaps: Sequence[contacts.Contact], surfaces: ImplicitSurfaces, layers: list[tuple[int, int]]
) -> list[contacts.Contact]:
    """The gaps that are still there when the inner shapes of boundary layers are left out."""
    inner_shapes = {inner for _, inner in layers}
    return [gap for gap in gaps if inner_shapes.isdisjoint(surfaces.owners[list(gap.surfaces)])]


def _request(
    geometry: Geometry,
    surfaces: ImplicitSurfaces,
    layers: list[tuple[int, int]],
    gaps: tuple[contacts.Contact, ...],
    spots: list[contacts.Contact],
    resolution: int,
    per_turn: int,
    variant: int,
) -> MeshRequest:
    size = 1 / resolution
    # The slope of the element size with the distance from a contact. It differs a little between variants.
    growth = min(6 / resolution, 0.7 if geometry.dimension == 2 else 1) * 0.97**variant
    gaps = tuple(gap for gap in gaps if gap.gap >= contacts.NARROWEST)
    meshed_gaps = _outside_layers(gaps, surfaces, layers)
    narrowest = min([contacts.narrowest_between_planes(surfaces), *(gap.gap for gap in meshed_gaps)])
    magnification = max(1, _SAFE_GAP / narrowest)
    gaps += tuple(_outside_layers(spots + contacts.small_features(geometry, surfaces, size), surfaces, layers))
    gaps_with_edges = meshed_gaps if geometry.dimension == 2 and variant < VARIANTS // 2 else []
    # Images that only touch the cell are included, so that opposite faces are cut alike.
    offsets = [geometry.offsets(shape, 1e-9 / magnification) for shape in geometry.shapes]

    def contents(group: int, shapes: list[int]) -> Contents:
        fields = (contacts.size_fields(geometry, gap, size, growth) for gap in gaps if gap.groups[group])
        own = (gap for gap in gaps_with_edges if gap.groups[group])
        edges = (contacts.embedded_edges(geometry, surfaces, gap, size, per_turn, growth) for gap in own)
        return Contents(
            tuple((i, offset) for i in shapes for offset in offsets[i]),
            tuple(_as_namespace(crack) for crack in geometry.cracks if crack in geometry.groups[group]),
            tuple(chain.from_iterable(fields)),
            tuple(chain.from_iterable(edges)),
        )

    shapes = tuple(map(_as_namespace, geometry.shapes))
    groups = tuple(contents(*group) for group in enumerate(_meshed_shapes(geometry, layers)))
    return MeshRequest(geometry.cell, geometry.unit, shapes, groups, resolution, per_turn, variant, magnification)


def _as_namespace(feature: Shape | Crack) -> SimpleNamespace:
    """The feature's fields without its class, so that Gmsh's process need not import pydantic."""
    return SimpleNamespace(**dict(feature), corners=feature.corners if isinstance(feature, Polygon) else None)


def _curved(
    geometry: Geometry,
    surfaces: ImplicitSurfaces,
    layers: list[tuple[int, int]],
    elements: Elements,
    tolerance: float,
) -> CurvedMesh:
    """Check and curve a generator's elements, whose periodic images agree to `tolerance`."""
    no_layers = np.zeros((0, geometry.dimension + 1, 2), dtype=np.int64)
    linear = LinearMesh(geometry, surfaces, *elements[:4], no_layers).snapped(tolerance)
    linear.check()
    linear = split_cap_elements(linear)
    for layer in layers:
        try:
            linear = insert_layer(linear, *layer, TOLERANCE)
            linear.check()
        except InputError as error:
            raise _LayerFailure(layer) from error
    mapping, quality, volumes = untangle(curve(linear))
    count, holders = len(geometry.shapes), linear.holders
    held = np.bincount(holders.ravel() + 1, volumes.repeat(holders.shape[1]), count + 1)[1:]
    _check_shape_volumes(geometry, held / geometry.membership[:count].sum(axis=1))
    _check_cracks(linear)
    is_folded = quality < _LEAST_QUALITY
    folds = linear.points[linear.simplices[is_folded]]
    return CurvedMesh(mapping, volumes, float(np.abs(volumes[is_folded]).sum()), folds, elements.closed)


def _check_cracks(linear: LinearMesh) -> None:
    """Check that each crack ends at its front and nowhere else, since Gmsh may silently lose a part of one."""
    for number, crack in enumerate(linear.geometry.cracks):
        front_surface = linear.surfaces[linear.crack_surfaces(number)[1]]
        misfit = np.abs(front_surface.distance(linear.points[linear.crack_fronts[number]])[0]).max(initial=0)
        groups = set(linear.groups[linear.facets[1][linear.crack_facets[number], 0]])
        if misfit > _GMSH_TOLERANCE or len(groups) < sum(crack in group for group in linear.geometry.groups):
            raise InputError(f"the elements do not follow a {crack.type}")


def _check_shape_volumes(geometry: Geometry, shares: Floats) -> None:
    """Check each shape's meshed share of the cell, since a failed Boolean operation raises nothing.

    A shape that is longer than the cell may overlap its periodic images, and so have less than its own volume.
    """
    for shape, share in zip(geometry.shapes, shares, strict=True):
        excess = share * abs(np.linalg.det(geometry.cell.lattice)) / shape.volume - 1
        if excess > 0.01 or (excess < -0.01 and np.ptp(geometry.bounds(shape), axis=0).max() <= 1 + 1e-9):
            raise InputError(f"a {shape.type} got {1 + excess:.3g} times its volume")
