"""From a rank's dofs to the rows of the PETSc system, under each boundary condition."""

import numpy as np
from petsc4py import PETSc

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.fem.solver.space import Space
from defect_homog.methods.engine import Boundary


class Unknowns:
    """All periodic images of a dof share one row, and a Dirichlet dof has none (row -1).

    Given as a matrix's local-to-global map, `rows` makes DOLFINx assemble the constrained operator directly.
    """

    def __init__(self, space: Space, boundary: Boundary) -> None:
        tiling, ids, comm = space.tiling, space.ids, space.comm
        images = tiling.periodic_image(ids) if boundary == "periodic" else ids
        self._free = ~tiling.on_boundary(ids) if boundary == "dirichlet" else np.ones(len(ids), dtype=bool)
        mine = ids[: space.owned][(self._free & (images == ids))[: space.owned]]
        self.vector = PETSc.Vec().createMPI((len(mine), PETSc.DECIDE), comm=comm)

        # A distributed table from node id to row, filled by the owners and read by everyone.
        table = PETSc.Vec().createMPI(tiling.id_count, comm=comm)
        table.setValues(mine.astype(PETSc.IntType), np.arange(*self.vector.getOwnershipRange(), dtype=float))
        table.assemble()
        lookup, found = _scatter(table, images[self._free])
        lookup.scatter(table, found)
        self.rows = np.full(len(ids), -1, dtype=PETSc.IntType)
        self.rows[self._free] = found.array_r
        for thing in (table, lookup, found):
            thing.destroy()
        self._scatter, self._local = _scatter(self.vector, self.rows[self._free])

    def sum_into(self, vector: PETSc.Vec, forces: Floats) -> None:
        self._local.array[:] = forces[self._free]
        vector.zeroEntries()
        self._scatter.scatter(self._local, vector, addv=True, mode=PETSc.ScatterMode.REVERSE)

    def spread(self, vector: PETSc.Vec) -> Floats:
        self._scatter.scatter(vector, self._local)
        values = np.zeros(len(self._free))
        values[self._free] = self._local.array_r
        return values

    def destroy(self) -> None:
        for thing in (self._scatter, self._local, self.vector):
            thing.destroy()


def _scatter(source: PETSc.Vec, indices: Ints) -> tuple[PETSc.Scatter, PETSc.Vec]:
    target = PETSc.Vec().createSeq(len(indices), comm=PETSc.COMM_SELF)
    wanted = PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    scatter = PETSc.Scatter().create(source, wanted, target, None)
    wanted.destroy()
    return scatter, target
