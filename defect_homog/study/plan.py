"""Turn a study into the task sets that it asks for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from defect_homog.material.composite import kind_weights
from defect_homog.methods.coherent import COHERENT_SIZES
from defect_homog.methods.engine import Boundary
from defect_homog.methods.realizations import state_probabilities
from defect_homog.methods.task_sets import (
    REFERENCE,
    SWAPPED,
    Arrangement,
    Coherent,
    ExpansionPoint,
    Interactions,
    Level,
    Samples,
    TaskSet,
)
from defect_homog.study.auxiliary import AuxiliarySolves
from defect_homog.study.schema import Study

#: The discretization error hardly depends on N, so meshes are compared on this small supercell.
MESH_COMPARISON_N = 3
#: By dimension, the largest N at which the coherent cell gives Monte Carlo's bias. Beyond, that is scaled as N^-d.
_LARGEST_BIAS_N = {2: 24, 3: 8}


@dataclass(frozen=True)
class Plan:
    """The task sets of a study, in d dimensions."""

    study: Study
    d: int
    auxiliary: AuxiliarySolves | None = None
    has_periodic: bool = True  #: False for a mesh whose faces do not match

    @property
    def weights(self) -> tuple[float, ...]:
        return tuple(kind_weights(self.study).tolist())

    @property
    def expansion_points(self) -> list[ExpansionPoint]:
        """The expansion points that exist: eta = 0, and with one defect kind also eta = 1."""
        return [REFERENCE, SWAPPED] if len(self.weights) == 1 else [REFERENCE]

    @property
    def requested_points(self) -> list[ExpansionPoint]:
        """Those about which the study asks for an expansion."""
        request = self.study.expansion
        return self.expansion_points[: 1 + request.two_sided] if request else []

    @property
    def control_points(self) -> list[ExpansionPoint]:
        """Those whose expansions serve Monte Carlo as control variates."""
        return self.expansion_points if self.study.monte_carlo and self.study.monte_carlo.control_variates else []

    @property
    def has_coherent_cell(self) -> bool:
        """It needs the lattice engine, and one dimension has an exact formula instead."""
        return self.d in COHERENT_SIZES and self.has_periodic and self.study.solver.engine in ("auto", "lattice")

    def is_random(self, eta: float) -> bool:
        """Whether more than one state occurs at this defect rate."""
        return bool(np.count_nonzero(state_probabilities(eta, np.array(self.weights))) > 1)

    def periodic(self, point: ExpansionPoint = REFERENCE) -> Arrangement:
        return Arrangement(N=1, d=self.d, weights=self.weights, point=point)

    def pure_states(self, level: Level = "reference") -> list[Arrangement]:
        """The periodic material of each state."""
        if len(self.weights) == 1:
            return [self.periodic(ExpansionPoint(level, swapped)) for swapped in (False, True)]
        cell, kinds = self.periodic(ExpansionPoint(level)), range(1, 1 + len(self.weights))
        return [cell, *(replace(cell, defects=((0,) * self.d,), kinds=(kind,)) for kind in kinds)]

    def clusters(
        self, N: int, order: int, point: ExpansionPoint, boundary: Boundary = "periodic"
    ) -> list[Interactions]:
        """The interactions of single defects, of pairs and so on, up to clusters of `order` defects."""
        return [
            Interactions(N=N, d=self.d, weights=self.weights, point=point, boundary=boundary, size=size)
            for size in range(1, order + 1)
        ]

    def expansion(self, N: int, point: ExpansionPoint = REFERENCE) -> list[Interactions]:
        request = self.study.expansion
        return self.clusters(N, request.highest_order, point, request.boundary) if request else []

    def samples(self) -> list[Samples]:
        request = self.study.monte_carlo
        if request is None:
            return []
        common: dict[str, Any] = {"d": self.d, "weights": self.weights}
        return [
            Samples(N=N, eta=eta, seed=request.seed, count=request.samples, boundary=request.boundary, **common)
            for N in request.N
            for eta in self.study.eta
        ]

    def coherent(self, eta: float, N: int, levels: Iterable[Level]) -> list[Coherent]:
        """The coherent cell from the side N, one of COHERENT_SIZES. Beyond the first, also what its errors need."""
        sizes = [one for one in COHERENT_SIZES[self.d] if one <= N]
        first = Coherent(N=sizes[0], d=self.d, weights=self.weights, eta=eta)
        if len(sizes) == 1:
            return [first]
        sampled = (one.N for one in self.samples() if (one.eta, one.boundary) == (eta, "periodic"))
        return [
            *(replace(first, N=one) for one in (sizes[0], *sizes[-2:])),
            *(replace(first, point=ExpansionPoint(level)) for level in levels),
            *(replace(first, N=min(one, _LARGEST_BIAS_N[self.d]), infinite=False) for one in sampled),
        ]

    @property
    def coherent_sizes(self) -> dict[float, int]:
        """For each of the study's rates at which the coherent cell is planned with its errors, the largest side."""
        planned = sorted((one.N, one.eta) for one in self.task_sets() if isinstance(one, Coherent) and one.infinite)
        return {eta: N for N, eta in planned if eta in (self.study.eta or (0,)) and COHERENT_SIZES[self.d][0] < N}

    def supercells(self) -> list[Arrangement]:
        return [
            Arrangement(
                N=request.N,
                d=self.d,
                weights=self.weights,
                boundary=request.boundary,
                defects=request.defects,
                kinds=self.study.states_at_sites(i),
            )
            for i, request in enumerate(self.study.supercells)
        ]

    def asked(self) -> list[TaskSet]:
        """What the study itself asks for. A target standard error may later add samples."""
        return distinct(self._asked())

    def task_sets(self) -> list[TaskSet]:
        """What the study asks for, and the auxiliary solves."""
        return distinct([*self._asked(), *(self.auxiliary.task_sets if self.auxiliary else ())])

    def sizes(self, point: ExpansionPoint, size: int) -> list[int]:
        """Every N at which the interactions of periodic clusters of this size are planned."""
        wanted = (point, size, "periodic")
        clusters = (one for one in self.task_sets() if isinstance(one, Interactions))
        return sorted(one.N for one in clusters if (one.point, one.size, one.boundary) == wanted)

    def _asked(self) -> Iterator[TaskSet]:
        if self.has_periodic:
            yield self.periodic()
        for point in self.requested_points:
            assert self.study.expansion is not None
            yield self.periodic(point)
            yield from (one for N in self.study.expansion.N for one in self.expansion(N, point))
        for point in self.control_points:
            yield from (one for samples in self.samples() for one in self.clusters(samples.N, 2, point))
        yield from self.samples()
        yield from self.supercells()


def distinct(task_sets: Iterable[TaskSet]) -> list[TaskSet]:
    """Each key once, with its largest count."""
    longest: dict[str, TaskSet] = {}
    for one in task_sets:
        if one.key not in longest or one.count > longest[one.key].count:
            longest[one.key] = one
    return list(longest.values())
