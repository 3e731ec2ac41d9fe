"""The scalar measures of a field whose peaks are reported, such as the von Mises stress.

A *probed field* has six rows, along its first axis: the gradient and the flux in space, or the stress in VTK's order.
On an interface its first row is the normal traction or flux, and the others are the traction's tangential part.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats


@dataclass(frozen=True)
class Measures:
    """The measures of one physics, in the bulk and on interfaces."""

    load_keys: tuple[str, str]  #: the keys of [[loads]] for a mean strain or gradient, and for a mean stress or flux
    arrays: tuple[str, ...]  #: the element arrays that make up the probed field; the first is the one that is averaged
    names: tuple[str, ...]  #: the name of each measure in the bulk
    kinds: tuple[str, ...]  #: of each measure, the array that it measures, and whose unit it has
    of: Callable[[Floats], list[Floats]]  #: computes those measures from a probed field (6, ...)
    interface_names: tuple[str, ...]
    on_interface: Callable[[Floats], list[Floats]]  #: computes the measures in `interface_names`


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def _stress_measures(stress: Floats) -> list[Floats]:
    """The von Mises, the largest principal and the hydrostatic stress. The second follows from the Lode angle."""
    mean = (stress[0] + stress[1] + stress[2]) / 3
    (x, y, z), (xy, yz, xz) = stress[:3] - mean, stress[3:]
    xy2, yz2, xz2 = xy * xy, yz * yz, xz * xz
    j2 = xy2 + yz2 + xz2 + x * x - y * z
    j3 = x * (y * z - yz2) + 2 * xy * yz * xz - y * xz2 - z * xy2
    von_mises = np.sqrt(3 * np.abs(j2))
    cosine = 13.5 * j3 / np.maximum(von_mises * von_mises * von_mises, np.finfo(stress.dtype).tiny)
    return [von_mises, mean + 2 / 3 * von_mises * np.cos(np.arccos(np.clip(cosine, -1, 1)) / 3), mean]


OF_CONDUCTION = Measures(
    load_keys=("gradient", "flux"),
    arrays=("gradient", "flux"),
    names=("gradient", "flux"),
    kinds=("gradient", "flux"),
    of=lambda field: [_length(field[:3]), _length(field[3:])],
    interface_names=("normal_flux",),
    on_interface=lambda flux: [np.abs(flux[0])],
)
OF_ELASTICITY = Measures(
    load_keys=("strain", "stress"),
    arrays=("stress",),
    names=("von_mises", "max_principal", "hydrostatic"),
    kinds=("stress",) * 3,
    of=_stress_measures,
    interface_names=("normal_traction", "shear_traction"),
    on_interface=lambda traction: [traction[0], _length(traction[1:])],
)
