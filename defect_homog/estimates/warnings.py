"""The warnings of a result, and the advice on reducing an error. They depend only on what the result stores."""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.arrays import symmetric_part
from defect_homog.estimates import pores, quantities, required, stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import Answer, answer_at, answers, reported
from defect_homog.estimates.load_summary import load_warnings
from defect_homog.estimates.sampling import has_heavy_tail, is_near_percolation
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.meshing.settings import MAX_DEGREE, MAX_GRADING
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import REFERENCE
from defect_homog.results.run_data import RunData

#: A relative error above the first earns a warning if it is mostly from truncation, and above the second in any case.
UNTRUSTED, _USELESS = 0.05, 0.25
#: A relative error below this earns no warning, even if its estimate is in doubt.
_HARMLESS = 1e-3
#: With fewer samples than this, Monte Carlo cannot contradict a prediction.
_LEAST_SAMPLES = 10
_SLOW_MESH = "converges slowly, as at corners of high contrast or when a nearly incompressible phase locks"
PART_NAMES = {
    "discretization": "the mesh",
    "supercell": "the supercell's size",
    "truncation": "truncating the series",
    "sampling": "sampling",
    "scatter": "the quadrature of the scatter",
    "solver": "the solver",
}


def warnings_of(analysis: ErrorAnalysis, complete: bool) -> list[str]:
    """All the warnings of a result. Its errors are judged only once the run is complete."""
    data = analysis.data
    found = [*_of_the_run(analysis), *_of_sampling_targets(data)]
    if data.study.accuracy and complete:  # only the answers are judged, not the other candidates
        found += [*_of_the_geometry(data), *(text for one in answers(analysis) for text in _of_answer(analysis, one))]
    elif data.study.checked and complete:
        found += [*_of_the_geometry(data), *_of_arrangements(analysis), *_of_the_limit(analysis)]
        found += [text for eta in data.study.eta for text in _of_prediction(analysis, eta)]
        found += [text for run in analysis.runs for text in _of_mean(analysis, run)]
    return list(dict.fromkeys([*found, *(load_warnings(data) if complete else ())]))


def warnings_at(analysis: ErrorAnalysis, eta: float) -> list[str]:
    """The warnings that apply to the tensor reported at this eta, whether or not the study lists that eta."""
    data, tensor = analysis.data, reported(analysis, eta)
    if data.study.accuracy and (answer := answer_at(analysis, eta)):
        found = _of_answer(analysis, answer)
    elif eta == 0 and tensor:
        found = _of_error(data, "A0", tensor)
    elif analysis.requested is None and (run := analysis.largest_run(eta)):
        found = _of_mean(analysis, run)
    else:
        found = _of_prediction(analysis, eta)
    return list(dict.fromkeys([*basic_warnings(analysis, tensor), *found]))


def basic_warnings(analysis: ErrorAnalysis, tensor: TensorEstimate | None) -> list[str]:
    """The warnings that apply to every value of the result, and those on the unknown parts of this tensor's error."""
    unknown = _of_unknown_parts(analysis.data, tensor, declined_too=True) if tensor else ()
    return [*_of_the_run(analysis), *_of_the_geometry(analysis.data), *unknown]


def remedy(data: RunData, part: str, table: str) -> str:
    """Advice on reducing a part of the error. `table` is the study file's table that asked for the value, or ""."""
    study = data.study
    match part:
        case "discretization":
            shapes, image = study.cell.background is not None, study.cell.image is not None
            can_rise = {
                "mesh.grading": shapes and data.facts.singular and study.mesh.grading < MAX_GRADING,
                "mesh.degree": not image and data.mesh.degree < MAX_DEGREE,
                "mesh.resolution": shapes or image,
            }
            keys = [key for key, can in can_rise.items() if can][:2]
            return f"raise {', or '.join(keys)}" if keys else "give a mesh file with smaller elements"
        case "scatter":
            return "raise the `order` in [[scatter]]"
        case "supercell" | "sampling" if study.packing:
            return f"raise packing.{'count' if part == 'supercell' else 'samples'}"
        case "supercell":
            return f"add a larger {table}.N" if table else "lower accuracy"
        case "truncation" if not table:
            return "use monte_carlo"
        case "truncation" if study.expansion and not study.expansion.two_sided and len(study.defects) == 1:
            return "set expansion.two_sided = true"
        case "truncation" if study.expansion and study.expansion.highest_order < 3:
            return "raise expansion.order"
        case "truncation":
            return "use monte_carlo"
        case "sampling" if study.monte_carlo and not study.monte_carlo.control_variates:
            return "set monte_carlo.control_variates = true"
        case "sampling":
            return "raise monte_carlo.samples"
    return "lower solver.tolerance" + ", or give the pores a tiny value of your own" * bool(data.facts.stand_in)


