"""A phase's conductivity: a number, a diagonal, a matrix, or a function of position."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, ValidationInfo

from defect_homog.arrays import Floats, symmetric_part
from defect_homog.errors import InputError
from defect_homog.model import DECIMAL_COMMA, Real

type PhaseFunction = Callable[[Floats], ArrayLike]
type Conductivity = float | tuple[float, ...] | tuple[tuple[float, ...], ...] | PhaseFunction

_FUNCTION = "<Python function>"
_REAL = TypeAdapter(Real)


@dataclass(frozen=True)
class LostFunction:
    """Stands for a function in a study that was read back from a result, which never holds code."""

    def __call__(self, x: Floats) -> ArrayLike:
        raise InputError("a result does not store Python functions; pass the study itself from Python")


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_numbers(entry) for entry in value)
    return _REAL.validate_python(value)


def _validate(value: Any, info: ValidationInfo) -> Conductivity:
    if callable(value):
        return value
    if isinstance(value, str) and value == _FUNCTION and info.context == "stored":
        return LostFunction()
    numbers = _numbers(value.tolist() if isinstance(value, np.ndarray) else value)
    forms = f"should be a number, a diagonal [a, b] or a square matrix [[a, b], [c, d]]; {DECIMAL_COMMA}"
    try:
        array = np.array(numbers, dtype=float)
    except ValueError:
        raise ValueError(forms) from None
    if array.ndim > 2 or array.size == 0 or len(set(array.shape)) > 1:
        raise ValueError(forms)
    _check_coercive(array if array.ndim == 2 else np.diag(array.ravel()))
    return numbers


def _check_coercive(tensors: Floats) -> None:
    if not np.isfinite(tensors).all():
        raise ValueError("should be finite; for a perfect conductor, use 1e6 times the largest other value")
    if not tensors.any():
        raise ValueError("0 is not coercive; for a pore, use 1e-6 times the smallest other conductivity")
    smallest = np.linalg.eigvalsh(symmetric_part(tensors)).min()
    if smallest <= 0:
        raise ValueError(f"is not coercive: its symmetric part has the eigenvalue {smallest:g}; all must be positive")


Phase = Annotated[
    Any, PlainValidator(_validate), PlainSerializer(lambda value: _FUNCTION if callable(value) else value)
]


def tensors_at(conductivity: Conductivity, points: Floats) -> Floats:
    """The tensors (n, d, d) of a phase at points (n, d).

    A function is called as in DOLFINx: it takes x of shape (d, n), and returns (n,), (d, n) or (d, d, n).
    """
    n, d = points.shape
    if callable(conductivity):
        values = np.asarray(conductivity(points.T.copy()), dtype=float)
        if values.shape not in ((), (n,), (d, n), (d, d, n)):
            raise ValueError(
                f"for x of shape {(d, n)}, return shape {(n,)}, {(d, n)} or {(d, d, n)}, not {values.shape}"
            )
        values = np.moveaxis(np.atleast_1d(values), -1, 0)
    else:
        values = np.array([conductivity], dtype=float)
    tensors = values if values.ndim == 3 else values.reshape(len(values), -1, 1) * np.eye(d)
    _check_coercive(tensors)
    return np.broadcast_to(tensors, (n, d, d))
