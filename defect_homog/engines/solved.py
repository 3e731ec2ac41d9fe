"""The peaks and the statistics of a solved supercell under a load: cell by cell, or for an image voxel by voxel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.medium import Medium
from defect_homog.engines.probes import Extension, StateProbes
from defect_homog.engines.recovery import field_matrix
from defect_homog.engines.voxel.image_fields import VOXELS_PER_BATCH, ImageFields
from defect_homog.methods.loads import FIELD_ROWS, MeanLoad, Pair, PhaseStatistics

#: For each region and measure, the search covers this many of the cells that are highest at the probe points.
_SEARCHED_CELLS = 2
#: States keep their probes until their matrices take this many bytes.
_KEPT_BYTES = 1e9


class Probes:
    """The probes of each state, made when they are first needed."""

    def __init__(self, medium: Medium, extension_of: Callable[[int], Extension]) -> None:
        self.medium, self._extension_of = medium, extension_of
        self._kept: dict[int, StateProbes] = {}

    def of(self, state: int) -> StateProbes:
        probes = self._kept.get(state) or StateProbes(self.medium, state, self._extension_of(state))
        if sum(one.bytes for one in self._kept.values()) < _KEPT_BYTES:
            self._kept[state] = probes
        return probes


@dataclass(frozen=True, eq=False)
class SolvedCells:
    """A SolvedSupercell of shapes or a mesh file."""

    probes: Probes
    states: Ints  #: (N, ..., N)
    tensor: Floats
    #: From a mean strain (loads,) to a function that gives the coordinates (cells, n) of some cells of one state.
    coordinates: Callable[[Floats], Callable[[Ints], Floats]]

    def peaks(self, load: MeanLoad, interfaces: Sequence[Pair]) -> Floats:
        N, found = len(self.states), []
        for state, cells, coordinates in self._by_state(load):
            probes, highest = self.probes.of(state), np.arange(len(cells))
            if len(cells) > _SEARCHED_CELLS:
                values = probes.highest_probes(coordinates, interfaces)
                highest = np.unique(np.argsort(-values, axis=0, kind="stable")[:_SEARCHED_CELLS])
            found.append(probes.peaks(coordinates[highest], interfaces))
            sites = (np.column_stack(np.unravel_index(cells[highest], self.states.shape)) + N // 2) % N - N // 2
            found[-1][..., 2:] += (sites @ self.probes.medium.mesh.lattice)[:, None, None]
        every = np.concatenate(found)
        best = np.take_along_axis(every, every[..., :1].argmax(axis=0)[None], axis=0)[0]
        exists = np.isfinite(best[..., :1])
        return np.concatenate([exists, np.where(exists, best, 0)], axis=2)

    def statistics(self, load: MeanLoad, unbounded: Sequence[Sequence[int]], search: bool) -> list[PhaseStatistics]:
        by_state, moments = [], np.zeros(())
        for state, _, coordinates in self._by_state(load):
            probes = self.probes.of(state)
            by_state.append(probes.peaks(coordinates)[..., 0] if search else probes.highest_probes(coordinates))
            by_state[-1][:, list(unbounded[state])] = -np.inf
            moments = moments + probes.integrals(coordinates)
        return _by_phase(moments / self.states.size, np.concatenate(by_state))

    def statistics_of_parts(self, load: MeanLoad, parts: Ints) -> list[PhaseStatistics]:
        """Of a single cell, whose elements are in these parts (elements,). Each part has a peak of its own."""
        ((state, _, coordinates),) = self._by_state(load)
        probes = self.probes.of(state)
        return _by_phase(probes.integrals(coordinates), probes.highest_by_part(coordinates, parts))

    def _by_state(self, load: MeanLoad) -> Iterator[tuple[int, Ints, Floats]]:
        of_cells = self.coordinates(load.mean_strain(self.tensor, self.probes.medium.strain_unit))
        for state in np.unique(self.states).tolist():
            cells = np.flatnonzero(self.states == state)
            yield state, cells, of_cells(cells)


@dataclass(frozen=True, eq=False)
class SolvedImage:
    """A SolvedSupercell of an image. Its staircase has no peak, so only the voxels' means count."""

    medium: Medium
    fields: ImageFields

    def peaks(self, load: MeanLoad, interfaces: Sequence[Pair]) -> Floats:
        raise TypeError("an image has no peaks")

    def statistics(self, load: MeanLoad, unbounded: Sequence[Sequence[int]], search: bool) -> list[PhaseStatistics]:
        medium, voxels = self.medium, int(np.prod(self.fields.shape))
        factors, count = image_factors(medium, self.fields, load), len(medium.mesh.phase_names)
        moments, values = np.zeros((count, 1 + 2 * FIELD_ROWS)), [list[Floats]() for _ in range(count)]
        for phases, by_load in _batches(self.fields):
            field = by_load @ factors
            for phase in range(count):
                own = field[:, phases == phase]
                moments[phase] += np.r_[own.shape[1], own.sum(axis=1), (own**2).sum(axis=1)] / voxels
                values[phase].append(np.array(medium.physics.measures.of(own)))
        return [PhaseStatistics.of(sums, np.hstack(own), voxels) for sums, own in zip(moments, values, strict=True)]


def image_factors(medium: Medium, fields: ImageFields, load: MeanLoad) -> Floats:
    """(loads,): the load as a sum of the fields' unit loads, of which the thermal one is one degree."""
    tensor = fields.tensor
    if load.is_stress and medium.strain_unit:  # that tensor lacks the thermal stress
        means = np.sum([by_load.sum(axis=1) for _, by_load in _batches(fields)], axis=0) / np.prod(fields.shape)
        tensor = field_matrix(medium.physics, len(tensor))[:, len(tensor) :].T @ means
    return load.mean_strain(tensor, float(medium.strain_unit > 0))


def _by_phase(moments: Floats, peaks: Floats) -> list[PhaseStatistics]:
    """From the peaks (items, phases, measures), which are -inf where an item has none."""
    return [
        PhaseStatistics.of(sums, own[np.isfinite(own[:, 0])].T, len(peaks))
        for sums, own in zip(moments, peaks.swapaxes(0, 1), strict=True)
    ]


def _batches(fields: ImageFields) -> Iterator[tuple[Ints, Floats]]:
    """For a few layers at a time: the voxels' phases (n,), and their probed field (rows, n, loads)."""
    names, step = fields.physics.measures.arrays, max(1, VOXELS_PER_BATCH // int(np.prod(fields.shape[:-1])))
    for first in range(0, fields.shape[-1], step):
        arrays = fields.in_voxels(layers := range(fields.shape[-1])[first : first + step])
        by_load = [np.hstack([arrays[f"{name}_{load}"] for name in names]) for load in fields.loads]
        yield fields.voxels(layers)[1], np.array(by_load).T
