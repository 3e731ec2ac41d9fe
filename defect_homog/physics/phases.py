"""What the phases of every physics share: numbers or functions of position, pores, and positive energy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.base.model import Real

_FUNCTION = "<Python function>"
_REAL = TypeAdapter(Real)


@dataclass(frozen=True, eq=False)
class Law:
    """At n points, the flux or stress is moduli @ (strain - eigenstrain * temperature)."""

    moduli: Floats  #: (n, size, size)
    eigenstrain: Floats | None = None  #: (n, size)


@dataclass(frozen=True)
class LostFunction:
    """Stands for a function in a study that was read back from a result, which never holds code."""

    def __call__(self, x: Floats) -> ArrayLike:
        raise InputError("a result does not store Python functions; pass the study itself from Python")


def is_pore(phase: Any) -> bool:
    return isinstance(phase, float) and phase == 0


def varies(phase: Any) -> bool:
    """Whether any part of a phase is a function of position."""
    return any(map(callable, phase.values())) if isinstance(phase, Mapping) else callable(phase)


def numbers(value: Any) -> Any:
    """A function as it is, and anything else as a float or as nested tuples of them."""
    if callable(value):
        return value
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(numbers, value)) if isinstance(value, list | tuple) else _REAL.validate_python(value)


def stored(phase: Any) -> Any:
    """A phase as a result holds it."""
    return _each_part(phase, lambda part: _FUNCTION if callable(part) else part)


def restored(phase: Any) -> Any:
    return _each_part(phase, lambda part: LostFunction() if isinstance(part, str) and part == _FUNCTION else part)


def _each_part(phase: Any, change: Callable[[Any], Any]) -> Any:
    return {key: change(part) for key, part in phase.items()} if isinstance(phase, Mapping) else change(phase)


def check_coercive(tensors: Floats) -> None:
    if not np.isfinite(tensors).all():
        raise ValueError("should be finite; for a perfect conductor or a rigid body, use 1e6 times the other phases")
    smallest = np.linalg.eigvalsh(symmetric_part(tensors)).min()
    if smallest <= 0:
        raise ValueError(
            f"is not coercive: its symmetric part has the eigenvalue {smallest:g}, and should be positive definite; "
            "a pore is written as a plain 0"
        )
