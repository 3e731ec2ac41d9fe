"""A study is a few series of tensors. Each tensor has a key and an index, and depends on nothing else.

That is what lets ranks, shards and restarts share the work in any way and still agree.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.material.cell import kind_weights
from defect_homog.methods.clusters import cluster_count, list_clusters
from defect_homog.methods.engine import Boundary, Engine
from defect_homog.methods.realizations import arrangement, realization, state_probabilities
from defect_homog.study.schema import Study

#: The material as given; with the reference and the defect swapped; or on the refined mesh.
type View = Literal["reference", "swapped", "refined"]

#: The discretization error hardly depends on N, so the two meshes are compared on this small supercell.
REFINEMENT_N = 3


@dataclass(frozen=True, kw_only=True)
class _Series:
    N: int
    d: int
    weights: tuple[float, ...]
    boundary: Boundary = "periodic"
    view: View = "reference"

    @property
    def cells(self) -> int:
        return self.N**self.d

    @property
    def _prefix(self) -> str:
        return f"{self.view}/{self.boundary}/N={self.N}"


@dataclass(frozen=True, kw_only=True)
class Arrangement(_Series):
    """One tensor, T(D) / N^d."""

    defects: tuple[tuple[int, ...], ...] = ()
    count = 1

    @property
    def key(self) -> str:
        name = hashlib.sha256(repr(sorted(self.defects)).encode()).hexdigest()[:16] if self.defects else "none"
        return f"{self._prefix}/defects={name}"

    @property
    def label(self) -> str:
        return f"supercell, N = {self.N}" if self.defects or self.N > 1 else "periodic cell"

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        states = arrangement(self.N, self.d, self.defects)
        return engine.tensors(states[None], np.bincount(states.ravel(), minlength=1 + len(self.weights)) / states.size)


@dataclass(frozen=True, kw_only=True)
class Interactions(_Series):
    """The interaction of every cluster of `size` defects."""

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
        return engine.interactions(self.N, list_clusters(self.N, self.d, self.size, len(self.weights), indices))


@dataclass(frozen=True, kw_only=True)
class Samples(_Series):
    """T(D) / N^d for the first `count` realizations."""

    eta: float
    seed: int
    count: int

    @property
    def key(self) -> str:
        return f"{self._prefix}/eta={self.eta!r}"

    @property
    def label(self) -> str:
        return f"Monte Carlo, N = {self.N}, eta = {self.eta:g}"

    @property
    def probabilities(self) -> Floats:
        return state_probabilities(self.eta, np.array(self.weights))

    def states(self, index: int) -> Ints:
        return realization(self.seed, self.N, self.d, index, self.eta, np.array(self.weights))

    def compute(self, engine: Engine, indices: Ints) -> Floats:
        return engine.tensors(np.array([self.states(index) for index in indices]), self.probabilities)


type Series = Arrangement | Interactions | Samples


@dataclass(frozen=True)
class Plan:
    """The series that a study asks for, in d dimensions."""

    study: Study
    d: int

    @property
    def weights(self) -> tuple[float, ...]:
        return tuple(kind_weights(self.study).tolist())

    def periodic(self, view: View = "reference") -> Arrangement:
        return Arrangement(N=1, d=self.d, weights=self.weights, view=view)

    def clusters(self, N: int, order: int, view: View, boundary: Boundary = "periodic") -> list[Interactions]:
        return [
            Interactions(N=N, d=self.d, weights=self.weights, view=view, boundary=boundary, size=size)
            for size in range(1, order + 1)
        ]

    def expansion(self, N: int, view: View = "reference") -> list[Interactions]:
        request = self.study.expansion
        return self.clusters(N, request.highest_order, view, request.boundary) if request else []

    def refinement(self, view: View) -> list[Interactions]:
        return self.clusters(REFINEMENT_N, 2 if self.study.defects and self.study.eta else 0, view)

    @property
    def control_views(self) -> list[View]:
        if not (self.study.monte_carlo and self.study.monte_carlo.control_variates):
            return []
        return ["reference", "swapped"] if len(self.weights) == 1 else ["reference"]

    def samples(self) -> list[Samples]:
        request = self.study.monte_carlo
        if request is None:
            return []
        return [
            Samples(
                N=N,
                d=self.d,
                weights=self.weights,
                boundary=request.boundary,
                eta=eta,
                seed=request.seed,
                count=request.samples,
            )
            for N in request.N
            for eta in self.study.eta
        ]

    def supercells(self) -> list[Arrangement]:
        return [
            Arrangement(N=request.N, d=self.d, weights=self.weights, boundary=request.boundary, defects=request.defects)
            for request in self.study.supercells
        ]

    def series(self) -> list[Series]:
        """Everything, once. A target standard error may later lengthen the samples."""
        return list({series.key: series for series in self._all()}.values())

    def _all(self) -> Iterator[Series]:
        study = self.study
        yield self.periodic()
        if study.expansion:
            views: list[View] = ["reference", "swapped"] if study.expansion.two_sided else ["reference"]
            for view in views:
                yield self.periodic(view)
                yield from (series for N in study.expansion.N for series in self.expansion(N, view))
        for view in self.control_views:
            yield from (series for samples in self.samples() for series in self.clusters(samples.N, 2, view))
        if study.mesh.estimate_error:
            yield self.periodic("refined")
            yield from self.refinement("reference") + self.refinement("refined")
        yield from self.samples()
        yield from self.supercells()
