"""Give each task set an engine and a number of ranks by estimated cost, or refuse a study that does not fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, combinations

from defect_homog.base.errors import InputError
from defect_homog.base.machine import Memory, format_bytes
from defect_homog.engines.catalogue import LAST_RESORT, cost_models_for
from defect_homog.engines.cost_model import Cost, CostModel
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.task_sets import (
    Arrangement,
    ImagedPackings,
    Interactions,
    Level,
    Loaded,
    MeshedPackings,
    Samples,
    TaskSet,
)

MAX_CELLS = 2**27
MAX_CELLS_THIRD_ORDER = 2500
MAX_SAMPLES = 10**7
MAX_RESULT_BYTES = 16e9
#: Rank 0 holds the tensors three times: as gathered records, in the result store, and in the HDF5 file's buffer.
_COPIES_ON_ROOT = 3
#: What a rank takes for DOLFINx, PETSc and its work arrays, beyond what it held when memory was measured.
LIBRARY_BYTES = 2e8
#: Below this many unknowns per rank, more ranks do not speed a solve up.
UNKNOWNS_PER_RANK = 20_000


@dataclass(frozen=True)
class Node:
    ranks: int
    memory: Memory

    def memory_for(self, ranks: int) -> float:
        """The bytes that one process may use if it has the shares of this many ranks."""
        return min(ranks * (self.memory.node / self.ranks - LIBRARY_BYTES), self.memory.process - LIBRARY_BYTES)


@dataclass(frozen=True)
class Resources:
    """The nodes of a job. Rank 0 is on the first node. Groups of ranks are filled node by node."""

    nodes: tuple[Node, ...]
    result_on_every_rank: bool = False
    fem_across_nodes: bool = True  #: False where a `fem` solve across nodes may hang, and is best avoided

    @property
    def ranks(self) -> int:
        return sum(node.ranks for node in self.nodes)

    @property
    def per_rank(self) -> float:
        """The bytes that every rank may use."""
        return min(node.memory_for(1) for node in self.nodes)

    def for_one_solve(self, cost: Cost, group: int) -> float:
        """The bytes for one solve, in the group of this many ranks that has the least memory.

        A serial engine runs on the group's first rank, with the memory of the group's ranks on the same node.
        """
        if cost.distributed:
            return group * self.per_rank
        ends = accumulate(node.ranks for node in self.nodes)
        last_groups = ((node, (end - 1) % group + 1) for node, end in zip(self.nodes, ends, strict=True))
        return min(node.memory_for(present) for node, present in last_groups if present <= node.ranks)


@dataclass(frozen=True)
class Allocation:
    """A task set with the engine and the ranks that are to compute it."""

    task_set: TaskSet
    cost: Cost
    group: int  #: ranks per solve
    memory: float  #: the bytes that such a group may use
    fallback: "Allocation | None" = None  #: with `engine = "auto"`, what to try if this engine fails


def result_bytes(task_sets: Sequence[TaskSet], media: Mapping[Level, Medium]) -> float:
    """The size of the result file. Each tensor has an 8-byte index, and pairs are stored again, by offset and twice."""
    tensor = 8 * media["reference"].kinematics.loads ** 2
    copies = (3 if isinstance(task_set, Interactions) and task_set.size == 2 else 1 for task_set in task_sets)
    return sum(float(task_set.count) * (tensor * n + 8) for task_set, n in zip(task_sets, copies, strict=True))


def allocate(
    task_sets: Sequence[TaskSet],
    media: Mapping[Level, Medium],
    solver: Solver,
    resources: Resources,
    ready: Collection[tuple[Level, str]] = (),
) -> list[Allocation]:
    """An allocation for each task set, in order. `ready` lists the levels and engines that are already set up."""
    if solver.ranks_per_solve and resources.ranks % min(solver.ranks_per_solve, resources.ranks):
        raise InputError(f"solver.ranks_per_solve: should divide the {resources.ranks} ranks of this run")
    chosen: dict[str, Allocation] = {}
    for level in dict.fromkeys(task_set.point.level for task_set in task_sets):
        cost_models = cost_models_for(media[level], solver)
        options = [
            _engine_options(task_set, cost_models, solver, resources)
            for task_set in task_sets
            if task_set.point.level == level
        ]
        setups = {
            name: 0 if (level, name) in ready else cost_model.setup_seconds for name, cost_model in cost_models.items()
        }
        chosen |= {one.task_set.key: one for one in _choose_engines(options, setups)}
    if task_sets:
        _check_result_fits(result_bytes(task_sets, media), sum(task_set.count for task_set in task_sets), resources)
    return [chosen[task_set.key] for task_set in task_sets]


def _check_result_fits(size: float, tensors: int, resources: Resources) -> None:
    for number, node in enumerate(resources.nodes):
        copies = node.ranks if resources.result_on_every_rank else node.ranks / resources.ranks
        needed = size * (copies + _COPIES_ON_ROOT * (number == 0)) + 8 * tensors * node.ranks
        if size > MAX_RESULT_BYTES or needed > node.memory.node:
            raise InputError(
                f"the result would take {format_bytes(size)}, and {format_bytes(needed)} of memory on one node, where "
                f"{format_bytes(node.memory.node)} are at hand and the limit is {format_bytes(MAX_RESULT_BYTES)}; "
                "split the study, or ask for fewer samples or sizes"
            )


def _choose_engines(options: Sequence[Mapping[str, Allocation]], setups: Mapping[str, float]) -> list[Allocation]:
    """The fastest engine for each task set, from the subset of engines with the least total time, set-ups included."""

    def fastest_among(names: Collection[str]) -> list[Allocation]:
        return [min((choices[name] for name in names if name in choices), key=_seconds) for choices in options]

    subsets = (names for count in range(len(setups)) for names in combinations(setups, count + 1))
    best = min(
        (names for names in subsets if all(choices.keys() & names for choices in options)),
        key=lambda names: sum(setups[name] for name in names) + sum(map(_seconds, fastest_among(names))),
    )
    chosen, unpaid_setups = [], {name: setups[name] for name in best}
    for one, choices in zip(fastest_among(best), options, strict=True):
        cost, fallback = (
            replace(one.cost, setup=one.cost.setup + unpaid_setups.pop(one.cost.engine, 0)),
            choices.get(LAST_RESORT),
        )
        usable = fallback is not None and fallback is not one and fallback.group == one.group == 1
        chosen.append(replace(one, cost=cost, fallback=fallback if usable else None))
    return chosen


def _seconds(allocation: Allocation) -> float:
    """The estimated core-seconds, including those of ranks that idle so that another can use their memory."""
    waiting = 1 if allocation.cost.distributed else allocation.group
    return allocation.cost.seconds(allocation.task_set.count) * waiting


def _engine_options(
    task_set: TaskSet, cost_models: Mapping[str, CostModel], solver: Solver, resources: Resources
) -> dict[str, Allocation]:
    """One allocation for each engine that may solve this task set and fits."""
    costs = [
        cost
        for cost_model in cost_models.values()
        if (cost := cost_model.cost(task_set, resources.per_rank)) is not None
    ]
    if not costs:
        raise InputError(f'solver.engine: {solver.engine} cannot solve {task_set.label} of this cell; set it to "auto"')
    options = {
        cost.engine: one
        for cost in costs
        if (one := _allocation_that_fits(task_set, cost, solver, resources)) is not None
    }
    excess = _beyond_limits(task_set)
    if options and not excess:
        return options
    cost = min(costs, key=lambda cost: cost.memory)
    advice = "Lower N, mesh.resolution or mesh.degree, or give the job more memory"
    if cost.engine == "packing":
        advice = advice.replace("N,", "packing.count,")
    if task_set.point.level != "reference":
        advice = "It only estimates the mesh's error: set mesh.estimate_error = false, or give the job more memory"
    available = format_bytes(max(0, resources.for_one_solve(cost, resources.ranks)))
    raise InputError(
        f"{_study_table(task_set)}: {task_set.label} would have {cost.unknowns:.3g} unknowns, and need about "
        f"{format_bytes(cost.memory)} of memory and {format_seconds(cost.seconds(task_set.count))} on the "
        f"{cost.engine} engine; {available} are at hand. {excess or advice}"
    )


def _allocation_that_fits(task_set: TaskSet, cost: Cost, solver: Solver, resources: Resources) -> Allocation | None:
    """The allocation with the best number of ranks per solve, or None if no number gives it enough memory."""
    groups = [size for size in range(1, resources.ranks + 1) if resources.ranks % size == 0]
    if cost.distributed and solver.ranks_per_solve:
        groups = [min(solver.ranks_per_solve, resources.ranks)]
    groups = [size for size in groups if cost.memory <= resources.for_one_solve(cost, size)]
    if not groups or not cost.fits_indices:
        return None
    if cost.engine == "fem" and not resources.fem_across_nodes:
        groups = [size for size in groups if all(node.ranks % size == 0 for node in resources.nodes)] or groups
    group = groups[0]
    if cost.distributed:  # independent solves scale best, so share one only if ranks would be idle
        useful = (
            size
            for size in groups
            if size * task_set.count <= resources.ranks and size * UNKNOWNS_PER_RANK <= cost.unknowns
        )
        group = max(useful, default=group)
    return Allocation(task_set, cost, group, resources.for_one_solve(cost, group))


def _beyond_limits(task_set: TaskSet) -> str | None:
    if task_set.cells > MAX_CELLS:
        return f"The limit is {MAX_CELLS:,} cells; lower N"
    if isinstance(task_set, Interactions) and task_set.size == 3 and task_set.cells > MAX_CELLS_THIRD_ORDER:
        return f"The limit for order 3 is {MAX_CELLS_THIRD_ORDER:,} cells; lower N or the order"
    if isinstance(task_set, Samples) and task_set.count > MAX_SAMPLES:
        return f"The limit is {MAX_SAMPLES:,} samples; ask for fewer, with control_variates = true"
    return None


def _study_table(task_set: TaskSet) -> str:
    """The table of the study file that an error message should blame for this task set."""
    if isinstance(task_set, Loaded):
        return "loads"
    if isinstance(task_set, MeshedPackings | ImagedPackings):
        return "packing"
    if isinstance(task_set, Arrangement):
        return "supercells" if task_set.N > 1 else "mesh"
    return "monte_carlo" if isinstance(task_set, Samples) else "expansion"


def format_seconds(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
