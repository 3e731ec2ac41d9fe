"""Compute cluster interactions by brute force, with one solve of the whole supercell for each cluster."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.clusters import Clusters, inclusion_exclusion

type Defects = tuple[tuple[int, ...], ...]  #: (state, *site) for each defect


def cluster_tolerance(tolerance: float, cells: int) -> float:
    """The tolerance of each solve: tighter, since the pairs' sum has N^d differences of totals of size N^d."""
    return max(tolerance / cells**2, 1e-16)


@dataclass
class WholeSupercells:
    """Clusters that are translates of each other are solved once, with one defect in the middle of the supercell."""

    N: int
    d: int
    tensor: Callable[[Ints], Floats]  #: gives the effective tensor of one arrangement
    _totals: dict[Defects, Floats] = field(default_factory=dict)

    def interactions(self, clusters: Clusters) -> Floats:
        return inclusion_exclusion(self._excess, clusters)

    def _excess(self, clusters: Clusters) -> Floats:
        centred = map(self._centred, clusters.states, clusters.sites)
        return np.array([self._total(defects) for defects in centred]) - self._total(())

    def _centred(self, states: Ints, sites: Ints) -> Defects:
        translates = (np.column_stack([states, (sites - site + self.N // 2) % self.N]) for site in sites)
        return min(tuple(sorted(map(tuple, rows.tolist()))) for rows in translates)

    def _total(self, defects: Defects) -> Floats:
        if defects not in self._totals:
            states = np.zeros((self.N,) * self.d, dtype=np.int16)
            for state, *site in defects:
                states[*site] = state
            self._totals[defects] = states.size * self.tensor(states)
        return self._totals[defects]
