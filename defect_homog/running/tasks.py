"""Cut the missing work into tasks, and deal them to the nodes, whose ranks take them one after another."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from defect_homog.base.arrays import Ints
from defect_homog.study.allocation import Allocation

#: A piece is this much smaller than a worker's share of what remains, so it may overrun its estimate as many times.
#: Smaller ones repeat more set-ups. `scripts/benchmark.py many_ranks` shows the balance.
PIECES_PER_SHARE = 5

type Progress = Callable[[float, str], None]  #: takes the fraction done, and what rank 0 is working on


def no_progress(fraction: float, label: str) -> None:
    """The Progress of a run that displays none."""


@dataclass(frozen=True, eq=False)
class Task:
    allocation: Allocation
    indices: Ints

    @property
    def seconds(self) -> float:
        return self.allocation.cost.seconds(len(self.indices))

    def batches(self) -> Iterator[Ints]:
        size = self.allocation.cost.batch
        return (self.indices[start : start + size] for start in range(0, len(self.indices), size))


def split(work: Sequence[Task], workers: int) -> list[Task]:
    """Large supercells first, in pieces that shrink as the work runs out, so that all ranks finish together.

    Series on one supercell stay next to each other, since they can share its set-up.
    """

    def order(task: Task) -> tuple[object, ...]:
        series = task.allocation.task_set
        return series.N > 1, -series.N, series.point, series.boundary, task.allocation.cost.engine

    ordered = sorted(work, key=order)
    if workers == 1:
        return ordered
    remaining, tasks = sum(task.seconds for task in work), []
    for task in ordered:
        cost, indices = task.allocation.cost, task.indices
        remaining -= cost.setup
        while len(indices):
            # A piece much cheaper than its set-up is not worth another rank's while.
            seconds = max(remaining / (PIECES_PER_SHARE * workers), cost.setup / 4)
            count = cost.batch * max(1, round(seconds / (cost.each * cost.batch)))
            piece, indices = indices[:count], indices[count:]
            tasks.append(Task(task.allocation, piece))
            remaining -= cost.each * len(piece)
    return tasks


def assign_to_nodes(seconds: Sequence[float], workers: Sequence[int]) -> list[list[int]]:
    """For nodes with so many workers, the tasks that each would take from one queue if the estimates were exact."""
    hands: list[list[int]] = [[] for _ in workers]
    free = sorted((0.0, seat, node) for node, count in enumerate(workers) for seat in range(count))
    for task, duration in enumerate(seconds):
        time, seat, node = free[0]
        hands[node].append(task)
        heapq.heapreplace(free, (time + duration, seat, node))
    return hands
