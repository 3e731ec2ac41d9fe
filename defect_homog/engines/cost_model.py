"""The interface of an engine's cost model: what the engine can solve and at what cost, known before it is loaded.

Seconds are those of one core of the machine in docs/performance.md. Only their ratios pick the engine.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from defect_homog.methods.engine import Boundary, Engine
from defect_homog.methods.task_sets import TaskSet

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class Cost:
    """The cost of one task set on one engine."""

    engine: str
    unknowns: int  #: of one supercell, as the engine sees it
    setup: float  #: seconds, once on each rank that takes part
    per_tensor: float  #: seconds
    batch: int  #: the number of tensors that are computed and checkpointed together
    memory: float  #: bytes for one solve
    distributed: bool = False  #: whether ranks can share one solve; if not, more ranks only provide more memory
    fits_indices: bool = True  #: False if the problem is too large for the solver's 32-bit indices

    def seconds(self, count: int) -> float:
        return self.setup + self.per_tensor * count


class CostModel(Protocol):
    """The cost estimates of one engine for one medium, with the study's [solver] settings."""

    @property
    def setup_seconds(self) -> float:
        """The seconds that are spent once, however many task sets the engine then solves."""

    def cost(self, task_set: TaskSet, memory: float) -> Cost | None:
        """The cost with `memory` bytes per rank, or None if the engine cannot solve the task set."""

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        """Load the engine. `memory` is that of all ranks in `comm`."""


@runtime_checkable
class SharesSetUp(Protocol):
    """A cost model whose engines, one on each rank, have a common set-up that the ranks can compute together."""

    def share_set_up(self, task_sets: Sequence[TaskSet], comm: "MPI.Intracomm", memory: float) -> None:
        """Compute that set-up collectively for these task sets, with `memory` bytes per rank."""
