"""With `accuracy`: for each eta, the best value that the run has, and whether it is good enough."""

from dataclasses import dataclass

import numpy as np

from defect_homog.estimates.analysis import Findings
from defect_homog.estimates.budget import Uncertain
from defect_homog.estimates.tails import has_heavy_tail
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.results.run_data import RunData


@dataclass(frozen=True, eq=False)
class Answer:
    eta: float
    tensor: Uncertain
    error: float
    allowed: float  #: the absolute error that was asked for
    method: str
    run: MonteCarlo | None = None  #: if that is where it comes from
    sound: bool = True  #: False where the error itself is in doubt

    @property
    def met(self) -> bool:
        return self.sound and not self.tensor.not_estimated and self.error <= self.allowed


def answers(findings: Findings) -> list[Answer]:
    study = findings.data.study
    found = (answer_at(findings, eta) for eta in study.eta or (0.0,)) if study.accuracy else ()
    return [answer for answer in found if answer is not None]


def reported(findings: Findings, eta: float) -> Uncertain | None:
    """A*(eta) as a result gives it: the answer; or else A0, the study's best curve, or its largest Monte Carlo run."""
    if findings.data.study.accuracy:
        answer = answer_at(findings, eta)
        return None if answer is None else answer.tensor
    if eta == 0:
        return findings.periodic
    run = findings.largest_run(eta)
    return findings.prediction(eta) or (None if run is None else findings.mean(run))


def answer_at(findings: Findings, eta: float) -> Answer | None:
    return min(candidates(findings, eta), key=lambda one: (len(one.tensor.not_estimated), one.error), default=None)


def candidates(findings: Findings, eta: float) -> list[Answer]:
    """The series, and then each Monte Carlo run."""
    data = findings.data

    def answer(tensor: Uncertain, how: str, run: MonteCarlo | None = None) -> Answer:
        size, error = (float(np.abs(data.shown(one)).max()) for one in (tensor.value, tensor.error))
        sound = run is None or not has_heavy_tail(data, run, error)
        return Answer(eta, tensor, error, (data.study.accuracy or 0) * size, f"{how}; {_mesh(data)}", run, sound)

    if eta == 0 or not data.study.defects:
        return [answer(findings.periodic, "the periodic cell")] if findings.periodic else []
    reading, series = findings.reading(eta), findings.infinite_medium(eta)
    return ([answer(series, reading.method)] if reading and series else []) + [
        answer(
            findings.mean(run),
            f"{'controlled ' * bool(run.controlled)}Monte Carlo, {run.samples:,} samples at N = {run.N}",
            run,
        )
        for run in findings.runs
        if run.eta == eta
    ]


def _mesh(data: RunData) -> str:
    return f"{data.mesh.element_count:,} elements of degree {data.mesh.degree}"