def _of_the_run(analysis: ErrorAnalysis) -> Iterator[str]:
    """The warnings from reading, meshing and solving."""
    data = analysis.data
    of_engines = sorted(text for record in data.store.records.values() for text in record.warnings)
    yield from (*data.notices, *of_engines)
    given = [stored.tensor_of(data, one) for one in (data.plan.periodic(), *data.plan.supercells())]
    known = [one for one in given if one is not None] + [one for run in analysis.runs for one in run.tensors]
    if known and pores.is_cut_through(data, np.array(known)) and not any("percolate" in text for text in of_engines):
        yield f"the pores cut a sample through: it does not percolate, and its {data.physics.noun} is 0 that way"


def _of_sampling_targets(data: RunData) -> Iterator[str]:
    for samples in (required.lengthened(data, first_round) for first_round in data.plan.samples()):
        if data.store.whole(samples) is None:
            continue
        if not required.meets_target(data, samples):
            yield f"{samples.label}: max_samples was reached before target_stderr"
        if 0 < samples.expected_mixed < 3 <= samples.count / 2:
            yield f"{samples.label}: almost all realizations are alike, so the plain standard error means little"


def _of_the_geometry(data: RunData) -> Iterator[str]:
    if data.study.cell.background is None:
        given = "mesh" if data.study.cell.mesh else "voxels"
        yield f"errors are those of the {given} as given, and leave out how well the real shapes are depicted"


def _of_answer(analysis: ErrorAnalysis, answer: Answer) -> Iterator[str]:
    data, tensor, accuracy = analysis.data, answer.tensor, analysis.data.study.accuracy or 0
    subject = f"the answer at eta = {answer.eta:g}"
    if answer.met:
        yield from _of_soft_moduli(data, subject, tensor, "name the constants that matter in `accuracy_of`")
        return
    yield from _of_unknown_parts(data, tensor)
    obstacle = (data.adaptive and data.adaptive.obstacle) or "it cannot be shown"
    if data.study.packing and data.adaptive is None:
        obstacle = "the study sets packing.samples, so the run does not refine"
    if answer.eta not in (data.study.eta or (0,)):
        obstacle = "the study does not ask for this rate; add it to `eta` and run the study again"
        yield from _of_bounds(data, subject, answer.eta, tensor)
    if answer.allowed:
        cause = f"The relative error{f' of {answer.quantity}' * bool(answer.quantity)} is "
        cause += f"{'at least ' * bool(tensor.not_estimated)}{answer.share * accuracy:.1e}"
    elif answer.error < np.inf:
        cause = f"The value{f' of {answer.quantity}' * bool(answer.quantity)} is 0, and its error {answer.error:.1e}"
    else:
        cause = f"The tensor is not positive definite, so it has no {answer.quantity}"
    if answer.error < np.inf:
        cause += f"; it comes mostly from {PART_NAMES[answer.largest_part]}"
    if tensor.slow_mesh:
        cause += f", and the mesh {_SLOW_MESH}"
    from_disorder = answer.largest_part in ("supercell", "truncation", "sampling") and not data.study.packing
    if not answer.sound or (from_disorder and is_near_percolation(data, answer.eta)):
        cause += "; at this contrast, large clusters of cells may carry the result, as near percolation"
    yield f"at eta = {answer.eta:g} the accuracy {accuracy:g} is not met: {obstacle}. {cause}"


def _of_arrangements(analysis: ErrorAnalysis) -> Iterator[str]:
    plan = analysis.data.plan
    for one in (plan.periodic(), *plan.supercells()):
        if (tensor := analysis.arrangement(one)) is not None:
            subject = "A0" if one.key == plan.periodic().key else f"the given supercell at N = {one.N}"
            yield from _of_error(analysis.data, subject, tensor)


def _of_the_limit(analysis: ErrorAnalysis) -> Iterator[str]:
    data, irregular = analysis.data, analysis.series.points[REFERENCE].irregular if analysis.series else ()
    for order, one in enumerate(analysis.limit, start=1):
        yield from _of_unknown_parts(data, one)
        # A coefficient may happen to be small. Its error is then compared with the coefficient before it.
        before = [analysis.periodic, *analysis.limit][order - 1]
        size = max(np.abs(one.value).max(), UNTRUSTED * np.abs(before.value).max() if before else 0) or np.inf
        share = np.max(one.parts.get("supercell", 0)) / size
        if share > (_HARMLESS if order in irregular else UNTRUSTED):
            yield (
                f"the limit of A{order} is uncertain by {_percent(share)}: the sizes do not show the rate "
                f"N^-{data.mesh.dimension}, as at high contrast, anisotropy or skew; add a larger expansion.N"
            )


