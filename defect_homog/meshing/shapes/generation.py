"""Fit elements to a drawing: ask Gmsh for straight ones, add thin layers, curve them, and retry until sound."""

import functools
import time
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.material.shapes import Polygon, Shape
from defect_homog.meshing.gmsh_process.client import call_gmsh
from defect_homog.meshing.gmsh_process.request import MeshRequest
from defect_homog.meshing.shapes import contacts
from defect_homog.meshing.shapes.blending import GeometryMap, curve
from defect_homog.meshing.shapes.boundary_layers import find_layers, insert_layer
from defect_homog.meshing.shapes.geometry import Geometry, ImplicitSurfaces
from defect_homog.meshing.shapes.linear_mesh import LinearMesh, made_periodic
from defect_homog.meshing.shapes.untangling import split_cap_elements, untangle

VARIANTS = 6
#: Nodes of Gmsh's that are closer than this, as a fraction of the cell that it sees, are images of each other.
_GMSH_TOLERANCE = 1e-6
#: The same for nodes that are placed here.
TOLERANCE = 1e-12
#: OpenCASCADE merges what is 1e-7 apart. It is shown the cell so large that every gap is at least this wide.
_SAFE_GAP = 1e-4
#: How many times more elements a curve may get to stop them folding, by dimension.
_MOST_REFINEMENT = {1: 1, 2: 8, 3: 2}
#: An element whose Jacobian falls below this share of the straight one's may fold at some degree.
_SOUND = 0.01


@dataclass(frozen=True, eq=False)
class CurvedMesh:
    """Elements on the true geometry. They have no degree yet, so meshes of all degrees share them."""

    cell: GeometryMap
    volumes: Floats  #: (elements,), their shares of the cell
    folded: float  #: the share of the cell in elements that are not sound
    gaps: tuple[contacts.Contact, ...]


class _LayerFailure(InputError):
    """The thin layer that is its argument cannot be made of prisms, and is left to Gmsh."""


@functools.lru_cache(maxsize=4)  # for the other degrees, and scripts that vary phases or N on one geometry
def generate_mesh(geometry: Geometry, resolution: int) -> CurvedMesh:
    """Shapes that graze each other defeat OpenCASCADE or Gmsh now and then, or fold curved elements.

    Another variant of the same geometry usually cures the first, and finer curves the second.
    """
    surfaces, per_turn, variant = ImplicitSurfaces.of(geometry), max(resolution, 8), 0
    layers = find_layers(geometry, surfaces, 1 / resolution, per_turn)
    gaps = tuple(contacts.find_contacts(geometry, surfaces, 1 / resolution))
    finest = per_turn * _MOST_REFINEMENT[geometry.dimension]
    deadline = time.monotonic() + 120 + resolution**geometry.dimension / 100
    best, failure = None, None
    while variant < VARIANTS and time.monotonic() < deadline:
        request = _request(geometry, surfaces, layers, gaps, resolution, per_turn, variant)
        try:
            found = _attempt(geometry, surfaces, layers, gaps, request, (deadline - time.monotonic()) / 2 + 5)
        except _LayerFailure as error:
            layers.remove(error.args[0])
            continue
        except InputError as error:
            failure, variant = error, variant + 1
            if variant % 2:
                continue
        else:
            if best is None or found.folded < best.folded:
                best = found
            if not best.folded or per_turn >= finest:
                break
        per_turn = min(2 * per_turn, finest)
    if best is None:
        raise InputError(
            f"cell.shapes: could not be meshed ({str(failure).partition(';')[0]}); change mesh.resolution, or "
            "move shapes that barely touch each other or a face of the cell"
        )
    return best


def _request(
    geometry: Geometry,
    surfaces: ImplicitSurfaces,
    layers: list[tuple[int, int]],
    gaps: tuple[contacts.Contact, ...],
    resolution: int,
    per_turn: int,
    variant: int,
) -> MeshRequest:
    hidden, size = {inner for _, inner in layers}, 1 / resolution
    growth = min(6 / resolution, 0.7 if geometry.dimension == 2 else 1) * 0.97**variant
    gaps = tuple(gap for gap in gaps if gap.gap >= contacts.NARROWEST)
    seen = [gap for gap in gaps if hidden.isdisjoint(surfaces.owners[list(gap.surfaces)])]
    narrowest = min([contacts.narrowest_between_planes(surfaces), *(gap.gap for gap in seen)])
    magnification = max(1, _SAFE_GAP / narrowest)
    # Images that only touch the cell leave on one face the imprint that the shape leaves on the opposite one.
    images = [
        (i, offset)
        for i, shape in enumerate(geometry.shapes)
        for offset in geometry.offsets(shape, 1e-9 / magnification)
    ]
    bridged = seen if geometry.dimension == 2 and variant < VARIANTS // 2 else []
    return MeshRequest(
        np.array(geometry.lattice),
        geometry.unit,
        tuple(map(_plain, geometry.shapes)),
        tuple(image for image in images if image[0] not in hidden),
        resolution,
        per_turn,
        variant,
        magnification,
        tuple(size_field for gap in gaps for size_field in contacts.size_fields(geometry, gap, size, growth)),
        tuple(
            edge for gap in bridged for edge in contacts.embedded_edges(geometry, surfaces, gap, size, per_turn, growth)
        ),
    )


def _plain(shape: Shape) -> SimpleNamespace:
    return SimpleNamespace(**dict(shape), corners=shape.corners if isinstance(shape, Polygon) else None)


def _attempt(
    geometry: Geometry,
    surfaces: ImplicitSurfaces,
    layers: list[tuple[int, int]],
    gaps: tuple[contacts.Contact, ...],
    request: MeshRequest,
    seconds: float,
) -> CurvedMesh:
    fractional, simplices, inside = call_gmsh("generation.generate", request, seconds=seconds)
    no_layers = np.zeros((0, geometry.dimension + 1, 2), dtype=np.int64)
    fractional = made_periodic(fractional, _GMSH_TOLERANCE / request.magnification)
    linear = LinearMesh(geometry.edges, surfaces, fractional, simplices, inside, no_layers)
    linear.check()
    linear = split_cap_elements(linear)
    for layer in layers:
        try:
            linear = insert_layer(linear, *layer, TOLERANCE)
            linear.check()
        except InputError as error:
            raise _LayerFailure(layer) from error
    cell, quality, volumes = untangle(curve(linear))
    _check_shape_volumes(geometry, linear.inside @ volumes)
    return CurvedMesh(cell, volumes, float(np.abs(volumes[quality < _SOUND]).sum()), gaps)


def _check_shape_volumes(geometry: Geometry, shares: Floats) -> None:
    """A Boolean operation that fails raises nothing. Each shape that cannot overlap its images has a known volume."""
    for shape, share in zip(geometry.shapes, shares, strict=True):
        excess = share * abs(np.linalg.det(geometry.lattice)) / shape.volume - 1
        if excess > 0.01 or (excess < -0.01 and np.ptp(geometry.bounds(shape), axis=0).max() <= 1 + 1e-9):
            raise InputError(f"a {shape.type} got {1 + excess:.3g} times its volume")
