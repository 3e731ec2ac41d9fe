"""What a terminal shows of a result or a sweep."""

from defect_homog.estimates.answers import answers
from defect_homog.presentation.answers import quotation, statements
from defect_homog.presentation.outcome import ResultBase, status_line
from defect_homog.presentation.result import Result, analysis_of
from defect_homog.presentation.result_tables import tables
from defect_homog.presentation.sweep import Sweep
from defect_homog.presentation.sweep_values import SweepValues
from defect_homog.presentation.table import render, wrapped


def as_text(outcome: ResultBase) -> str:
    """A result ends with the answers to its `accuracy`, each as a sentence."""
    sentences = []
    if isinstance(outcome, Sweep):
        body = render(SweepValues.of(outcome).tables())
    else:
        assert isinstance(outcome, Result)
        body, analysis = render(tables(outcome)), analysis_of(outcome)
        sentences = [quotation(analysis, one) for one in statements(analysis)] if answers(analysis) else []
    ending = "".join(map(wrapped, filter(None, [*sentences, status_line(outcome)])))
    return "\n".join(filter(None, [body, ending]))
