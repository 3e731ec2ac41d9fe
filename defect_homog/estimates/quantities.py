"""The scalar quantities of a tensor, with their errors: entries, engineering constants and thermal expansions.

Their names and indices are those of the study's frame. The tensors that they are read from are in the cell's axes.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from defect_homog.base.arrays import Floats, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.methods.error_estimate import unit_tensors
from defect_homog.results.run_data import RunData

#: The step of complex-step differentiation. Unlike a finite difference it subtracts nothing, so it can be tiny.
_COMPLEX_STEP = 1e-30
#: A constant's error counts as at least this share of that of any other response to its load: see `Quantity.errors`.
_ERROR_FLOOR = 0.2
_THERMAL_STEM, _SHEAR_AXES = "alpha", ("4", "5", "6")

#: "E1", "A12", "1,2", or a row and a column counted from 1.
type QuantityName = str | tuple[int, int]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A scalar function of the effective tensor. `of` evaluates it on arrays, and `read` also gives its error."""

    stem: str  #: the name without its indices, such as "A", "E" or "nu"
    axes: str  #: the indices, such as "12"
    of: Callable[[Floats], Floats]  #: its values for tensors (..., loads, loads); NaN where a tensor has none
    place: tuple[int, int] | None = None  #: the row and column in the cell's axes, if it is an entry
    strains: int = 0  #: for a constant, the number of loads other than the temperature

    @property
    def name(self) -> str:
        return self.stem + self.axes

    @property
    def on_diagonal(self) -> bool:
        return self.place is not None and self.place[0] == self.place[1]

    @property
    def is_coupling(self) -> bool:
        """Whether it is an entry off the diagonal or a thermal shear strain, which a symmetry can make zero."""
        return not self.on_diagonal if self.place else self.stem == _THERMAL_STEM and self.axes in _SHEAR_AXES

    def is_modulus(self, tensor: Floats) -> bool:
        """Whether it is a diagonal entry, or a constant that scales with the tensor, unlike nu or alpha."""
        return self.on_diagonal if self.place else bool(self.of(2 * tensor) > 1.5 * self.of(tensor) > 0)

    def effect(self, tensor: Floats, changes: Floats) -> Floats:
        """Its first-order change when each of `changes` (..., loads, loads) is added to the tensor."""
        return self.of(tensor + 1j * _COMPLEX_STEP * changes).imag / _COMPLEX_STEP

    def errors(self, tensor: TensorEstimate) -> dict[str, float]:
        """Each known part of its error. They are infinite if the tensor has no such quantity.

        Every constant measures one strain component under one load, a uniaxial stress or a temperature. So a change D
        of the tensor changes it by u.D.v, where v belongs to the load and u to the component. That may vanish by chance
        for the differences D from which the errors were estimated. So the changes of the other strain components under
        the same load, scaled to equal energy, give the error a lower limit.
        """
        if self.place is not None:
            return {name: float(part[self.place]) for name, part in tensor.parts.items()}
        gradient = self.effect(tensor.value, unit_tensors(len(tensor.value)))
        if not np.isfinite(gradient).all():
            return dict.fromkeys(tensor.estimates, math.inf)
        left, (size, *_), (v, *_) = np.linalg.svd(gradient)
        stiffness, u = tensor.value[: self.strains, : self.strains], size * left[: self.strains, 0]
        compliance = np.linalg.inv(stiffness)
        others = compliance * np.sqrt(np.abs(u @ stiffness @ u / np.diag(compliance)))[:, None]
        floors = _ERROR_FLOOR * np.pad(others, [(0, 0), (0, len(v) - self.strains)])[..., None] * v
        found = {name: error.of(np.array([gradient, *floors])) for name, error in tensor.estimates.items()}
        # The solver's part is a bound, and needs no floor.
        return {name: float(errors[0] if name == "solver" else errors.max()) for name, errors in found.items()}

    def read(self, tensor: TensorEstimate, parts: Iterable[str] | None = None) -> tuple[float, float]:
        """Its value and its error. The error is the sum of the named `parts`, or by default of all that are known."""
        errors = self.errors(tensor)
        return float(self.of(tensor.value)), sum(errors.get(name, 0.0) for name in parts or errors)


