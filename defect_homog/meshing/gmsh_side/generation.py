"""Mesh a cell that is cut along the shapes of all its states."""

from collections.abc import Sequence

import gmsh
import numpy as np
from numpy.typing import ArrayLike

from defect_homog.arrays import Floats, Mask
from defect_homog.material.shapes import Shape
from defect_homog.meshing.gmsh_side.model import extract
from defect_homog.meshing.gmsh_side.solids import Entity, add_images, add_parallelepiped, in_space, occ
from defect_homog.meshing.raw_mesh import RawMesh


def generate(
    shapes: Sequence[Shape], vectors: ArrayLike, resolution: int, degree: int, grading: float, per_turn: int
) -> tuple[RawMesh, Mask]:
    """The mesh, in the user's unit of length, and which regions lie in which shapes: (shapes, regions).

    A curve gets at least `per_turn` elements per full turn, however small it is.
    """
    lattice = np.array(vectors, dtype=float)
    d = len(lattice)
    unit = float(np.linalg.norm(lattice, axis=1).max())  # OpenCASCADE's tolerances are absolute
    pieces, inside = _cut(shapes, lattice, unit)
    _tie_opposite_faces(pieces, lattice / unit)
    size = (1 + 1e-6) / resolution  # so that rounding adds no edge to a side
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size / 1000)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", per_turn)
    if grading > 1:
        _grade_towards_corners(size, grading, lattice / unit)
    gmsh.model.mesh.generate(d)
    gmsh.option.setNumber("Mesh.HighOrderPeriodic", 1)
    gmsh.model.mesh.setOrder(degree)
    raw = extract(d, {tag: region for region, (_, tag) in enumerate(pieces)})
    raw.points[...] *= unit
    return raw, inside


def _cut(shapes: Sequence[Shape], lattice: Floats, unit: float) -> tuple[list[Entity], Mask]:
    d = len(lattice)
    cell = add_parallelepiped(np.zeros(d), lattice / unit)
    images = [(i, image) for i, shape in enumerate(shapes) for image in add_images(shape, lattice, unit)]
    pieces, parts = [cell], []
    if images:
        everything, (pieces, *parts) = occ.fragment([cell], [image for _, image in images])
        occ.remove([entity for entity in everything if entity not in pieces], recursive=True)
    occ.synchronize()
    inside = np.zeros((len(shapes), len(pieces)), dtype=bool)
    for (i, _), part in zip(images, parts, strict=True):
        inside[i] |= [piece in part for piece in pieces]
    return pieces, inside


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


def _grade_towards_corners(size: float, grading: float, lattice: Floats) -> None:
    """Shrink elements towards the geometry's vertices, and in 3D its edges, where gradients may blow up."""
    field = gmsh.model.mesh.field
    distance, threshold = field.add("Distance"), field.add("Threshold")
    field.setNumbers(distance, "PointsList", [tag for _, tag in gmsh.model.getEntities(0)])
    if len(lattice) == 3:
        field.setNumbers(distance, "CurvesList", [tag for _, tag in gmsh.model.getEntities(1)])
        field.setNumber(distance, "Sampling", 2 * grading / size)
    settings = {"InField": distance, "SizeMin": size / grading, "SizeMax": size, "DistMin": 0, "DistMax": 2 * size}
    for name, value in settings.items():
        field.setNumber(threshold, name, value)
    field.setAsBackgroundMesh(threshold)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
