"""The settings of the adaptive loop's first round, and the steps that may follow once a round's errors are known.

A step maps dotted keys of the study, or the special keys COHERENT and ORDERS, to new values. Each function here
proposes the steps for one part of the error, the largest first, and the loop takes the first that it can afford.
Errors are given as *shares* of the allowed error, so an answer is met when its parts' shares add up to at most 1.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

from defect_homog.base.warning_log import collected_warnings
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import Answer, answers, candidates
from defect_homog.estimates.peaks import Shortfall
from defect_homog.estimates.scatter import rule_errors
from defect_homog.material.composite import states_of
from defect_homog.material.laws import highest_order
from defect_homog.material.scatter import variables_of
from defect_homog.meshing.build import build_mesh, may_be_singular
from defect_homog.meshing.settings import MAX_DEGREE, MAX_GRADING
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.coherent import COHERENT_SIZES
from defect_homog.results.run_data import RunData
from defect_homog.running.auxiliary import uses_lower_degrees
from defect_homog.running.packing_steps import packing_steps
from defect_homog.study.packing_plan import with_packing_defaults
from defect_homog.study.schema import Study
from defect_homog.study.validation import validated

type Step = dict[str, Any]
#: Under this key, a step gives new supercell sizes N for the coherent cell, by eta.
COHERENT = "coherent"
#: Under this key, it gives new orders for the quadrature rules of scatter, by the index of their [[scatter]] table.
ORDERS = "orders"

#: The shares at which steps aim: for the solver, for the mesh, and for the mesh in 2D once Monte Carlo is needed. The
#: last is small because the number of samples grows with the inverse square of the share that is left to them.
_SOLVER_SHARE, _MESH_SHARE, _MESH_SHARE_BEFORE_SAMPLING = 0.02, 0.4, 0.15
#: The share at which scatter's quadrature rules aim together; and by how much one step may raise a rule's order.
_SCATTER_SHARE, _MAX_ORDER_INCREASE = 0.4, 3
#: With more scattered keys than this, the first round is a cheap one, which shows which of them matter.
_FEW_KEYS = 1
#: The share of a peak's error that is left to the solver.
_PEAK_SOLVER_SHARE = 0.25
#: Of the share that is left to Monte Carlo, the fraction for the finite size of its supercell.
_SIZE_FRACTION = 0.15
#: Predictions are rough, so a step aims at this fraction of the error that would suffice; the second is for sampling.
_AIM, _SAMPLING_AIM = 0.7, 0.85
#: A part is not worth reducing below this fraction of another, or of the allowed error.
_NEGLIGIBLE = 0.2
#: Shares are cut off here, since they are infinite where a value is 0.
_MAX_SHARE = 1e12
#: No step goes beyond these.
_MAX_RESOLUTION, _MIN_TOLERANCE = 1000, 1e-14
#: By dimension: the first mesh's resolution, the expansion's first sizes, and Monte Carlo's first size.
_FIRST_RESOLUTION, _FIRST_SIZES, _FIRST_N = {1: 8, 2: 4, 3: 2}, {2: (4, 6, 9), 3: (3, 4, 5)}, {2: 16, 3: 6}
MIN_SAMPLES = 40
#: By dimension, the accuracies below which the first round has the degree 3, 4 and 5, since lower ones seldom reach
#: them. At corners, only the first counts.
_DEGREE_BELOW = {1: (0,), 2: (3e-4, 5e-5, 2e-5), 3: (2e-3, 2e-3, 5e-5)}
#: Roughly the factor by which one more degree reduces the error on smooth shapes.
_GAIN_PER_DEGREE = 20
#: Up to this grading, the error of cubic elements at a crack's front falls without a higher degree.
_CRACK_GRADING = 50
_ONE_CELL_TOLERANCE = 1e-7


def first_round(request: Study) -> Study:
    """A cheap study, whose errors show what the request needs. The user's own Monte Carlo is left for later."""
    assert request.accuracy is not None
    if request.packing:
        return with_packing_defaults(request)
    with collected_warnings():  # discarded, since the run itself logs them again
        d = request.cell.known_dimension or build_mesh(request, request.mesh).dimension
    step: Step = {"solver.tolerance": _rounded(request.accuracy * _SOLVER_SHARE), "mesh.estimate_error": True}
    if request.cell.background is not None:
        step["mesh.resolution"] = _FIRST_RESOLUTION[d]
        is_smooth = not may_be_singular(request, after_step(request, step, request).mesh)
        limits = _DEGREE_BELOW[d] if is_smooth and not (request.scatter and d == 2) else _DEGREE_BELOW[d][:1]
        step["mesh.degree"] = 2 + sum(request.accuracy < limit for limit in limits)
        step["mesh.grading"] = 10.0 if (d == 2 and not is_smooth) or _has_cracks(request) else 1.0
        if d == 3 and is_smooth and not request.loads:  # a higher degree costs more than all the lower ones together
            step["mesh.estimate_error"] = None
        if d < 3 and not (request.eta or request.expansion or request.supercells or request.scatter):
            # One small cell is solved directly, so a tight tolerance is free. Small moduli then keep their digits.
            step["solver.tolerance"] = min(step["solver.tolerance"], _ONE_CELL_TOLERANCE)
    elif request.cell.image is not None and d == 3:  # halved voxels cost eight solves, and the residual about one
        step["mesh.estimate_error"] = None
    if request.scatter:
        # A round with many states is costly, so in 2D the first aims to be the last.
        more = d == 2 and request.accuracy < _DEGREE_BELOW[d][0] and len(request.scatter) <= _FEW_KEYS
        step[ORDERS] = {
            i: min(one.order + more, highest_order(one.law, one.stated)) for i, one in enumerate(variables_of(request))
        }
        step |= {"mesh.degree": step["mesh.degree"] + more} if "mesh.degree" in step else {}
    elif request.defects and request.eta and (d > 1 or request.expansion):
        step |= {"expansion.N": _FIRST_SIZES[max(d, 2)], "expansion.two_sided": len(request.defects) == 1}
    elif request.expansion:
        step["expansion.N"] = _FIRST_SIZES[3]
    return after_step(request.model_copy(update={"monte_carlo": None}), step, request)


