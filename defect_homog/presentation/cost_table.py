"""The table that compares the kinds of defect, one defect against another."""

from collections.abc import Iterator

import numpy as np

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.single_defects import single_defects
from defect_homog.presentation.rounding import percent_text
from defect_homog.presentation.selection import along_eta
from defect_homog.presentation.table import Table

#: The table gives the change at this defect rate, to first order.
_RATE = 0.01
#: Where a part of an effect's error is unknown, that error counts as at least this share of the effect.
_UNKNOWN_ERROR = 0.1


def cost_tables(analysis: ErrorAnalysis) -> Iterator[Table]:
    """If there are several kinds: each one's effect on each modulus, and which of them lowers it most."""
    kinds = list(single_defects(analysis.data))
    if len(kinds) < 2 or analysis.periodic is None:
        return
    A0 = analysis.periodic.value
    moduli = [one for one in along_eta(analysis).shown if one.is_modulus(A0) and one.of(A0) > 0]
    if not moduli:
        return
    found = _RATE * np.array([[kind.relative_effect(one) for one in moduli] for kind in kinds])
    changes, errors = found[..., 0], found[..., 1]
    if is_rough := any(kind.at_periodic.not_estimated for kind in kinds):
        errors = np.maximum(errors, _UNKNOWN_ERROR * np.abs(changes))

    verdicts: dict[str, list[str]] = {}
    for one, change, error in zip(moduli, changes.T, errors.T, strict=True):
        worst = change.argmin()
        tied = np.flatnonzero(change - error <= change[worst] + error[worst])
        verdict = " and ".join(f"'{kinds[kind].name}'" for kind in tied)
        verdict += " cost the same, within the errors" if len(tied) > 1 else " costs most"
        verdicts.setdefault(verdict if change[worst] < -error[worst] else "no kind clearly lowers it", []).append(
            one.name
        )
    notes = [f"For {', '.join(names)}: {verdict}." for verdict, names in verdicts.items()]
    notes.append("This compares one defect with another, to first order. The kinds' weights play no part.")
    notes += ["A part of these numbers' errors is not estimated."] * is_rough
    rows = [[kind.name, *map(percent_text, *own)] for kind, *own in zip(kinds, changes, errors, strict=True)]
    title = f"Which defect costs most: the change if {100 * _RATE:g} % of the cells have it"
    yield Table("costs", title, ["defect", *(one.name for one in moduli)], rows, notes=notes)
