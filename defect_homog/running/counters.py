"""A counter that the ranks of one node share.

In shared memory, an atomic addition needs nothing of any other rank. Across nodes it would wait until the counter's
owner next calls MPI, which a rank does not do while it solves.
"""

import numpy as np
from mpi4py import MPI


class NodeCounter:
    """Making and freeing it are collective. Each node of `comm` gets its own, which starts at 0."""

    def __init__(self, comm: MPI.Comm) -> None:
        node = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
        self._alone = 0
        self._window = MPI.Win.Allocate_shared(8 * (node.rank == 0), 8, comm=node) if node.size > 1 else None
        if self._window is not None:
            self._window.Lock_all()
            if node.rank == 0:
                self._window.Put(np.zeros(1, dtype=np.int64), 0)
                self._window.Flush(0)
            node.Barrier()
        node.Free()

    def next(self) -> int:
        if self._window is None:
            self._alone += 1
            return self._alone - 1
        before = np.empty(1, dtype=np.int64)
        self._window.Fetch_and_op(np.ones(1, dtype=np.int64), before, 0)
        self._window.Flush(0)
        return int(before[0])

    def free(self) -> None:
        if self._window is not None:
            self._window.Unlock_all()
            self._window.Free()
