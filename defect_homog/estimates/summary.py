"""The JSON summary. Its keys are public: add to them, but never rename or remove one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from defect_homog.estimates import derived
from defect_homog.estimates.predictions import Predictor, discretization_error
from defect_homog.material.composite import kind_names
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.results.run_data import RunData

type Table = dict[str, Any]


def summarize(data: RunData, runs: Sequence[MonteCarlo]) -> Table:
    predictor = Predictor.of(data)
    summary = {
        "unfinished": _unfinished(data),
        "periodic": derived.periodic_tensor(data),
        "periodic_error": discretization_error(data, 0),
        "expansion": [_expansion(data, expansion) for expansion in derived.expansions(data)],
        "limit": _limit(predictor),
        "predictions": [
            {"eta": eta, **predictor.curves(eta), "errors": predictor.errors(eta, runs)} for eta in data.study.eta
        ]
        if predictor
        else [],
        "monte_carlo": [_monte_carlo(data, run) for run in runs],
        "supercells": [
            {"N": series.N, **_boundary(series.boundary), "tensor": values[0]}
            for series in data.plan.supercells()
            if (values := data.ledger.whole(series)) is not None
        ],
        "warnings": list(dict.fromkeys(_warnings(data, predictor, runs))),
    }
    return {key: value for key, value in _plain(summary).items() if value not in (None, [])}


def _unfinished(data: RunData) -> Table | None:
    wanted = derived.wanted_series(data)
    done, total = (sum(len(data.ledger.known(series)[0]) for series in wanted), sum(series.count for series in wanted))
    if done == total:
        return None
    shard = {"shard": list(data.shard or ()), "shard_done": not any(len(data.missing(one)) for one in wanted)}
    return {"done": done, "total": total, **(shard if data.shard else {})}


def _coefficients(coefficients: Any) -> Table:
    return {f"A{order}": tensor for order, tensor in enumerate(coefficients) if order}


def _boundary(name: str) -> Table:
    return {} if name == "periodic" else {"boundary": name}


def _expansion(data: RunData, expansion: Expansion) -> Table:
    clusters = data.plan.expansion(expansion.N or 0)
    entry = {"N": expansion.N, **_boundary(clusters[0].boundary), **_coefficients(expansion.coefficients)}
    if len(data.study.defects) > 1:
        shares = np.array([derived.by_kind(data, series) for series in clusters])
        entry["kinds"] = [
            {"name": name, "weight": weight, **_coefficients([None, *shares[:, kind]])}
            for kind, (name, weight) in enumerate(zip(kind_names(data.study), data.plan.weights, strict=True))
        ]
    return entry


def _limit(predictor: Predictor | None) -> Table | None:
    if predictor is None or not predictor.size_errors:
        return None
    return {**_coefficients(predictor.ends[0].coefficients), "error": _coefficients(predictor.size_errors[0])}


def _monte_carlo(data: RunData, run: MonteCarlo) -> Table:
    assert data.study.monte_carlo is not None
    entry = {"N": run.N, "eta": run.eta, "samples": run.samples, **_boundary(data.study.monte_carlo.boundary)}
    entry |= {"mean": run.mean, "stderr": run.stderr, "min": run.min, "max": run.max}
    if run.controlled is not None:
        entry["controlled"] = {"mean": run.controlled.mean, "stderr": run.controlled.stderr}
        if run.stderr is not None and run.controlled.stderr is not None:
            rounding = 1e-15 * np.abs(run.mean).max()
            ratio = np.maximum(run.stderr, rounding) / np.maximum(run.controlled.stderr, rounding)
            entry["controlled"]["variance_reduction"] = ratio**2
    return entry


def _warnings(data: RunData, predictor: Predictor | None, runs: Sequence[MonteCarlo]) -> Iterator[str]:
    yield from data.notices
    yield from sorted(warning for record in data.ledger.records.values() for warning in record.warnings)
    if predictor is not None:
        for eta in data.study.eta:
            yield from predictor.warnings(eta, runs)
    for first_round in data.plan.samples():
        series = derived.lengthened(data, first_round)
        if data.ledger.whole(series) is None:
            continue
        if not derived.meets_target(data, series):
            yield f"{series.label}: max_samples was reached before target_stderr"
        varied = series.count * (1 - series.probabilities.max() ** series.cells)
        if 0 < varied < 3 <= series.count / 2:
            yield f"{series.label}: almost all realizations are alike, so the plain standard error means little"


def _plain(value: Any) -> Any:
    """The same value in the types that JSON has."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
