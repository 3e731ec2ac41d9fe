"""A distributed task queue with work stealing.

The tasks are assigned to the nodes in advance, and a node's workers take theirs through an atomic counter in shared
memory. A worker whose node has no task left asks workers on other nodes for one, and they answer between two batches.
That evens out slow nodes and wrong estimates. Progress and failures are sent as non-blocking messages.

One counter for all nodes would be simpler. But an atomic addition across nodes waits until the counter's owner next
calls MPI, which a rank does not do while it solves.
"""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum

import numpy as np
from mpi4py import MPI

from defect_homog.running.tasks import assign_to_nodes
from defect_homog.running.world import ranks_by_node, wait_until

#: A worker reports its progress to rank 0 at most this often.
SECONDS_PER_REPORT = 0.5


class _Tag(IntEnum):
    ASK = 1  #: a request for a task
    ANSWER = 2  #: the task's number, or None
    DONE = 3  #: the estimated seconds of work done since the last report
    STOP = 4


def workers_to_ask(worker: int, nodes: Sequence[Sequence[int]]) -> list[int]:
    """The workers from which this one steals tasks: one on each node whose number is 1, 2, 4, ...

    higher, cyclically.
    """
    home = next(number for number, workers in enumerate(nodes) if worker in workers)
    others = (nodes[(home + 2**power) % len(nodes)] for power in range((len(nodes) - 1).bit_length()))
    return [workers[nodes[home].index(worker) % len(workers)] for workers in others]


class _NodeCounter:
    """An atomic counter for each node of `comm`, which starts at 0. Making and freeing it are collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        node = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
        self._local_count = itertools.count()  # serves a rank that is alone on its node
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
            return next(self._local_count)
        before = np.empty(1, dtype=np.int64)
        self._window.Fetch_and_op(np.ones(1, dtype=np.int64), before, 0)
        self._window.Flush(0)
        return int(before[0])

    def free(self) -> None:
        if self._window is not None:
            self._window.Unlock_all()
            self._window.Free()


class TaskQueue:
    """Iterating gives task numbers, each to exactly one rank. Making the queue is collective.

    `seconds` holds each task's estimate, and `comm` must carry no other messages. On rank 0, `report` is called with
    the estimated seconds that all ranks have done.
    """

    def __init__(self, seconds: Sequence[float], comm: MPI.Comm, report: Callable[[float], None]) -> None:
        nodes = ranks_by_node(comm)
        assigned = assign_to_nodes(seconds, [len(workers) for workers in nodes])
        self._node_tasks = next(tasks for tasks, workers in zip(assigned, nodes, strict=True) if comm.rank in workers)
        self._comm, self._counter, self._report = comm, _NodeCounter(comm), report
        self._to_ask = workers_to_ask(comm.rank, nodes)
        self._sending: list[MPI.Request] = []
        self._answers: list[int | None] = []
        self._done, self._reported_at = 0.0, time.monotonic()
        self._stopped = False

    def __iter__(self) -> Iterator[int]:
        yield from iter(self._take, None)
        for worker in self._to_ask:
            while not self._stopped and (task := self._ask(worker)) is not None:
                yield task

    def advance(self, seconds: float) -> bool:
        """Record that work of these estimated seconds is done, answer other workers, and return whether to go on."""
        self._done += seconds
        if self._comm.rank > 0 and not self._sending and time.monotonic() - self._reported_at > SECONDS_PER_REPORT:
            self._send(0, _Tag.DONE, self._done)
            self._done, self._reported_at = 0.0, time.monotonic()
        self._read_messages()
        return not self._stopped

    def stop_all(self) -> None:
        self._stopped = True
        for worker in range(self._comm.size):
            self._send(worker, _Tag.STOP)

    def finish(self) -> None:
        """Collective. Go on answering until every worker has finished, and has had all its messages received."""
        self._answer_until(lambda: not self._sending)
        self._answer_until(self._comm.Ibarrier().Test)
        MPI.Request.Waitall(self._sending)
        self._counter.free()

    def _take(self) -> int | None:
        if self._stopped:
            return None
        position = self._counter.next()
        return self._node_tasks[position] if position < len(self._node_tasks) else None

    def _ask(self, worker: int) -> int | None:
        self._send(worker, _Tag.ASK)
        self._answer_until(lambda: bool(self._answers))
        return self._answers.pop()

    def _answer_until(self, condition: Callable[[], bool]) -> None:
        def met() -> bool:
            self._read_messages()
            return condition()

        wait_until(met)

    def _send(self, worker: int, tag: _Tag, content: float | None = None) -> None:
        self._sending.append(self._comm.issend(content, worker, tag))

    def _read_messages(self) -> None:
        status = MPI.Status()
        # Probe twice: a probe that finds nothing may itself have fetched a message from the network.
        while message := self._comm.improbe(status=status) or self._comm.improbe(status=status):
            content = message.recv()
            match status.tag:
                case _Tag.ASK:
                    self._send(status.source, _Tag.ANSWER, self._take())
                case _Tag.ANSWER:
                    self._answers.append(content)
                case _Tag.DONE:
                    self._done += content
                case _Tag.STOP:
                    self._stopped = True
        self._sending = [request for request in self._sending if not request.Test()]
        if self._comm.rank == 0:
            self._report(self._done)
