"""The interface of the engine that solves the realizations of a [packing].

A realization is identified by its number of particles and its index. `probabilities` are those of a particle's states.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from defect_homog.base.arrays import Floats
from defect_homog.methods.loads import MeanLoad, PhaseStatistics


@runtime_checkable
class PackingEngine(Protocol):
    def meshed_tensor(self, index: int, probabilities: Floats) -> Floats:
        """The tensor (loads, loads) of a realization with the study's number of particles, on its mesh."""

    def imaged_tensor(self, count: int, voxels: int, index: int, probabilities: Floats) -> Floats:
        """The tensor of a coarse image of a realization of `count` particles, with so many voxels along each side."""

    def statistics(self, index: int, probabilities: Floats, loads: Sequence[MeanLoad]) -> list[list[PhaseStatistics]]:
        """By load and by phase, of the meshed realization. Each particle, with its surroundings, counts as one cell."""
