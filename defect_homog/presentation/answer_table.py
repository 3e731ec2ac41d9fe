"""The table that the terminal, a notebook and the report all open with: each property without defects and with them."""

import math
from collections.abc import Iterable, Iterator, Sequence

from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.warnings import PART_NAMES
from defect_homog.material.cell import has_table
from defect_homog.physics.frames import LAMINA_AXES, is_section
from defect_homog.presentation.answers import Statement, statements, subject_at
from defect_homog.presentation.rounding import brief, percent_text, precision
from defect_homog.presentation.selection import select
from defect_homog.presentation.table import CHANGE, Table
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import of_the_tensor

#: A study without `accuracy` gets as many digits, at most, as one with this accuracy.
DEFAULT_ACCURACY = 1e-5
#: Quantities of these sizes are written in full. Others are given in multiples of a power of 1000.
_PLAIN_SIZES = (1e-2, 1e6)
#: A quantity below this share of the largest of its kind gets its own power of ten.
_FAR_SMALLER = 1e-4
#: A note lists at most this many subjects.
_MOST_LISTED = 4
_WINDOW_NOTE = (
    "The errors are those of this cell. They leave out the size and the edges of the window, which may matter far "
    "more: compare both kinds of cell.edges, and other windows."
)


def answer_table(analysis: ErrorAnalysis) -> Table:
    """Each distinct property without defects and in each of the result's statements, with its change in per cent."""
    data, found = analysis.data, statements(analysis)
    has_constants, unit = bool(quantities.constants(data)), data.study.unit
    title = f"Effective {data.physics.noun}" + f", in {unit}" * bool(unit and not has_constants)
    if not found:
        return Table("answer", title, [], [])
    base, others = _base_and_others(analysis, found)
    cases = [*filter(None, [base]), *others]
    tensors = [one.tensor for one in cases]
    candidates = {one.name: one for one in quantities.headline(data, tensors)}
    candidates |= {one.name: one for one in (quantities.named(data, name) for name in of_the_tensor(data.study))}
    chosen = select(list(candidates.values()), tensors)

    powers = [power_of_ten(one, chosen.shown, cases[0]) for one in chosen.shown]
    names = [
        f"{data.physics.noun} " * (not has_constants)
        + with_unit(one.name, power, unit if has_constants and _is_modulus(one, cases[0]) else None)
        for one, power in zip(chosen.shown, powers, strict=True)
    ]
    # For each case and quantity: the value with its error, and then its change, if there is a case to compare with.
    cells = [
        [
            [brief(one, case.tensor, data.study.accuracy or DEFAULT_ACCURACY, power)]
            + ([_change(one, base, case)] if base and others else [])
            for one, power in zip(chosen.shown, powers, strict=True)
        ]
        for case in cases
    ]
    if len(cases) > len(names):  # the longer list runs down the page
        headings, labels = names, [one.subject for one in cases]
    else:
        headings, labels = [one.subject for one in cases], names
        cells = [[row[:1] if case is base else row for row in own] for case, own in zip(cases, cells, strict=True)]
        cells = [list(row) for row in zip(*cells, strict=True)]
    header = [text for name, own in zip(headings, cells[0], strict=True) for text in [name, CHANGE][: len(own)]]
    rows = [[label, *(text for own in row for text in own)] for label, row in zip(labels, cells, strict=True)]
    notes = [*_content_notes(data), *axes_notes(data), *chosen.notes, *_method_notes(data, found)]
    notes += [_WINDOW_NOTE] * (has_table(data.study.cell) or data.study.cell.edges == "mirror")
    return Table("answer", title, ["", *header], rows, notes=notes)


def _base_and_others(analysis: ErrorAnalysis, found: Sequence[Statement]) -> tuple[Statement | None, list[Statement]]:
    """The material from which changes are measured, and the statements about any other material."""
    study, is_random = analysis.data.study, analysis.data.plan.is_random(0)
    if study.packing:
        sound = analysis.infinite_medium(0.0)
        base = Statement(subject_at(analysis.data, 0.0), sound, "", 0.0) if sound else None
        return base, [one for one in found if one.eta and study.defects]
    others = [one for one in found if one.eta != 0 or is_random]
    if analysis.periodic is None:
        return None, others
    subject = "no scatter" if study.scatter else "no defects" if others or study.defects else "value"
    if study.scatter and study.defects:
        subject = "perfect lattice"
    return Statement(subject, analysis.periodic, "the periodic cell", 0.0), others


