"""A result's main values: the best effective tensor at each eta, with its error and its method."""

from dataclasses import dataclass

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import answers
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.results.run_data import RunData
from defect_homog.study.content import rate_label


@dataclass(frozen=True, eq=False)
class Statement:
    """One of a result's main values: a tensor with its error, what it is the tensor of, and its method."""

    subject: str  #: such as "eta = 0.1" or "supercell 0"
    tensor: TensorEstimate
    method: str
    eta: float | None = None  #: None for an entry of the study's [[supercells]]
    met: bool | None = None  #: whether the error is within the study's `accuracy`; None if it has none


def statements(analysis: ErrorAnalysis) -> list[Statement]:
    """The main values of a result.

    With `accuracy` they are its answers, and otherwise the best tensor at each eta. If there are none, they are the
    periodic tensor A0 and the study's [[supercells]].
    """
    data = analysis.data
    if asked := answers(analysis):
        return [Statement(subject_at(data, one.eta), one.tensor, one.method, one.eta, one.met) for one in asked]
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


def subject_at(data: RunData, eta: float) -> str:
    """What tables call the material at this defect rate."""
    study = data.study
    if eta == 0 and (study.scatter or study.packing):
        return "with scatter" if study.scatter else "no defects" if study.defects else "random packing"
    return (eta and rate_label(study, eta)) or f"eta = {eta:g}"


def _best_at(analysis: ErrorAnalysis, eta: float) -> Statement | None:
    """The expansion or Monte Carlo: whichever has fewer unknown parts in its error, and then the smaller error."""
    subject, found = subject_at(analysis.data, eta), []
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