def entries(data: RunData) -> list[Quantity]:
    """Every entry, the diagonal first."""
    axes = list(zip(data.physics.axes(data.mesh.dimension), data.frame_rows.tolist(), strict=True))
    found = (Quantity(data.physics.symbol, a + b, partial(_entry, j, i), (j, i)) for a, j in axes for b, i in axes)
    return sorted(found, key=lambda one: not one.on_diagonal)


def distinct_entries(data: RunData) -> list[Quantity]:
    """Every entry, or those of the upper triangle if the tensor is symmetric."""
    return [one for one in entries(data) if not data.facts.symmetric or one.axes[0] <= one.axes[1]]


def constants(data: RunData) -> list[Quantity]:
    """The engineering constants, and then the thermal expansions. Conduction has none."""
    axes, found = data.physics.axes(data.mesh.dimension), []
    for name in data.physics.constants(np.eye(len(axes))):
        stem = name.rstrip("0123456789")
        found.append(Quantity(stem, name.removeprefix(stem), partial(_constant, data, name), strains=len(axes)))
    if data.facts.strain_unit:
        found += [
            Quantity(_THERMAL_STEM, axis, partial(_thermal_expansion, data, i), strains=len(axes))
            for i, axis in zip(data.frame_rows.tolist(), axes, strict=True)
        ]
    return found


def constant_values(data: RunData, tensor: TensorEstimate) -> dict[str, tuple[float, float]]:
    """The value and error of each engineering constant. A tensor that is not positive definite has none."""
    found = {one.name: one.read(tensor) for one in constants(data) if one.stem != _THERMAL_STEM}
    return found if np.isfinite(list(found.values())).all() else {}


def expansion_values(data: RunData, tensor: TensorEstimate) -> Floats | None:
    """(2, size): the thermal expansion and its error, if the phases expand and the tensor is positive definite."""
    found = np.transpose([one.read(tensor) for one in constants(data) if one.stem == _THERMAL_STEM])
    return found if found.size and np.isfinite(found).all() else None


def headline(data: RunData, tensors: Sequence[TensorEstimate]) -> list[Quantity]:
    """The quantities for tables and charts: the constants if all these tensors have them, and otherwise the entries."""
    found = constants(data)
    return found if found and all(np.isfinite(found[0].of(one.value)) for one in tensors) else distinct_entries(data)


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


def _entry(row: int, column: int, tensors: Floats) -> Floats:
    return tensors[..., row, column]


def _constant(data: RunData, name: str, tensors: Floats) -> Floats:
    return _where_definite(lambda one: data.physics.constants(one)[name], data.in_frame(tensors), len(data.frame_rows))


def _thermal_expansion(data: RunData, row: int, tensors: Floats) -> Floats:
    """One component of alpha*, the strain at which the thermal stress vanishes."""
    size = len(data.physics.axes(data.mesh.dimension))
    if tensors.shape[-1] == size:  # a classical estimate, which lacks the thermal load
        return np.full(tensors.shape[:-2], np.nan)
    strain = _where_definite(
        lambda one: np.linalg.solve(data.shown(one), one[..., :-1, -1:])[..., row, 0], tensors, size
    )
    return -data.facts.strain_unit * strain


def _where_definite(function: Callable[[Floats], Floats], tensors: Floats, size: int) -> Floats:
    """The function's values, and NaN for each tensor whose leading block of this size is not positive definite."""
    definite = np.linalg.eigvalsh(symmetric_part(tensors[..., :size, :size].real))[..., 0] > 0
    invertible = np.where(definite[..., None, None], tensors, np.eye(tensors.shape[-1]))
    return function(invertible) * np.where(definite, 1, np.nan)
