"""With `accuracy`: for each eta, the best value that the run has, and whether it is good enough."""

from dataclasses import dataclass

import numpy as np

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.tails import has_heavy_tail
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.results.run_data import RunData


@dataclass(frozen=True, eq=False)
class Answer:
    eta: float
    tensor: TensorEstimate
    error: float
    allowed: float  #: the absolute error that was asked for
    method: str
    run: MonteCarlo | None = None  #: if that is where it comes from
    sound: bool = True  #: False where the error itself is in doubt

    @property
    def met(self) -> bool:
        return self.sound and not self.tensor.not_estimated and self.error <= self.allowed


def answers(analysis: ErrorAnalysis) -> list[Answer]:
    study = analysis.data.study
    found = (answer_at(analysis, eta) for eta in study.eta or (0.0,)) if study.accuracy else ()
    return [answer for answer in found if answer is not None]


def reported(analysis: ErrorAnalysis, eta: float) -> TensorEstimate | None:
    """A*(eta) as a result gives it: the answer; or else A0, the study's best curve, or its largest Monte Carlo run."""
    if analysis.data.study.accuracy:
        answer = answer_at(analysis, eta)
        return None if answer is None else answer.tensor
    if eta == 0:
        return analysis.periodic
    run = analysis.largest_run(eta)
    return analysis.prediction(eta) or (None if run is None else analysis.mean(run))


def answer_at(analysis: ErrorAnalysis, eta: float) -> Answer | None:
    return min(candidates(analysis, eta), key=lambda one: (len(one.tensor.not_estimated), one.error), default=None)


def candidates(analysis: ErrorAnalysis, eta: float) -> list[Answer]:
    """The series, and then each Monte Carlo run."""
    data = analysis.data

    def answer(tensor: TensorEstimate, how: str, run: MonteCarlo | None = None) -> Answer:
        size, error = (float(np.abs(data.shown(one)).max()) for one in (tensor.value, tensor.error))
        sound = run is None or not has_heavy_tail(data, run, error)
        return Answer(eta, tensor, error, (data.study.accuracy or 0) * size, f"{how}; {_mesh(data)}", run, sound)

    if eta == 0 or not data.study.defects:
        return [answer(analysis.periodic, "the periodic cell")] if analysis.periodic else []
    reading, series = analysis.reading(eta), analysis.infinite_medium(eta)
    return ([answer(series, reading.method)] if reading and series else []) + [
        answer(
            analysis.mean(run),
            f"{'controlled ' * bool(run.controlled)}Monte Carlo, {run.samples:,} samples at N = {run.N}",
            run,
        )
        for run in analysis.runs
        if run.eta == eta
    ]


def _mesh(data: RunData) -> str:
    return f"{data.mesh.element_count:,} elements of degree {data.mesh.degree}"
