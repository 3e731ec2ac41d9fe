"""Mesh the cell once for each group of states, with straight simplices, all on one periodic boundary mesh.

Each group has its own copy of the cell in the Gmsh model, at the same place. Of each pair of opposite faces, Gmsh
meshes the lower one of the first copy. Every other face is declared a periodic image of one of those, and so gets the
same mesh. Failures are raised as a bare `Exception`, like Gmsh's own, so that the caller tries another variant.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import gmsh
import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.material.lattices import UnitCell
from defect_homog.meshing.gmsh_process.request import Contents, MeshRequest, SizeField
from defect_homog.meshing.gmsh_process.solids import (
    Entity,
    add_cell,
    add_crack,
    add_segment,
    add_shape,
    occ,
    padded_to_3d,
)
from defect_homog.meshing.topology import padded_rows

#: Frontal-Delaunay, MeshAdapt and Delaunay. Where curvature sets the sizes in 3D, MeshAdapt comes first: it gives a
#: fifth fewer elements, and fewer of them fold.
_SURFACE_ALGORITHMS = (6, 1, 5)
#: Gmsh's element types for linear simplices, by dimension.
_SIMPLEX = {1: 1, 2: 2, 3: 4}
#: The options of Gmsh's `Restrict` field that list entities, by their dimension.
_ENTITY_LISTS = ("PointsList", "CurvesList", "SurfacesList", "VolumesList")


def generate(request: MeshRequest) -> tuple[Floats, Ints, Ints, Ints]:
    """Return the vertices' fractional coordinates, the simplices, their groups, and the shapes that hold them."""
    unit, tolerance = request.unit / request.magnification, 1e-6 / request.magnification
    cell = replace(request.cell, vectors=tuple(map(tuple, request.cell.lattice / unit)))
    regions, holders = zip(*(_cut(request, contents, unit) for contents in request.groups), strict=True)
    occ.synchronize()
    if any(contents.embedded_edges for contents in request.groups):
        _remove_loose_curves([region for own in regions for region in own])
    regions = _copy_boundary_vertices(regions, cell, tolerance)
    faces = [gmsh.model.getBoundary(own, combined=True, oriented=False) for own in regions]
    if cell.dimension > 1:
        _make_faces_periodic(faces, cell, tolerance)
    _set_sizes(request, regions, faces[0])
    gmsh.model.mesh.generate(d := cell.dimension)

    groups, tags = zip(*((group, tag) for group, own in enumerate(regions) for _, tag in own), strict=True)
    blocks = [gmsh.model.mesh.getElementsByType(_SIMPLEX[d], tag)[1].reshape(-1, d + 1) for tag in tags]
    if not all(counts := list(map(len, blocks))):
        raise Exception("a region was left without elements")
    used, simplices = np.unique(np.concatenate(blocks), return_inverse=True)
    nodes, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(nodes)
    points = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(nodes[by_tag], used)], :d]
    fractional = points @ np.linalg.inv(cell.lattice)
    held = [shapes for own in holders for shapes in own]
    table = padded_rows(np.arange(len(held)).repeat(list(map(len, held))), np.concatenate(held).astype(int), len(held))
    return fractional, simplices, np.repeat(groups, counts), np.repeat(table, counts, axis=0)


