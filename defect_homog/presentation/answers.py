"""A result's main values: the best effective tensor at each eta, as a sentence and as a table."""

from dataclasses import dataclass

from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import answers
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import PART_NAMES
from defect_homog.presentation.rounding import stated
from defect_homog.presentation.selection import select
from defect_homog.presentation.table import Table
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import of_the_tensor

#: A sentence calls two numbers equal only if they differ by less than this share of their error.
_EQUALITY_SLACK = 0.05


@dataclass(frozen=True, eq=False)
class Statement:
    """One of a result's main values: a tensor with its error, what it is the tensor of, and its method."""

    subject: str  #: such as "eta = 0.1" or "supercell 0"
    tensor: TensorEstimate
    method: str
    eta: float | None = None  #: None for an entry of the study's [[supercells]]
    met: bool | None = None  #: whether the error is within the study's `accuracy`; None if it has none
    accuracy: str = ""  #: that accuracy, in words

    @property
    def method_note(self) -> str:
        unknown = " and ".join(PART_NAMES[part] for part in self.tensor.not_estimated)
        caveat = f"The error from {unknown} is not estimated." if unknown else ""
        verdict = f"{'Meets' if self.met else 'Does NOT meet'} {self.accuracy}." if self.accuracy else ""
        return " ".join(filter(None, [f"By {self.method}.", caveat, verdict]))


def statements(analysis: ErrorAnalysis) -> list[Statement]:
    """The main values of a result.

    With `accuracy` they are its answers, and otherwise the best tensor at each eta. If there are none, they are the
    periodic tensor A0 and the study's [[supercells]].
    """
    data = analysis.data
    if asked := answers(analysis):
        return [
            Statement(f"eta = {one.eta:g}", one.tensor, one.method, one.eta, one.met, _accuracy_text(data))
            for one in asked
        ]
    found = [one for eta in dict.fromkeys(data.study.eta) if (one := _best_at(analysis, eta))]
    if found:
        return found
    if analysis.periodic is not None:
        found.append(Statement("A0", analysis.periodic, "the periodic cell", 0.0))
    for number, supercell in enumerate(data.plan.supercells()):
        if (tensor := analysis.arrangement(supercell)) is not None:
            method = f"one solve at N = {supercell.N}, with {boundary_name(supercell.boundary)} conditions"
            found.append(Statement(f"supercell {number}", tensor, method))
    return found


def _accuracy_text(data: RunData) -> str:
    names = [quantities.named(data, name).name for name in of_the_tensor(data.study)]
    basis = "each of " * (len(names) > 1) + ", ".join(names) or f"the largest entry of the {data.physics.noun}"
    return f"the accuracy {data.study.accuracy:g}, relative to {basis}"


def _best_at(analysis: ErrorAnalysis, eta: float) -> Statement | None:
    """The expansion or Monte Carlo: whichever has fewer unknown parts in its error, and then the smaller error."""
    subject, found = f"eta = {eta:g}", []
    if analysis.requested and (prediction := analysis.prediction(eta)):
        name, N = list(analysis.requested.curves(eta))[-1].replace("_", "-"), analysis.requested.N
        where = f" at N = {N}" if N else ", extrapolated in N"
        found.append(Statement(subject, prediction, f"the {name} expansion{where}", eta))
    if run := analysis.largest_run(eta):
        method = f"Monte Carlo at N = {run.N}" + ", with control variates" * (run.controlled is not None)
        found.append(Statement(subject, analysis.mean(run), method, eta))
    return min(found, key=lambda one: (len(one.tensor.not_estimated), one.tensor.error.max()), default=None)


def boundary_name(boundary: str) -> str:
    return boundary if boundary == "periodic" else boundary.capitalize()


def quotation(analysis: ErrorAnalysis, statement: Statement) -> str:
    """The statement as a sentence. No-break spaces keep each number on one line with its name and its error."""
    tensor = statement.tensor
    chosen = select(quantities.headline(analysis.data, [tensor]), [tensor], _EQUALITY_SLACK)
    numbers = (" = ".join([*(one.name for one in group), stated(group[0], tensor)]) for group in chosen.groups)
    joined = ", ".join(number.replace(" ", "\N{NO-BREAK SPACE}") for number in numbers)
    return f"{statement.subject}: {joined}. {statement.method_note}"


def answer_table(analysis: ErrorAnalysis) -> Table:
    """One row for each statement, with a note on its method."""
    found = statements(analysis)
    tensors = [one.tensor for one in found]
    title = f"Effective {analysis.data.physics.noun}, with its total error"
    if not found:
        return Table("answer", title, [], [])
    chosen = select(quantities.headline(analysis.data, tensors), tensors)
    subjects: dict[str, list[str]] = {}
    for one in found:
        subjects.setdefault(one.method_note, []).append(one.subject)
    notes = [
        method_note if len(subjects) == 1 else f"{', '.join(names)}: {method_note}"
        for method_note, names in subjects.items()
    ]
    grid = [
        ["", *(quantity.name for quantity in chosen.shown)],
        *([one.subject, *(stated(quantity, one.tensor) for quantity in chosen.shown)] for one in found),
    ]
    header, *rows = grid if len(found) >= len(chosen.shown) else map(list, zip(*grid, strict=True))
    return Table("answer", title, header, rows, notes=[*notes, *chosen.notes])
