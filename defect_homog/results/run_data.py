"""`RunData`, the contents of a result file in memory. Every reported number is derived from it."""

import hashlib
import zlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.medium import Medium
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.methods.task_sets import Interactions, Level, TaskSet
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.frames import frame_rows
from defect_homog.physics.protocol import Physics
from defect_homog.results.store import ResultStore
from defect_homog.study.auxiliary import AuxiliarySolves
from defect_homog.study.packing_plan import PackingPlan
from defect_homog.study.plan import Plan
from defect_homog.study.schema import Study

_HASHED_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class CellFacts:
    """What a result keeps of its `Medium`, which cannot itself be stored, since phases may be Python functions."""

    means: Floats  #: for each state, the volume means of the moduli and of their inverse
    symmetric: bool
    contrast: float
    digest: str  #: a hash of the mesh, its moduli and its interfaces
    strain_unit: float = 0.0  #: the strain that scales the temperature's load; 0 without thermal expansion
    stand_in: float = 0.0  #: the ersatz modulus of pores, if release 1 or 2 computed any of the tensors
    singular: bool = True  #: whether gradients may blow up somewhere, so that finer meshes converge slowly
    flattened: float = 0.0  #: as in `CellMesh`

    @classmethod
    def of(cls, medium: Medium) -> Self:
        mesh, digest = medium.mesh, hashlib.sha256()
        rows = [hashlib.sha256((medium.scale * row).tobytes()).digest()[:8] for row in medium.with_stand_in().table]
        codes = np.frombuffer(b"".join([*rows, bytes(8)]), dtype=np.int64)  # the last is that of ABSENT
        for array in mesh.defining_arrays:
            digest.update(array.tobytes())
        for part in np.array_split(medium.rows.reshape(-1), 1 + medium.rows.size // _HASHED_AT_ONCE):
            digest.update(codes[part].tobytes())
        for jumps in medium.jumps:
            digest.update(jumps.facets.tobytes() + jumps.compliances.tobytes())
        facts = medium.means, medium.symmetric, medium.contrast, digest.hexdigest(), medium.strain_unit
        return cls(*facts, flattened=mesh.flattened)

    def bounds(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """The harmonic and arithmetic means of the mixture. The second is a bound only for symmetric phases."""
        arithmetic, mean_inverse = np.tensordot(probabilities, self.means, 1)
        return np.linalg.inv(mean_inverse), arithmetic


@dataclass(frozen=True)
class AdaptiveState:
    """The progress of the adaptive loop. The settings of its current round are in `RunData.study`."""

    request: dict[str, Any]  #: the keys of the study that the user set
    spent: float  #: core-seconds; while a round is unfinished, its estimate is included
    done: bool = False
    obstacle: str | None = None  #: why it ended short of the accuracy
    #: The resolution and the relative mesh error of an earlier round, from which the rate of convergence is measured.
    #: Of the mesh settings, only the resolution has changed since.
    rate_baseline: list[float] | None = None


@dataclass(eq=False)
class RunData:
    study: Study
    mesh: CellMesh
    facts: CellFacts
    auxiliary: AuxiliarySolves | None = None  #: None where no errors were wanted, and in format 1
    level_meshes: dict[Level, CellMesh] = field(default_factory=dict)  #: the meshes of the other mesh levels
    store: ResultStore = field(default_factory=ResultStore)
    shard: tuple[int, int] | None = None  #: (I, K) for shard I of K
    provenance: dict[str, str] = field(default_factory=dict)
    adaptive: AdaptiveState | None = None
    notices: tuple[str, ...] = ()  #: the warnings of reading and meshing
    has_periodic: bool = True  #: False for a result of release 2 on unmatched faces, until it is resumed

    @property
    def plan(self) -> Plan:
        kind = PackingPlan if self.study.packing else Plan
        return kind(self.study, self.mesh.dimension, self.auxiliary, self.has_periodic)

    @property
    def physics(self) -> Physics:
        return PHYSICS[self.study.physics]

    @property
    def frame_rows(self) -> Ints:
        """For each row of the tensor in the study's frame, the row that it is in the cell's axes."""
        return frame_rows(self.study.frame, len(self.physics.axes(self.mesh.dimension)))

    def in_frame(self, tensors: Floats) -> Floats:
        """Tensors (..., loads, loads) in the study's frame, without the temperature's load."""
        return tensors[..., *np.ix_(self.frame_rows, self.frame_rows)]

    def shown(self, tensors: Floats) -> Floats:
        """Tensors (..., loads, loads) without the row and column of the temperature's load, as users see them."""
        return tensors[..., :-1, :-1] if self.facts.strain_unit else tensors

    def missing(self, task_set: TaskSet) -> Ints:
        """The indices that this run, or this shard of it, has yet to compute.

        Every shard computes the periodic tensor and the single defects, which tell whether a larger N is needed.
        """
        indices = self.store.missing(task_set)
        singles = isinstance(task_set, Interactions) and (task_set.size, task_set.boundary) == (1, "periodic")
        if self.shard is None or task_set.key == self.plan.periodic().key or (singles and self.auxiliary):
            return indices
        number, shards = self.shard
        return indices[(indices + zlib.crc32(task_set.key.encode())) % shards == number]

    @property
    def identity(self) -> str:
        """A hash that is equal for two runs if their tensors may be mixed."""
        study = self.study
        seed = study.monte_carlo.seed if study.monte_carlo else None
        parts = (self.facts.digest, self.plan.weights, seed, study.solver.engine, study.solver.tolerance)
        laws = self.plan.probabilities(0).tobytes() if study.scatter else b""
        laws += study.packing.model_dump_json(exclude={"samples"}).encode() if study.packing else b""
        return hashlib.sha256(repr(parts).encode() + laws).hexdigest()[:16]
