"""Sharing work across nodes: measured on two simulated nodes, and modelled on 256 ranks."""

import heapq
import math
import sys
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from harness import compare, table, whole_run

import defect_homog as dh
from defect_homog.base.machine import Memory
from defect_homog.engines.catalogue import cost_models_for
from defect_homog.methods.task_sets import Samples
from defect_homog.running.preparation import prepare
from defect_homog.running.task_queue import workers_to_ask
from defect_homog.running.tasks import Task, assign_to_nodes, split
from defect_homog.study.allocation import Node, Resources, allocate, format_seconds

#: Makes MPICH treat the ranks as those of two nodes, which talk through its network layer.
TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2"}
SWEEPS = {
    "`lattice`, N = 20 to 80, 3 x 200 samples": ["monte_carlo.N=[20,40,80]", "monte_carlo.samples=200"],
    "`fem`, N = 10, 3 x 20 samples": ["solver.engine=fem", "monte_carlo.N=10", "monte_carlo.samples=20"],
}

NODES, RANKS_PER_NODE, BYTES_PER_RANK = 8, 32, 4e9
#: The spread, as that of a logarithm, of a series' true cost about its estimate, and of one batch about its series.
SERIES_SPREAD, BATCH_SPREAD = 0.5, 0.1
#: From asking to working again, if the answer is given at once: two of the longest pauses of a waiting rank.
SECONDS_PER_ANSWER = 0.02
#: On rank 0 alone: starting, meshing, and writing the result.
SERIAL_SECONDS = 3.0
STUDIES = {
    "`lattice`, 20,000 samples": {"monte_carlo.samples": 20_000},
    "`fem`, 200 samples": {"monte_carlo.samples": 200, "solver.engine": "fem", "solver.ranks_per_solve": 1},
}


def two_nodes() -> None:
    rows = []
    for name, changes in SWEEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            one, two = Path(folder, "one.h5"), Path(folder, "two.h5")
            run = partial(whole_run, "inclusions", [*changes, "expansion.N=2", "mesh.estimate_error=false"], ranks=2)
            found = compare(one=partial(run, keep=one), two=partial(run, env=TWO_NODES, keep=two))
            for first, second in zip(dh.load(one).monte_carlo, dh.load(two).monte_carlo, strict=True):
                if not np.allclose(first.tensors, second.tensors, rtol=0, atol=1e-11 * np.abs(first.mean).max()):
                    sys.exit(f"one node and two disagree on {name}")
        first, second = found["one"]["seconds"], found["two"]["seconds"]
        rows.append((name, f"{first:.3g} s", f"{second:.3g} s", f"{second / first:.2f}"))
    table("A Monte Carlo sweep on two ranks", rows, ("", "one node", "two simulated nodes", "ratio"))


def pass_seconds(
    work: Sequence[Task], slowness: Sequence[float], ranks_per_node: int, asking: bool, seed: int
) -> tuple[float, float]:
    """Play one pass through, with the program's own cutting, dealing and choice of whom to ask.

    A rank pays a set-up whenever it changes its series, or with `fem` its supercell. It answers only between its
    batches, or when idle.
    Returns the time until all are done, and the time of the solves alone on one ordinary rank.
    """
    random = np.random.default_rng(seed)
    truth = {task.allocation.task_set.key: random.lognormal(0, SERIES_SPREAD) for task in work}
    nodes = np.arange(len(slowness) * ranks_per_node).reshape(len(slowness), -1).tolist()
    tasks = split(work, len(slowness) * ranks_per_node)
    hands = [deque(hand) for hand in assign_to_nodes([task.seconds for task in tasks], [ranks_per_node] * len(nodes))]
    answers_at = dict.fromkeys(range(len(slowness) * ranks_per_node), 0.0)

    def life(rank: int) -> Iterator[float]:
        """Yields each moment at which the rank next acts."""
        now, held = 0.0, None
        for source in [rank, *(workers_to_ask(rank, nodes) if asking else ())]:
            while True:
                if source != rank:
                    yield (now := max(now, answers_at[source]) + SECONDS_PER_ANSWER)
                if not (hand := hands[source // ranks_per_node]):
                    break
                task = tasks[hand.popleft()]
                cost, key = task.allocation.cost, task.allocation.task_set.key
                needs = task.allocation.task_set.N if cost.engine == "fem" else key
                for batch in task.batches():
                    estimate, held = cost.per_tensor * len(batch) + cost.setup * (held != needs), needs
                    noise = random.lognormal(-(BATCH_SPREAD**2) / 2, BATCH_SPREAD)
                    answers_at[rank] = now = now + estimate * truth[key] * noise * slowness[rank // ranks_per_node]
                    yield now

    events, end = [(0.0, rank, life(rank)) for rank in answers_at], 0.0
    while events:
        end, rank, steps = heapq.heappop(events)
        if (moment := next(steps, None)) is not None:
            heapq.heappush(events, (moment, rank, steps))
    return end, sum(
        one.allocation.cost.per_tensor * len(one.indices) * truth[one.allocation.task_set.key] for one in work
    )


def many_ranks() -> None:
    """Efficiency is one rank's time over the ranks' time, where a slow rank counts for what it can do."""
    rows, resources = [], Resources((Node(RANKS_PER_NODE, Memory(*[RANKS_PER_NODE * BYTES_PER_RANK] * 2)),) * NODES)
    for name, changes in STUDIES.items():
        data, media = prepare(dh.read_study("paper-inclusions", changes))
        cost_models = cost_models_for(media["reference"], data.study.solver)
        paid = [("reference", engine) for engine in cost_models]
        allocations = allocate(data.plan.asked(), media, data.study.solver, resources, paid)
        serial = SERIAL_SECONDS + sum(
            cost_models[engine].setup_seconds for engine in {a.cost.engine for a in allocations}
        )
        work = [Task(one, np.arange(one.task_set.count)) for one in allocations]
        passes = [[task for task in work if isinstance(task.allocation.task_set, Samples) == last] for last in (0, 1)]
        for nodes, slowness in {"equal": [1.0] * NODES, "one 1.5 times slower": [1.5] + [1.0] * (NODES - 1)}.items():
            power = RANKS_PER_NODE * sum(1 / factor for factor in slowness)
            found = {}
            for asking in (True, False):
                runs = [
                    [pass_seconds(one, slowness, RANKS_PER_NODE, asking, seed) for one in passes] for seed in range(3)
                ]
                found[asking] = serial + np.sum(runs, axis=1).mean(axis=0)
            together, alone = found[True]
            efficiencies = (f"{math.floor(100 * one / (all_ * power))} %" for all_, one in found.values())
            rows.append((name, nodes, format_seconds(alone), format_seconds(together), *efficiencies))
    header = ("", "nodes", "one rank", "all ranks", "efficiency", "if no node asked another")
    table(f"The paper's sweep, simulated on {NODES} nodes of {RANKS_PER_NODE} ranks", rows, header)


SECTIONS = [two_nodes, many_ranks]
