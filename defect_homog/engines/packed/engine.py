"""Generate, mesh and solve one realization of a packing at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import ComputationError, InputError
from defect_homog.engines.cost_model import CostModel
from defect_homog.engines.medium import Medium
from defect_homog.engines.packed.images import image_medium, mixture_table
from defect_homog.engines.packed.realization import Realization
from defect_homog.engines.settings import Solver
from defect_homog.engines.solved import SolvedCells
from defect_homog.material.composite import phase_index
from defect_homog.material.packing import particle_states, particles
from defect_homog.methods.engine import Engine
from defect_homog.methods.loads import FieldEngine, MeanLoad, PhaseStatistics

#: The images' tolerance. Their tensors only need to be known well beside their scatter.
_IMAGE_SOLVER = Solver(engine="voxel", tolerance=1e-5)
#: Meshes are kept for other defect rates and for loads, until they have this many nodes in all.
_KEPT_NODES = 1e6


@dataclass(eq=False)
class PackedEngine:
    """A PackingEngine on one mesh level. `medium` is that of the first realization."""

    medium: Medium
    solver: Solver
    cost_model_for: Callable[[Medium, Solver], CostModel]  #: of the engine that is to solve one periodic cell
    memory: float

    def __post_init__(self) -> None:
        assert self.medium.packed is not None
        self._material, self._settings = self.medium.packed
        assert self._material.packing is not None
        self._packing, self._d = self._material.packing, self.medium.mesh.dimension
        self._one_cell = np.zeros((1,) * (1 + self._d), dtype=int), np.ones(1)
        self._kept: dict[int, Realization] = {}
        self._tensors: dict[tuple[float, ...], Floats] = {}  #: of the solves for loads, by index and probabilities
        self.measurements: Mapping[str, float] = {}

    def meshed_tensor(self, index: int, probabilities: Floats) -> Floats:
        if (known := self._tensors.pop((index, *probabilities), None)) is not None:
            return known
        medium = self._realization(index).medium(self._states(self._packing.count or 0, index, probabilities))
        return self._engine(medium, self.solver).tensors(*self._one_cell)[0]

    def imaged_tensor(self, count: int, voxels: int, index: int, probabilities: Floats) -> Floats:
        arranged, states = particles(self._packing, self._d, count, index), self._states(count, index, probabilities)
        medium = image_medium(self.medium, self._mixtures, arranged, states, voxels)
        return self._engine(medium, _IMAGE_SOLVER).tensors(*self._one_cell)[0]

    def statistics(self, index: int, probabilities: Floats, loads: Sequence[MeanLoad]) -> list[list[PhaseStatistics]]:
        realization, count = self._realization(index), self._packing.count or 0
        engine = self._engine(realization.medium(self._states(count, index, probabilities)), self.solver)
        assert isinstance(engine, FieldEngine)
        (solved,) = engine.solved(*self._one_cell, 1)
        assert isinstance(solved, SolvedCells)
        self._tensors[index, *probabilities] = solved.tensor
        return [solved.statistics_of_parts(load, realization.owners) for load in loads]

    def release(self) -> None:
        """No factorization outlives its solve."""

    def _realization(self, index: int) -> Realization:
        if index in self._kept:
            return self._kept[index]
        try:
            realization = Realization.of(self._material, self._settings, index)
        except InputError as error:
            raise ComputationError(str(error)) from None
        if len(self._kept) * self.medium.mesh.node_count < _KEPT_NODES:
            self._kept[index] = realization
        return realization

    def _states(self, count: int, index: int, probabilities: Floats) -> Ints:
        return particle_states(self._packing.seed, count, index, probabilities)

    def _engine(self, medium: Medium, solver: Solver) -> Engine:
        return self.cost_model_for(medium, solver).engine("periodic", MPI.COMM_SELF, self.memory)

    @cached_property
    def _mixtures(self) -> Floats:
        return mixture_table(self.medium, phase_index(self._material, self._material.cell.background or ""))
