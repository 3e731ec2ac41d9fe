"""The part of a result's summary that answers its [[loads]], and the warnings that bear on it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from defect_homog.estimates.exceedance import SHARES, Distribution, distributions, sampled_items
from defect_homog.estimates.peaks import Peak, allowed_error, peaks, worst_peak
from defect_homog.results.run_data import RunData

type Table = dict[str, Any]

#: Without an `accuracy`, a peak whose relative error is above this gets a warning.
_ROUGH = 0.2
#: A quantile needs this many cells above it for its confidence interval to lie within the data.
_FEW_CELLS = 5


def load_summary(data: RunData) -> Table:
    """The summary's entries for the loads. An error that is not estimated is None."""
    if not data.study.loads:
        return {}
    summary: Table = defaultdict(list)
    for entry in peak_entries(data):
        summary["peaks" if "phase" in entry else "interface_peaks"].append(entry)
    for one in distributions(data):
        common = {"load": one.load, "eta": one.task_set.eta, "phase": one.phase}
        (mean, std), errors = one.averages
        mean_error, std_error = errors if np.isfinite(errors).all() else (None, None)
        averages = {"mean": mean, "std": std, "mean_error": mean_error, "std_error": std_error}
        summary["phase_averages"].append(common | {"field": data.physics.measures.arrays[0]} | averages)
        summary["volume_quantiles" if one.by_volume else "peak_quantiles"] += [common | row for row in _quantiles(one)]
    return dict(summary)


def peak_entries(data: RunData) -> list[Table]:
    """The entries of the peaks in the phases, and of those on the interfaces."""
    return [_peak(data, peak) for peak in peaks(data)]


def _peak(data: RunData, peak: Peak) -> Table:
    where = {"phase": peak.phases[0]} if len(peak.phases) == 1 else {"between": list(peak.phases)}
    entry: Table = {"load": peak.load, "defect": peak.defect, **where, "measure": peak.measure, "value": peak.value}
    entry |= {"error": _known(peak.error), "position": peak.position and list(peak.position)}
    entry["bounded"] = peak.value is not None
    if peak.parts:
        entry["errors"] = {part: _known(error) for part, error in peak.parts.items()}
        entry |= {"met": peak.error <= allowed_error(data, peak)} if data.study.accuracy else {}
    if factor := peak.concentration:
        entry |= {"concentration": factor[0], "concentration_error": _known(factor[1])}
    return entry


def _quantiles(distribution: Distribution) -> Iterator[Table]:
    for number, measure in enumerate(distribution.data.physics.measures.names):
        curve = distribution.exceedance(number)
        for share in SHARES:
            entry = {"measure": measure, "exceeded_in": share}
            if share <= curve.unbounded * (1 + 1e-9):
                yield entry | {"value": None, "error": None, "bounded": False}
            elif curve.covers(share):
                value, low, high = map(float, curve.at(share))
                yield entry | {"value": value, "error": _known(max(high - value, value - low)), "bounded": True}


def _known(error: float) -> float | None:
    return error if math.isfinite(error) else None


def load_warnings(data: RunData) -> Iterator[str]:
    """A finished run's warnings about peaks."""
    if not data.study.loads:
        return
    bounded = [one for one in peaks(data) if one.parts and one.size]
    if any(one.error == math.inf for one in bounded):
        yield "the peaks' error from the mesh is not estimated; set mesh.estimate_error = true"
    elif worst := worst_peak(data):
        why = data.adaptive and data.adaptive.obstacle
        relative = allowed_error(data, worst.peak) / worst.peak.size
        yield f"{_described(worst.peak)}, where {relative:.2g} was the aim" + f": {why}" * bool(why)
    elif not data.study.accuracy and (rough := [one for one in bounded if one.error > _ROUGH * one.size]):
        roughest = max(rough, key=lambda one: one.error / one.size)
        yield f"{_described(roughest)}; peaks need finer meshes than tensors, so raise mesh.degree or set `accuracy`"
    if any(one.lower_rule for one in distributions(data)):
        yield (
            "with scatter, cells take only the values at the nodes of a quadrature rule, which leave out the extremes; "
            "so the rare quantiles of the peaks are too low, within their errors. Raise the `order` of [[scatter]]"
        )
    sampled = [one.task_set for one in distributions(data) if one.is_sampled and not one.by_volume]
    if (cells := min((one.count * one.cells for one in sampled), default=math.inf)) * SHARES[-1] < _FEW_CELLS:
        cure = "without `accuracy`, monte_carlo.N and monte_carlo.samples set that number"
        yield (
            f"the quantiles of the peaks rest on {cells:,} {sampled_items(data)}, so the rarest are rough or missing; "
            + ("for more, set packing.samples" if data.study.packing else cure)
        )


def _described(peak: Peak) -> str:
    where = f"in '{peak.phases[0]}'" if len(peak.phases) == 1 else "between '{}' and '{}'".format(*peak.phases)
    beside = f" beside '{peak.defect}'" if peak.defect else ""
    return (
        f"under the load '{peak.load}', the peak of {peak.measure} {where}{beside} has a relative error of "
        f"{peak.error / peak.size:.2g}"
    )
