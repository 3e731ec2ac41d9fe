"""The computed moduli beside what their volume fractions alone would give."""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import reported
from defect_homog.estimates.classical import classical
from defect_homog.estimates.quantities import Quantity
from defect_homog.physics.phases import is_pore
from defect_homog.presentation.rounding import stated, value_text
from defect_homog.presentation.selection import along_eta
from defect_homog.presentation.table import Table

ESTIMATES = {"maxwell": "Maxwell", "mori_tanaka": "Mori-Tanaka"}
_BOUNDS = {"hashin_shtrikman_lower": "HS lower", "hashin_shtrikman_upper": "HS upper"}
#: These formulas are rounded as if this were their relative error.
_ROUGH = 1e-2
#: With pores, a bound below this share of the computed tensor is 0.
_NOTHING = 1e-6


def classical_table(analysis: ErrorAnalysis) -> Table:
    data = analysis.data
    etas = dict.fromkeys(data.study.eta if data.study.defects else ()) or (0.0,)
    found = [(eta, tensor, classical(data, eta)) for eta in etas if (tensor := reported(analysis, eta))]
    names = {key: name for key, name in (_BOUNDS | ESTIMATES).items() if any(key in one for *_, one in found)}
    noise = _NOTHING * any(map(is_pore, data.study.phases.values()))
    rows = [
        [
            f"{eta:g}",
            one.name,
            stated(one, tensor),
            *(_rounded(one, formulas.get(key), noise * np.abs(tensor.value).max()) for key in names),
        ]
        for eta, tensor, formulas in found
        for one in (along_eta(analysis).shown if formulas else ())
        if _is_modulus(one, tensor.value)
    ]
    note = "The Hashin-Shtrikman (HS) bounds hold for the mean over rotations of the cell, not for each entry."
    header, notes = ["eta", "", "computed", *names.values()], [note] * bool(names.keys() & _BOUNDS)
    return Table("classical", "Beside the classical formulas", header, rows, labels=2, notes=notes)


def _is_modulus(quantity: Quantity, tensor: Floats) -> bool:
    """Unlike a ratio, it doubles with the tensor."""
    if quantity.place is not None:
        return quantity.on_diagonal
    return bool(np.isclose(quantity.of(2 * tensor) / quantity.of(tensor), 2))


def _rounded(quantity: Quantity, tensor: Floats | None, noise: float) -> str:
    """A tensor that is not positive definite has directions that carry nothing."""
    if tensor is None:
        return "-"
    value = float(np.nan_to_num(quantity.of(tensor)))
    return value_text(value * (abs(value) > noise), _ROUGH * abs(value))
