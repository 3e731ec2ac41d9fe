"""One number that people read from a tensor: an entry, an engineering constant, or a thermal expansion."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.results.run_data import RunData

#: The fraction of a change by which a tensor is moved, to find the effect of that change.
_STEP = 1e-3

#: "E1", "A12", "1,2", or a row and a column counted from 1.
type QuantityName = str | tuple[int, int]


@dataclass(frozen=True, eq=False)
class Quantity:
    stem: str  #: "A", "E", "nu"
    axes: str  #: "12"
    of: Callable[[Floats], Floats]  #: from tensors (..., loads, loads); NaN where one has no such number
    place: tuple[int, int] | None = None  #: of an entry

    @property
    def name(self) -> str:
        return self.stem + self.axes

    @property
    def on_diagonal(self) -> bool:
        return self.place is not None and self.place[0] == self.place[1]

    def is_modulus(self, tensor: Floats) -> bool:
        """A diagonal entry, or a constant that scales with the tensor: no ratio, and no expansion."""
        return self.on_diagonal if self.place else bool(self.of(2 * tensor) > 1.5 * self.of(tensor) > 0)

    def effect(self, tensor: Floats, changes: Floats) -> Floats:
        """To first order, what adding each of `changes` (..., loads, loads) to the tensor does."""
        if self.place is not None:
            return self.of(changes)
        return (self.of(tensor + _STEP * changes) - self.of(tensor)) / _STEP

    def error(self, tensor: Floats, errors: Floats) -> float:
        """With every entry wrong in the worst direction."""
        return float(np.abs(self.effect(tensor, np.diag(errors.ravel()).reshape(-1, *tensor.shape))).sum())

    def read(self, tensor: TensorEstimate) -> tuple[float, float]:
        """The value and its total error."""
        value = float(self.of(tensor.value))
        if self.place is not None or tensor.scatter is None:
            return value, self.error(tensor.value, tensor.error)
        # The entries of a sample rise and fall together, which mostly cancels in a ratio.
        sampling = np.linalg.norm(self.effect(tensor.value, tensor.scatter))
        return value, self.error(tensor.value, tensor.error - tensor.parts["sampling"]) + float(sampling)


def entries(data: RunData) -> list[Quantity]:
    """The diagonal first."""
    axes = data.physics.axes(data.mesh.dimension)
    places = sorted(((j, i) for j, i in np.ndindex(len(axes), len(axes))), key=lambda place: place[0] != place[1])
    return [Quantity(data.physics.symbol, axes[j] + axes[i], partial(_entry, j, i), (j, i)) for j, i in places]


def distinct_entries(data: RunData) -> list[Quantity]:
    """Of a symmetric tensor, the upper triangle."""
    return [one for one in entries(data) if not data.facts.symmetric or one.axes[0] <= one.axes[1]]


def constants(data: RunData) -> list[Quantity]:
    """Engineering constants, and then the thermal expansion. Some physics have none."""
    axes = data.physics.axes(data.mesh.dimension)
    found = []
    for name in data.physics.constants(np.eye(len(axes))):
        stem = name.rstrip("0123456789")
        found.append(Quantity(stem, name.removeprefix(stem), partial(_constant, data, name)))
    if data.facts.strain_unit:
        found += [Quantity("alpha", axis, partial(_expansion, data, i)) for i, axis in enumerate(axes)]
    return found


def constant_values(data: RunData, tensor: TensorEstimate) -> dict[str, tuple[float, float]]:
    """The value and error of each. A tensor that is not positive definite has none."""
    found = {one.name: one.read(tensor) for one in constants(data) if one.stem != "alpha"}
    return found if all(math.isfinite(sum(pair)) for pair in found.values()) else {}


def expansion_values(data: RunData, tensor: TensorEstimate) -> Floats | None:
    """(2, size): the thermal expansion and its error, if the phases expand and the tensor is positive definite."""
    found = np.transpose([one.read(tensor) for one in constants(data) if one.stem == "alpha"])
    return found if found.size and np.isfinite(found).all() else None


def headline(data: RunData, tensors: Sequence[TensorEstimate]) -> list[Quantity]:
    """What people read first: the constants if all these tensors have them, and otherwise the entries."""
    derived = constants(data)
    if derived and all(np.isfinite(derived[0].of(tensor.value)) for tensor in tensors):
        return derived
    return distinct_entries(data)


def named(data: RunData, name: QuantityName) -> Quantity:
    text = name if isinstance(name, str) else ",".join(map(str, np.ravel(name)))
    word = re.sub(r"[\s,_]", "", text).casefold()
    for one in (*entries(data), *constants(data)):
        if word == one.name.casefold() or (one.place is not None and word == one.axes):
            return one
    axes, others = data.physics.axes(data.mesh.dimension), ", ".join(one.name for one in constants(data))
    raise InputError(
        f"entry {text}: should be a row and a column from {', '.join(axes)}, as in 1,1"
        + (f"; or one of {others}" if others else "")
    )


def thermal_expansion(data: RunData, tensors: Floats) -> Floats:
    """alpha* (..., size): the strain at which the thermal stress vanishes."""
    return -data.facts.strain_unit * (np.linalg.pinv(data.shown(tensors)) @ tensors[..., :-1, -1:])[..., 0]


def _entry(row: int, column: int, tensors: Floats) -> Floats:
    return tensors[..., row, column]


def _constant(data: RunData, name: str, tensors: Floats) -> Floats:
    size = len(data.physics.axes(data.mesh.dimension))
    return _where_definite(lambda sound: data.physics.constants(sound)[name], tensors[..., :size, :size], size)


def _expansion(data: RunData, place: int, tensors: Floats) -> Floats:
    size = len(data.physics.axes(data.mesh.dimension))
    if tensors.shape[-1] == size:  # it lacks the thermal load
        return np.full(tensors.shape[:-2], np.nan)
    return _where_definite(lambda sound: thermal_expansion(data, sound)[..., place], tensors, size)


def _where_definite(function: Callable[[Floats], Floats], tensors: Floats, size: int) -> Floats:
    definite = np.linalg.eigvalsh(symmetric_part(tensors[..., :size, :size]))[..., 0] > 0
    sound = np.where(definite[..., None, None], tensors, np.eye(tensors.shape[-1]))
    return np.where(definite, function(sound), np.nan)