def _cut(request: MeshRequest, contents: Contents, unit: float) -> tuple[list[Entity], list[list[int]]]:
    """Cut a copy of the cell by one group's shapes.

    Return its regions, and the shapes that hold each.
    """
    cell = add_cell(request.cell, unit)
    tools = [add_shape(request.shapes[i], offset, unit, request.variant) for i, offset in contents.shapes]
    tools += [add_segment(*request.magnification * ends) for ends in contents.embedded_edges]
    tools += [entity for crack in contents.cracks for entity in add_crack(crack, unit, request.per_turn)]
    regions, parts = [cell], []
    if tools:
        everything, (regions, *parts) = occ.fragment([cell], tools)
        occ.remove([entity for entity in everything if entity not in regions and entity[0] == cell[0]], recursive=True)
    # A failed Boolean operation raises nothing, and would give a shape too little or too much of the cell.
    volume = abs(np.linalg.det(request.cell.lattice / unit))
    if not np.isclose(sum(occ.getMass(*region) for region in regions), volume, rtol=1e-2):
        raise Exception("the shapes could not be cut out of the cell")
    holders = defaultdict(list)
    for (i, _), part in zip(contents.shapes, parts, strict=False):
        for region in part:
            holders[region].append(i)
    return regions, [holders[region] for region in regions]


def _remove_loose_curves(regions: list[Entity]) -> None:
    """Remove the parts of embedded edges that lie outside the cell."""
    embedded = {entity for region in regions for entity in gmsh.model.mesh.getEmbedded(*region)}
    free = (curve for curve in gmsh.model.getEntities(1) if not len(gmsh.model.getAdjacencies(*curve)[0]))
    occ.remove([curve for curve in free if curve not in embedded], recursive=True)
    occ.synchronize()


def _copy_boundary_vertices(
    regions: Sequence[list[Entity]], cell: UnitCell, tolerance: float
) -> tuple[list[Entity], ...]:
    """Add the missing periodic images of boundary vertices, since OpenCASCADE may split a curve on one face only."""
    d, inverse = cell.dimension, np.linalg.inv(cell.lattice)
    known = [
        np.array([gmsh.model.getValue(0, tag, [])[:d] for _, tag in gmsh.model.getBoundary(own, False, False, True)])
        for own in regions
    ]
    seeds = np.concatenate([*known, *_midpoints_of_ambiguous_curves(regions[0], cell, tolerance)])
    seeds = seeds[np.abs(cell.face_coordinates(seeds)).max(axis=1) > 0.5 - tolerance]
    seeds = seeds[np.unique(np.rint(seeds @ inverse / tolerance), axis=0, return_index=True)[1]]
    images = (seeds[:, None] + np.array(list(product((-1, 0, 1), repeat=d))) @ cell.lattice).reshape(-1, d)
    images = images[np.abs(cell.face_coordinates(images)).max(axis=1) < 0.5 + tolerance]
    found = []
    for own, vertices in zip(regions, known, strict=True):
        missing = []
        for image in images:
            if np.abs((vertices - image) @ inverse).max(axis=1).min() > 10 * tolerance:
                vertices = np.vstack([vertices, image])
                missing.append((0, occ.addPoint(*padded_to_3d(image))))
        if missing:
            gmsh.option.setNumber("Geometry.ToleranceBoolean", 1e-6)
            own = [part[0] for part in occ.fragment(own, missing)[1][: len(own)]]
        found.append(own)
    occ.synchronize()
    return tuple(found)


def _midpoints_of_ambiguous_curves(regions: list[Entity], cell: UnitCell, tolerance: float) -> Iterator[Floats]:
    """The midpoints of curves that share both their ends.

    Gmsh pairs periodic curves by their ends, so these are split.
    """
    by_ends = defaultdict(list)
    faces = gmsh.model.getBoundary(regions, combined=True, oriented=False) if cell.dimension == 3 else []
    for _, tag in sorted(set(gmsh.model.getBoundary(faces, combined=False, oriented=False))):
        (start,), (end,) = gmsh.model.getParametrizationBounds(1, tag)
        middle = gmsh.model.getValue(1, tag, [(start + end) / 2])
        if cell.face_coordinates(middle).min() < tolerance - 0.5:
            by_ends[frozenset(gmsh.model.getAdjacencies(1, tag)[1])].append(middle)
    return (np.array(middles) for middles in by_ends.values() if len(middles) > 1)