def cheaper_rounds(study: Study, request: Study) -> Iterator[Study]:
    """Ever cheaper first rounds: with a finer mesh only if that is affordable, and then at lower degrees."""
    assert study.mesh.degree is not None
    degrees = range(study.mesh.degree, 1, -1) if study.cell.background is not None else [study.mesh.degree]
    for degree in degrees or [1]:
        cheaper = after_step(study, {"mesh.estimate_error": None, "mesh.degree": degree}, request)
        if cheaper.mesh != study.mesh:
            yield (study := cheaper)


def after_step(study: Study, step: Step, request: Study) -> Study:
    """The study with the step's changes, except to the keys that the user set in `request`."""
    tables: dict[str, Any] = {}
    if orders := step.get(ORDERS):
        laws = enumerate(zip(study.scatter, request.scatter, strict=True))
        tables["scatter"] = [
            law.model_copy(update={"order": given.order or orders.get(i, law.order)}) for i, (law, given) in laws
        ]
    for key in [key for key in step if key not in (COHERENT, ORDERS)]:
        name, field = key.split(".")
        present, given = getattr(study, name), getattr(request, name)
        table = tables.setdefault(name, dict(present or given or {}))
        if given is None or field not in given.model_fields_set or getattr(given, field) is None:
            table[field] = step[key]
    return validated(Study, dict(study) | tables)


def worst_answer(analysis: ErrorAnalysis) -> Answer | None:
    """Of the answers that are not met, the one that is farthest from its accuracy."""
    unmet = (answer for answer in answers(analysis) if not answer.met)
    return max(unmet, key=lambda answer: answer.share, default=None)


