"""The series that a run computes beside those asked for, only to estimate their errors."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from pydantic import TypeAdapter

from defect_homog.methods.task_sets import Arrangement, Interactions, Samples, TaskSet

_KINDS: dict[str, type[TaskSet]] = {kind.__name__: kind for kind in (Arrangement, Interactions, Samples)}
_STORED_NAMES = {"point": "view"}


@dataclass(frozen=True)
class AuxiliarySolves:
    """They are chosen once, by their estimated cost, and stored: a result means the same in every later release."""

    task_sets: tuple[TaskSet, ...] = ()
    largest: int = 0  #: up to this N, sizes are doubled until they show their rate
    declined: Mapping[str, str] = field(default_factory=dict)  #: why a part of the error is not estimated, by part

    def as_json(self) -> dict[str, Any]:
        tables = [{"kind": type(one).__name__, **asdict(one)} for one in self.task_sets]
        series = [{_STORED_NAMES.get(key, key): value for key, value in table.items()} for table in tables]
        return {"series": series, "largest": self.largest, "declined": dict(self.declined)}

    @classmethod
    def from_json(cls, table: Mapping[str, Any]) -> Self:
        readers = {name: TypeAdapter(kind) for name, kind in _KINDS.items()}
        task_sets = (readers[one["kind"]].validate_python(one | {"point": one["view"]}) for one in table["series"])
        return cls(tuple(task_sets), table["largest"], table["declined"])
