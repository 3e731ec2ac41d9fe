"""The adaptive loop, which runs a study with an `accuracy` in rounds of ever finer settings.

Each round is an ordinary study. From its errors, adaptive_steps.py proposes steps to the next round, and this module
keeps them within the budget, which counts the processor time of all ranks. A step begins only if its estimated cost
fits, and is stopped if it overruns. The result file always holds the present round.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from defect_homog.base.errors import ComputationError, InputError, NotSaved
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import Answer
from defect_homog.estimates.peaks import Shortfall, worst_peak
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.coherent import CURVE_ETAS
from defect_homog.results.run_data import AdaptiveState, RunData
from defect_homog.results.store import ResultStore
from defect_homog.running.adaptive_steps import (
    COHERENT,
    MIN_SAMPLES,
    Step,
    after_step,
    cheaper_rounds,
    first_round,
    first_sampling,
    next_steps,
    worst_answer,
)
from defect_homog.running.auxiliary import (
    add_auxiliary_solves,
    estimated_seconds,
    fit_auxiliary_solves,
    with_coherent_curve,
)
from defect_homog.running.compatibility import TARGET_KEYS, AnotherStudy, differences
from defect_homog.running.completion import complete, missing_tasks
from defect_homog.running.locking import LOCKING_FREE_DEGREE, may_lock
from defect_homog.running.pool import WorkerPool
from defect_homog.running.preparation import prepare
from defect_homog.running.result_file import ResultFile
from defect_homog.running.rounds import STOPPED, Round, new_settings, prepare_round
from defect_homog.running.tasks import Progress
from defect_homog.study.allocation import format_seconds
from defect_homog.study.schema import Study

log = logging.getLogger(__name__)

DEFAULT_BUDGET = 600.0
#: A step is stopped at this multiple of the budget, so that one which is almost done can finish.
_OVERRUN = 1.1
#: Refining is given up if, at the observed rate, the accuracy would cost at least this multiple of the budget.
_FUTILE = 2
#: If a step with the coherent cell would take more than _CHEAP_SECONDS, Monte Carlo is used instead, provided that it
#: takes less than _CHEAPER times as long.
_CHEAP_SECONDS, _CHEAPER = 10.0, 0.3
#: That is tried only down to this accuracy, below which Monte Carlo is never cheap.
_SAMPLED_ACCURACY = 1e-3
#: No curve of the coherent cell is added if the series in eta errs by less than this multiple of the accuracy.
_CURVE_ERROR = 10


def run_adaptively(pool: WorkerPool, request: Study, file: ResultFile, progress: Progress) -> RunData:
    """Run the loop, and return its last completed round. If the accuracy is not met, `adaptive.obstacle` says why."""
    loop, earlier = _Loop(pool, request, file, progress), file.earlier
    loop.run_first() if earlier is None else loop.resume(earlier)
    # Peaks come first, since they need the finer mesh, and a new mesh discards all samples.
    obstacle_to_peaks = loop.refine(lambda analysis: worst_peak(analysis.data))
    obstacle = loop.refine()
    if request.monte_carlo and not loop.last.data.study.monte_carlo:  # the user asked for it, whatever the budget
        loop.run(loop.round_after(first_sampling(loop.last.data)))
        obstacle = loop.refine()
    data = loop.last.data
    unchanged = earlier and data.auxiliary == earlier.auxiliary and not any(differences(earlier.study, data.study))
    if unchanged and earlier and earlier.adaptive and earlier.adaptive.done:
        return replace(data, adaptive=earlier.adaptive)  # running a finished study again changes nothing
    while loop.add_curve() and obstacle is None:  # the new solves may reveal a larger error in an answer
        obstacle = loop.refine()
    return replace(loop.last.data, adaptive=replace(loop.state(), done=True, obstacle=obstacle or obstacle_to_peaks))


class _Loop:
    last: Round  #: the last round that was completed

    def __init__(self, pool: WorkerPool, request: Study, file: ResultFile, progress: Progress) -> None:
        self._pool, self._request, self._file, self._progress = pool, request, file, progress
        self._set_keys = request.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        self._budget = request.budget or DEFAULT_BUDGET
        self._start = pool.processor_seconds()
        self._rate_baseline: list[float] | None = None

    @property
    def spent(self) -> float:
        return self._pool.processor_seconds() - self._start

    def state(self, planned: float = 0.0) -> AdaptiveState:
        return AdaptiveState(self._set_keys, self.spent + planned, rate_baseline=self._rate_baseline)

    def run_first(self) -> None:
        """Run the first round. If it would exceed the budget, a cheaper one is run, and the cheapest in any case."""
        first = prepare_round(first_round(self._request))
        if self._request.cell.background is not None and may_lock(first.media["reference"]):
            degree = max(first.data.mesh.degree, LOCKING_FREE_DEGREE)
            first = prepare_round(after_step(first.data.study, {"mesh.degree": degree}, self._request))
        cheaper = cheaper_rounds(first.data.study, self._request)
        while self._estimate(first) > self._budget and (study := next(cheaper, None)):
            first = prepare_round(study)
        fit_auxiliary_solves(*first, self._pool.resources)
        self.run(first)

    def resume(self, earlier: RunData) -> None:
        """Finish the stored round. The request may differ from the stored one in its accuracy and its budget."""
        if earlier.adaptive is None:
            raise AnotherStudy("it was run without `accuracy`")
        if changes := list(differences(earlier.adaptive.request, self._set_keys, TARGET_KEYS)):
            raise AnotherStudy(*changes)
        # Phases may be functions, and files may have moved, so those come from the request too.
        update = {key: value for key, value in self._request if key in {"phases", "cell", "defects", *TARGET_KEYS}}
        data, media = prepare(earlier.study.model_copy(update=update), earlier)
        add_auxiliary_solves(data, media, earlier)
        data.adaptive, self._rate_baseline = replace(earlier.adaptive, done=False), earlier.adaptive.rate_baseline
        complete(self._pool, data, media, self._file, self._progress)
        self.last = Round(data, media)
        self._start = self._pool.processor_seconds() - earlier.adaptive.spent

    def run(self, next_round: Round, deadline: float = math.inf) -> bool:
        """Compute a round, and return whether it was completed before the deadline."""
        # If the run is killed in this round, it resumes with the round's estimate counted as spent.
        next_round.data.adaptive = self.state(self._estimate(next_round))
        if finished := complete(self._pool, *next_round, self._file, self._progress, deadline):
            self.last = next_round
        return finished

    def refine(self, worst_of: Callable[[ErrorAnalysis], Answer | Shortfall | None] = worst_answer) -> str | None:
        """Take steps until the accuracy is met. Returns the obstacle if it cannot be."""
        while worst := worst_of(analysis := ErrorAnalysis(self.last.data)):
            next_round = self._choose(analysis, worst)
            if isinstance(next_round, str):
                return next_round
            error = worst.share * (self._request.accuracy or 0)
            subject, error = ("a peak's error", worst.error) if isinstance(worst, Shortfall) else ("the error", error)
            log.info("%s is %.1e; going on with %s", subject, error, new_settings(analysis.data, next_round.data))
            baseline, self._rate_baseline = self._rate_baseline, self._baseline_for(next_round.data, worst)
            try:
                if self.run(next_round, self._start + _OVERRUN * self._budget):
                    continue
                self._keep_stopped(next_round, worst)
                obstacle = f"the last step cost more than estimated, and was stopped {self._budget_text()}"
            except NotSaved:
                raise
            except ComputationError as failure:
                obstacle = f"a finer round failed ({failure})"
            self._rate_baseline = baseline
            return obstacle if worst_of(ErrorAnalysis(self.last.data)) else None
        return None

    def add_curve(self) -> bool:
        """Compute the coherent cell over all eta, if that is needed and affordable. Returns whether it was done."""
        data, analysis = self.last.data, ErrorAnalysis(self.last.data)
        error_limit = _CURVE_ERROR * (self._request.accuracy or 0)
        known = (analysis.approximation(eta) for eta in CURVE_ETAS)
        if not (data.study.eta and data.study.defects and data.plan.has_coherent_cell):
            return False
        if not (
            data.study.scatter
            or any(one and one.largest_error > error_limit * np.abs(one.value).max() for one in known)
        ):
            return False
        if not all(map(analysis.coherent.at, data.plan.coherent_sizes)):
            return False  # the series about the coherent cell does not converge
        if (auxiliary := with_coherent_curve(*self.last)) in (None, data.auxiliary):
            return False
        next_round = Round(
            replace(data, auxiliary=auxiliary, store=ResultStore(dict(data.store.records))), self.last.media
        )
        if self.spent + self._estimate(next_round) > self._budget:
            return False
        log.info("adding the curve in eta")
        try:
            return self.run(next_round, self._start + _OVERRUN * self._budget)
        except NotSaved:
            raise
        except ComputationError:  # the answers do not depend on it
            return False

    def round_after(self, step: Step) -> Round:
        return prepare_round(after_step(self.last.data.study, step, self._request), self.last, step.get(COHERENT, {}))

    def _choose(self, analysis: ErrorAnalysis, worst: Answer | Shortfall) -> Round | str:
        """The round of the first step that the budget and the memory allow; or why there is none."""
        obstacle = "no setting that is left open would reduce the error"
        tried: list[tuple[Study, Any]] = [(analysis.data.study, None)]
        for step in next_steps(analysis, worst):
            try:
                if (key := (after_step(analysis.data.study, step, self._request), step.get(COHERENT))) in tried:
                    continue
                tried.append(key)
                if step.keys() == {"mesh.resolution"} and (futility := self._futility(worst)):
                    obstacle = futility
                    continue
                if len(tried) > 2 and self.spent > self._budget:  # meshing a candidate takes time too
                    break
                next_round = self.round_after(step)
            except InputError as error:
                obstacle = f"a finer round cannot be set up ({error})"
                continue
            seconds = self._estimate(next_round)
            if COHERENT in step and seconds > _CHEAP_SECONDS and (self._request.accuracy or 0) >= _SAMPLED_ACCURACY:
                sampling = next((one for one in next_steps(analysis, worst) if "monte_carlo.N" in one), {})
                sampling_round = self.round_after(sampling)
                if 0 < self._estimate(sampling_round) < _CHEAPER * seconds:
                    next_round, seconds = sampling_round, self._estimate(sampling_round)
            if self.spent + seconds <= self._budget:
                return next_round
            obstacle = (
                f"the next step would take about {format_seconds(seconds)}, and so go beyond the budget "
                f"{self._budget_text()}"
                if seconds < math.inf
                else "the next step would need more memory than is at hand"
            )
        return obstacle

    def _estimate(self, one: Round) -> float:
        """The core-seconds that a round still needs; infinite if it does not fit in memory."""
        try:
            return sum(task.seconds for task in missing_tasks(self._pool, *one))
        except InputError:
            return math.inf

    def _budget_text(self) -> str:
        return f"with {round(self.spent, 1):g} s of {self._budget:g} s spent"

    def _mesh_convergence(self, worst: Answer | Shortfall) -> list[float]:
        """The last round's resolution, and its mesh error relative to the value."""
        data = self.last.data
        resolution = max(data.mesh.shape) if isinstance(data.mesh, VoxelMesh) else data.study.mesh.resolution
        return [resolution or 0, worst.shares.get("discretization", 0) * (self._request.accuracy or 0)]

    def _baseline_for(self, next_round: RunData, worst: Answer | Shortfall) -> list[float] | None:
        """The resolution and mesh error from which the next round measures its rate of convergence, if any."""
        old, new = self.last.data.study.mesh, next_round.study.mesh
        if (old.degree, old.grading) != (new.degree, new.grading):
            return None
        return self._rate_baseline or (self._mesh_convergence(worst) if old != new else None)

    def _futility(self, worst: Answer | Shortfall) -> str | None:
        """Why a higher resolution cannot reach the accuracy, if the rate that it has shown so far says so."""
        accuracy, (resolution, error) = self._request.accuracy or 0, self._mesh_convergence(worst)
        first_resolution, first_error = self._rate_baseline or (math.inf, 0)
        if resolution < 2 * first_resolution or not accuracy < error < math.inf or not first_error:
            return None
        # The error falls as resolution^-rate. The cost grows at least as the nodes outside the graded zones do.
        data, rate = self.last.data, math.log(first_error / error) / math.log(resolution / first_resolution)
        d, nodes = data.mesh.dimension, data.mesh.master_count
        ungraded = min((resolution * data.mesh.degree) ** d / nodes, 1)
        seconds = ungraded * estimated_seconds(data.plan.task_sets(), *self.last)
        affordable_factor = max(_FUTILE * self._budget / seconds, 1) ** (1 / d)
        if rate * math.log(affordable_factor) > math.log(error / accuracy):
            return None
        return (
            f"refining cannot reach it within the budget, since raising the resolution from {first_resolution:g} to "
            f"{resolution:g} changed the mesh's error only from {first_error:.1e} to {error:.1e}; the run ended "
            + self._budget_text()
        )

    def _keep_stopped(self, stopped: Round, worst: Answer | Shortfall) -> None:
        """Use a stopped step's samples unless they worsen the answer, and store its tensors for a resumed run."""
        data = stopped.data
        known = [data.store.known(samples)[0] for samples in data.plan.samples()]
        count = min((int((indices == np.arange(len(indices))).sum()) for indices in known), default=0)
        if count >= MIN_SAMPLES:
            shorter = prepare_round(after_step(data.study, {"monte_carlo.samples": count}, self._request), stopped)
            if not missing_tasks(self._pool, *shorter):
                improved = worst_answer(ErrorAnalysis(shorter.data))
                if improved is None or improved.share <= worst.share:
                    self.last = shorter
        records = self.last.data.store.records
        new = [record for key, record in data.store.records.items() if record is not records.get(key)]
        self.last.data.store.add(replace(one, key=f"{STOPPED}{data.identity}/{one.key}") for one in new)
