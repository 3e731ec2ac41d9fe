"""The condensed cell of a medium, with all of its boundary's unknowns or with ports. Each is made only once."""

import contextlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from defect_homog.base.errors import ComputationError
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.condensation import SchurComplement, cell_of
from defect_homog.engines.lattice.ports.enrichment import enrich
from defect_homog.engines.lattice.ports.pruning import prune
from defect_homog.engines.lattice.state_pool import StatePool
from defect_homog.engines.medium import Medium

if TYPE_CHECKING:
    from mpi4py import MPI

#: With this seed, the basis follows from the medium and the tolerance alone.
SEED = 0


@dataclass(frozen=True, eq=False)
class SetUp:
    cell: CondensedCell
    measurements: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class CellBuilder:
    medium: Medium
    tolerance: float | None  #: of the ports; None keeps every unknown
    may_keep_all: bool = True  #: whether there is the memory for that, should the ports not converge

    def result(self) -> SetUp:
        if self.tolerance not in self._made:
            self._made[self.tolerance] = self._make(StatePool(CellProblem(self.medium)))
        return self._made[self.tolerance]

    def share(self, comm: "MPI.Comm") -> None:
        """Collective. Make it together, a rank for each state. A failure is left for `result` to meet and report."""
        working = comm.Split(comm.rank < len(self.medium.rows))
        if comm.rank == 0:
            pool = StatePool(CellProblem(self.medium), working)
            with contextlib.suppress(Exception):
                self._made[self.tolerance] = self._made.get(self.tolerance) or self._make(pool)
            pool.dismiss()
        elif comm.rank < len(self.medium.rows):
            StatePool(CellProblem(self.medium), working).serve()
        working.Free()
        if made := comm.bcast(self._made.get(self.tolerance)):
            self._made[self.tolerance] = made

    @property
    def _made(self) -> dict[float | None, SetUp]:
        return _MADE.setdefault(self.medium, {})

    def _make(self, pool: StatePool) -> SetUp:
        if self.tolerance is None:
            return _keep_all(pool)
        with contextlib.suppress(ComputationError, np.linalg.LinAlgError):
            rng = np.random.default_rng(SEED)
            if enriched := enrich(pool, self.tolerance, rng):
                cell, error = prune(pool.problem, enriched[0], self.tolerance, rng)
                return SetUp(cell, {"port_error": enriched[1] + error, "port_unknowns": cell.dofmap.master_count})
        if not self.may_keep_all:
            raise ComputationError(
                f"lattice engine: the ports did not reach {self.tolerance:g}, and all unknowns need more memory; "
                'loosen solver.tolerance, or set solver.engine = "fem"'
            )
        return self._made.get(None) or _keep_all(pool)


_MADE: WeakKeyDictionary[Medium, dict[float | None, SetUp]] = WeakKeyDictionary()


def _keep_all(pool: StatePool) -> SetUp:
    problem = pool.problem
    forces = pool.map(
        SchurComplement.apply, [sparse.eye_array(problem.local_count, format="csr")] * len(problem.medium.rows)
    )
    return SetUp(cell_of(problem.medium, problem.dofmap, np.array(forces).mT))
