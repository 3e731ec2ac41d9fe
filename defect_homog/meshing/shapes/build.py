"""Build the cell mesh of a material that is given by shapes and cracks on a background."""

from math import factorial

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material, replacements, states_of
from defect_homog.meshing.cell_mesh import NodalMesh, replaced
from defect_homog.meshing.elements import SIMPLEX, facet_nodes
from defect_homog.meshing.raw_mesh import number_nodes
from defect_homog.meshing.settings import DEFAULT_RESOLUTION, Mesh, check_size
from defect_homog.meshing.shapes.generation import TOLERANCE, generate_mesh
from defect_homog.meshing.shapes.geometry import Geometry
from defect_homog.meshing.shapes.grading import grade, singular_ridges
from defect_homog.meshing.shapes.linear_mesh import LinearMesh, made_periodic
from defect_homog.meshing.shapes.refinement import Refinement
from defect_homog.meshing.shapes.volume_checks import check_volumes, warn_of_closed_gaps
from defect_homog.meshing.topology import facet_neighbours

#: An unstructured mesh has about this many times the nodes of a regular grid of the same spacing.
_NODE_EXCESS = 1.2


def mesh_shapes(material: Material, settings: Mesh, degree: int | None = None) -> NodalMesh:
    """Mesh the cell as `settings` ask. `degree` overrides their degree, and leaves the elements as they are."""
    geometry, resolution = Geometry.of(material), settings.resolution or DEFAULT_RESOLUTION
    d, degree = geometry.dimension, degree or settings.degree or 1
    nodes = float(np.prod(1 + resolution * degree * np.linalg.norm(geometry.edges, axis=1)))
    check_size(_NODE_EXCESS * len(geometry.groups) * nodes, d)
    curved_mesh = generate_mesh(geometry, resolution)
    linear = curved_mesh.mapping.linear
    phases = geometry.paint(material, linear.holders, linear.groups)
    pieces = Refinement.whole(curved_mesh.mapping)
    if settings.grading > 1 and d > 1:
        pieces = grade(curved_mesh.mapping, _singular_ridges(material, linear), settings.grading, settings.degree or 1)
    check_size(len(pieces.parents) * degree**d / factorial(d), d)

    fractional, elements = _nodes(pieces, degree)
    arrays = (geometry.cell.lattice, np.zeros(d), fractional, elements, phases[:, pieces.parents])
    mesh = NodalMesh(SIMPLEX[d], degree, *arrays, tuple(material.phases), cracks=_cracks(material, pieces))
    warn_of_closed_gaps(curved_mesh, geometry.unit)
    return check_volumes(mesh, curved_mesh, phases, pieces.parents, resolution)


def has_corners(material: Material, settings: Mesh) -> bool:
    """Whether gradients may be singular in some arrangement. It reuses the cached mesh for these `settings`."""
    geometry = Geometry.of(material)
    if geometry.dimension == 1:
        return False
    try:
        linear = generate_mesh(geometry, settings.resolution or DEFAULT_RESOLUTION).mapping.linear
    except InputError:  # Gmsh fails only on shapes that barely touch, which count as singular
        return True
    return len(_singular_ridges(material, linear)) > 0


def _singular_ridges(material: Material, linear: LinearMesh) -> Ints:
    painted = linear.geometry.paint(material, linear.holders, linear.groups)
    phases = np.array([replaced(*pair) for pair in zip(painted, replacements(material), strict=True)])
    return singular_ridges(linear, phases, len({state.interfaces for state in states_of(material)}) > 1)


def _nodes(pieces: Refinement, degree: int) -> tuple[Floats, Ints]:
    """The fractional coordinates (nodes, d) of the Lagrange nodes, and the connectivity of the elements."""
    positions = pieces.nodes(degree)
    cell_type = SIMPLEX[positions.shape[2]]
    first, elements = number_nodes(cell_type, pieces.simplices, degree)
    element, facet = np.nonzero(facet_neighbours(pieces.simplices[:, facet_nodes(cell_type, 1)]) < 0)
    outer = elements[element[:, None], facet_nodes(cell_type, degree)[facet]]
    return made_periodic(positions.reshape(-1, positions.shape[2])[first], outer, TOLERANCE), elements


def _cracks(material: Material, pieces: Refinement) -> Ints:
    """The table of cracked facets, as `CellMesh.cracks` describes it."""
    linear, rows = pieces.mapping.linear, [np.zeros((0, 4), dtype=np.int64)]
    for number, state in enumerate(states_of(material)):
        for place, crack in linear.geometry.cracks_of(state).items():
            facets = pieces.facets_on(linear.crack_facets[crack])
            facets = facets[linear.groups[pieces.parents[facets[:, 0]]] == linear.geometry.group_of(state)]
            rows.append(np.column_stack([np.tile([number, place], (len(facets), 1)), facets]))
    return np.concatenate(rows)
