"""The answers to a study with `accuracy`: for each eta, the best value of the run, and whether it is good enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.packing import packing_method
from defect_homog.estimates.sampling import has_heavy_tail
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import of_the_tensor


@dataclass(frozen=True, eq=False)
class Answer:
    """The effective tensor at one eta by one method, judged against the study's `accuracy`.

    `error` and `parts` are those of the tensor's worst entry, or of the least accurate quantity in `accuracy_of`.
    """

    eta: float
    tensor: TensorEstimate
    method: str
    table: str  #: the table of the study file whose keys control the error, such as "expansion"; or ""
    run: MonteCarlo | None  #: the samples, if the value comes from Monte Carlo
    sound: bool  #: False if the sampling error itself is in doubt
    quantity: str | None  #: the name of the least accurate quantity in `accuracy_of`, if the study has that key
    error: float  #: absolute, from the known parts
    parts: Mapping[str, float]
    allowed: float  #: the absolute error that was asked for

    @property
    def share(self) -> float:
        """The error divided by the allowed error. It is never NaN."""
        return _ratio(self.error, self.allowed)

    @property
    def shares(self) -> dict[str, float]:
        """Each known part of the error, divided by the allowed error."""
        return {name: _ratio(error, self.allowed) for name, error in self.parts.items()}

    @property
    def largest_part(self) -> str:
        return max(self.parts, key=self.parts.__getitem__)

    @property
    def met(self) -> bool:
        return self.sound and not self.tensor.not_estimated and self.share <= 1


def answers(analysis: ErrorAnalysis) -> list[Answer]:
    study = analysis.data.study
    return list(filter(None, (answer_at(analysis, eta) for eta in study.eta or (0.0,)))) if study.accuracy else []


def answer_at(analysis: ErrorAnalysis, eta: float) -> Answer | None:
    found = candidates(analysis, eta)
    return min(found, key=lambda one: (len(one.tensor.not_estimated), one.share, one.error), default=None)


def candidates(analysis: ErrorAnalysis, eta: float) -> list[Answer]:
    """The possible answers at this eta: the best approximation, and then the Monte Carlo mean at each N."""
    data, found = analysis.data, []
    if data.study.packing:
        tensor = analysis.infinite_medium(eta)
        return [_answer(data, eta, tensor, packing_method(data), "packing")] if tensor else []
    if (eta == 0 or not data.study.defects) and not data.plan.is_random(0):
        return [_answer(data, eta, analysis.periodic, "the periodic cell", "")] if analysis.periodic else []
    if (best := analysis.approximation(eta)) and (tensor := analysis.infinite_medium(eta)):
        found.append(_answer(data, eta, tensor, best.method, best.table))
    for run in (run for run in analysis.runs if run.eta == eta):
        method = f"{'controlled ' * bool(run.controlled)}Monte Carlo, {run.samples:,} samples at N = {run.N}"
        found.append(_answer(data, eta, analysis.mean(run), method, "monte_carlo", run))
    return found


def reported(analysis: ErrorAnalysis, eta: float) -> TensorEstimate | None:
    """The tensor that a result reports at eta: the answer, or without `accuracy` the expansion, or else Monte Carlo."""
    if analysis.data.study.accuracy:
        answer = answer_at(analysis, eta)
        return answer.tensor if answer else None
    if eta == 0:
        return analysis.periodic
    run = analysis.largest_run(eta)
    return analysis.prediction(eta) or (analysis.mean(run) if run else None)


def total_error(data: RunData, tensor: TensorEstimate) -> float:
    """The error of the worst entry. It is infinite if a part of it is unknown."""
    return math.inf if tensor.not_estimated else float(data.shown(tensor.error).max())


def _answer(
    data: RunData, eta: float, tensor: TensorEstimate, method: str, table: str, run: MonteCarlo | None = None
) -> Answer:
    size, error = (float(np.abs(data.shown(one)).max()) for one in (tensor.value, tensor.error))
    sound, accuracy = run is None or not has_heavy_tail(data, run, error), data.study.accuracy or 0
    method += f"; {data.mesh.element_count:,} elements of degree {data.mesh.degree}"
    common = (eta, tensor, method, table, run, sound)
    if not of_the_tensor(data.study):
        parts = {name: float(data.shown(part).max()) for name, part in tensor.parts.items()}
        return Answer(*common, None, error, parts, accuracy * size)
    found = []
    for quantity in (quantities.named(data, name) for name in of_the_tensor(data.study)):
        parts, size = quantity.errors(tensor), float(np.nan_to_num(abs(quantity.of(tensor.value))))
        found.append(Answer(*common, quantity.name, sum(parts.values()), parts, accuracy * size))
    return max(found, key=lambda one: one.share)


def _ratio(error: float, allowed: float) -> float:
    if error == 0:
        return 0.0
    return error / allowed if error < math.inf and allowed > 0 else math.inf
