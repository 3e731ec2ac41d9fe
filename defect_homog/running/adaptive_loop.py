"""Run a study that asks for an accuracy: in rounds, each an ordinary study that is chosen from the last one's errors.

The result file always holds the present round, and what has been spent. The choices follow from those and from the
cost model, never from the clock, so a killed run resumes to the same answer.
"""

import logging
import math
from dataclasses import replace
from typing import Any

from defect_homog.base.errors import ComputationError, InputError, NotSaved
from defect_homog.base.warning_log import collected_warnings
from defect_homog.engines.medium import Medium
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import answers
from defect_homog.estimates.required import wanted_task_sets
from defect_homog.meshing.build import build_mesh
from defect_homog.methods.task_sets import Level, Samples
from defect_homog.results.run_data import AdaptiveState, RunData
from defect_homog.results.store import ResultStore
from defect_homog.running.adaptive_steps import changed, first_round, first_sampling, next_steps
from defect_homog.running.auxiliary import add_auxiliary_solves, estimated_seconds
from defect_homog.running.compatibility import AnotherStudy, differences
from defect_homog.running.completion import complete
from defect_homog.running.pool import WorkerPool
from defect_homog.running.preparation import prepare
from defect_homog.running.result_file import ResultFile
from defect_homog.running.tasks import Progress
from defect_homog.study.allocation import format_seconds
from defect_homog.study.schema import Study

log = logging.getLogger(__name__)

DEFAULT_BUDGET = 600.0
#: Meshing and estimating, which the engines' costs leave out.
_SECONDS_PER_ROUND = 0.5

_SHOWN = ("resolution", "degree", "grading", "N", "order", "samples", "tolerance")

type Round = tuple[RunData, dict[Level, Medium]]


def run_adaptively(pool: WorkerPool, request: Study, file: ResultFile, progress: Progress) -> RunData:
    data, media = _first(request) if file.earlier is None else _resumed(request, file.earlier)
    complete(pool, data, media, file, progress)
    while not isinstance(step := _following(request, data, media), str | None):
        log.info("%s", _news(data, step[0]))
        try:
            complete(pool, *step, file, progress)
        except NotSaved:
            raise
        except ComputationError as error:
            step = f"a finer round failed ({error})"
            break
        data, media = step
    assert data.adaptive is not None
    return replace(data, adaptive=replace(data.adaptive, done=True, obstacle=step))


def _first(request: Study) -> Round:
    """It is run even beyond the budget, for the sake of some answer; but then only with affordable checks."""
    with collected_warnings():  # `prepare` meets them again
        d = request.cell.known_dimension or build_mesh(request, request.mesh).dimension
    study = first_round(request, d)
    data, media = _round(request, study, None)
    if _spent(data) > _budget(request):
        data, media = _round(request, changed(study, {"mesh.estimate_error": None}, request), None)
    return data, media


def _resumed(request: Study, old: RunData) -> Round:
    """With more digits asked for, or a larger budget, it goes on from where it ended."""
    if old.adaptive is None:
        raise AnotherStudy("it was run without `accuracy`")
    if changes := list(differences(old.adaptive.request, _set_keys(request), ("accuracy", "budget"))):
        raise AnotherStudy(*changes)
    own = {key: getattr(request, key) for key in ("phases", "cell", "defects", "accuracy", "budget")}
    data, media = prepare(old.study.model_copy(update=own), old)
    add_auxiliary_solves(data, media)
    data.adaptive = AdaptiveState(old.adaptive.request, old.adaptive.spent)
    return data, media


def _following(request: Study, data: RunData, media: dict[Level, Medium]) -> Round | str | None:
    """The next round; or why there is none, unless that is because the accuracy is met."""
    analysis, study = ErrorAnalysis(data), data.study
    met = all(answer.met for answer in answers(analysis))
    obstacle = None if met else "no setting that is left open would reduce the error"
    for changes in () if met else next_steps(analysis):
        try:
            if (proposal := changed(study, changes, request)) == study:
                continue
            following = _round(request, proposal, (data, media))
        except InputError as error:
            obstacle = f"a finer round cannot be set up ({error})"
            continue
        if _spent(following[0]) <= _budget(request):
            return following
        needed = _spent(following[0]) - _spent(data)
        obstacle = (
            f"the next step would take about {format_seconds(needed)}, beyond the budget of {_budget(request):g} s"
            if needed < math.inf
            else "the next step would need more memory than is at hand"
        )
    if request.monte_carlo and not study.monte_carlo:  # the user's own, which the pilots were spared
        return _round(request, changed(study, first_sampling(data.mesh.dimension), request), (data, media))
    return obstacle


def _round(request: Study, study: Study, last: Round | None) -> Round:
    """On the last round's mesh and tolerance, it takes over that round's tensors and engines."""
    if last and (study.mesh, study.solver) == (last[0].study.mesh, last[0].study.solver):
        data, media = replace(last[0], study=study, store=ResultStore(dict(last[0].store.records))), dict(last[1])
        data.level_meshes = dict(data.level_meshes)
    else:
        data, media = prepare(study)
        data.provenance = last[0].provenance if last else {}
    add_auxiliary_solves(data, media)
    wanted = wanted_task_sets(data)
    begun = [(one, count) for one in wanted if (count := len(data.store.known(one)[0]))]
    known = [replace(one, count=count) if isinstance(one, Samples) else one for one, count in begun]
    seconds = estimated_seconds(wanted, data, media)
    if seconds < math.inf:
        seconds = max(seconds - estimated_seconds(known, data, media), 0)
    data.adaptive = AdaptiveState(_set_keys(request), (_spent(last[0]) if last else 0) + seconds + _SECONDS_PER_ROUND)
    return data, media


def _set_keys(request: Study) -> dict[str, Any]:
    return request.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def _budget(request: Study) -> float:
    return request.budget or DEFAULT_BUDGET


def _spent(data: RunData) -> float:
    return data.adaptive.spent if data.adaptive else 0.0


def _news(last: RunData, following: RunData) -> str:
    worst = max(answer.error / (answer.allowed or math.inf) for answer in answers(ErrorAnalysis(last)))
    tables = {"mesh", "expansion", "monte_carlo", "solver"}
    old, new = (data.study.model_dump(mode="json", include=tables, exclude_none=True) for data in (last, following))
    news = (
        f"{name}.{key} = {value}"
        for name in new
        for key, value in new[name].items()
        if key in _SHOWN and old.get(name, {}).get(key) != value
    )
    return f"the error is {worst * (last.study.accuracy or 0):.1e}; going on with {', '.join(news)}"