def _of_prediction(analysis: ErrorAnalysis, eta: float) -> Iterator[str]:
    data, prediction = analysis.data, analysis.prediction(eta)
    if prediction is None or analysis.requested is None:
        return
    subject = f"at eta = {eta:g} the {list(analysis.requested.curves(eta))[-1].replace('_', '-')} value"
    yield from _of_bounds(data, subject, eta, prediction)
    yield from _of_error(data, subject, prediction, "expansion", is_near_percolation(data, eta))
    run = analysis.largest_run(eta)
    if run is not None and run.samples >= _LEAST_SAMPLES and not (mean := analysis.mean(run)).not_estimated:
        # The two share the mesh, so its error cannot explain their difference.
        allowed = sum(one.error - one.parts.get("discretization", 0) for one in (prediction, mean))
        gap = np.abs(mean.value - prediction.value)
        if (gap > 2 * allowed).any():
            yield f"{subject} should not be trusted: it is {gap.max():.2g} from Monte Carlo at N = {run.N}"


def _of_bounds(data: RunData, subject: str, eta: float, tensor: TensorEstimate) -> Iterator[str]:
    if data.mesh.dimension == 1:  # where the exact value lies on a bound
        return
    value, (lower, upper) = symmetric_part(data.shown(tensor.value)), map(data.shown, stored.bounds(data, eta))
    slack = len(value) * np.max(tensor.parts["solver"] + tensor.parts.get("supercell", 0))
    slack += _HARMLESS * np.abs(value).max()
    if np.linalg.eigvalsh(value - lower).min() < -slack:
        yield f"{subject} is below the harmonic mean, which is a lower bound"
    if data.facts.symmetric and np.linalg.eigvalsh(upper - value).min() < -slack:
        yield f"{subject} is above the arithmetic mean, which is an upper bound"


def _of_mean(analysis: ErrorAnalysis, run: MonteCarlo) -> Iterator[str]:
    data, mean, subject = analysis.data, analysis.mean(run), f"at eta = {run.eta:g} the Monte Carlo mean"
    yield from _of_unknown_parts(data, mean)
    if run is analysis.largest_run(run.eta):  # smaller supercells are only there to show the convergence
        yield from _of_error(data, subject, mean, "monte_carlo")
    if "sampling" in mean.parts and has_heavy_tail(data, run, float(mean.error.max())):
        yield (
            f"{subject} at N = {run.N} has a heavy tail: rare clusters that span the supercell may carry it, so its "
            "standard error means little; add a larger monte_carlo.N"
        )


def _of_error(
    data: RunData, subject: str, tensor: TensorEstimate, table: str = "", percolating: bool = False
) -> Iterator[str]:
    """The warnings about an error that is unknown, doubtful or large. `table` is as in `remedy`."""
    yield from _of_unknown_parts(data, tensor)
    part, size = tensor.largest_part, np.abs(data.shown(tensor.value)).max() or np.inf
    if tensor.slow_mesh and tensor.parts["discretization"].max() > _HARMLESS * size:
        yield f"the mesh {_SLOW_MESH}, so its error may exceed the estimate; {remedy(data, 'discretization', table)}"
    if (share := data.shown(tensor.error).max() / size) > (UNTRUSTED if part == "truncation" else _USELESS):
        cause = PART_NAMES[part] + ", as near percolation at high contrast" * (percolating and part == "truncation")
        advice = remedy(data, part, table)
        yield f"{subject} should not be trusted: its error is {_percent(share)}, mostly from {cause}; {advice}"
    else:
        yield from _of_soft_moduli(data, subject, tensor, remedy(data, part, table))


def _of_soft_moduli(data: RunData, subject: str, tensor: TensorEstimate, advice: str) -> Iterator[str]:
    """An error that is small beside the largest entry may swamp a small modulus, such as a rubber's shear modulus."""
    moduli = [one for one in quantities.headline(data, [tensor]) if one.is_modulus(tensor.value)]
    if lost := [one.name for one in moduli for value, error in [one.read(tensor)] if 0 < _USELESS * value < error]:
        yield f"in {subject}, {', '.join(lost)} should not be trusted: the error exceeds {_percent(_USELESS)}; {advice}"


def _of_unknown_parts(data: RunData, tensor: TensorEstimate, declined_too: bool = False) -> Iterator[str]:
    """Why each unknown part is unknown. If the study turns the mesh error off, that is said only if `declined_too`."""
    for part in tensor.not_estimated:
        if part == "discretization" and data.study.mesh.estimate_error is False:
            if not declined_too:
                continue
            why = "the study sets mesh.estimate_error = false"
        elif part == "sampling":
            why = "a single sample shows no spread"
        elif part == "scatter":
            why = "for a shape that moves, that needs the coherent cell at this rate, and so the lattice engine"
        elif data.auxiliary is None or any(len(data.store.missing(one)) for one in data.auxiliary.task_sets):
            why = "the result lacks what that needs; run its study again to add it"
        else:
            reasons = data.auxiliary.declined
            why = reasons.get(part) or next(iter(reasons.values()), "that would cost too much")
        yield f"the error from {PART_NAMES[part]} is not estimated: {why}"


def _percent(fraction: float | np.floating) -> str:
    return f"{100 * fraction:.2g} %" if fraction < 0.995 else "more than its size"