def next_steps(analysis: ErrorAnalysis, worst: Answer | Shortfall) -> Iterator[Step]:
    """Steps that would improve this answer, the best first. A new mesh comes early, since it discards all tensors."""
    if isinstance(worst, Shortfall):
        yield from _for_peaks(analysis.data, worst.shares)
        return
    if analysis.data.study.packing:
        yield from packing_steps(analysis.data, worst)
        return
    data, study, slow_mesh = analysis.data, analysis.data.study, worst.tensor.slow_mesh
    shares = _shares(worst)
    mesh, solver, scatter = shares.pop("discretization", 0), shares.pop("solver"), shares.pop("scatter", 0)
    method = sum(shares.values())  # the supercell, truncation and sampling errors
    if solver > _NEGLIGIBLE * max(1, mesh):
        yield {"solver.tolerance": max(_rounded(study.solver.tolerance * _SOLVER_SHARE / solver), _MIN_TOLERANCE)}
    if scatter > _SCATTER_SHARE and (orders := _higher_orders(data, worst.eta, scatter)):
        finer = _finer_meshes(data, mesh / _MESH_SHARE, slow_mesh) if mesh > _MESH_SHARE else ()
        yield from (step | orders for step in islice(finer, 1))  # either discards all tensors
        yield orders
    target = max(1 - mesh - solver - scatter, _NEGLIGIBLE, _NEGLIGIBLE * (mesh + solver + scatter))
    coherent = _coherent_cell(analysis, target)
    if method > 1 and coherent and worst.eta not in data.plan.coherent_sizes:
        yield coherent  # before a new mesh, whose error a failing series misjudges
    if mesh > max(_MESH_SHARE, _NEGLIGIBLE * method if study.monte_carlo else 0) or mesh + solver > 1 > method:
        yield from _finer_meshes(data, mesh / _MESH_SHARE, slow_mesh)
    in_doubt = worst.tensor.not_estimated or not worst.sound
    if (method > target or in_doubt) and (study.expansion or study.scatter):
        yield coherent
        sampled = [one for one in candidates(analysis, worst.eta) if one.run]
        if not sampled:
            if worst.eta not in data.plan.coherent_sizes and study.expansion and study.expansion.boundary == "periodic":
                yield {"expansion.order": 3}  # for the engines that have no coherent cell
            if _MESH_SHARE_BEFORE_SAMPLING < mesh < 1 and data.mesh.dimension < 3:
                yield from _finer_meshes(data, mesh / _MESH_SHARE_BEFORE_SAMPLING, slow_mesh)
            yield first_sampling(data)
        else:
            yield from _more_sampling(data, max(sampled, key=lambda one: one.run.N if one.run else 0), target)
    if mesh > _NEGLIGIBLE * worst.share and worst.share > 1:
        yield from _finer_meshes(data, 1 / _NEGLIGIBLE, slow_mesh)


def _for_peaks(data: RunData, shares: dict[str, float]) -> Iterator[Step]:
    """A field's error goes as the root of the energy's, so the solver and the mesh must gain the square."""
    mesh, solver, tolerance = shares.get("discretization", 0), shares["solver"], data.study.solver.tolerance
    step: Step = {}
    if solver > _PEAK_SOLVER_SHARE:
        step["solver.tolerance"] = max(_rounded(tolerance * (_AIM * _PEAK_SOLVER_SHARE / solver) ** 2), _MIN_TOLERANCE)
    left = max(1 - shares.get("supercell", 0) - min(solver, _PEAK_SOLVER_SHARE), _MESH_SHARE)
    if mesh > left:
        yield from (finer | step for finer in _finer_meshes(data, (mesh / left) ** 2, slow_mesh=False))
    yield step


def first_sampling(data: RunData) -> Step:
    N = _FIRST_N[max(data.mesh.dimension, 2)]
    return {"monte_carlo.N": N, "monte_carlo.samples": MIN_SAMPLES, "monte_carlo.control_variates": True}


def _has_cracks(study: Study) -> bool:
    return any(state.cracks for state in states_of(study))


def _shares(answer: Answer) -> dict[str, float]:
    return {part: min(share, _MAX_SHARE) for part, share in answer.shares.items()}


def _is_set(data: RunData, table: str, key: str) -> bool:
    """Whether the user set this key, so that no step changes it."""
    return data.adaptive is not None and key in data.adaptive.request.get(table, {})


def _finer_meshes(data: RunData, gain: float, slow_mesh: bool) -> Iterator[Step]:
    """Steps towards a mesh error that is `gain` times smaller."""
    mesh, settings, gain = data.mesh, data.study.mesh, gain / _AIM
    if isinstance(mesh, VoxelMesh):
        yield {"mesh.resolution": 2 * max(mesh.shape)}
    elif settings.resolution is not None and data.facts.singular:
        # At corners, the error falls about in proportion to the grading.
        for factor in (min(max(gain, 3), 1000 if slow_mesh or mesh.dimension == 2 else 10), 3):
            grading = {"mesh.grading": min(_rounded(settings.grading * factor), MAX_GRADING)}
            if (
                mesh.dimension == 3
                and mesh.degree >= 3
                and settings.grading < _CRACK_GRADING
                and _has_cracks(data.study)
            ):
                yield grading
            yield grading | {"mesh.degree": min(mesh.degree + 1, MAX_DEGREE)}
        yield grading
    skips_degree = gain > _GAIN_PER_DEGREE if mesh.dimension < 3 else mesh.degree == 2 and not data.facts.singular
    for increase in (2, 1) if skips_degree else (1,):
        yield {"mesh.degree": min(mesh.degree + increase, MAX_DEGREE)}
    if uses_lower_degrees(data) and gain < _GAIN_PER_DEGREE:  # a higher degree sharpens the estimate
        yield {"mesh.estimate_error": True}
    # Where a higher degree is possible and only costs too much, smaller elements would gain less for the same cost.
    degree_is_fixed = mesh.degree == MAX_DEGREE or _is_set(data, "mesh", "degree")
    if degree_is_fixed and settings.resolution is not None and not isinstance(mesh, VoxelMesh):
        for factor in (min(max(gain ** (1 / (2 * mesh.degree)), 1.4), 3), 1.3):
            yield {"mesh.resolution": min(math.ceil(settings.resolution * factor), _MAX_RESOLUTION)}


