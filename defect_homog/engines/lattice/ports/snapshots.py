"""Seeded arrangements on a small supercell, and their solutions (snapshots), to train a basis or to test it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.engines.lattice.arrangements import ArrangementSolver
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import TRAINING_N, training_count

#: Snapshots are solved to this fraction of the tolerance.
SOLVER_SHARE = 0.005
#: A dilute arrangement has this many defects.
DILUTE_DEFECTS = 2
#: The coefficients A1 and A2 sum errors over all cells, so a dilute arrangement is judged by its error per defect,
#: which may be this many times the tolerance.
PER_DEFECT = 5
#: A load's error is relative to its diagonal entry of T, but at least to this fraction of the largest entry.
WEAKEST_LOAD = 1e-2


@dataclass(frozen=True, eq=False)
class TrainingSet:
    states: Ints  #: (arrangements, N, ..., N)
    emphasis: Floats  #: (arrangements,), the factor on each one's relative error

    @classmethod
    def draw(cls, states: int, d: int, repeats: int, rng: np.random.Generator) -> Self:
        """Draw `repeats` groups of arrangements. Half are one state with a few defects, and half mix all states."""
        cells, count = TRAINING_N[d] ** d, repeats * training_count(states)
        dilute = np.tile(np.arange(training_count(states))[:, None], (repeats, cells))
        for row in dilute:
            sites = rng.choice(cells, DILUTE_DEFECTS, replace=False)
            row[sites] = (row[sites] + rng.integers(1, states, DILUTE_DEFECTS)) % states
        drawn = np.vstack([dilute, rng.integers(0, states, (count, cells))])
        emphasis = np.repeat([max(1, cells / DILUTE_DEFECTS / PER_DEFECT), 1], count)
        return cls(drawn.reshape(-1, *(TRAINING_N[d],) * d), emphasis)

    def __len__(self) -> int:
        return len(self.states)

    def __add__(self, other: Self) -> Self:
        return type(self)(np.concatenate([self.states, other.states]), np.concatenate([self.emphasis, other.emphasis]))


@dataclass(frozen=True, eq=False)
class Snapshots:
    states: Ints  #: (arrangements, N, ..., N)
    tensors: Floats  #: (arrangements, loads, loads)
    #: (sides, arrangements, loads, N, ..., N, local dofs). Unsymmetric moduli have a second side, the adjoint solution.
    fields: Floats
    #: (arrangements, loads): the factor from a load's error in energy, summed over cells, to its relative error
    weights: Floats

    def __getitem__(self, which: slice | Mask) -> "Snapshots":
        return Snapshots(self.states[which], self.tensors[which], self.fields[:, which], self.weights[which])

    @property
    def weighted_fields(self) -> Floats:
        return self.fields * np.sqrt(self.weights).reshape(*self.weights.shape, *(1,) * (self.fields.ndim - 3))


def solve_snapshots(cell: CondensedCell, training: TrainingSet, tolerance: float) -> Snapshots:
    count, N = len(cell.exact), training.states.shape[1]
    uniform = np.full(count, 1 / count)
    solver = ArrangementSolver(cell, None, N, uniform, SOLVER_SHARE * tolerance, np.inf)
    tensors, fields = solver.solutions(training.states)
    entries = np.einsum("tii->ti", tensors)
    entries = np.maximum(entries, np.maximum(WEAKEST_LOAD * entries.max(axis=1, keepdims=True), cell.negligible))
    return Snapshots(training.states, tensors, fields, training.emphasis[:, None] / entries / training.states[0].size)
