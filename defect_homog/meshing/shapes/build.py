"""A cell from shapes on a background."""

from math import factorial

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material, phase_index
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.elements import SIMPLEX
from defect_homog.meshing.raw_mesh import number_nodes
from defect_homog.meshing.settings import DEFAULT_RESOLUTION, Mesh, check_size
from defect_homog.meshing.shapes.generation import TOLERANCE, generate_mesh
from defect_homog.meshing.shapes.geometry import Geometry
from defect_homog.meshing.shapes.grading import grade, singular_ridges
from defect_homog.meshing.shapes.linear_mesh import made_periodic
from defect_homog.meshing.shapes.refinement import Refinement
from defect_homog.meshing.shapes.volume_checks import check_volumes, warn_of_closed_gaps


def mesh_shapes(material: Material, settings: Mesh, degree: int | None = None) -> NodalMesh:
    """The study's mesh or, with `degree`, the same elements with the nodes of that degree."""
    geometry, resolution = Geometry.of(material), settings.resolution or DEFAULT_RESOLUTION
    d, degree = geometry.dimension, degree or settings.degree or 1
    check_size(1.2 * float(np.prod(1 + resolution * degree * np.linalg.norm(geometry.edges, axis=1))), d)
    curved_mesh = generate_mesh(geometry, resolution)
    linear = curved_mesh.cell.linear
    phases = geometry.paint(material, linear.inside)
    pieces = Refinement.whole(curved_mesh.cell)
    if settings.grading > 1 and d > 1:
        ridges = singular_ridges(linear, _replaced(material, phases))
        pieces = grade(curved_mesh.cell, ridges, settings.grading, settings.degree or 1)
    check_size(len(pieces.parents) * degree**d / factorial(d), d)

    fractional, elements = _nodes(pieces, degree)
    lattice, names = np.array(geometry.lattice), tuple(material.phases)
    mesh = NodalMesh(SIMPLEX[d], degree, lattice, np.zeros(d), fractional, elements, phases[:, pieces.parents], names)
    warn_of_closed_gaps(curved_mesh, geometry.unit)
    return check_volumes(mesh, curved_mesh, phases, pieces.parents, resolution)


def has_corners(material: Material, settings: Mesh) -> bool:
    """Whether gradients may blow up somewhere, in some arrangement. It is free once `settings` have been meshed."""
    geometry = Geometry.of(material)
    if geometry.dimension == 1:
        return False
    try:
        linear = generate_mesh(geometry, settings.resolution or DEFAULT_RESOLUTION).cell.linear
    except InputError:  # only shapes that graze each other defeat Gmsh
        return True
    return len(singular_ridges(linear, _replaced(material, geometry.paint(material, linear.inside)))) > 0


def _replaced(material: Material, phases: Ints) -> Ints:
    """The phases (states, elements) as they will be after each defect's `replace`."""
    tables = np.tile(np.arange(len(material.phases)), (len(phases), 1))
    for table, defect in zip(tables[1:], material.defects, strict=True):
        for old, new in defect.replace.items():
            table[phase_index(material, old)] = phase_index(material, new)
    return np.take_along_axis(tables, phases, axis=1)


def _nodes(pieces: Refinement, degree: int) -> tuple[Floats, Ints]:
    """The nodes along the lattice vectors, and the elements."""
    places = pieces.nodes(degree)
    first, elements = number_nodes(SIMPLEX[places.shape[2]], pieces.simplices, degree)
    return made_periodic(places.reshape(-1, places.shape[2])[first], TOLERANCE), elements