def _is_modulus(quantity: Quantity, case: Statement) -> bool:
    return quantity.place is not None or quantity.is_modulus(case.tensor.value)


def power_of_ten(quantity: Quantity, shown: Sequence[Quantity], case: Statement) -> int:
    """The power of ten in which a quantity is given. All moduli share one, and so do all thermal expansions."""
    alike = [
        one for one in shown if one.stem == quantity.stem or (_is_modulus(one, case) and _is_modulus(quantity, case))
    ]
    own, *sizes = (abs(float(one.of(case.tensor.value))) for one in (quantity, *alike))
    size = own if own < _FAR_SMALLER * max(sizes) and not quantity.is_coupling else max(sizes)
    is_plain = not 0 < size < math.inf or _PLAIN_SIZES[0] <= size < _PLAIN_SIZES[1] or quantity.stem == "nu"
    return 0 if is_plain else 3 * math.floor(math.log10(size) / 3)


def with_unit(name: str, power: int, unit: str | None) -> str:
    """Such as "E1 [GPa]" or "alpha2 [1e-6]"."""
    scale = " ".join(filter(None, [f"1e{power}" if power else "", unit]))
    return f"{name} [{scale}]" if scale else name


def _change(quantity: Quantity, base: Statement, case: Statement) -> str:
    """The change in per cent of the base's size. There is none from a value that may be zero."""
    if case is base:
        return ""
    before, after = (float(quantity.of(one.tensor.value)) for one in (base, case))
    error_before, error_after = (precision(quantity, one.tensor) for one in (base, case))
    if not (abs(before) > error_before and math.isfinite(after)):
        return "-"
    return percent_text((after - before) / abs(before), (error_before + error_after) / abs(before))


def _content_notes(data: RunData) -> Iterator[str]:
    """The defect rate that each of the study's contents stands for."""
    rates = [f"{subject_at(data, eta)} is eta = {eta:g}" for eta in data.study.eta if eta]
    if data.study.content and rates:
        yield f"{'; '.join(rates)}."


def axes_notes(data: RunData) -> Iterator[str]:
    if data.study.frame:
        yield f"The axes are the lamina's: {LAMINA_AXES}."
    elif is_section(data.physics, data.mesh.dimension):
        yield 'The fibres run along axis 3 (z). To make them axis 1, set frame = "lamina".'
    elif data.mesh.dimension == 1 and "2" in data.physics.axes(1):
        yield "Axis 1 (x) is across the layers; 2 and 3 lie in their plane."


def _method_notes(data: RunData, found: Sequence[Statement]) -> Iterator[str]:
    """Which errors are incomplete, and whether the accuracy is met. Without `accuracy`, each value's method."""

    def grouped(sentences: Iterable[str]) -> Iterator[str]:
        subjects: dict[str, list[str]] = {}
        for one, sentence in zip(found, sentences, strict=True):
            subjects.setdefault(sentence, []).append(one.subject)
        for sentence, names in subjects.items():
            listed = names if len(names) <= _MOST_LISTED else [*names[: _MOST_LISTED - 1], "and more"]
            if sentence:
                yield sentence if len(subjects) == 1 else f"{', '.join(listed)}: {sentence}"

    if data.study.accuracy:
        yield from grouped(f"{'Meets' if one.met else 'Does NOT meet'} {_accuracy_text(data)}." for one in found)
    else:
        yield from grouped("" if one.eta == 0 else f"By {one.method}." for one in found)
    unknown = (" and ".join(PART_NAMES[part] for part in one.tensor.not_estimated) for one in found)
    yield from grouped(parts and f"The error from {parts} is not estimated." for parts in unknown)


def _accuracy_text(data: RunData) -> str:
    names = [quantities.named(data, name).name for name in of_the_tensor(data.study)]
    basis = "each of " * (len(names) > 1) + ", ".join(names) or f"the largest entry of the {data.physics.noun}"
    return f"the accuracy {data.study.accuracy:g}, relative to {basis}"
