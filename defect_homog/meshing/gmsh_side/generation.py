"""Mesh a cell that is cut along the shapes of all its states."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import gmsh
import numpy as np

from defect_homog.arrays import Floats, Mask
from defect_homog.meshing.gmsh_side.model import extract
from defect_homog.meshing.gmsh_side.solids import Entity, add_images, add_parallelepiped, in_space, occ
from defect_homog.meshing.raw_mesh import RawMesh, Recipe

#: Frontal-Delaunay, MeshAdapt and Delaunay.
_SURFACE_ALGORITHMS = (6, 1, 5)


def generate(recipe: Recipe) -> tuple[RawMesh, Mask]:
    """The mesh, in the user's unit of length, and which regions lie in which shapes: (shapes, regions)."""
    lattice = np.array(recipe.lattice)
    d, unit = len(lattice), float(np.linalg.norm(lattice, axis=1).max())  # OpenCASCADE's tolerances are absolute
    pieces, inside = _cut(recipe, lattice, unit)
    pieces = _mirror_vertices(pieces, lattice / unit)
    _tie_opposite_faces(pieces, lattice / unit)
    size = (1 + 1e-6) / recipe.resolution  # so that rounding adds no edge to a side
    options = {
        "MeshSizeMax": size,
        "MeshSizeMin": size / 1000,
        "MeshSizeFromPoints": 0,
        "MeshSizeFromCurvature": recipe.per_turn,
        "Algorithm": _SURFACE_ALGORITHMS[recipe.variant % 3],
        "HighOrderPeriodic": 1,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    if recipe.grading > 1:
        _grade_towards_corners(size, recipe.grading, d)
    gmsh.model.mesh.generate(d)
    gmsh.model.mesh.setOrder(recipe.degree)
    raw = extract(d, {tag: region for region, (_, tag) in enumerate(pieces)})
    raw.points[...] *= unit
    return raw, inside


def _cut(recipe: Recipe, lattice: Floats, unit: float) -> tuple[list[Entity], Mask]:
    cell = add_parallelepiped(np.zeros(len(lattice)), lattice / unit)
    images = [
        (i, image)
        for i, shape in enumerate(recipe.shapes)
        for image in add_images(shape, lattice, unit, recipe.variant)
    ]
    pieces, parts = [cell], []
    if images:
        everything, (pieces, *parts) = occ.fragment([cell], [image for _, image in images])
        occ.remove([entity for entity in everything if entity not in pieces], recursive=True)
    occ.synchronize()
    # A failed Boolean operation raises nothing, and would give a shape too little or too much of the cell.
    if not np.isclose(sum(occ.getMass(*piece) for piece in pieces), abs(np.linalg.det(lattice / unit)), rtol=1e-2):
        raise Exception("the shapes could not be cut out of the cell")
    inside = np.zeros((len(recipe.shapes), len(pieces)), dtype=bool)
    for (i, _), part in zip(images, parts, strict=True):
        inside[i] |= [piece in part for piece in pieces]
    return pieces, inside


def _mirror_vertices(pieces: list[Entity], lattice: Floats) -> list[Entity]:
    """OpenCASCADE may split a curve on one face and not its twin. Give every vertex all of its images."""
    d = len(lattice)
    vertices = np.array([gmsh.model.getValue(0, tag, [])[:d] for _, tag in gmsh.model.getEntities(0)])
    known, missing = list(vertices @ np.linalg.inv(lattice)), []
    for vertex in [*known, *_lens_midpoints(lattice)]:
        for image in product(*((0, 1) if min(abs(x), abs(1 - x)) < 1e-6 else (x,) for x in vertex)):
            if np.abs(np.subtract(known, image)).max(axis=1).min() > 1e-5:
                known.append(np.array(image))
                missing.append((0, occ.addPoint(*in_space(image @ lattice))))
    if not missing:
        return pieces
    gmsh.option.setNumber("Geometry.ToleranceBoolean", 1e-6)
    parts = occ.fragment(pieces, missing)[1]
    occ.synchronize()
    return [part[0] for part in parts[: len(pieces)]]


def _lens_midpoints(lattice: Floats) -> Iterator[Floats]:
    """Gmsh pairs the curves of periodic faces by their ends. Where two share both ends, halve them."""
    by_ends = defaultdict(list)
    for _, tag in gmsh.model.getEntities(1) if len(lattice) == 3 else ():
        (start,), (end,) = gmsh.model.getParametrizationBounds(1, tag)
        middle = gmsh.model.getValue(1, tag, [(start + end) / 2]) @ np.linalg.inv(lattice)
        if np.abs(middle).min() < 1e-6:
            by_ends[frozenset(gmsh.model.getAdjacencies(1, tag)[1])].append(middle)
    return (middle for middles in by_ends.values() if len(middles) > 1 for middle in middles)


def _tie_opposite_faces(pieces: list[Entity], lattice: Floats) -> None:
    d = len(lattice)
    if d == 1:
        return
    faces = gmsh.model.getBoundary(pieces, combined=True, oriented=False)
    centres = np.array([occ.getCenterOfMass(*face)[:d] for face in faces]) @ np.linalg.inv(lattice)
    areas = np.array([occ.getMass(*face) for face in faces])
    for axis, step in enumerate(np.eye(d)):
        lower, upper = (np.flatnonzero(np.abs(centres[:, axis] - side) < 1e-6) for side in (0, 1))
        if len(lower) != len(upper) or not len(lower):
            raise Exception(f"the shapes cut the two faces across {'xyz'[axis]} differently")
        translation = np.eye(4)
        translation[:3, 3] = in_space(lattice[axis])
        for i in upper:
            # A disc and the ring around it share their centre, so the area counts too.
            misfit = np.abs(centres[lower] + step - centres[i]).sum(axis=1) + np.abs(areas[lower] - areas[i])
            master = faces[lower[misfit.argmin()]]
            gmsh.model.mesh.setPeriodic(d - 1, [faces[i][1]], [master[1]], translation.ravel())


def _grade_towards_corners(size: float, grading: float, d: int) -> None:
    """Shrink elements towards the geometry's vertices, and in 3D its edges, where gradients may blow up."""
    field = gmsh.model.mesh.field
    distance, threshold = field.add("Distance"), field.add("Threshold")
    field.setNumbers(distance, "PointsList", [tag for _, tag in gmsh.model.getEntities(0)])
    if d == 3:
        field.setNumbers(distance, "CurvesList", [tag for _, tag in gmsh.model.getEntities(1)])
        field.setNumber(distance, "Sampling", 2 * grading / size)
    settings = {"InField": distance, "SizeMin": size / grading, "SizeMax": size, "DistMin": 0, "DistMax": 2 * size}
    for name, value in settings.items():
        field.setNumber(threshold, name, value)
    field.setAsBackgroundMesh(threshold)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
