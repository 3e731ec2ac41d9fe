"""Every warning that a result deserves. They follow from what is stored, so any reader of it gets the same."""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.arrays import symmetric_part
from defect_homog.estimates import quantities, required, stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import answers
from defect_homog.estimates.reference_solution import bounds
from defect_homog.estimates.tails import has_heavy_tail
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import REFERENCE
from defect_homog.results.run_data import RunData

#: An error above this fraction of the value earns a warning if it comes from the series, and above the second anyway.
UNTRUSTED, _USELESS = 0.05, 0.25
#: A doubt about an error below this fraction of the value does not.
_HARMLESS = 1e-3
_HIGH_CONTRAST = 50
_SLOW_MESH = "converges slowly, as at corners of high contrast or when a nearly incompressible phase locks"
PART_NAMES = {
    "discretization": "the mesh",
    "supercell": "the supercell's size",
    "truncation": "truncating the series",
    "sampling": "sampling",
    "solver": "the solver",
}


def warnings_of(analysis: ErrorAnalysis, complete: bool) -> list[str]:
    data = analysis.data
    found = [*data.notices, *sorted(text for record in data.store.records.values() for text in record.warnings)]
    found += [*_of_pores(analysis), *_of_targets(analysis)]
    if data.study.accuracy and complete:  # the answers stand for the approximations from which they were chosen
        found += [*_of_the_source(analysis), *_of_answers(analysis)]
    elif data.study.checked and complete:
        found += [*_of_the_source(analysis), *_of_arrangements(analysis), *_of_the_limit(analysis)]
        found += [text for eta in data.study.eta for text in _of_a_prediction(analysis, eta)]
        found += [text for run in analysis.runs for text in _of_a_mean(analysis, run)]
    return list(dict.fromkeys(found))


def remedy(data: RunData, part: str, table: str) -> str:
    """`table` is the one that asked for the number: "expansion" or "monte_carlo"."""
    study = data.study
    match part:
        case "discretization" if study.cell.image is not None:
            return "raise mesh.resolution"
        case "discretization" if data.facts.singular and study.cell.background is not None:
            return "raise mesh.grading, or mesh.degree"
        case "discretization":
            return "raise mesh.degree" + ", or mesh.resolution" * (study.cell.mesh is None)
        case "supercell":
            return f"add a larger {table}.N"
        case "truncation" if study.expansion and not study.expansion.two_sided and len(study.defects) == 1:
            return "set expansion.two_sided = true"
        case "truncation":
            return (
                "raise expansion.order" if study.expansion and study.expansion.highest_order < 3 else "use monte_carlo"
            )
        case "sampling" if study.monte_carlo and not study.monte_carlo.control_variates:
            return "set monte_carlo.control_variates = true"
        case "sampling":
            return "raise monte_carlo.samples"
        case "solver" if data.facts.stand_in:
            return "lower solver.tolerance, or give the pores a tiny value of your own"
    return "lower solver.tolerance"


def _of_pores(analysis: ErrorAnalysis) -> Iterator[str]:
    data = analysis.data
    said = any("percolate" in text for record in data.store.records.values() for text in record.warnings)
    tensors = [stored.tensor_of(data, series) for series in (data.plan.periodic(), *data.plan.supercells())]
    known = [tensor for tensor in tensors if tensor is not None] + [one for run in analysis.runs for one in run.tensors]
    if known and data.facts.stand_in and not said:
        least = np.linalg.eigvalsh(symmetric_part(data.shown(np.array(known)))).min()
        if least <= stored.LEAK * data.facts.stand_in:
            yield f"the pores cut a sample through: it does not percolate, and its {data.physics.noun} is 0 that way"


def _of_targets(analysis: ErrorAnalysis) -> Iterator[str]:
    data = analysis.data
    for first_round in data.plan.samples():
        series = required.lengthened(data, first_round)
        if data.store.whole(series) is None:
            continue
        if not required.meets_target(data, series):
            yield f"{series.label}: max_samples was reached before target_stderr"
        varied = series.count * (1 - series.probabilities.max() ** series.cells)
        if 0 < varied < 3 <= series.count / 2:
            yield f"{series.label}: almost all realizations are alike, so the plain standard error means little"


