"""Find and repair folded elements: those whose Jacobian determinant vanishes or changes sign.

Curved elements fold where two interfaces are closer to each other than a curved edge is to its chord.
"""

from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.cell_mesh import ABSENT, NodalMesh, on_grid
from defect_homog.meshing.elements import derivatives, quadrature, reference_nodes, tabulate
from defect_homog.meshing.topology import determinants

#: An element that is still folded after its curvature has been halved this often is made straight.
_HALVINGS = 4
#: An element counts as folded where its scaled Jacobian is below this.
_FOLDED = 1e-3


def scaled_jacobians(cell_type: str, degree: int, nodes: Floats, points: Floats) -> Floats:
    """(elements, points): the Jacobian determinant over that of the straight element. `nodes` is (elements, n, d)."""
    vertices = reference_nodes(cell_type, 1)
    straight = tabulate(cell_type, 1, vertices.mean(axis=0, keepdims=True))[1] @ nodes[:, : len(vertices)]
    curved = determinants(derivatives(cell_type, degree, nodes, points))
    orientation = determinants(straight)[:, None]
    return np.divide(curved, orientation, out=np.zeros_like(curved), where=orientation != 0)


def folded(mesh: NodalMesh) -> Mask:
    """Whether each element's Jacobian vanishes or changes sign at a quadrature point that a solver may use."""
    degrees = (mesh.quadrature_degree, 2 * mesh.degree + 2)
    points = np.concatenate([quadrature(mesh.cell_type, degree)[0] for degree in degrees])
    return (scaled_jacobians(mesh.cell_type, mesh.degree, mesh.points[mesh.elements], points) <= _FOLDED).any(axis=1)


def unfold(mesh: NodalMesh) -> NodalMesh:
    """Halve the curvature of folded elements, and of their periodic images, until none is folded."""
    weights = tabulate(mesh.cell_type, 1, reference_nodes(mesh.cell_type, mesh.degree))[0]
    curving = np.zeros((mesh.masters.max() + 1, mesh.dimension))
    corners = mesh.fractional[mesh.elements[:, : weights.shape[1]]]
    curving[mesh.masters[mesh.elements]] = mesh.fractional[mesh.elements] - weights @ corners
    curving[np.abs(curving) < 1e-13] = 0  # nodes on a face must stay exactly on it
    masters = mesh.masters
    halvings, suspects = np.zeros(len(curving)), np.arange(len(mesh.elements))
    while len(bad := suspects[folded(replace(mesh, elements=mesh.elements[suspects]))]):
        if (stuck := (halvings[masters[mesh.elements[bad]]] > _HALVINGS).all(axis=1)).any():
            centre = mesh.origin + mesh.fractional[mesh.elements[bad[stuck][0]]].mean(axis=0) @ mesh.lattice
            raise InputError(f"the element at {np.round(centre, 9).tolist()} is flat or folded; mesh the cell again")
        moved = np.isin(np.arange(len(halvings)), masters[mesh.elements[bad]])
        halvings += moved
        step = on_grid(curving * np.where(halvings > _HALVINGS, 1, 0.5 * moved)[:, None])
        curving -= step
        mesh = replace(mesh, fractional=mesh.fractional - step[masters])
        suspects = np.flatnonzero(moved[masters[mesh.elements]].any(axis=1))
    filled = ((mesh.phases != ABSENT) @ np.abs(volumes(mesh))).max()
    if (abs(filled - 1) if mesh.fills_cell else filled - 1) > 1e-7:  # as happens around a misplaced node
        raise InputError(f"its elements overlap: they fill {filled:.8g} times the cell; mesh the cell again")
    return mesh


def volumes(mesh: NodalMesh) -> Floats:
    """Each element's share of the cell's volume, signed by its orientation."""
    points, weights = quadrature(mesh.cell_type, mesh.dimension * mesh.degree)
    return determinants(mesh.jacobians(points)) @ weights