def _make_faces_periodic(faces: Sequence[list[Entity]], cell: UnitCell, tolerance: float) -> None:
    """Declare each part of each group's boundary, in `faces`, an image of one on the first group's lower faces."""
    d, size = cell.dimension, np.linalg.norm(cell.lattice, axis=1).max()
    centres = [np.array([occ.getCenterOfMass(*face)[:d] for face in own]) for own in faces]
    areas = [np.array([occ.getMass(*face) for face in own]) / size ** (d - 1) for own in faces]

    def on_face(group: int, pair: int, side: int) -> Ints:
        return np.flatnonzero(np.abs(cell.face_coordinates(centres[group])[:, pair] + 0.5 - side) < tolerance)

    for group, (pair, vector), side in product(range(len(faces)), enumerate(cell.translations @ cell.lattice), (0, 1)):
        masters, images = on_face(0, pair, 0), on_face(group, pair, side)
        if len(masters) != len(images) or not len(masters):
            raise Exception("the shapes cut opposite faces of the cell differently")
        translation = np.eye(4)
        translation[:d, 3] = side * vector
        for i in images if group or side else ():
            # A disc and the ring around it share their centre, so the area counts too.
            misfit = np.abs(centres[0][masters] + side * vector - centres[group][i]).sum(axis=1) / size
            master = faces[0][masters[(misfit + np.abs(areas[0][masters] - areas[group][i])).argmin()]]
            gmsh.model.mesh.setPeriodic(d - 1, [faces[group][i][1]], [master[1]], translation.ravel())


def _set_sizes(request: MeshRequest, regions: Sequence[list[Entity]], boundary: list[Entity]) -> None:
    """Set the element sizes. A group's size fields apply to its own regions, and to the shared boundary."""
    scale, field, restricted = request.magnification, gmsh.model.mesh.field, []
    for contents, own in zip(request.groups, regions, strict=True):
        if contents.size_fields:
            restricted.append(field.add("Restrict"))
            field.setNumber(
                restricted[-1], "InField", _minimum_field([_add_field(one, scale) for one in contents.size_fields])
            )
            for entities in (own, boundary):
                field.setNumbers(restricted[-1], _ENTITY_LISTS[entities[0][0]], [tag for _, tag in entities])
    size = scale * (1 + 1e-6) / request.resolution  # so that rounding adds no edge to a side
    least = [scale * one.size for contents in request.groups for one in contents.size_fields]
    is_coarse = request.cell.dimension == 3 and request.resolution < request.per_turn
    options = {
        "MeshSizeMax": size,
        "MeshSizeMin": min([size / 1000, *least]),
        "MeshSizeFromPoints": 0,
        "MeshSizeFromCurvature": request.per_turn,
        # Extending sizes from the boundary would spread those of narrow gaps over the whole cell.
        "MeshSizeExtendFromBoundary": not (least or any(contents.embedded_edges for contents in request.groups)),
        "Algorithm": _SURFACE_ALGORITHMS[(request.variant + is_coarse) % 3],
    }
    if restricted:
        field.setAsBackgroundMesh(_minimum_field(restricted))
        options |= {"LcIntegrationPrecision": 1e-5, "RandomFactor": 1e-9 / scale}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _add_field(size_field: SizeField, scale: float) -> int:
    squares = [f"{(scale * size_field.size) ** 2:.17f}"]
    for row in size_field.growth:
        terms = [f"({slope:.17f})*{axis}" for slope, axis in zip(row, "xyz", strict=False)]
        squares.append(f"({'+'.join(terms)}-({scale * row @ size_field.centre:.17f}))^2")
    tag = gmsh.model.mesh.field.add("MathEval")
    gmsh.model.mesh.field.setString(tag, "F", f"sqrt({'+'.join(squares)})")
    return tag


def _minimum_field(fields: list[int]) -> int:
    tag = gmsh.model.mesh.field.add("Min")
    gmsh.model.mesh.field.setNumbers(tag, "FieldsList", fields)
    return tag
