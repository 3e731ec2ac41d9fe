"""Distribute the interior solves of a cell's states over ranks. The results are bitwise those of one rank."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from defect_homog.base.arrays import Floats
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.condensation import DenseSchurComplement, SchurComplement, schur_complement

if TYPE_CHECKING:
    from mpi4py import MPI

type Complement = SchurComplement | DenseSchurComplement
type Job = Callable[[Complement], Floats]


class StatePool:
    """Rank 0 calls `map` as often as it likes, and then `dismiss`. Meanwhile the other ranks `serve`.

    Each rank keeps the factorizations of its first `kept_states` states, and makes the others anew for each job.
    """

    def __init__(self, problem: CellProblem, kept_states: int, comm: "MPI.Comm | None" = None) -> None:
        self.problem, self._kept_states, self._comm = problem, kept_states, comm
        self._kept: dict[int, Complement] = {}

    def map(self, jobs: Sequence[Job]) -> list[Floats]:
        """The result of each state's job on its Schur complement."""
        size, pairs = self._comm.size if self._comm else 1, list(enumerate(jobs))
        shares = self._exchange([pairs[rank::size] for rank in range(size)])
        for share in shares:
            if isinstance(share, Exception):
                raise share
        return [shares[state % size][state // size] for state in range(len(pairs))]

    def serve(self) -> None:
        assert self._comm is not None
        while (order := self._comm.scatter(None)) is not None:
            self._comm.gather(self._work(order))

    def dismiss(self) -> None:
        if self._comm:
            self._comm.scatter([None] * self._comm.size)

    def _exchange(self, orders: list[Any]) -> Any:
        if self._comm is None:
            return [self._work(orders[0])]
        return self._comm.gather(self._work(self._comm.scatter(orders)))

    def _work(self, pairs: list[tuple[int, Job]]) -> list[Floats] | Exception:
        try:
            return [job(self._complement(state)) for state, job in pairs]
        except Exception as error:  # rank 0 raises it after the gather, so that no rank hangs
            return error

    def _complement(self, state: int) -> Complement:
        complement = self._kept.get(state) or schur_complement(self.problem, state)
        if len(self._kept) < self._kept_states:
            self._kept[state] = complement
        return complement
