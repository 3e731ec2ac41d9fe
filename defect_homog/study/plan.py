"""Turn a study into the task sets that it asks for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.material.composite import kind_weights
from defect_homog.material.scatter import nodes_of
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
    NeighbourPairs,
    Samples,
    TaskSet,
)
from defect_homog.study.auxiliary import AuxiliarySolves
from defect_homog.study.schema import Study

#: The discretization error hardly depends on N, so meshes are compared on this small supercell.
MESH_COMPARISON_N = 3
#: By dimension, the largest N at which the coherent cell gives Monte Carlo's finite-size bias.
#: For larger N, that bias is scaled as N^-d.
_LARGEST_BIAS_N = {2: 24, 3: 8}
#: With scatter, pairs of neighbours serve as control variates only if at most this many states occur.
_MAX_PAIRED_STATES = 64


@dataclass(frozen=True)
class Plan:
    """The task sets of a study, in d dimensions."""

    study: Study
    d: int
    auxiliary: AuxiliarySolves | None = None
    has_periodic: bool = True  #: see `RunData.has_periodic`

    @property
    def weights(self) -> tuple[float, ...]:
        """Given that a cell is a defect, the probability of each state 1, 2, ..."""
        return tuple((self.probabilities(1.0)[1:] if self.study.scatter else kind_weights(self.study)).tolist())

    def probabilities(self, eta: float, rule: int = 0) -> Floats:
        """The probability of each state.

        With scatter, `rule` 0 is the full quadrature rule; others have lower orders.
        """
        kinds = state_probabilities(eta, kind_weights(self.study))
        if not self.study.scatter:
            return kinds
        by_kind = nodes_of(self.study).probabilities[rule]
        return kinds @ by_kind if self.study.defects else by_kind[0]

    @property
    def expansion_points(self) -> list[ExpansionPoint]:
        """The expansion points that exist: eta = 0, and with one defect kind also eta = 1."""
        return [REFERENCE, SWAPPED] if len(self.weights) == 1 and not self.study.scatter else [REFERENCE]

    @property
    def requested_points(self) -> list[ExpansionPoint]:
        """The expansion points about which the study asks for an expansion."""
        request = self.study.expansion
        return self.expansion_points[: 1 + request.two_sided] if request else []

    @property
    def control_points(self) -> list[ExpansionPoint]:
        """The expansion points whose expansions serve Monte Carlo as control variates."""
        return self.expansion_points if self.study.monte_carlo and self.study.monte_carlo.control_variates else []

    def controls(self, N: int, point: ExpansionPoint = REFERENCE) -> list[Interactions]:
        """The control variates' task sets: single defects and pairs. With scatter, only cheap, neighbouring pairs."""
        if not self.study.scatter:
            return self.clusters(N, 2, point)
        states = tuple((1 + np.flatnonzero(self.probabilities(0.5)[1:])).tolist())
        pairs = NeighbourPairs(N=N, d=self.d, weights=self.weights, states=states)
        is_cheap = self.has_coherent_cell and self.study.cell.image is None and 0 < len(states) <= _MAX_PAIRED_STATES
        return [*self.clusters(N, 1, point), *[pairs] * (N > 1 and is_cheap)]

    @property
    def has_coherent_cell(self) -> bool:
        """Whether the coherent cell can be used. It needs the lattice engine, and 1D has an exact formula instead."""
        return self.d in COHERENT_SIZES and self.has_periodic and self.study.solver.engine in ("auto", "lattice")

    def is_random(self, eta: float) -> bool:
        """Whether more than one state occurs at this defect rate; with scatter, whether any state but 0 occurs."""
        probabilities = self.probabilities(eta)
        return bool(probabilities[1:].any() if self.study.scatter else np.count_nonzero(probabilities) > 1)

    def periodic(self, point: ExpansionPoint = REFERENCE) -> Arrangement:
        return Arrangement(N=1, d=self.d, weights=self.weights, point=point)

    def pure_states(self, level: Level = "reference") -> list[Arrangement]:
        """The periodic material of each state."""
        if SWAPPED in self.expansion_points:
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

    def cells_at(self, eta: float, rule: int = 0) -> dict[str, Any]:
        """The keyword arguments that tell a random task set the probabilities of the states."""
        mixture = tuple(self.probabilities(eta, rule).tolist()) if self.study.scatter else ()
        return {"d": self.d, "weights": self.weights, "eta": eta, "mixture": mixture}

    def samples(self) -> list[Samples]:
        request = self.study.monte_carlo
        if request is None:
            return []
        return [
            Samples(N=N, seed=request.seed, count=request.samples, boundary=request.boundary, **self.cells_at(eta))
            for N in request.N
            for eta in self.study.eta
        ]

    def coherent(self, eta: float, N: int, levels: Iterable[Level]) -> list[Coherent]:
        """The coherent cell's task sets for the side N, one of COHERENT_SIZES.

        Above the smallest N, they include those that estimate its errors: other sides, mesh levels and rules.
        """
        sizes = [one for one in COHERENT_SIZES[self.d] if one <= N]
        first = self.coherent_by_rule(eta)
        if len(sizes) == 1:
            return [first]
        sampled = (one.N for one in self.samples() if (one.eta, one.boundary) == (eta, "periodic"))
        return [
            *(replace(first, N=one) for one in (sizes[0], *sizes[-2:])),
            *(replace(first, point=ExpansionPoint(level)) for level in levels),
            *(replace(first, N=min(one, _LARGEST_BIAS_N[self.d]), infinite=False) for one in sampled),
            *(self.coherent_by_rule(eta, one.lower) for one in nodes_of(self.study).comparisons),
        ]

    def coherent_by_rule(self, eta: float, rule: int = 0) -> Coherent:
        """The coherent cell at its smallest N, which is used to compare meshes and quadrature rules."""
        return Coherent(N=COHERENT_SIZES[self.d][0], rule=rule, **self.cells_at(eta, rule))

    @property
    def coherent_sizes(self) -> dict[float, int]:
        """By eta, the largest N planned for the coherent cell; only where its errors are estimated too."""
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
        clusters = (one for one in self.task_sets() if type(one) is Interactions)
        return sorted(one.N for one in clusters if (one.point, one.size, one.boundary) == wanted)

    def _asked(self) -> Iterator[TaskSet]:
        if self.has_periodic:
            yield self.periodic()
        for point in self.requested_points:
            assert self.study.expansion is not None
            yield self.periodic(point)
            yield from (one for N in self.study.expansion.N for one in self.expansion(N, point))
        for point in self.control_points:
            yield from (one for samples in self.samples() for one in self.controls(samples.N, point))
        yield from self.samples()
        yield from self.supercells()


def distinct(task_sets: Iterable[TaskSet]) -> list[TaskSet]:
    """The task sets without repeats. Of those with the same key, the one with the most tensors is kept."""
    longest: dict[str, TaskSet] = {}
    for one in task_sets:
        if one.key not in longest or one.count > longest[one.key].count:
            longest[one.key] = one
    return list(longest.values())
