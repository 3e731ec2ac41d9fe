"""Steady conduction: -div(A grad u) = 0. A phase is a number, a diagonal, a matrix, or a function of position."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats, Mask, real_array
from defect_homog.base.model import DECIMAL_COMMA
from defect_homog.physics.bounds import bounds_and_estimate
from defect_homog.physics.cards import Program, conductivity_lines, orthotropic_lines, with_placeholders
from defect_homog.physics.measures import OF_CONDUCTION
from defect_homog.physics.phases import Law, check_coercive, numbers
from defect_homog.physics.voigt import padded_to_3d

#: What a cell of fewer than three dimensions gives, and how to get the rest.
_REDUCED_CELLS = {
    1: "a 1D cell gives the conductivity across the layers, and that along them is the phases' mean by volume",
    2: "a 2D cell gives the conductivity across the fibres, and that along them is the phases' mean by volume",
}


class Conduction:
    """The `Physics` of conduction. That protocol documents the methods."""

    noun = "conductivity"
    symbol = "A"
    interface_keys = ("resistance", "conductance")
    measures = OF_CONDUCTION

    def parse(self, phase: Any) -> Any:
        forms = f"should be a number, a diagonal [a, b] or a square matrix [[a, b], [c, d]]; {DECIMAL_COMMA}"
        if isinstance(phase, Mapping):
            raise ValueError('is a table, as of elastic constants; for those, put physics = "elasticity" at the top')
        if callable(phase := numbers(phase)):
            return phase
        try:
            array = np.array(phase, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(forms) from None
        if array.ndim > 2 or array.size == 0 or len(set(array.shape)) > 1:
            raise ValueError(forms)
        check_coercive(array if array.ndim == 2 else np.diag(array.ravel()))
        return phase

    def check(self, phase: Any, d: int) -> None:
        if isinstance(phase, tuple) and len(phase) != d:
            advice = _REDUCED_CELLS[d] if d < len(phase) == 3 else DECIMAL_COMMA
            raise ValueError(f"has {len(phase)} rows in a {d}D cell; {advice}")

    def law(self, phase: Any, points: Floats) -> Law:
        """Evaluate a phase at points (n, d).

        A function is called as in DOLFINx: it takes x of shape (d, n), and returns (n,), (d, n) or (d, d, n).
        """
        n, d = points.shape
        if callable(phase):
            values = real_array(phase(points.T.copy()))
            if values.shape not in ((), (n,), (d, n), (d, d, n)):
                raise ValueError(
                    f"for x of shape {(d, n)}, return shape {(n,)}, {(d, n)} or {(d, d, n)}, not {values.shape}"
                )
            values = np.moveaxis(np.atleast_1d(values), -1, 0)
        else:
            values = np.array([phase], dtype=float)
        tensors = values if values.ndim == 3 else values.reshape(len(values), -1, 1) * np.eye(d)
        check_coercive(tensors)
        return Law(np.broadcast_to(tensors, (n, d, d)))

    def strain(self, d: int) -> Floats:
        return np.eye(d)[:, None]

    def axes(self, d: int) -> tuple[str, ...]:
        return tuple("123"[:d])

    def constants(self, tensor: Floats) -> dict[str, Floats]:
        return {}

    def classical(self, moduli: Floats, fractions: Floats, d: int, host: int | None) -> dict[str, Floats]:
        return bounds_and_estimate(moduli, fractions, host, self.strain(d), np.eye(d)[None], "maxwell")

    def card(self, tensor: Floats, expansion: Floats | None, program: Program, engineering: bool = False) -> list[str]:
        d = len(tensor)
        missing = "axes 2 and 3 (y and z)" if d == 1 else "axis 3 (z)"
        placeholder = f"** the conductivity along {missing} is a placeholder, so replace it for a 3D model"
        note = [f"{placeholder}; {_REDUCED_CELLS[d]}"] if d < 3 else []
        whole = with_placeholders(tensor, range(d), 3)
        if engineering:
            return [*note, *orthotropic_lines("CONDUCTIVITY", whole.diagonal())]
        return [*note, *conductivity_lines(whole, program)]

    def orthotropic_entries(self, d: int) -> Mask:
        return np.eye(d, dtype=bool)

    def load_names(self, d: int) -> tuple[str, ...]:
        return tuple("xyz"[:d])

    def nodal_arrays(self, corrector: Floats, imposed: Floats) -> dict[str, Floats]:
        return {"corrector": corrector[:, 0]}

    def element_arrays(self, strain: Floats, stress: Floats) -> dict[str, Floats]:
        return {"gradient": padded_to_3d(strain), "flux": padded_to_3d(stress)}

    def moduli_arrays(self, moduli: Floats) -> dict[str, Floats]:
        return {"conductivity": padded_to_3d(moduli).reshape(-1, 9)}
