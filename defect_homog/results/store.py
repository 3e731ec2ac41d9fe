"""The result store: every effective tensor computed so far, by its task set's key and its index in that set."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.task_sets import TaskSet


@dataclass(frozen=True, eq=False)
class Record:
    """Some or all of the tensors of one task set."""

    key: str
    indices: Ints  #: (n,)
    values: Floats  #: (n, loads, loads)
    engine: str  #: the names of the engines that computed them, joined by "+"
    seconds: float  #: the time that they took
    warnings: tuple[str, ...] = ()
    measurements: Mapping[str, float] = field(default_factory=dict)  #: figures that the engine reports


@dataclass
class ResultStore:
    records: dict[str, Record] = field(default_factory=dict)  #: by the task set's key; each is sorted by index

    def add(self, records: Iterable[Record]) -> None:
        """Merge these records in. For a repeated index the first value is kept, and for a measurement the largest."""
        parts = defaultdict(list)
        for record in records:
            parts[record.key].append(record)
        for key, new in parts.items():
            merged = [self.records[key], *new] if key in self.records else new
            indices, first = np.unique(np.concatenate([part.indices for part in merged]), return_index=True)
            values = np.concatenate([part.values for part in merged])[first]
            engines = sorted({name for part in merged for name in part.engine.split("+")})
            seconds = np.concatenate([np.full(len(part.indices), part.seconds / len(part.indices)) for part in merged])
            warnings = tuple(sorted({warning for part in merged for warning in part.warnings}))
            largest = dict(sorted(item for part in merged for item in part.measurements.items()))
            self.records[key] = Record(
                key, indices, values, "+".join(engines), float(seconds[first].sum()), warnings, largest
            )

    def known(self, task_set: TaskSet) -> tuple[Ints, Floats]:
        """The indices and values of the task set's tensors that are stored."""
        record = self.records.get(task_set.key)
        if record is None:
            return np.empty(0, dtype=np.int64), np.empty((0, task_set.d, task_set.d))
        end = np.searchsorted(record.indices, task_set.count)
        return record.indices[:end], record.values[:end]

    def whole(self, task_set: TaskSet) -> Floats | None:
        """All the tensors of the task set, or None while any is missing."""
        values = self.known(task_set)[1]
        return values if len(values) == task_set.count else None

    def missing(self, task_set: TaskSet) -> Ints:
        absent = np.ones(task_set.count, dtype=bool)
        absent[self.known(task_set)[0]] = False
        return np.flatnonzero(absent)
