"""The series that a run computes beside those asked for, only to estimate their errors."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from pydantic import TypeAdapter

from defect_homog.methods.task_sets import Arrangement, Interactions, Samples, Series

_KINDS: dict[str, type[Series]] = {kind.__name__: kind for kind in (Arrangement, Interactions, Samples)}


@dataclass(frozen=True)
class Checks:
    """They are chosen once, by their estimated cost, and stored: a result means the same in every later release."""

    series: tuple[Series, ...] = ()
    largest: int = 0  #: up to this N, sizes are doubled until they show their rate
    declined: Mapping[str, str] = field(default_factory=dict)  #: why a part of the error is not estimated, by part

    def as_json(self) -> dict[str, Any]:
        series = [{"kind": type(one).__name__, **asdict(one)} for one in self.series]
        return {"series": series, "largest": self.largest, "declined": dict(self.declined)}

    @classmethod
    def from_json(cls, table: Mapping[str, Any]) -> Self:
        readers = {name: TypeAdapter(kind) for name, kind in _KINDS.items()}
        series = tuple(readers[one["kind"]].validate_python(one) for one in table["series"])
        return cls(series, table["largest"], table["declined"])
