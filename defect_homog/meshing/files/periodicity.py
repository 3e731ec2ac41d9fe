"""Check that the opposite faces of a mesh match, and give periodic images of a node exactly equal coordinates."""

import numpy as np
from scipy.spatial import KDTree

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import facet_nodes
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.topology import distinct_rows

#: Nodes closer than this, as a fraction of the cell, are images of each other.
TOLERANCE = 1e-6
_ADVICE = "make opposite faces periodic in Gmsh (Periodic Curve or Periodic Surface), or in whatever meshed the cell"


def periodic_coordinates(raw: RawMesh, lattice: Floats, origin: Floats) -> Floats:
    """The nodes' fractional coordinates: exactly 0 or 1 on a face, and otherwise equal for periodic images."""
    fractional = np.linalg.solve(lattice.T, (raw.points - origin).T).T
    check_span(fractional, TOLERANCE)
    fractional[fractional < TOLERANCE] = 0
    fractional[fractional > 1 - TOLERANCE] = 1
    return match_faces(fractional, raw.points, TOLERANCE)


def check_span(fractional: Floats, tolerance: float) -> None:
    if not np.allclose(fractional.max(axis=0), 1, rtol=0, atol=tolerance):
        spans = ", ".join(f"{span:.7g}" for span in fractional.max(axis=0))
        raise InputError(f"the mesh spans ({spans}) times the lattice vectors; correct cell.lattice")


def match_faces(fractional: Floats, points: Floats, tolerance: float) -> Floats:
    """Move each node of an upper face exactly opposite its periodic image. `points` serve the error message."""
    fractional, axes = fractional.copy(), np.arange(fractional.shape[1])
    for axis in axes:
        lower, upper = (np.flatnonzero(fractional[:, axis] == side) for side in (0, 1))
        across, flat = np.delete(axes, axis), np.where(axes == axis, 0, fractional)
        for nodes, opposite in ((lower, upper), (upper, lower)):
            distance, match = KDTree(flat[opposite]).query(flat[nodes])
            if distance.max() > tolerance:
                raise InputError(
                    f"the faces across {'xyz'[axis]} do not match: the node at "
                    f"{format_point(points[nodes[distance.argmax()]])} has no periodic image; {_ADVICE}"
                )
        fractional[np.ix_(upper, across)] = fractional[np.ix_(lower[match], across)]
    return fractional


def check_conforming(mesh: CellMesh) -> None:
    """Every facet must be shared by exactly two elements, which may be neighbours across the cell's boundary."""
    facets = mesh.elements[:, facet_nodes(mesh.cell_type, mesh.degree)]
    facets = facets.reshape(-1, facets.shape[2])
    shifts = mesh.shifts[facets]
    shifts = shifts - shifts.min(axis=1, keepdims=True)  # an upper face becomes the lower one
    keys = np.sort(mesh.masters[facets] * 8 + shifts @ (1 << np.arange(mesh.dimension)), axis=1)
    first, copies = distinct_rows(keys)
    counts = np.bincount(copies)
    if (counts == 2).all():
        return
    unpaired: Ints = facets[first[counts != 2][0]]
    centre = mesh.fractional[unpaired].mean(axis=0)
    where = format_point(mesh.origin + centre @ mesh.lattice)
    if np.isin(centre, (0, 1)).any():
        raise InputError(f"the facet at {where} does not match the opposite face; {_ADVICE}")
    raise InputError(f"the mesh has a gap or an overlap at {where}")


def format_point(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"
