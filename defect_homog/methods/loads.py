"""A load on the material, and the interface of an engine that gives the fields under it.

A *region* is a phase or the interface between two phases. Regions are numbered with the phases first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError

#: Sorted peaks are stored at ranks that grow by this factor, since a million cells' would fill the result file.
RANK_RATIO = 1.04
#: The rows of a probed field; see physics/measures.py.
FIELD_ROWS = 6
#: A stress counts as borne if the tensor reproduces it to this relative error, without its singular values below this.
_BORNE, _SINGULAR = 1e-6, 1e-12

type Pair = tuple[int, int]  #: the phases on the two sides of an interface, the lower number first


@dataclass(frozen=True)
class MeanLoad:
    components: tuple[float, ...]
    is_stress: bool  #: whether they are those of a stress or flux, and not of a strain or gradient
    temperature: float = 0.0

    def mean_strain(self, tensor: Floats, strain_unit: float) -> Floats:
        """(loads,): the factor on each unit load, for a material with this tensor. See Medium for the thermal one."""
        size, given = len(self.components), np.array(self.components)
        thermal = np.array([self.temperature * strain_unit] if strain_unit else [])
        if not self.is_stress:
            return np.r_[given, thermal]
        stress = given - tensor[:size, size:] @ thermal
        strain = np.linalg.lstsq(tensor[:size, :size], stress, rcond=_SINGULAR)[0]
        if np.abs(tensor[:size, :size] @ strain - stress).max() > _BORNE * np.abs(stress).max():
            raise ComputationError(
                "loads: a sample is cut through, and cannot bear this mean stress or flux; give the mean strain or "
                "gradient instead"
            )
        return np.r_[strain, thermal]


class PhaseStatistics(NamedTuple):
    """What is kept of one phase of one supercell under one load. Further axes, such as the samples', come first.

    The *items* are the cells, each with its own peak; or in an image the voxels, each with its mean.
    """

    items: Floats  #: how many hold the phase, and have a bounded peak
    volume: Floats  #: the phase's share of the supercell
    integral: Floats  #: (rows,): of the probed field over the phase, per unit volume of the supercell
    squares: Floats  #: (rows,): the same of its square
    levels: Floats  #: (measures, ranks): the items' values in falling order, at `stored_ranks`

    @classmethod
    def of(cls, moments: Floats, values: Floats, items: int) -> "PhaseStatistics":
        """From the volume and the two integrals in a row, and the values (measures, count)."""
        count, ranks = values.shape[1], stored_ranks(items)
        levels = np.sort(values)[:, count - np.minimum(ranks, count)] if count else np.zeros((len(values), len(ranks)))
        integral, squares = moments[1:].reshape(2, -1)
        return cls(np.array(float(count)), moments[0], integral, squares, levels)

    def packed(self) -> Floats:
        return np.concatenate([np.ravel(part) for part in self])

    @classmethod
    def unpacked(cls, rows: Floats, measures: int) -> "PhaseStatistics":
        count, volume, integral, squares, levels = np.split(rows, np.cumsum([1, 1, FIELD_ROWS, FIELD_ROWS]), axis=-1)
        return cls(count[..., 0], volume[..., 0], integral, squares, levels.reshape(*rows.shape[:-1], measures, -1))


def stored_ranks(items: int) -> Ints:
    """From 1, for the highest value, to `items`."""
    steps = np.arange(np.log(items) / np.log(RANK_RATIO) + 1)
    return np.unique(np.minimum(np.rint(RANK_RATIO**steps), items).astype(np.int64))


class SolvedSupercell(Protocol):
    """The fields of one periodic supercell under all unit loads."""

    def peaks(self, load: MeanLoad, interfaces: Sequence[Pair]) -> Floats:
        """(regions, measures, 3 + d): 1 if it exists; the peak; the jump between elements there; and the place."""

    def statistics(self, load: MeanLoad, unbounded: Sequence[Sequence[int]], search: bool) -> list[PhaseStatistics]:
        """Of each phase. `unbounded` lists by state the phases that have no peak.

        Peaks are taken at fixed probe points, unless they are to be `search`ed for between those too.
        """


@runtime_checkable
class FieldEngine(Protocol):
    def solved(self, states: Ints, probabilities: Floats, tightening: float) -> Iterator[SolvedSupercell]:
        """For arrangements as in `Engine.tensors`, with the tolerance divided by `tightening`."""
