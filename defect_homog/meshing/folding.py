"""Curved elements fold over where two interfaces come closer than an element's bulge."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from defect_homog.base.arrays import Floats, Mask
from defect_homog.base.errors import InputError
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.elements import quadrature, reference_nodes, tabulate
from defect_homog.meshing.topology import determinants

log = logging.getLogger(__name__)

#: A bulge that has been halved this often is removed altogether.
_HALVINGS = 4


def folded(mesh: NodalMesh) -> Mask:
    """(elements,): where the Jacobian vanishes or changes sign at a point that a solver may integrate on."""
    degrees = (mesh.quadrature_degree, 2 * mesh.degree + 2)
    points = np.concatenate([quadrature(mesh.cell_type, degree)[0] for degree in degrees])
    scales = determinants(mesh.jacobians(points))
    straight = mesh.points[mesh.elements[:, : len(reference_nodes(mesh.cell_type, 1))]]
    centre = reference_nodes(mesh.cell_type, 1).mean(axis=0, keepdims=True)
    orientation = determinants(tabulate(mesh.cell_type, 1, centre)[1] @ straight)
    return (scales * orientation[:, None] <= 1e-3 * orientation[:, None] ** 2).any(axis=1)


@dataclass(frozen=True)
class Unfolded:
    mesh: NodalMesh
    moved: float  #: roughly, the fraction of the cell that flattening gave to another phase

    def reported(self, resolution: float) -> NodalMesh:
        # Less than this is below the error that elements of this size and degree make anyway.
        if self.moved > 0.01 / resolution ** (self.mesh.degree + 1):
            log.warning(
                "curved elements in narrow gaps were flattened, which moved about %.0e of the cell's volume; "
                "a finer mesh reduces that",
                self.moved,
            )
        return self.mesh


def unfold(mesh: NodalMesh) -> Unfolded:
    """Flatten folded elements, with their periodic images, by halves until none is left."""
    weights = tabulate(mesh.cell_type, 1, reference_nodes(mesh.cell_type, mesh.degree))[0]
    bulge = np.zeros((mesh.master_count, mesh.dimension))
    corners = mesh.fractional[mesh.elements[:, : weights.shape[1]]]
    bulge[mesh.masters[mesh.elements]] = mesh.fractional[mesh.elements] - weights @ corners
    bulge[np.abs(bulge) < 1e-13] = 0  # nodes on a face must stay exactly on it
    before = volumes(mesh)
    masters = mesh.masters
    halvings, suspects = np.zeros(mesh.master_count), np.arange(len(mesh.elements))
    while len(bad := suspects[folded(replace(mesh, elements=mesh.elements[suspects]))]):
        if (stuck := (halvings[masters[mesh.elements[bad]]] > _HALVINGS).all(axis=1)).any():
            centre = mesh.origin + mesh.fractional[mesh.elements[bad[stuck][0]]].mean(axis=0) @ mesh.lattice
            raise InputError(f"the element at {np.round(centre, 9).tolist()} is flat or folded; mesh the cell again")
        moved = np.isin(np.arange(len(halvings)), masters[mesh.elements[bad]])
        halvings += moved
        step = bulge * np.where(halvings > _HALVINGS, 1, 0.5 * moved)[:, None]
        bulge -= step
        mesh = replace(mesh, fractional=mesh.fractional - step[masters])
        suspects = np.flatnonzero(moved[masters[mesh.elements]].any(axis=1))
    after = np.abs(volumes(mesh))
    if abs(after.sum() - 1) > 1e-7:  # as around a misplaced node
        raise InputError(f"its elements overlap: they fill {after.sum():.8g} times the cell; mesh the cell again")
    return Unfolded(mesh, float(np.abs(after - np.abs(before)).sum() / 2))


def volumes(mesh: NodalMesh) -> Floats:
    """(elements,): their shares of the cell, signed by their orientation."""
    points, weights = quadrature(mesh.cell_type, mesh.dimension * mesh.degree)
    return determinants(mesh.jacobians(points)) @ weights
