"""One rank's share of a supercell's integrals over facets, which are added to what DOLFINx assembles."""

from functools import cached_property

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.interfaces import boundary_forces, interface_matrix
from defect_homog.engines.medium import Medium
from defect_homog.meshing.tiling import Tiling


class FacetTerms:
    """The facet integrals of the supercell's `cells`. A node's *id* is its global number in the `Tiling`.

    `known` holds the ids of the nodes of this rank's elements. The attribute `ids` begins with those, and continues
    with the other nodes that the integrals need. `SupercellSpace` describes the order of the dofs.
    """

    def __init__(self, medium: Medium, tiling: Tiling, cells: Ints, known: Ints) -> None:
        self._medium, self._tiling = medium, tiling
        states = tiling.states.ravel()[cells]
        self._cells = {int(state): cells[states == state] for state in np.unique(states)}
        needed = [known[:0]]
        for state, own in self._cells.items():
            dofmap = medium.dofmap.states[state]
            nodes = (
                dofmap.nodes[dofmap.coupled_elements],
                dofmap.interfaces.opposite,
                dofmap.faces.opposite,
                dofmap.ties.opposite,
            )
            needed.append(tiling.ids(own[:, None], np.unique(np.concatenate([part.ravel() for part in nodes]))).ravel())
        self.ids: Ints = np.r_[known, np.setdiff1d(np.concatenate(needed), known)]

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The stiffness matrix of the interfaces, and of the ties between unmatched faces, on this rank's dofs."""
        kinematics = self._medium.kinematics
        c, generalized = kinematics.components, kinematics.generalized.sum()
        total = sparse.csr_array((c * len(self.ids) + generalized,) * 2)
        for state, cells in self._cells.items():
            dofmap = self._medium.dofmap.states[state]
            if len(dofmap.coupled_elements):
                matrix = interface_matrix(self._medium, state).tocoo()
                nodes = self._places(self._tiling.ids(cells[:, None], np.arange(len(dofmap.sources))))
                nodal = (c * nodes[..., None] + np.arange(c)).reshape(len(cells), -1)
                dofs = np.hstack([nodal, np.tile(c * len(self.ids) + np.arange(generalized), (len(cells), 1))])
                places = (dofs[:, matrix.row].ravel(), dofs[:, matrix.col].ravel())
                total += sparse.csr_array((np.tile(matrix.data, len(cells)), places), shape=total.shape)
        return total

    def tractions(self) -> Floats:
        """(loads, nodes, c): the forces of each uniform unit stress on the supercell's boundary.

        On a face between two cells, the forces of its two sides cancel.
        """
        kinematics, count = self._medium.kinematics, self._medium.dofmap.boundary_count
        forces = np.zeros((len(self.ids), kinematics.components, kinematics.loads))
        for state, cells in self._cells.items():
            places = self._places(self._tiling.ids(cells[:, None], np.arange(count)))
            np.add.at(forces, places, boundary_forces(self._medium, state))
        return np.moveaxis(forces, 2, 0)

    def _places(self, ids: Ints) -> Ints:
        """The position of each of these ids in `self.ids`; arbitrary for one that is not there."""
        order = np.argsort(self.ids)
        return order[np.searchsorted(self.ids, ids, sorter=order).clip(max=len(order) - 1)]
