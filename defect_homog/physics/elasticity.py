"""Linear elasticity, with thermal expansion: div(C (strain - alpha T)) = 0.

A 2D cell is the section of a prism (generalized plane strain) and a 1D cell a stack of layers. The displacement keeps
its three components, and varies along the cell's axes alone, so both give the whole 6 x 6 stiffness. A thin sheet is
in plane stress: its 3 x 3 compliance is the in-plane block of the solid's.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats, Mask, symmetric_part
from defect_homog.physics.bounds import bounds_and_estimate
from defect_homog.physics.cards import (
    Program,
    engineering_lines,
    expansion_lines,
    orthotropic_lines,
    stiffness_lines,
    with_placeholders,
)
from defect_homog.physics.measures import OF_ELASTICITY
from defect_homog.physics.phases import Law, varies
from defect_homog.physics.solids import compliance_and_expansion, parse_solid
from defect_homog.physics.voigt import IN_PLANE, PAIRS, STRAIN, VTK_ORDER, padded_to_3d, von_mises


@dataclass(frozen=True)
class Elasticity:
    """The `Physics` of elasticity. That protocol documents the methods."""

    sheet: bool = False  #: whether the cell is a thin sheet, in plane stress
    noun = "stiffness"
    symbol = "C"
    interface_keys = ("compliance", "stiffness")
    measures = OF_ELASTICITY

    @property
    def _voigt_indices(self) -> list[int]:
        """The Voigt indices of the tensor's rows."""
        return list(IN_PLANE if self.sheet else range(6))

    def parse(self, phase: Any) -> Any:
        if callable(phase):
            return phase
        solid = parse_solid(phase, self.sheet)
        if not varies(solid):
            self.law(solid, np.zeros((1, 1)))
        return solid

    def check(self, phase: Any, d: int) -> None:
        if self.sheet and d == 3:
            raise ValueError('is in plane stress, which is for sheets; for a 3D cell, set physics = "elasticity"')

    def law(self, phase: Any, points: Floats) -> Law:
        """Evaluate a phase at points (n, d).

        Any of its elastic constants may be a function of x (d, n). The whole phase may also be one function, which
        returns the stiffness (size, size, n).
        """
        compliance, alpha = compliance_and_expansion({"C": phase} if callable(phase) else phase, points, self.sheet)
        stiffness = symmetric_part(np.linalg.inv(compliance[:, *np.ix_(self._voigt_indices, self._voigt_indices)]))
        return Law(stiffness, None if alpha is None else alpha[:, self._voigt_indices])

    def strain(self, d: int) -> Floats:
        return STRAIN[self._voigt_indices, : 2 if self.sheet else 3, :d]

    def axes(self, d: int) -> tuple[str, ...]:
        return tuple(str(place + 1) for place in self._voigt_indices)

    def constants(self, tensor: Floats) -> dict[str, Floats]:
        """Young's and shear moduli, and nu_ij: the contraction along j under a stress along i."""
        S, pairs = np.linalg.inv(tensor), [PAIRS[place] for place in self._voigt_indices]
        moduli = {f"E{i + 1}" if i == j else f"G{i + 1}{j + 1}": 1 / S[..., k, k] for k, (i, j) in enumerate(pairs)}
        normal = range(2 if self.sheet else 3)
        return moduli | {f"nu{i + 1}{j + 1}": -S[..., j, i] / S[..., i, i] for i, j in permutations(normal, 2)}

    def classical(self, moduli: Floats, fractions: Floats, d: int, host: int | None) -> dict[str, Floats]:
        """The Hashin-Shtrikman bounds, and the Mori-Tanaka estimate with the phase `host` as the matrix."""
        normal = (np.array(self._voigt_indices) < 3).astype(float)
        bulk = np.outer(normal, normal)
        shear = np.diag(1 + normal) - 2 * bulk / normal.sum()
        return bounds_and_estimate(moduli, fractions, host, self.strain(d), np.array([bulk, shear]), "mori_tanaka")

    def card(self, tensor: Floats, expansion: Floats | None, program: Program, engineering: bool = False) -> list[str]:
        """The *ELASTIC and *EXPANSION blocks.

        A sheet is written as a 3D solid with placeholders out of its plane, since a lamina card has no shear-extension
        terms.
        """
        note = ["** For plane stress only: the entries out of the 1-2 plane are placeholders."] if self.sheet else []
        whole = with_placeholders(tensor, self._voigt_indices, 6)
        lines = [*note, *(engineering_lines(Elasticity().constants(whole)) if engineering else stiffness_lines(whole))]
        if expansion is None:
            return lines
        alpha = expansion @ np.eye(6)[self._voigt_indices]
        return lines + (orthotropic_lines("EXPANSION", alpha[:3]) if engineering else expansion_lines(alpha, program))

    def orthotropic_entries(self, d: int) -> Mask:
        normal = np.array(self._voigt_indices) < 3
        return np.outer(normal, normal) | np.eye(len(normal), dtype=bool)

    def load_names(self, d: int) -> tuple[str, ...]:
        return (*("".join("xyz"[i] for i in PAIRS[place]) for place in self._voigt_indices), "thermal")

    def nodal_arrays(self, corrector: Floats, imposed: Floats) -> dict[str, Floats]:
        return {"displacement": padded_to_3d(imposed + corrector), "corrector": padded_to_3d(corrector)}

    def element_arrays(self, strain: Floats, stress: Floats) -> dict[str, Floats]:
        """Tensor components, so a shear strain is half of Voigt's. A sheet's out-of-plane strain is left at 0."""
        whole = np.eye(6, dtype=stress.dtype)[self._voigt_indices]
        strain, stress = strain @ whole, stress @ whole
        strain[:, 3:] /= 2
        return {"strain": strain[:, VTK_ORDER], "stress": stress[:, VTK_ORDER], "von_mises": von_mises(stress)}

    def moduli_arrays(self, moduli: Floats) -> dict[str, Floats]:
        return {"C11": moduli[:, 0, 0]}
