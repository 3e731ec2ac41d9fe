"""What every physics does with a phase: read its numbers or functions of position, store it, and check its moduli."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.base.model import Real

_FUNCTION = "<Python function>"
_REAL = TypeAdapter(Real)
#: The keys that give a phase's axes in space. `angle` then turns them about z.
AXES_KEYS = ("axes", "euler", "quaternion")


@dataclass(frozen=True, eq=False)
class Law:
    """A constitutive law at n points: the flux or stress is moduli @ (strain - eigenstrain * temperature)."""

    moduli: Floats  #: (n, size, size)
    eigenstrain: Floats | None = None  #: (n, size)


@dataclass(frozen=True)
class LostFunction:
    """A placeholder for a Python function in a study that was read back from a result, which never holds code."""

    def __call__(self, x: Floats) -> ArrayLike:
        raise InputError("a result does not store Python functions; pass the study itself from Python")


def is_pore(phase: Any) -> bool:
    return isinstance(phase, float) and phase == 0


def has_own_axes(phase: Any) -> bool:
    """Whether the study says how a phase is turned. The orientations of a file then do not apply to it."""
    return isinstance(phase, Mapping) and any(key in phase for key in (*AXES_KEYS, "angle"))


def varies(phase: Any) -> bool:
    """Whether a phase, or any of its constants, is a function of position."""
    return any(map(callable, phase.values())) if isinstance(phase, Mapping) else callable(phase)


def numbers(value: Any) -> Any:
    """Convert a value to a float or to nested tuples of floats. A function is returned unchanged."""
    if callable(value):
        return value
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list | tuple):
        return tuple(map(numbers, value))
    try:
        return _REAL.validate_python(value)
    except ValidationError as error:
        cause = error.errors()[0].get("ctx", {}).get("error", f"should be a finite number, not {value!r}")
        raise ValueError(str(cause)) from None


def stored(phase: Any) -> Any:
    """A phase as it is written to a result file, with a placeholder for each Python function."""
    return _map_constants(phase, lambda part: _FUNCTION if callable(part) else part)


def restored(phase: Any) -> Any:
    """The inverse of `stored`, with a LostFunction for each function."""
    return _map_constants(phase, lambda part: LostFunction() if isinstance(part, str) and part == _FUNCTION else part)


def _map_constants(phase: Any, change: Callable[[Any], Any]) -> Any:
    return {key: change(part) for key, part in phase.items()} if isinstance(phase, Mapping) else change(phase)


def check_coercive(tensors: Floats) -> None:
    """Raise ValueError unless every tensor is finite, with a positive definite symmetric part."""
    if not np.isfinite(tensors).all():
        raise ValueError("should be finite; for a perfect conductor or a rigid body, use 1e6 times the other phases")
    smallest = np.linalg.eigvalsh(symmetric_part(tensors)).min()
    if smallest <= 0:
        raise ValueError(
            f"is not coercive: its symmetric part has the eigenvalue {smallest:g}, and should be positive definite; "
            "a pore is written as a plain 0"
        )
