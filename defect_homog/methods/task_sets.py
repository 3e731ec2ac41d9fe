"""Task sets: numbered lists of tensors to compute, such as the pairs at one N, or the samples at one N and eta.

Each tensor is identified by its set's key and its index, and depends on nothing else. That lets ranks, shards and
restarts share the work in any way and still agree. T(D) is the total flux or stress of a supercell with the defects D.
"""

import hashlib
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.clusters import Clusters, cluster_count, list_clusters, neighbour_offsets
from defect_homog.methods.coherent import CoherentTerms
from defect_homog.methods.engine import Boundary, CoherentEngine, Engine
from defect_homog.methods.realizations import arrangement, realization, scattered_realization, state_probabilities

#: The mesh levels: "reference" is the study's own mesh, and the others serve to estimate its error.
type Level = Literal["coarser", "reference", "refined", "finest"]
LEVELS: tuple[Level, ...] = get_args(Level.__value__)


class ExpansionPoint(NamedTuple):
    """The periodic material about which one expands, on one mesh level: that of eta = 0, or if `swapped` of eta = 1."""

    level: Level = "reference"
    swapped: bool = False

    def __str__(self) -> str:
        return f"{self.level}-swapped".removeprefix("reference-") if self.swapped else self.level


REFERENCE, SWAPPED = ExpansionPoint(), ExpansionPoint(swapped=True)


@dataclass(frozen=True, kw_only=True)
class _TaskSet:
    N: int
    d: int
    weights: tuple[float, ...]
    boundary: Boundary = "periodic"
    point: ExpansionPoint = REFERENCE

    @property
    def cells(self) -> int:
        return self.N**self.d

    @property
    def _prefix(self) -> str:
        return f"{self.point}/{self.boundary}/N={self.N}"


@dataclass(frozen=True, kw_only=True)
class Arrangement(_TaskSet):
    """The tensor T(D) / N^d of one given supercell."""

    defects: tuple[tuple[int, ...], ...] = ()
    kinds: tuple[int, ...] = ()  #: the state at each of these sites, unless all are 1
    count = 1

    @property
    def key(self) -> str:
        sites = zip(self.defects, self.kinds, strict=True) if set(self.kinds) - {1} else self.defects
        name = hashlib.sha256(repr(sorted(sites)).encode()).hexdigest()[:16] if self.defects else "none"
        return f"{self._prefix}/defects={name}"

    @property
    def label(self) -> str:
        return f"supercell, N = {self.N}" if self.defects or self.N > 1 else "periodic cell"

    def states(self) -> Ints:
        return arrangement(self.N, self.d, self.defects, self.kinds)

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        states = self.states()
        return engine.tensors(states[None], np.bincount(states.ravel(), minlength=1 + len(self.weights)) / states.size)


@dataclass(frozen=True, kw_only=True)
class Interactions(_TaskSet):
    """The interactions of all clusters of `size` defects, which give the coefficient of eta^size."""

    size: int

    @property
    def count(self) -> int:
        return cluster_count(self.N, self.d, self.size, len(self.weights))

    @property
    def key(self) -> str:
        return f"{self._prefix}/clusters={self.size}"

    @property
    def label(self) -> str:
        return f"A{self.size}, N = {self.N}"

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        clusters = list_clusters(self.N, self.d, self.size, len(self.weights), indices)
        return engine.interactions(self.N, clusters).astype(float)  # an engine may work in extended precision


@dataclass(frozen=True, kw_only=True)
class NeighbourPairs(Interactions):
    """The interactions of neighbouring cells alone, among some of the states. The offset varies slowest."""

    size: int = 2
    states: tuple[int, ...]  #: without state 0

    @property
    def count(self) -> int:
        return len(neighbour_offsets(self.d)) * len(self.states) ** 2

    @property
    def key(self) -> str:
        return f"{self._prefix}/neighbours"

    @property
    def label(self) -> str:
        return f"neighbouring cells, N = {self.N}"

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        offsets, n = neighbour_offsets(self.d) % self.N, len(self.states)
        offset, *members = np.unravel_index(indices, (len(offsets), n, n))
        clusters = Clusters(np.stack([0 * offsets, offsets], axis=1)[offset], np.take(self.states, members).T)
        return engine.interactions(self.N, clusters).astype(float)


@dataclass(frozen=True, kw_only=True)
class _OfRandomCells(_TaskSet):
    eta: float
    mixture: tuple[float, ...] = ()  #: with scatter, the probability of each state

    @property
    def probabilities(self) -> Floats:
        return np.array(self.mixture) if self.mixture else state_probabilities(self.eta, np.array(self.weights))


@dataclass(frozen=True, kw_only=True)
class Samples(_OfRandomCells):
    """T(D) / N^d for the first `count` realizations."""

    seed: int
    count: int

    @property
    def key(self) -> str:
        return f"{self._prefix}/eta={self.eta!r}"

    @property
    def label(self) -> str:
        return f"Monte Carlo, N = {self.N}, eta = {self.eta:g}"

    @property
    def expected_mixed(self) -> float:
        """How many of the realizations are expected to hold a cell that is not in the most likely state."""
        return float(self.count * (1 - self.probabilities.max() ** self.cells))

    def states(self, index: int) -> Ints:
        if self.mixture:
            return scattered_realization(self.seed, self.N, self.d, index, self.probabilities)
        return realization(self.seed, self.N, self.d, index, self.eta, np.array(self.weights))

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        return engine.tensors(np.array([self.states(index) for index in indices]), self.probabilities)


@dataclass(frozen=True, kw_only=True)
class Coherent(_OfRandomCells):
    """The terms of the series about the coherent cell, in the order of CoherentTerms. One solve gives them all."""

    infinite: bool = True  #: whether they are extrapolated from this supercell to the infinite lattice
    rule: int = 0  #: with scatter, the quadrature rule that `mixture` is of; those after the first are of lower order
    count = len(CoherentTerms._fields)

    @property
    def key(self) -> str:
        return f"{self._prefix}/coherent{'-limit' * self.infinite}{f'-rule{self.rule}' * bool(self.rule)}={self.eta!r}"

    @property
    def label(self) -> str:
        return f"coherent cell, N = {self.N}, eta = {self.eta:g}"

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, CoherentEngine)
        return engine.coherent_terms(self.N, self.infinite, self.probabilities)[indices]


type TaskSet = Arrangement | Interactions | Samples | Coherent