def _of_the_source(analysis: ErrorAnalysis) -> Iterator[str]:
    data = analysis.data
    if data.study.cell.background is None:
        given = "mesh" if data.study.cell.mesh else "voxels"
        yield f"errors are those of the {given} as given, and leave out how well the real shapes are depicted"


def _of_answers(analysis: ErrorAnalysis) -> Iterator[str]:
    data = analysis.data
    for answer in answers(analysis):
        if answer.met:
            subject = f"the answer at eta = {answer.eta:g}"
            yield from _of_soft_directions(analysis, subject, answer.tensor, "ask for a smaller `accuracy`")
            continue
        tensor, obstacle = answer.tensor, data.adaptive and data.adaptive.obstacle
        yield from _of_missing_parts(analysis, tensor)
        cause = f"it comes mostly from {PART_NAMES[tensor.largest_part]}"
        if tensor.slow_mesh:
            cause += f", and the mesh {_SLOW_MESH}"
        if not answer.sound or (tensor.largest_part != "discretization" and data.facts.contrast > _HIGH_CONTRAST):
            cause += "; at this contrast, large clusters of cells may carry the result, as near percolation"
        share = answer.error / (np.abs(data.shown(tensor.value)).max() or np.inf)
        yield (
            f"at eta = {answer.eta:g} the accuracy {data.study.accuracy:g} is not met: "
            f"{obstacle or 'it cannot be shown'}. The relative error is {share:.1e}; {cause}"
        )


def _of_arrangements(analysis: ErrorAnalysis) -> Iterator[str]:
    data = analysis.data
    for series in (data.plan.periodic(), *data.plan.supercells()):
        if (tensor := analysis.arrangement(series)) is not None:
            subject = "A0" if series.key == data.plan.periodic().key else f"the given supercell at N = {series.N}"
            yield from _of_an_error(analysis, subject, tensor, "")


def _of_the_limit(analysis: ErrorAnalysis) -> Iterator[str]:
    data, end = analysis.data, analysis.reference.ends[REFERENCE] if analysis.reference else None
    for order, one in enumerate(analysis.limit, start=1):
        yield from _of_missing_parts(analysis, one)
        # A coefficient may be small by accident, and is then judged by the one before it.
        before = ([analysis.periodic, *analysis.limit])[order - 1]
        size = max(np.abs(one.value).max(), UNTRUSTED * np.abs(before.value).max() if before else 0) or np.inf
        off = one.parts["supercell"].max() / size if "supercell" in one.parts else 0
        if off > UNTRUSTED or (off > _HARMLESS and end and order in end.doubted):
            yield (
                f"the limit of A{order} is uncertain by {_share(off)}: the sizes do not show the rate "
                f"N^-{data.mesh.dimension}, as at high contrast, anisotropy or skew; add a larger expansion.N"
            )


def _of_a_prediction(analysis: ErrorAnalysis, eta: float) -> Iterator[str]:
    data, prediction = analysis.data, analysis.prediction(eta)
    if prediction is None or analysis.predictor is None:
        return
    name = list(analysis.predictor.curves(eta))[-1].replace("_", "-")
    subject, value = f"at eta = {eta:g} the {name} value", data.shown(prediction.value)
    lower, upper = map(data.shown, bounds(data, eta))
    slack = len(value) * np.max(prediction.parts["solver"] + prediction.parts.get("supercell", 0))
    slack += _HARMLESS * np.abs(value).max()
    if np.linalg.eigvalsh(symmetric_part(value) - lower).min() < -slack and data.mesh.dimension > 1:
        yield f"{subject} is below the harmonic mean, which is a lower bound"
    if (
        data.facts.symmetric
        and np.linalg.eigvalsh(upper - symmetric_part(value)).min() < -slack
        and data.mesh.dimension > 1
    ):
        yield f"{subject} is above the arithmetic mean, which is an upper bound"
    yield from _of_an_error(analysis, subject, prediction, "expansion")
    check = analysis.largest_run(eta)
    if check is not None and check.samples >= 10:
        mean = analysis.mean(check)
        allowed = sum(
            error for one in (prediction, mean) for part, error in one.parts.items() if part != "discretization"
        )
        gap = np.abs(mean.value - prediction.value)
        if not mean.not_estimated and (gap > 2 * allowed).any():
            yield f"{subject} should not be trusted: it is {gap.max():.2g} from Monte Carlo at N = {check.N}"


