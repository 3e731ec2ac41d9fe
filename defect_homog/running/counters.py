"""Counters that all ranks share, through MPI's one-sided atomics."""

import numpy as np
from mpi4py import MPI


class Counters:
    """Integers on rank 0, which any rank adds to atomically."""

    def __init__(self, count: int, comm: MPI.Intracomm) -> None:
        self._alone = [0] * count
        self._window = MPI.Win.Allocate(8 * count * (comm.rank == 0), 8, comm=comm) if comm.size > 1 else None
        if self._window is not None:
            self._window.Lock_all()
            if comm.rank == 0:
                self._window.Put(np.zeros(count, dtype=np.int64), 0)
                self._window.Flush(0)
            comm.Barrier()

    def add(self, counter: int, amount: int) -> int:
        """Returns the value before."""
        if self._window is None:
            self._alone[counter] += amount
            return self._alone[counter] - amount
        before = np.empty(1, dtype=np.int64)
        self._window.Fetch_and_op(np.array([amount], dtype=np.int64), before, 0, counter)
        self._window.Flush(0)
        return int(before[0])

    def free(self) -> None:
        if self._window is not None:
            self._window.Unlock_all()
            self._window.Free()
