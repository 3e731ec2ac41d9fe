"""Make engines on demand, and keep only one supercell in memory at a time."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import ComputationError
from defect_homog.base.warning_log import collected_warnings
from defect_homog.engines.catalogue import cost_models_for
from defect_homog.engines.cost_model import SharesSetUp
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.methods.engine import Engine
from defect_homog.methods.task_sets import ExpansionPoint, Level
from defect_homog.results.store import Record
from defect_homog.study.allocation import Allocation


def share_set_up(
    allocations: Sequence[Allocation], media: Mapping[Level, Medium], solver: Solver, comm: MPI.Intracomm
) -> None:
    """Collective. Do together what each rank's engines would otherwise do for themselves."""
    for level, name in dict.fromkeys(
        (one.task_set.point.level, one.cost.engine) for one in allocations if comm.size > 1
    ):
        alike = [one for one in allocations if (one.task_set.point.level, one.cost.engine) == (level, name)]
        cost_model = cost_models_for(media[level], solver)[name]
        if isinstance(cost_model, SharesSetUp) and all(one.group == 1 for one in alike):  # else memory is short
            cost_model.share_set_up([one.task_set for one in alike], comm, alike[0].memory)


class EngineCache:
    def __init__(self, media: Mapping[Level, Medium], solver: Solver, comm: MPI.Comm) -> None:
        self._media, self._solver, self._comm = media, solver, comm
        self._made: dict[tuple[str, ExpansionPoint, str], Engine] = {}
        self._current: Engine | None = None

    def compute(self, allocation: Allocation, indices: Ints) -> Record:
        series, name, start = allocation.task_set, allocation.cost.engine, time.perf_counter()
        try:
            with collected_warnings() as warnings:
                engine = self._engine_for(allocation)
                values = series.compute(engine, indices)
            if not np.isfinite(values).all():
                raise ComputationError(f"{series.label}: the {name} engine gave a number that is not finite")
        except ComputationError:
            if allocation.fallback is None:
                raise
            return self.compute(allocation.fallback, indices)
        return Record(
            series.key, indices, values, name, time.perf_counter() - start, tuple(warnings), engine.measurements
        )

    def _engine_for(self, allocation: Allocation) -> Engine:
        engine = self._engine(allocation, allocation.task_set.point)
        if engine is not self._current:
            self.release()
        self._current = engine
        return engine

    def _engine(self, allocation: Allocation, point: ExpansionPoint) -> Engine:
        name, boundary = allocation.cost.engine, allocation.task_set.boundary
        if (name, point, boundary) not in self._made:
            if point.swapped:
                engine = self._engine(allocation, ExpansionPoint(point.level)).swapped()
            else:
                self.release()
                engine = cost_models_for(self._media[point.level], self._solver)[name].engine(
                    boundary, self._comm, allocation.memory
                )
            self._made[name, point, boundary] = engine
        return self._made[name, point, boundary]

    def release(self) -> None:
        if self._current is not None:
            self._current.release()
        self._current = None
