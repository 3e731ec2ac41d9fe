"""Mesh a cell that is cut along the shapes of all its states."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import gmsh
import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.gmsh_process.request import MeshRequest, SizeField
from defect_homog.meshing.gmsh_process.solids import Entity, add_parallelepiped, add_segment, add_shape, in_space, occ

#: Frontal-Delaunay, MeshAdapt and Delaunay.
_SURFACE_ALGORITHMS = (6, 1, 5)
#: Gmsh's element types for linear simplices, by dimension.
_SIMPLEX = {1: 1, 2: 2, 3: 4}


def generate(request: MeshRequest) -> tuple[Floats, Ints, Mask]:
    """The vertices along the lattice vectors, the simplices, and which lie in which shapes: (shapes, simplices)."""
    unit = request.unit / request.magnification
    lattice, tolerance = request.lattice / unit, 1e-6 / request.magnification
    d = len(lattice)
    pieces, inside = _cut(request, lattice, unit)
    pieces = _mirror_vertices(pieces, lattice, tolerance)
    _tie_opposite_faces(pieces, lattice, tolerance)
    size = request.magnification * (1 + 1e-6) / request.resolution  # so that rounding adds no edge to a side
    options = {
        "MeshSizeMax": size,
        "MeshSizeMin": min(
            [size / 1000, *(request.magnification * size_field.size for size_field in request.size_fields)]
        ),
        "MeshSizeFromPoints": 0,
        "MeshSizeFromCurvature": request.per_turn,
        "MeshSizeExtendFromBoundary": not (
            request.embedded_edges or request.size_fields
        ),  # which would spread their small sizes
        "Algorithm": _SURFACE_ALGORITHMS[request.variant % 3],
    }
    if request.size_fields:
        _refine_at(request.size_fields, request.magnification)
        options |= {"LcIntegrationPrecision": 1e-5, "RandomFactor": 1e-9 / request.magnification}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(d)

    blocks = [gmsh.model.mesh.getElementsByType(_SIMPLEX[d], tag)[1].reshape(-1, d + 1) for _, tag in pieces]
    if not all(map(len, blocks)):
        raise Exception("a region was left without elements")
    used, simplices = np.unique(np.concatenate(blocks), return_inverse=True)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(tags[by_tag], used)], :d]
    return points @ np.linalg.inv(lattice), simplices, np.repeat(inside, list(map(len, blocks)), axis=1)


def _cut(request: MeshRequest, lattice: Floats, unit: float) -> tuple[list[Entity], Mask]:
    cell = add_parallelepiped(np.zeros(len(lattice)), lattice)
    images = [add_shape(request.shapes[i], offset, unit, request.variant) for i, offset in request.images]
    embedded_edges = [add_segment(*request.magnification * ends) for ends in request.embedded_edges]
    pieces, parts = [cell], []
    if images:
        everything, (pieces, *parts) = occ.fragment([cell], images + embedded_edges)
        occ.remove([entity for entity in everything if entity not in pieces and entity[0] == cell[0]], recursive=True)
    occ.synchronize()
    if embedded_edges:
        occ.remove([entity for entity in gmsh.model.getEntities(1) if _is_loose(entity, pieces)], recursive=True)
        occ.synchronize()
    # A failed Boolean operation raises nothing, and would give a shape too little or too much of the cell.
    if not np.isclose(sum(occ.getMass(*piece) for piece in pieces), abs(np.linalg.det(lattice)), rtol=1e-2):
        raise Exception("the shapes could not be cut out of the cell")
    inside = np.zeros((len(request.shapes), len(pieces)), dtype=bool)
    for (i, _), part in zip(request.images, parts, strict=False):
        inside[i] |= [piece in part for piece in pieces]
    return pieces, inside


def _is_loose(curve: Entity, pieces: list[Entity]) -> bool:
    """Whether a curve neither bounds a piece nor lies within one."""
    bounds = len(gmsh.model.getAdjacencies(*curve)[0]) > 0
    return not bounds and all(curve not in gmsh.model.mesh.getEmbedded(*piece) for piece in pieces)


def _mirror_vertices(pieces: list[Entity], lattice: Floats, tolerance: float) -> list[Entity]:
    """OpenCASCADE may split a curve on one face and not its twin. Give every vertex all of its images."""
    d = len(lattice)
    vertices = np.array([gmsh.model.getValue(0, tag, [])[:d] for _, tag in gmsh.model.getEntities(0)])
    known, missing = list(vertices @ np.linalg.inv(lattice)), []
    for vertex in [*known, *_lens_midpoints(lattice, tolerance)]:
        for image in product(*((0, 1) if min(abs(x), abs(1 - x)) < tolerance else (x,) for x in vertex)):
            if np.abs(np.subtract(known, image)).max(axis=1).min() > 10 * tolerance:
                known.append(np.array(image))
                missing.append((0, occ.addPoint(*in_space(image @ lattice))))
    if not missing:
        return pieces
    gmsh.option.setNumber("Geometry.ToleranceBoolean", 1e-6)
    parts = occ.fragment(pieces, missing)[1]
    occ.synchronize()
    return [part[0] for part in parts[: len(pieces)]]


def _lens_midpoints(lattice: Floats, tolerance: float) -> Iterator[Floats]:
    """Gmsh pairs the curves of periodic faces by their ends. Where two share both ends, halve them."""
    by_ends = defaultdict(list)
    for _, tag in gmsh.model.getEntities(1) if len(lattice) == 3 else ():
        (start,), (end,) = gmsh.model.getParametrizationBounds(1, tag)
        middle = gmsh.model.getValue(1, tag, [(start + end) / 2]) @ np.linalg.inv(lattice)
        if np.abs(middle).min() < tolerance:
            by_ends[frozenset(gmsh.model.getAdjacencies(1, tag)[1])].append(middle)
    return (middle for middles in by_ends.values() if len(middles) > 1 for middle in middles)


def _tie_opposite_faces(pieces: list[Entity], lattice: Floats, tolerance: float) -> None:
    d = len(lattice)
    if d == 1:
        return
    faces = gmsh.model.getBoundary(pieces, combined=True, oriented=False)
    centres = np.array([occ.getCenterOfMass(*face)[:d] for face in faces]) @ np.linalg.inv(lattice)
    areas = np.array([occ.getMass(*face) for face in faces]) / np.linalg.norm(lattice, axis=1).max() ** (d - 1)
    for axis, step in enumerate(np.eye(d)):
        lower, upper = (np.flatnonzero(np.abs(centres[:, axis] - side) < tolerance) for side in (0, 1))
        if len(lower) != len(upper) or not len(lower):
            raise Exception(f"the shapes cut the two faces across {'xyz'[axis]} differently")
        translation = np.eye(4)
        translation[:3, 3] = in_space(lattice[axis])
        for i in upper:
            # A disc and the ring around it share their centre, so the area counts too.
            misfit = np.abs(centres[lower] + step - centres[i]).sum(axis=1) + np.abs(areas[lower] - areas[i])
            master = faces[lower[misfit.argmin()]]
            gmsh.model.mesh.setPeriodic(d - 1, [faces[i][1]], [master[1]], translation.ravel())


def _refine_at(size_fields: tuple[SizeField, ...], magnification: float) -> None:
    field, sizes = gmsh.model.mesh.field, []
    for size_field in size_fields:
        squares = [f"{(magnification * size_field.size) ** 2:.17f}"]
        for row in size_field.growth:
            terms = [f"({slope:.17f})*{axis}" for slope, axis in zip(row, "xyz", strict=False)]
            squares.append(f"({'+'.join(terms)}-({magnification * row @ size_field.centre:.17f}))^2")
        sizes.append(field.add("MathEval"))
        field.setString(sizes[-1], "F", f"sqrt({'+'.join(squares)})")
    smallest = field.add("Min")
    field.setNumbers(smallest, "FieldsList", sizes)
    field.setAsBackgroundMesh(smallest)
