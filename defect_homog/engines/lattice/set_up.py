"""Build the condensed cell of a medium, with all of its boundary dofs or with ports. Each is built only once."""

import contextlib
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from defect_homog.base.errors import ComputationError
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.condensation import cell_of
from defect_homog.engines.lattice.ports.enrichment import enrich
from defect_homog.engines.lattice.ports.pruning import prune
from defect_homog.engines.lattice.state_pool import StatePool
from defect_homog.engines.medium import Medium

if TYPE_CHECKING:
    from mpi4py import MPI

#: The seed of the ports' training is fixed, so that their basis depends only on the medium and the tolerance.
SEED = 0


#: The cells that this process has built, by medium and by the ports' tolerance.
_BUILT: WeakKeyDictionary[Medium, dict[float | None, CondensedCell]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class CellBuilder:
    medium: Medium
    tolerance: float | None  #: of the ports; None keeps every dof
    may_keep_all: bool = True  #: whether all boundary dofs fit in memory, in case the ports do not converge
    kept_states: int = 2  #: how many states keep their factorizations while ports are trained

    def cell(self) -> CondensedCell:
        if self.tolerance not in self._built:
            self._built[self.tolerance] = self._build(self._pool(None))
        return self._built[self.tolerance]

    def build_together(self, comm: "MPI.Comm") -> None:
        """Build the cell collectively, on at most one rank per state. After a failure, `cell` retries and raises."""
        working = comm.Split(comm.rank < len(self.medium.rows))
        if comm.rank == 0:
            pool = self._pool(working)
            with contextlib.suppress(Exception):
                self._built[self.tolerance] = self._built.get(self.tolerance) or self._build(pool)
            pool.dismiss()
        elif comm.rank < len(self.medium.rows):
            self._pool(working).serve()
        working.Free()
        if cell := comm.bcast(self._built.get(self.tolerance)):
            self._built[self.tolerance] = cell

    @property
    def _built(self) -> dict[float | None, CondensedCell]:
        return _BUILT.setdefault(self.medium, {})

    def _pool(self, comm: "MPI.Comm | None") -> StatePool:
        return StatePool(CellProblem(self.medium, self.tolerance or 0), self.kept_states if self.tolerance else 0, comm)

    def _build(self, pool: StatePool) -> CondensedCell:
        if self.tolerance is None:
            return _with_all_dofs(pool)
        with contextlib.suppress(ComputationError, np.linalg.LinAlgError):
            rng = np.random.default_rng(SEED)
            if enriched := enrich(pool, self.tolerance, rng):
                cell, error = prune(pool.problem, enriched[0], self.tolerance, rng)
                return replace(cell, port_error=enriched[1] + error)
        if not self.may_keep_all:
            raise ComputationError(
                f"lattice engine: the ports did not reach {self.tolerance:g}, and all unknowns need more memory; "
                'loosen solver.tolerance, or set solver.engine = "fem"'
            )
        return _with_all_dofs(pool)


def _with_all_dofs(pool: StatePool) -> CondensedCell:
    problem = pool.problem
    matrices = pool.map([methodcaller("matrix")] * len(problem.medium.rows))
    return cell_of(problem.medium, problem.dofmap, np.array(matrices))