def _higher_orders(data: RunData, eta: float, share: float) -> Step:
    """Raise the order of each quadrature rule whose error exceeds an equal part of _SCATTER_SHARE."""
    errors, variables, orders = rule_errors(data, eta) or {}, variables_of(data.study), {}
    sizes = {i: float(one.error.of_entries(data.facts.means.shape[-1]).max()) for i, one in errors.items()}
    for i, size in sizes.items():
        one, excess = variables[i], share * size / sum(sizes.values()) / (_SCATTER_SHARE / len(sizes))
        if excess > 1:
            needed = math.ceil(math.log(excess) / -math.log(errors[i].ratio))
            increase = min(needed, _MAX_ORDER_INCREASE) if len(one.stated) == 1 else 1
            orders[i] = min(one.order + increase, highest_order(one.law, one.stated))
    return {ORDERS: orders} if orders else {}


def _coherent_cell(analysis: ErrorAnalysis, target: float) -> Step:
    """A step that adds the coherent cell at each eta whose error is too large, or raises its N if it is there."""
    plan, sizes = analysis.data.plan, {}
    for answer in answers(analysis) if plan.has_coherent_cell else ():
        shares, N = _shares(answer), plan.coherent_sizes.get(answer.eta)
        supercell, truncation = shares.get("supercell", 0), shares.get("truncation", 0)
        if answer.met or not plan.is_random(answer.eta):
            continue
        if N is None:
            if answer.run or answer.tensor.not_estimated or supercell + truncation > _NEGLIGIBLE * target:
                sizes[answer.eta] = COHERENT_SIZES[plan.d][1]
        elif not answer.table and supercell > _NEGLIGIBLE * target and truncation < max(target, supercell):
            sizes[answer.eta] = next((larger for larger in COHERENT_SIZES[plan.d] if larger > N), N)
    return {} if sizes.items() <= plan.coherent_sizes.items() else {COHERENT: sizes}


def _more_sampling(data: RunData, answer: Answer, target: float) -> Iterator[Step]:
    """Steps with a larger N or more samples. The bias falls as N^-d, and the noise as (samples N^d)^-1/2."""
    d, run, shares = data.mesh.dimension, answer.run, _shares(answer)
    assert run is not None
    bias, noise, bias_target = shares.get("supercell", 0), shares.get("sampling", target), _SIZE_FRACTION * target
    if _is_set(data, "monte_carlo", "N") or (bias < 2 * bias_target and answer.sound):  # the samples so far stay of use
        noise_target = max(target - bias, _NEGLIGIBLE * bias)
        if noise <= noise_target:
            return
        N_factor, cells_factor = 1.0, (noise / noise_target) ** 2 / _SAMPLING_AIM
    else:  # few samples overstate their error, so a new size starts with too few, and gets more in the next round
        N_factor = max(bias / bias_target, 1 if answer.sound else 2**d) ** (1 / d)
        cells_factor = _AIM * (noise / (target - bias / N_factor**d)) ** 2
    for exponent in (1, 0.8, 0.6, 0.4, 0.2):
        N = math.ceil(run.N * N_factor**exponent)
        samples = math.ceil(run.samples * cells_factor**exponent * (run.N / N) ** d)
        yield {"monte_carlo.N": N, "monte_carlo.samples": max(samples, MIN_SAMPLES)}


def _rounded(value: float) -> float:
    """The value to two significant digits, so that a printed study reads well."""
    return float(f"{value:.2g}")
