"""Choose the task sets that give the peaks under a study's [[loads]], and their errors.

They are auxiliary solves: the choice depends on the study and the cost models alone, and is stored with the result.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from defect_homog.engines.boundaries import Boundaries
from defect_homog.engines.medium import Medium
from defect_homog.material.scatter import nodes_of
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.task_sets import ExpansionPoint, FieldSamples, IsolatedPeaks, Level, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.running.corners import Corners
from defect_homog.study.loads import mean_load

#: By dimension, the sizes from which the peaks beside a defect are extrapolated, the most accurate first.
_SIZES = {1: ((16, 32, 64),), 2: ((8, 14, 24), (5, 8, 12), (3, 4, 6)), 3: ((4, 6, 8), (3, 4, 6), (2, 3, 4))}
#: By dimension, the sides of the realizations, the largest first; and the side of those on which meshes are compared.
_SAMPLED_N, _COMPARED_N = {1: (1024,), 2: (32, 16, 8, 4, 2), 3: (8, 6, 4, 3, 2)}, {1: 16, 2: 4, 3: 2}
#: The cells to sample at each eta: enough to see the rarest share ten times, or if that is cheap a hundred times.
_CELLS, _MANY_CELLS = 10_000, 100_000
_LEAST_SAMPLES = 8
#: The seconds that the defects' peaks, and the realizations at all eta, may take; and those that count as cheap.
_SECONDS, _CHEAP_SECONDS = 30.0, 3.0


def load_task_sets(
    data: RunData, media: Mapping[Level, Medium], seconds_of: Callable[[Sequence[TaskSet]], float]
) -> list[TaskSet]:
    """`seconds_of` gives the time that some task sets would add to the run."""
    if not data.study.loads:
        return []
    choice = _Choice(data, media, seconds_of)
    return [*(() if choice.is_image else choice.isolated()), *choice.sampled()]


class _Choice:
    def __init__(
        self, data: RunData, media: Mapping[Level, Medium], seconds_of: Callable[[Sequence[TaskSet]], float]
    ) -> None:
        self._data, self._medium, self._seconds_of = data, media["reference"], seconds_of
        self._levels = [level for level in media if level in {"reference", *data.level_meshes} - {"residual"}]
        self._d, self.is_image = data.mesh.dimension, isinstance(data.mesh, VoxelMesh)
        self._corners = Corners(data, self._medium)
        periodic = data.plan.periodic()
        shared = (field for field in fields(periodic) if field.name in IsolatedPeaks.__dataclass_fields__)
        self._common: dict[str, Any] = {field.name: getattr(periodic, field.name) for field in shared}
        self._common["loads"] = tuple(mean_load(load, data.frame_rows) for load in data.study.loads)

    def isolated(self) -> Iterator[TaskSet]:
        """The perfect lattice on each level; each defect at three sizes, and on each level at the least of them."""
        states = tuple(range(1 + len(self._data.study.defects)))
        pairs = tuple(sorted(set().union(*(Boundaries.of(self._medium, state).interfaces for state in states))))
        unbounded = tuple(self._corners.regions(state, pairs) for state in states)
        perfect = IsolatedPeaks(**self._common, states=states[:1], interfaces=pairs, unbounded=unbounded[:1])
        yield from self._on_levels(perfect)
        if states[1:]:
            defects = replace(perfect, states=states[1:], unbounded=unbounded[1:])
            options = [
                [*(replace(defects, N=N) for N in sizes), *self._on_levels(replace(defects, N=min(sizes[0], 4)))]
                for sizes in _SIZES[self._d]
            ]
            yield from self._first_within(options, _SECONDS)

    def sampled(self) -> Iterator[TaskSet]:
        """At each eta the realizations, or the one periodic cell; and a small mixture of the states on each level."""
        study, plan = self._data.study, self._data.plan
        etas = list(dict.fromkeys(study.eta if study.defects else ())) or [0.0]
        seed = study.monte_carlo.seed if study.monte_carlo else 0
        # With scatter, the realizations are repeated with the rule that is one order lower in every variable.
        rules = {0, len({one.variable for one in nodes_of(study).comparisons})}

        def samples(eta: float, N: int, count: int, search: bool, rule: int = 0) -> FieldSamples:
            keys: dict[str, Any] = self._common | plan.cells_at(eta, rule) | {"N": N, "unbounded": self._corners.phases}
            return FieldSamples(**keys, seed=seed, count=count, search=search, rule=rule)

        for eta in etas:
            yield from () if plan.is_random(eta) else self._on_levels(samples(eta, 1, 1, search=True))
        if random := list(filter(plan.is_random, etas)):
            mixture = samples(0.5 * any(random), 2 if self.is_image else _COMPARED_N[self._d], 1, search=True)
            kinds = len(mixture.weights)  # equally likely, so that a rare kind's phases occur too
            mixture = replace(mixture, weights=(1 / max(kinds, 1),) * kinds, seed=seed + 1)
            yield from [*self._on_levels(mixture), *[replace(mixture, search=False)] * (not self.is_image)]
            options = [
                [samples(eta, N, count, False, rule) for eta in random for rule in rules] for N, count in self._counts()
            ]
            many, *others = options
            seconds = _CHEAP_SECONDS if self.is_image else _SECONDS  # quantiles by volume need few cells
            yield from many if self._seconds_of(many) <= _CHEAP_SECONDS else self._first_within(others, seconds)

    def _counts(self) -> Iterator[tuple[int, int]]:
        """Sides and numbers of realizations, the best first. Those that the user asks for are always included."""
        study, d = self._data.study, self._d
        request = None if study.accuracy else study.monte_carlo
        sides, least = ([max(request.N)], request.samples) if request else (_SAMPLED_N[d], _LEAST_SAMPLES)
        for cells in (_CELLS if request else _MANY_CELLS, _CELLS, _CELLS // 3):
            yield sides[0], max(least, 2, math.ceil(cells / sides[0] ** d))
        yield from ((N, max(least, 2)) for N in sides)

    def _on_levels(self, task_set: IsolatedPeaks | FieldSamples) -> list[TaskSet]:
        return [replace(task_set, point=ExpansionPoint(level)) for level in self._levels]

    def _first_within(self, options: Sequence[Sequence[TaskSet]], seconds: float) -> Sequence[TaskSet]:
        """Or else the last. With an `accuracy`, each round may take a tenth of the budget at most."""
        seconds = min(seconds, (self._data.study.budget or math.inf) / 10)
        return next((one for one in options if self._seconds_of(one) <= seconds), options[-1])
