"""The slab decomposition of a periodic grid: each rank owns consecutive planes of nodes along the first axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints

#: Planes are transformed in batches of about this many values, which stay in the cache from one step to the next.
BATCH = 2**16


@dataclass(frozen=True, eq=False)
class Slab:
    """One rank's planes. A *padded* field, (planes + 2, c, ny, nz), has a ghost plane before and after them."""

    shape: tuple[int, int, int]  #: of the whole grid, which has at least one plane for each rank
    components: int
    comm: MPI.Comm

    @cached_property
    def bounds(self) -> Ints:
        """(ranks + 1,): where each rank's planes begin."""
        return np.arange(self.comm.size + 1) * self.shape[0] // self.comm.size

    @cached_property
    def own(self) -> range:
        return range(*self.bounds[self.comm.rank : self.comm.rank + 2])

    def zeros(self, dtype: type, padded: bool = False) -> Floats:
        return np.zeros((len(self.own) + 2 * padded, self.components, *self.shape[1:]), dtype)

    def batches(self) -> Iterator[slice]:
        step = max(1, BATCH // (self.components * self.shape[1] * self.shape[2]))
        return (slice(first, first + step) for first in range(0, len(self.own), step))

    def pad(self, field: Floats) -> None:
        """Update the ghost planes of a padded field."""
        after, before = (self.comm.rank + 1) % self.comm.size, (self.comm.rank - 1) % self.comm.size
        self.comm.Sendrecv(field[-2], after, recvbuf=field[0], source=before)
        self.comm.Sendrecv(field[1], before, recvbuf=field[-1], source=after)

    def from_each[T: np.generic](self, values: np.typing.NDArray[T]) -> np.typing.NDArray[T]:
        """(ranks, ...): every rank's values."""
        gathered = np.empty((self.comm.size, *values.shape), values.dtype)
        self.comm.Allgather(values, gathered)
        return gathered

    def exchanged(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """Send parts[r] to rank r, and return what each rank sent to this one."""
        return self.comm.alltoall(parts) if self.comm.size > 1 else parts

    def total(self, values: Floats | float) -> Floats:
        """The sum over ranks. It is bitwise the same on all of them, so that they take the same branches."""
        return self.from_each(np.asarray(values, dtype=float)).sum(axis=0)

    def whole(self, planes: Floats, everywhere: bool = True) -> Floats:
        """(nx, ...) from each rank's own (planes, ...). Unless `everywhere`, it is empty on all ranks but the first."""
        if self.comm.size == 1:
            return planes
        gathered = np.empty((self.shape[0] * (everywhere or self.comm.rank == 0), *planes.shape[1:]), planes.dtype)
        gather = self.comm.Allgatherv if everywhere else self.comm.Gatherv
        gather(planes, (gathered, np.diff(self.bounds) * planes[0].size))
        return gathered
