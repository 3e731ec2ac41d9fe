"""Share tasks so that a worker with work left on its node never waits for another.

The tasks are dealt to the nodes in advance, and a node's workers take theirs through a counter in shared memory.
Only a worker whose node has run dry asks elsewhere. It is answered between two batches, while it would be idle anyway.
That evens out slow nodes and wrong estimates. Progress and failures travel as messages that nobody waits for.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum

from mpi4py import MPI

from defect_homog.running.counters import NodeCounter
from defect_homog.running.tasks import assign_to_nodes
from defect_homog.running.world import ranks_by_node, wait_until

#: A worker tells the first of its progress at most this often.
SECONDS_PER_REPORT = 0.5


class _Tag(IntEnum):
    ASK = 1
    ANSWER = 2
    DONE = 3
    STOP = 4


def workers_to_ask(worker: int, nodes: Sequence[Sequence[int]]) -> list[int]:
    """One on each of the nodes 1, 2, 4, ... places on: few enough to ask in turn, and enough to relieve a slow node."""
    home = next(number for number, workers in enumerate(nodes) if worker in workers)
    others = (nodes[(home + 2**power) % len(nodes)] for power in range((len(nodes) - 1).bit_length()))
    return [workers[nodes[home].index(worker) % len(workers)] for workers in others]


class TaskQueue:
    """Each task's number goes to just one rank of `comm`, which serves nothing else. Making it is collective.

    On the first rank, `report` gets the estimated seconds that all have done.
    """

    def __init__(self, seconds: Sequence[float], comm: MPI.Comm, report: Callable[[float], None]) -> None:
        nodes = ranks_by_node(comm)
        hands = assign_to_nodes(seconds, [len(workers) for workers in nodes])
        self._hand = next(hand for hand, workers in zip(hands, nodes, strict=True) if comm.rank in workers)
        self._comm, self._counter, self._report = comm, NodeCounter(comm), report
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
        """Call it after each batch. Returns whether to go on."""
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
        place = self._counter.next()
        return self._hand[place] if place < len(self._hand) else None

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
        # A probe that finds nothing may be the very call that fetches a message from the network.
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
