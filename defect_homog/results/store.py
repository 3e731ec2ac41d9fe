"""Every tensor computed so far, by series key and index."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.task_sets import TaskSet


@dataclass(frozen=True, eq=False)
class Record:
    """Some tensors of one series."""

    key: str
    indices: Ints  #: (n,)
    values: Floats  #: (n, d, d)
    engine: str
    seconds: float
    warnings: tuple[str, ...] = ()
    measurements: Mapping[str, float] = field(default_factory=dict)  #: see Engine.measurements


@dataclass
class ResultStore:
    records: dict[str, Record] = field(default_factory=dict)  #: one per series, in order of index

    def add(self, records: Iterable[Record]) -> None:
        """Where an index comes twice, the first value stays."""
        parts = defaultdict(list)
        for record in records:
            parts[record.key].append(record)
        for key, new in parts.items():
            every = [self.records[key], *new] if key in self.records else new
            indices, first = np.unique(np.concatenate([part.indices for part in every]), return_index=True)
            values = np.concatenate([part.values for part in every])[first]
            engines = sorted({name for part in every for name in part.engine.split("+")})
            seconds = np.concatenate([np.full(len(part.indices), part.seconds / len(part.indices)) for part in every])
            warnings = tuple(sorted({warning for part in every for warning in part.warnings}))
            largest = dict(sorted(item for part in every for item in part.measurements.items()))
            self.records[key] = Record(
                key, indices, values, "+".join(engines), float(seconds[first].sum()), warnings, largest
            )

    def known(self, series: TaskSet) -> tuple[Ints, Floats]:
        """The indices and values of the series that are here."""
        record = self.records.get(series.key)
        if record is None:
            return np.empty(0, dtype=np.int64), np.empty((0, series.d, series.d))
        end = np.searchsorted(record.indices, series.count)
        return record.indices[:end], record.values[:end]

    def whole(self, series: TaskSet) -> Floats | None:
        values = self.known(series)[1]
        return values if len(values) == series.count else None

    def missing(self, series: TaskSet) -> Ints:
        absent = np.ones(series.count, dtype=bool)
        absent[self.known(series)[0]] = False
        return np.flatnonzero(absent)
