"""Apply the boundary condition: map a rank's dofs to the rows of the constrained PETSc system."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.fem.solver.space import SupercellSpace
from defect_homog.methods.engine import Boundary


class ConstrainedDofs:
    """Numbers the blocks of c matrix rows. Periodic images of a node share one, and a Dirichlet node has none (-1).

    `blocks` holds the block of each of this rank's nodes. As a matrix's local-to-global map, it makes DOLFINx assemble
    the constrained operator directly. A node's *id* is its global number in the supercell's mesh (the `Tiling`).
    """

    def __init__(self, space: SupercellSpace, boundary: Boundary) -> None:
        tiling, ids, comm = space.tiling, space.ids, space.comm
        images = tiling.periodic_image(ids) if boundary == "periodic" else ids
        kinematics = space.medium.kinematics
        free = ~tiling.on_boundary(ids) if boundary == "dirichlet" else np.ones(len(ids), dtype=bool)
        c = kinematics.components
        masters, first = np.unique(images[free], return_index=True)

        # A distributed vector, indexed by node id, first finds each node's owner: the highest rank that has it. It then
        # passes the block number from the owner to the other ranks.
        table = PETSc.Vec().createMPI(tiling.id_count, comm=comm)
        lookup, found = _scatter(table, masters)
        found.set(comm.rank)
        lookup.scatter(found, table, addv=PETSc.InsertMode.MAX_VALUES, mode=PETSc.ScatterMode.REVERSE)
        lookup.scatter(table, found)
        owned_here = np.sort(first[found.array_r == comm.rank])  # in DOLFINx's order, which keeps neighbours close
        #: The indices, among this rank's nodes, of those whose rows it owns, in the order of the rows.
        self.owned: Ints = np.flatnonzero(free)[owned_here]
        self.vector = PETSc.Vec().createMPI((c * len(owned_here), PETSc.DECIDE), bsize=c, comm=comm)
        self._points, self._kinematics = space.points[self.owned], kinematics
        table.setValues(images[self.owned].astype(PETSc.IntType), np.arange(*self.vector.getOwnershipRange())[::c] / c)
        table.assemble()
        lookup.scatter(table, found)
        self.blocks = np.full(len(ids), -1, dtype=PETSc.IntType)
        self.blocks[free] = found.array_r[np.searchsorted(masters, images[free])]
        for petsc_object in (table, lookup, found):
            petsc_object.destroy()
        self._free = np.r_[np.repeat(free, c), np.zeros(kinematics.generalized.sum(), dtype=bool)]
        self._scatter, self._local = _scatter(self.vector, (c * self.blocks[free, None] + np.arange(c)).ravel())

    @cached_property
    def rigid_modes(self) -> Floats:
        """(this rank's rows, modes): the translations, and then the rotations."""
        modes = self._kinematics.rigid_modes(self._points)
        return modes.reshape(-1, modes.shape[2])

    def sum_into(self, vector: PETSc.Vec, forces: Floats) -> None:
        """Sum all ranks' nodal forces into a vector of the constrained system."""
        self._local.array[:] = forces[self._free]
        vector.zeroEntries()
        self._scatter.scatter(self._local, vector, addv=True, mode=PETSc.ScatterMode.REVERSE)

    def local_values(self, vector: PETSc.Vec) -> Floats:
        """This rank's dofs from a vector of the constrained system, with 0 at the prescribed ones."""
        self._scatter.scatter(vector, self._local)
        values = np.zeros(len(self._free))
        values[self._free] = self._local.array_r
        return values

    def destroy(self) -> None:
        for petsc_object in (self._scatter, self._local, self.vector):
            petsc_object.destroy()


def _scatter(source: PETSc.Vec, indices: Ints) -> tuple[PETSc.Scatter, PETSc.Vec]:
    target = PETSc.Vec().createSeq(len(indices), comm=PETSc.COMM_SELF)
    wanted = PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    scatter = PETSc.Scatter().create(source, wanted, target, None)
    wanted.destroy()
    return scatter, target