def _of_a_mean(analysis: ErrorAnalysis, run: MonteCarlo) -> Iterator[str]:
    mean, subject = analysis.mean(run), f"at eta = {run.eta:g} the Monte Carlo mean"
    yield from _of_missing_parts(analysis, mean)
    if run is analysis.largest_run(run.eta):  # smaller supercells are there to show the convergence
        yield from _of_an_error(analysis, subject, mean, "monte_carlo")
    if "sampling" in mean.parts and has_heavy_tail(analysis.data, run, float(mean.error.max())):
        yield (
            f"{subject} at N = {run.N} has a heavy tail: rare clusters that span the supercell may carry it, so its "
            "standard error means little; add a larger monte_carlo.N"
        )


def _of_an_error(analysis: ErrorAnalysis, subject: str, tensor: TensorEstimate, table: str) -> Iterator[str]:
    data, part = analysis.data, tensor.largest_part
    yield from _of_missing_parts(analysis, tensor)
    size = np.abs(data.shown(tensor.value)).max() or np.inf
    if tensor.slow_mesh and tensor.parts["discretization"].max() > _HARMLESS * size:
        yield (f"the mesh {_SLOW_MESH}, so its error may exceed the estimate; {remedy(data, 'discretization', table)}")
    if (share := data.shown(tensor.error).max() / size) > (UNTRUSTED if part == "truncation" else _USELESS):
        near = (
            ", as near percolation at high contrast"
            if part == "truncation" and data.facts.contrast > _HIGH_CONTRAST
            else ""
        )
        yield (
            f"{subject} should not be trusted: its error is {_share(share)}, mostly from {PART_NAMES[part]}{near}; "
            f"{remedy(data, part, table)}"
        )
    else:
        yield from _of_soft_directions(analysis, subject, tensor, remedy(data, part, table))


def _of_soft_directions(analysis: ErrorAnalysis, subject: str, tensor: TensorEstimate, cure: str) -> Iterator[str]:
    """An error that is small beside the largest entry may swamp another, as a rubber's shear modulus."""
    data = analysis.data
    moduli = [one for one in quantities.headline(data, [tensor]) if one.is_modulus(tensor.value)]
    if lost := [one.name for one in moduli for value, error in [one.read(tensor)] if 0 < _USELESS * value < error]:
        yield f"in {subject}, {', '.join(lost)} should not be trusted: the error exceeds {_share(_USELESS)}; {cure}"


def _of_missing_parts(analysis: ErrorAnalysis, tensor: TensorEstimate) -> Iterator[str]:
    data = analysis.data
    for part in tensor.not_estimated:
        if part == "discretization" and data.study.mesh.estimate_error is False:
            continue
        if part == "sampling":
            why = "a single sample shows no spread"
        elif data.auxiliary is None:
            why = "the result lacks what that needs; run its study again to add it"
        else:
            why = data.auxiliary.declined.get(part) or next(
                iter(data.auxiliary.declined.values()), "that would cost too much"
            )
        yield f"the error from {PART_NAMES[part]} is not estimated: {why}"


def _share(fraction: float | np.floating) -> str:
    return f"{100 * fraction:.2g} %" if fraction < 0.995 else "more than its size"
