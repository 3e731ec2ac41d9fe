"""Task sets: numbered lists of tensors to compute, such as the pairs at one N, or the samples at one N and eta.

Each tensor is identified by its set's key and its index, and depends on nothing else. That lets ranks, shards and
restarts share the work in any way and still agree. T(D) is the total flux or stress of a supercell with the defects D.
"""

import hashlib
from dataclasses import astuple, dataclass, fields
from typing import Literal, NamedTuple, get_args

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.clusters import Clusters, cluster_count, list_clusters, neighbour_offsets
from defect_homog.methods.coherent import CoherentTerms
from defect_homog.methods.engine import Boundary, CoherentEngine, Engine
from defect_homog.methods.loads import FieldEngine, MeanLoad, Pair
from defect_homog.methods.packings import PackingEngine
from defect_homog.methods.realizations import arrangement, realization, scattered_realization, state_probabilities

#: The mesh levels: "reference" is the study's own mesh, and the others serve to estimate its error. "residual" is
#: an image's own voxels again, on which the tensors of "refined" are estimated from the residual.
type Level = Literal["coarsest", "coarser", "reference", "residual", "refined", "finest"]
LEVELS: tuple[Level, ...] = get_args(Level.__value__)
#: Where a few cells' peaks are wanted, the iteration's error in the whole supercell is this far below the tolerance.
_TIGHTENING = 10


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

    @property
    def order(self) -> int:
        """The size of the largest clusters. Meshes and quadrature rules are compared without the triples."""
        return 3 if self.point == REFERENCE and not self.rule else 2

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, CoherentEngine)
        return engine.coherent_terms(self.N, self.infinite, self.probabilities, self.order)[indices]


@dataclass(frozen=True, kw_only=True)
class Loaded(_TaskSet):
    """A task set of a study's [[loads]]. In place of a tensor, each item is an array with one row for each load."""

    loads: tuple[MeanLoad, ...]

    @property
    def _prefix(self) -> str:
        name = hashlib.sha256(repr([astuple(load) for load in self.loads]).encode()).hexdigest()[:16]
        return f"{super()._prefix}/loads={name}"


@dataclass(frozen=True, kw_only=True)
class IsolatedPeaks(Loaded):
    """For each of some states, `SolvedSupercell.peaks` of the perfect lattice with one cell in that state."""

    states: tuple[int, ...]
    interfaces: tuple[Pair, ...]
    unbounded: tuple[tuple[int, ...], ...]  #: for each of the states, the regions that have no peak

    @property
    def count(self) -> int:
        return len(self.states)

    @property
    def key(self) -> str:
        return f"{self._prefix}/peaks"

    @property
    def label(self) -> str:
        return f"peaks beside a defect, N = {self.N}" if self.N > 1 else "peaks of the perfect lattice"

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, FieldEngine)
        found = []
        for index in indices:
            states = arrangement(self.N, self.d, ((0,) * self.d,), (self.states[index],))
            shares = np.bincount(states.ravel(), minlength=1 + len(self.weights)) / states.size
            (solved,) = engine.solved(states[None], shares, _TIGHTENING * self.cells)
            found.append([solved.peaks(load, self.interfaces) for load in self.loads])
        return np.array(found)


@dataclass(frozen=True, kw_only=True)
class FieldSamples(Loaded, _OfRandomCells):
    """For each realization of Monte Carlo, the packed `PhaseStatistics` of each phase."""

    seed: int
    count: int
    unbounded: tuple[tuple[int, ...], ...]  #: for each state, the phases that have no peak
    search: bool = False  #: whether peaks are also searched for between the probe points
    rule: int = 0  #: as in Coherent

    @property
    def key(self) -> str:
        variant = ",searched" * self.search + f",rule={self.rule}" * bool(self.rule)
        return f"{self._prefix}/eta={self.eta!r},seed={self.seed}{variant}"

    @property
    def label(self) -> str:
        return f"peaks of realizations, N = {self.N}, eta = {self.eta:g}"

    @property
    def samples(self) -> Samples:
        return Samples(**{field.name: getattr(self, field.name) for field in fields(Samples)})

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, FieldEngine)
        samples, found = self.samples, []
        states = np.array([samples.states(index) for index in indices])
        for solved in engine.solved(states, self.probabilities, _TIGHTENING * self.cells if self.search else 1):
            by_load = (solved.statistics(load, self.unbounded, self.search) for load in self.loads)
            found.append([[one.packed() for one in by_phase] for by_phase in by_load])
        return np.array(found)


@dataclass(frozen=True, kw_only=True)
class _OfPackings(_OfRandomCells):
    """The first `count` realizations of a [packing]. Here N is their number of particles, each of which has a state."""

    count: int

    @property
    def cells(self) -> int:
        return self.N

    @property
    def _prefix(self) -> str:
        return f"{self.point}/packing/particles={self.N}"

    def _label(self, noun: str) -> str:
        return f"{noun} of {self.N} particles" + f", eta = {self.eta:g}" * bool(self.weights)


@dataclass(frozen=True, kw_only=True)
class MeshedPackings(_OfPackings):
    """Their tensors, each from a mesh of its own."""

    @property
    def key(self) -> str:
        return f"{self._prefix}/eta={self.eta!r}"

    @property
    def label(self) -> str:
        return self._label("packings")

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, PackingEngine)
        return np.array([engine.meshed_tensor(index, self.probabilities) for index in indices])


@dataclass(frozen=True, kw_only=True)
class ImagedPackings(_OfPackings):
    """The tensors of coarse images of them, which serve as control variates."""

    voxels: int  #: along each side

    @property
    def key(self) -> str:
        return f"{self._prefix}/voxels={self.voxels},eta={self.eta!r}"

    @property
    def label(self) -> str:
        return self._label("images")

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, PackingEngine)
        return np.array([engine.imaged_tensor(self.N, self.voxels, index, self.probabilities) for index in indices])


@dataclass(frozen=True, kw_only=True)
class PackingFields(FieldSamples, _OfPackings):
    """As FieldSamples, where a particle and its surroundings take the place of a cell. No peak is unbounded."""

    @property
    def label(self) -> str:
        return self._label("peaks in packings")

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        assert isinstance(engine, PackingEngine)
        found = (engine.statistics(index, self.probabilities, self.loads) for index in indices)
        return np.array([[[one.packed() for one in by_phase] for by_phase in by_load] for by_load in found])


type TaskSet = (
    Arrangement | Interactions | Samples | Coherent | IsolatedPeaks | FieldSamples | MeshedPackings | ImagedPackings
)
