"""The task sets that a run computes beside those that its study asks for, to estimate errors or to meet an accuracy."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from pydantic import TypeAdapter

from defect_homog.methods.task_sets import (
    Arrangement,
    Coherent,
    FieldSamples,
    Interactions,
    IsolatedPeaks,
    Samples,
    TaskSet,
)

_KINDS: dict[str, type[TaskSet]] = {
    kind.__name__: kind for kind in (Arrangement, Interactions, Samples, Coherent, IsolatedPeaks, FieldSamples)
}
_STORED_NAMES = {"point": "view"}


@dataclass(frozen=True)
class AuxiliarySolves:
    """The task sets that running/auxiliary.py chose. They are stored, since a later release might choose others."""

    task_sets: tuple[TaskSet, ...] = ()
    largest: int = 0  #: the largest N allowed when N is doubled in search of N^-d convergence
    declined: Mapping[str, str] = field(
        default_factory=dict
    )  #: for each part of the error left unestimated, the reason

    def as_json(self) -> dict[str, Any]:
        tables = [{"kind": type(one).__name__, **asdict(one)} for one in self.task_sets]
        stored = [{_STORED_NAMES.get(key, key): value for key, value in table.items()} for table in tables]
        return {"series": stored, "largest": self.largest, "declined": dict(self.declined)}

    @classmethod
    def from_json(cls, table: Mapping[str, Any]) -> Self:
        readers = {name: TypeAdapter(kind) for name, kind in _KINDS.items()}
        task_sets = (readers[one["kind"]].validate_python(one | {"point": one["view"]}) for one in table["series"])
        return cls(tuple(task_sets), table["largest"], table["declined"])
