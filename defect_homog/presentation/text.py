"""What a terminal shows of a result or a sweep."""

from defect_homog.estimates.answers import answers
from defect_homog.presentation.answers import quotation, statements
from defect_homog.presentation.design import Design
from defect_homog.presentation.layout import render, wrapped
from defect_homog.presentation.outcome import Outcome, status_line
from defect_homog.presentation.result import Result, analysis_of
from defect_homog.presentation.sweep import Sweep
from defect_homog.presentation.tables import tables


def as_text(outcome: Outcome) -> str:
    """A result ends with the answers to its `accuracy`, each as a sentence."""
    sentences = []
    if isinstance(outcome, Sweep):
        body = render(Design.of(outcome).tables())
    else:
        assert isinstance(outcome, Result)
        body, analysis = render(tables(outcome)), analysis_of(outcome)
        sentences = [quotation(analysis, one) for one in statements(analysis)] if answers(analysis) else []
    ending = "".join(map(wrapped, filter(None, [*sentences, status_line(outcome)])))
    return "\n".join(filter(None, [body, ending]))
