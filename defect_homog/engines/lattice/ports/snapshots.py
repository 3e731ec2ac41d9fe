"""Seeded arrangements on a small supercell, to train a basis on or to test it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.engines.lattice.arrangements import ArrangementSolver
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import TRAINING_N

#: Trials are solved to this share of the tolerance.
SOLVER_SHARE = 0.005
#: A sparse trial has this many defects. A1 and A2 sum errors over all cells, so there the error per defect counts...
SPARSE_DEFECTS = 2
#: ...and may be this many times that of a tensor.
PER_DEFECT = 5
#: Each load is judged against its own entry of T, or against this share of the largest.
WEAKEST_LOAD = 1e-2


@dataclass(frozen=True, eq=False)
class TrainingSet:
    states: Ints  #: (trials, N, ..., N)
    emphasis: Floats  #: (trials,), the factor on each one's relative error

    @classmethod
    def draw(cls, states: int, d: int, repeats: int, rng: np.random.Generator) -> Self:
        """In each repeat, a few defects in the lattice of each state, and as many mixtures of all states."""
        if states == 1:
            return cls(np.zeros((1, *(1,) * d), dtype=np.int8), np.ones(1))
        cells, count = TRAINING_N[d] ** d, repeats * states
        sparse = np.tile(np.arange(states)[:, None], (repeats, cells))
        for row in sparse:
            sites = rng.choice(cells, SPARSE_DEFECTS, replace=False)
            row[sites] = (row[sites] + rng.integers(1, states, SPARSE_DEFECTS)) % states
        drawn = np.vstack([sparse, rng.integers(0, states, (count, cells))])
        emphasis = np.repeat([max(1, cells / SPARSE_DEFECTS / PER_DEFECT), 1], count)
        return cls(drawn.reshape(-1, *(TRAINING_N[d],) * d), emphasis)

    def __len__(self) -> int:
        return len(self.states)

    def __add__(self, other: Self) -> Self:
        return type(self)(np.concatenate([self.states, other.states]), np.concatenate([self.emphasis, other.emphasis]))


@dataclass(frozen=True, eq=False)
class Snapshots:
    states: Ints
    tensors: Floats  #: (trials, loads, loads)
    #: (sides, trials, loads, N, ..., N, local). The second side, if the phases are not symmetric, is the adjoint.
    fields: Floats
    #: (trials, loads): turns a load's error in energy, summed over cells, into what counts against the tolerance
    weights: Floats

    def __getitem__(self, trials: slice | Mask) -> "Snapshots":
        return Snapshots(self.states[trials], self.tensors[trials], self.fields[:, trials], self.weights[trials])

    @property
    def weighted_fields(self) -> Floats:
        return self.fields * np.sqrt(self.weights).reshape(*self.weights.shape, *(1,) * (self.fields.ndim - 3))


def solve_snapshots(cell: CondensedCell, trials: TrainingSet, tolerance: float) -> Snapshots:
    count, N = len(cell.exact), trials.states.shape[1]
    uniform = np.full(count, 1 / count)
    solver = ArrangementSolver(cell, None, N, uniform, SOLVER_SHARE * tolerance, np.inf)
    tensors, fields = solver.solutions(trials.states)
    entries = np.einsum("tii->ti", tensors)
    entries = np.maximum(entries, np.maximum(WEAKEST_LOAD * entries.max(axis=1, keepdims=True), cell.negligible))
    return Snapshots(trials.states, tensors, fields, trials.emphasis[:, None] / entries / trials.states[0].size)
