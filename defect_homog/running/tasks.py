"""Split the missing tensors into tasks, and assign these to the nodes by their estimated cost."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from defect_homog.base.arrays import Ints
from defect_homog.methods.task_sets import Level
from defect_homog.study.allocation import Allocation

#: Each task gets about 1 / PIECES_PER_SHARE of one worker's share of the remaining work, so it may take that many
#: times its estimate without delaying the end. More pieces repeat more set-ups.
PIECES_PER_SHARE = 5

type Progress = Callable[[float, str], None]  #: takes the fraction done, and what rank 0 is working on


def no_progress(fraction: float, label: str) -> None:
    """The Progress of a run that displays none."""


@dataclass(frozen=True, eq=False)
class Task:
    """Some tensors of one task set, with the engine and the number of ranks that compute them."""

    allocation: Allocation
    indices: Ints

    @property
    def seconds(self) -> float:
        return self.allocation.cost.seconds(len(self.indices))

    @property
    def level_and_engine(self) -> tuple[Level, str]:
        """Tasks that agree in these share one set-up of the cell."""
        return self.allocation.task_set.point.level, self.allocation.cost.engine

    def batches(self) -> Iterator[Ints]:
        size = self.allocation.cost.batch
        return (self.indices[start : start + size] for start in range(0, len(self.indices), size))


def split(whole_tasks: Sequence[Task], workers: int) -> list[Task]:
    """Split tasks for this many workers, into pieces that shrink as the work runs out, so that all finish together.

    The single cell comes first, and then the supercells from large to small. Tasks on one supercell stay next to each
    other, since they can share its set-up.
    """

    def order(task: Task) -> tuple[object, ...]:
        task_set = task.allocation.task_set
        return task_set.N > 1, -task_set.N, task_set.point, task_set.boundary, task.allocation.cost.engine

    ordered = sorted(whole_tasks, key=order)
    if workers == 1:
        return ordered
    remaining, tasks = sum(task.seconds for task in whole_tasks), []
    for task in ordered:
        cost, indices = task.allocation.cost, task.indices
        remaining -= cost.setup
        while len(indices):
            # A piece much cheaper than its set-up is not worth sending to another rank.
            seconds = max(remaining / (PIECES_PER_SHARE * workers), cost.setup / 4)
            count = cost.batch * max(1, round(seconds / (cost.per_tensor * cost.batch)))
            piece, indices = indices[:count], indices[count:]
            tasks.append(Task(task.allocation, piece))
            remaining -= cost.per_tensor * len(piece)
    return tasks


def assign_to_nodes(seconds: Sequence[float], workers: Sequence[int]) -> list[list[int]]:
    """The numbers of each node's tasks, given the tasks' seconds and each node's number of workers.

    This is list scheduling: each task in turn goes to the worker that would be free first.
    """
    assigned: list[list[int]] = [[] for _ in workers]
    free_at = sorted((0.0, worker, node) for node, count in enumerate(workers) for worker in range(count))
    for task, duration in enumerate(seconds):
        time, worker, node = free_at[0]
        assigned[node].append(task)
        heapq.heapreplace(free_at, (time + duration, worker, node))
    return assigned
