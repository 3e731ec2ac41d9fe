"""What the error analysis needs from a method that approximates the infinite random medium.

A method is a function from eta to an `Approximation`, and is listed in `ErrorAnalysis.approximation`. There are three:
the series in eta, the series about the coherent cell, and the exact formula for a one-dimensional cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.methods.error_estimate import ZERO, ErrorEstimate
from defect_homog.methods.layers import Layers
from defect_homog.methods.task_sets import Level
from defect_homog.physics.kinematics import Kinematics
from defect_homog.results.run_data import RunData

#: A value's distance from the best approximation is multiplied by this, for safety.
SAFETY_FACTOR = 1.25
#: An approximation serves to judge Monte Carlo only if its own relative error is below this.
_ACCURATE = 0.01


@dataclass(frozen=True, eq=False)
class Approximation:
    """A*(eta) of the infinite medium at one eta, on the study's own mesh."""

    value: Floats
    truncation: ErrorEstimate
    supercell: ErrorEstimate | None  #: the error of the extrapolation in N; None from a single size
    method: str  #: the method's name, as a phrase for messages
    #: Gives a cheaper estimate of the value on a mesh level, for the mesh error; or None if that was not computed.
    on_level: Callable[[Level], Floats | None]
    #: For a side N, the mean over periodic N^d supercells minus the value, if the method can predict that.
    supercell_bias: Callable[[int], Floats] | None = None
    table: str = "expansion"  #: the study file's table whose keys control its errors, or ""

    @property
    def error(self) -> ErrorEstimate:
        """The sum of the known parts."""
        return self.truncation + (self.supercell or ZERO)

    @cached_property
    def largest_error(self) -> float:
        return float(self.error.of_entries(len(self.value)).max())

    @property
    def is_accurate(self) -> bool:
        return self.supercell is not None and self.largest_error <= _ACCURATE * float(np.abs(self.value).max())


def exact_layers(data: RunData, eta: float) -> Approximation | None:
    """The exact tensor of a one-dimensional material, which is a stack of layers. None in other dimensions."""

    def on_level(level: Level) -> Floats | None:
        if data.study.scatter:
            return scattered_layers(data, level, data.plan.probabilities(eta))
        layers = layers_of(data, level)
        return None if layers is None else layers(eta)

    value = on_level("reference")
    return None if value is None else Approximation(value, ZERO, ZERO, "the exact formula for layers", on_level)


def layers_of(data: RunData, level: Level) -> Layers | None:
    """A one-dimensional material with defects, as a random stack of layers. None for any other material."""
    tensors = stored.state_tensors(data, level) if data.mesh.dimension == 1 and data.study.defects else None
    return None if tensors is None else _stack(data, tensors, np.array(data.plan.weights))


def scattered_layers(data: RunData, level: Level, probabilities: Floats) -> Floats | None:
    """The tensor of a one-dimensional material whose states have these probabilities."""
    tensors = stored.state_tensors(data, level) if data.mesh.dimension == 1 else None
    return None if tensors is None else _stack(data, tensors[[0, *range(len(tensors))]], probabilities)(1.0)


def _stack(data: RunData, tensors: Floats, weights: Floats) -> Layers:
    across = ~Kinematics(data.physics.strain(1)).generalized
    return Layers(tensors, weights, np.pad(across, (0, tensors.shape[-1] - len(across))))
