"""What one series costs on one engine."""

from dataclasses import dataclass
from typing import Literal

type EngineName = Literal["lattice", "fem"]


@dataclass(frozen=True)
class Cost:
    engine: EngineName
    unknowns: int  #: of one supercell, as the engine sees it
    setup: float  #: seconds, once on each rank that takes part
    each: float  #: seconds per tensor
    batch: int  #: tensors computed, and checkpointed, together
    memory: float  #: bytes for one solve

    def seconds(self, count: int) -> float:
        return self.setup + self.each * count
