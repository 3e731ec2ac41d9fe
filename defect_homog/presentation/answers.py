"""The best value at each eta, in a sentence that can be quoted."""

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

#: A quotation calls two numbers equal only if they differ by less than this share of their error.
_SAME = 0.05


@dataclass(frozen=True, eq=False)
class Statement:
    """A tensor that a result reports, with the method that gave it."""

    subject: str  #: "eta = 0.1"
    tensor: TensorEstimate
    method: str
    eta: float | None = None  #: None for a given supercell
    met: bool | None = None  #: None unless an accuracy was asked for
    accuracy: str = ""  #: that accuracy, in words

    @property
    def how(self) -> str:
        unknown = " and ".join(PART_NAMES[part] for part in self.tensor.not_estimated)
        caveat = f"The error from {unknown} is not estimated." if unknown else ""
        verdict = f"{'Meets' if self.met else 'Does NOT meet'} {self.accuracy}." if self.accuracy else ""
        return " ".join(filter(None, [f"By {self.method}.", caveat, verdict]))


def statements(analysis: ErrorAnalysis) -> list[Statement]:
    """The answers to an `accuracy`; or the best that is known at each eta; or else A0 and the given supercells."""
    data = analysis.data
    if asked := answers(analysis):
        return [
            Statement(f"eta = {one.eta:g}", one.tensor, one.method, one.eta, one.met, _accuracy(data)) for one in asked
        ]
    found = [one for eta in dict.fromkeys(data.study.eta) if (one := _best_at(analysis, eta))]
    if found:
        return found
    if analysis.periodic is not None:
        found.append(Statement("A0", analysis.periodic, "the periodic cell", 0.0))
    for number, given in enumerate(data.plan.supercells()):
        if (tensor := analysis.arrangement(given)) is not None:
            method = f"one solve at N = {given.N}, with {boundary_name(given.boundary)} conditions"
            found.append(Statement(f"supercell {number}", tensor, method))
    return found


def _accuracy(data: RunData) -> str:
    names = [quantities.named(data, name).name for name in data.study.accuracy_of]
    basis = "each of " * (len(names) > 1) + ", ".join(names) or f"the largest entry of the {data.physics.noun}"
    return f"the accuracy {data.study.accuracy:g}, relative to {basis}"


def _best_at(analysis: ErrorAnalysis, eta: float) -> Statement | None:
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
    """No-break spaces keep each number with its name and its error."""
    tensor = statement.tensor
    chosen = select(quantities.headline(analysis.data, [tensor]), [tensor], _SAME)
    numbers = (" = ".join([*(one.name for one in group), stated(group[0], tensor)]) for group in chosen.groups)
    joined = ", ".join(number.replace(" ", "\N{NO-BREAK SPACE}") for number in numbers)
    return f"{statement.subject}: {joined}. {statement.how}"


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
        subjects.setdefault(one.how, []).append(one.subject)
    notes = [how if len(subjects) == 1 else f"{', '.join(names)}: {how}" for how, names in subjects.items()]
    grid = [
        ["", *(quantity.name for quantity in chosen.shown)],
        *([one.subject, *(stated(quantity, one.tensor) for quantity in chosen.shown)] for one in found),
    ]
    header, *rows = grid if len(found) >= len(chosen.shown) else map(list, zip(*grid, strict=True))
    return Table("answer", title, header, rows, notes=[*notes, *chosen.notes])
