"""The settings and the task sets of a study with a [packing]. estimates/packing.py says what each task set is for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import scipy  # its subpackages are slow to load, and are loaded on first use

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.engines.medium import Medium
from defect_homog.engines.packed.realization import Realization
from defect_homog.material.packing import Packing, Particles, default_count, particle_states, particles
from defect_homog.meshing.packed import default_resolution
from defect_homog.methods.task_sets import ExpansionPoint, ImagedPackings, MeshedPackings, PackingFields, TaskSet
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.frames import frame_rows
from defect_homog.study.loads import mean_load
from defect_homog.study.plan import Plan
from defect_homog.study.schema import Study

#: By dimension, the number of realizations in the first round; and with loads, the least number of particles in them.
_FIRST_SAMPLES, _PARTICLES_FOR_PEAKS = {2: 12, 3: 6}, {2: 1000, 3: 100}
#: By dimension, the accuracies below which the first round has the degrees 3 and 4. Peaks always need the first.
_HIGHER_DEGREE_BELOW = {2: (4e-3, 4e-4), 3: (4e-3, 0.0)}
#: Below this accuracy, realizations have twice the default number of particles.
_MORE_PARTICLES_BELOW = 2e-3
#: By dimension, the least number of realizations that are also solved at the next degree; and the share of all.
_LEAST_REFINED, _REFINED_SHARE = {2: 3, 3: 2}, 1 / 16
#: An image has about this many voxels along the mean spacing of the particles.
_VOXELS_PER_SPACING = 11
#: By dimension, the particles that are imaged for each one that is meshed: at the study's count, and at the large one.
_IMAGED_SMALL, _IMAGED_LARGE = {2: 4, 3: 16}, {2: 16, 3: 32}
#: The large realizations are twice as wide as the study's; in 2D four times, up to this number of particles.
_FOUR_TIMES_UP_TO = 64


def with_packing_defaults(study: Study) -> Study:
    """The study with a value for each setting of its packing and mesh that is open. Any other study is unchanged."""
    if study.packing is None:
        return study
    packing, d, accuracy = study.packing, study.cell.dimension or 0, study.accuracy or 1
    count = packing.count or default_count(packing, d, 1 + (accuracy < _MORE_PARTICLES_BELOW))
    samples = max(_FIRST_SAMPLES[d], math.ceil(_PARTICLES_FOR_PEAKS[d] / count) * bool(study.loads))
    degree = max(2 + sum(accuracy < limit for limit in _HIGHER_DEGREE_BELOW[d]), 2 + bool(study.loads))
    mesh = {"resolution": study.mesh.resolution or default_resolution(count, d), "degree": study.mesh.degree or degree}
    packing = packing.model_copy(update={"count": count, "samples": packing.samples or samples})
    return study.model_copy(update={"packing": packing, "mesh": study.mesh.model_copy(update=mesh)})


@dataclass(frozen=True)
class PackingPlan(Plan):
    """The plan of a study that has all its defaults. The material without defects is always solved, for comparison."""

    @property
    def packing(self) -> Packing:
        assert self.study.packing is not None
        return self.study.packing

    @property
    def etas(self) -> list[float]:
        return list(dict.fromkeys([0.0, *(self.study.eta if self.study.defects else ())]))

    @property
    def has_coherent_cell(self) -> bool:
        return False

    def is_random(self, eta: float) -> bool:
        return True

    def meshed(self, eta: float) -> MeshedPackings:
        return MeshedPackings(**self._common(eta), count=self.packing.samples or 0)

    def refined(self, eta: float) -> MeshedPackings:
        """The first few realizations, at the next degree."""
        all_ = self.meshed(eta)
        count = min(max(_LEAST_REFINED[self.d], int(_REFINED_SHARE * all_.count)), all_.count)
        return replace(all_, count=count, point=ExpansionPoint("refined"))

    def imaged(self, eta: float) -> tuple[ImagedPackings, ImagedPackings]:
        """Images of realizations with the study's count, and of larger ones. Their voxels have the same size."""
        meshed, d = self.meshed(eta), self.d
        voxels = scipy.fft.next_fast_len(round(_VOXELS_PER_SPACING * meshed.N ** (1 / d)), real=True)
        wider = 4 if d == 2 and meshed.N <= _FOUR_TIMES_UP_TO else 2
        small = ImagedPackings(**self._common(eta), count=_IMAGED_SMALL[d] * meshed.count, voxels=voxels)
        count = _IMAGED_LARGE[d] * meshed.count // wider**d
        return small, replace(small, N=wider**d * small.N, count=count, voxels=wider * voxels)

    def realization(self, index: int, eta: float) -> tuple[Particles, Ints]:
        """The particles of one of the realizations that are meshed, and their states."""
        if index < 0 or not 0 <= eta <= 1:
            raise InputError("a realization needs an index from 0 on, and an eta from 0 to 1")
        meshed = self.meshed(eta)
        states = particle_states(self.packing.seed, meshed.N, index, meshed.probabilities)
        return particles(self.packing, self.d, meshed.N, index), states

    def medium(self, index: int, eta: float) -> Medium:
        """That realization on its mesh, as a periodic cell with one state."""
        states = self.realization(index, eta)[1]
        return Realization.of(self.study, self.study.mesh, index).medium(states)

    def _asked(self) -> Iterator[TaskSet]:
        for eta in self.etas:
            if self.study.loads and (eta in self.study.eta or not self.study.defects):
                yield from self._on_levels(self._fields(eta))  # first, since these solves give the tensors too
            yield from self._on_levels(self.meshed(eta))
            yield from self.imaged(eta)

    def _on_levels(self, task_set: MeshedPackings | PackingFields) -> list[TaskSet]:
        refined = self.refined(task_set.eta)
        with_errors = self.study.mesh.estimate_error is not False
        return [task_set, *[replace(task_set, count=refined.count, point=refined.point)] * with_errors]

    def _fields(self, eta: float) -> PackingFields:
        rows = frame_rows(self.study.frame, len(PHYSICS[self.study.physics].axes(self.d)))
        loads, unbounded = tuple(mean_load(load, rows) for load in self.study.loads), ((),) * (1 + len(self.weights))
        count = self.packing.samples or 0
        return PackingFields(**self._common(eta), count=count, seed=self.packing.seed, loads=loads, unbounded=unbounded)

    def _common(self, eta: float) -> dict[str, Any]:
        return {"N": self.packing.count, **self.cells_at(eta if self.study.defects else 0.0)}


def packing_plan(study: Study) -> PackingPlan:
    """The plan of a study with a packing, as its first round has it, or of a result's study."""
    return PackingPlan(with_packing_defaults(study), study.cell.dimension or 0)
