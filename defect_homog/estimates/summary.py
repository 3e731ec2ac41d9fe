"""The JSON summary of a result. Its keys are public: add to them, but never rename or remove one."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import quantities, required, stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import Answer, answers
from defect_homog.estimates.classical import classical, phase_fractions
from defect_homog.estimates.load_summary import load_summary
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import remedy, warnings_of
from defect_homog.material.composite import kind_names
from defect_homog.material.laws import rule_of
from defect_homog.material.scatter import variables_of
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import Estimate, MonteCarlo
from defect_homog.results.run_data import RunData
from defect_homog.study.content import content_at

type Json = dict[str, Any]


def summarize(analysis: ErrorAnalysis) -> Json:
    data, unfinished = analysis.data, _unfinished(analysis.data)
    supercells = ((supercell, analysis.arrangement(supercell)) for supercell in data.plan.supercells())
    summary = {
        **{key: getattr(data.study, key) for key in ("title", "unit", "frame")},
        "content_of": next(iter(data.study.content), None),
        "unfinished": unfinished,
        **_periodic(analysis),
        "expansion": [_expansion(data, expansion) for expansion in stored.expansions(data)],
        "limit": _limit(analysis),
        "predictions": [_prediction(analysis, eta) for eta in data.study.eta if analysis.requested],
        "monte_carlo": [_monte_carlo(analysis, run) for run in analysis.runs],
        "supercells": [
            {
                "N": supercell.N,
                **_boundary(supercell.boundary),
                "tensor": data.shown(one.value),
                **_with_error(data, one, ""),
            }
            for supercell, one in supercells
            if one is not None
        ],
        "volume_fractions": _fractions(data) if data.study.checked else None,
        "scatter": _scatter(data),
        "packing": data.study.packing and data.study.packing.model_dump(include={"count", "samples", "seed"}),
        "classical": _classical(data),
        "answers": [_answer(data, answer) for answer in answers(analysis)],
        **load_summary(data),
        "warnings": warnings_of(analysis, complete=unfinished is None),
    }
    return {key: value for key, value in _as_json(summary).items() if value not in (None, [])}


def is_complete(data: RunData) -> bool:
    """Whether every tensor of the study is computed. A finished shard is not complete."""
    return _unfinished(data) is None


def _unfinished(data: RunData) -> Json | None:
    wanted = required.wanted_task_sets(data)
    done, total = sum(len(data.store.known(one)[0]) for one in wanted), sum(one.count for one in wanted)
    if done == total and (data.adaptive is None or data.adaptive.done):
        return None
    shard = {"shard": list(data.shard or ()), "shard_done": not any(len(data.missing(one)) for one in wanted)}
    return {"done": done, "total": total, **(shard if data.shard else {})}


def _fractions(data: RunData) -> Json:
    return {"phases": list(data.mesh.phase_names), "by_state": phase_fractions(data)}


def _scatter(data: RunData) -> list[Json]:
    rules = ((one.law, rule_of(one.law, one.stated, one.order)) for one in variables_of(data.study))
    return [{"key": law.key, "law": law.law, "order": rule.order, "nodes": len(rule.weights)} for law, rule in rules]


def _classical(data: RunData) -> list[Json]:
    etas = dict.fromkeys((0.0, *data.study.eta) if data.study.defects else (0.0,)) if data.study.checked else ()
    return [{"eta": eta, **tensors} for eta in etas if (tensors := classical(data, eta))]


def _rate(data: RunData, eta: float) -> Json:
    content = content_at(data.study, eta)
    return {"eta": eta} | ({} if content is None else {"content": content})


def _answer(data: RunData, answer: Answer) -> Json:
    entry = {
        **_rate(data, answer.eta),
        "tensor": data.shown(answer.tensor.value),
        "met": answer.met,
        "method": answer.method,
    }
    return entry | _with_error(data, answer.tensor, answer.table)


def _with_error(data: RunData, tensor: TensorEstimate, table: str) -> Json:
    """The JSON keys for a tensor's error, its parts and its engineering constants.

    `table` names the table of the study file that asked for the tensor, for the advice on reducing the error.
    """
    part = tensor.largest_part
    entry = {
        "error": data.shown(tensor.error).max(),
        "errors": {name: data.shown(error).max() for name, error in tensor.parts.items()},
        "largest_error": {"part": part, "remedy": remedy(data, part, table)},
    }
    if tensor.not_estimated:
        entry["not_estimated"] = list(tensor.not_estimated)
    if constants := quantities.constant_values(data, tensor):
        entry["constants"] = {name: value for name, (value, _) in constants.items()}
        entry["constants_error"] = {name: error for name, (_, error) in constants.items()}
    if (thermal := quantities.expansion_values(data, tensor)) is not None:
        entry["cte"], entry["cte_error"] = thermal
    return entry


def _periodic(analysis: ErrorAnalysis) -> Json:
    data, tensor = analysis.data, analysis.periodic
    if tensor is None:
        return {}
    entry = _with_error(data, tensor, "")
    if tensor.not_estimated:  # the solver's part alone would look too small
        entry = {key: value for key, value in entry.items() if "error" not in key}
    return {"periodic": data.shown(tensor.value)} | {f"periodic_{key}": value for key, value in entry.items()}


def _coefficients(data: RunData, tensors: Iterable[Floats]) -> Json:
    """The coefficients from A1 on and, with thermal expansion, those of the thermal stress C* alpha*."""
    entry, thermal = {}, {}
    for order, tensor in enumerate(tensors, start=1):
        entry[f"A{order}"], thermal[f"A{order}"] = data.shown(tensor), -data.facts.strain_unit * tensor[:-1, -1]
    return entry | ({"thermal_stress": thermal} if data.facts.strain_unit else {})


def _boundary(name: str) -> Json:
    return {} if name == "periodic" else {"boundary": name}


def _expansion(data: RunData, expansion: Expansion) -> Json:
    clusters = data.plan.expansion(expansion.N or 0)
    entry = {"N": expansion.N, **_boundary(clusters[0].boundary), **_coefficients(data, expansion.coefficients[1:])}
    if len(data.study.defects) > 1:
        shares = np.array([stored.by_kind(data, one) for one in clusters])
        entry["kinds"] = [
            {"name": name, "weight": weight, **_coefficients(data, shares[:, kind])}
            for kind, (name, weight) in enumerate(zip(kind_names(data.study), data.plan.weights, strict=True))
        ]
    return entry


def _limit(analysis: ErrorAnalysis) -> Json | None:
    data, limit = analysis.data, analysis.limit
    if not limit:
        return None
    entry = _coefficients(data, (one.value for one in limit))
    entry["error"] = {f"A{order}": data.shown(one.error) for order, one in enumerate(limit, start=1)}
    entry["errors"] = {
        f"A{order}": {name: data.shown(error).max() for name, error in one.parts.items()}
        for order, one in enumerate(limit, start=1)
    }
    missing = list(dict.fromkeys(part for one in limit for part in one.not_estimated))
    return entry | ({"not_estimated": missing} if missing else {})


def _prediction(analysis: ErrorAnalysis, eta: float) -> Json:
    data, series, prediction = analysis.data, analysis.requested, analysis.prediction(eta)
    assert series is not None
    assert prediction is not None
    entry: Json = {**_rate(data, eta), **{name: data.shown(curve) for name, curve in series.curves(eta).items()}}
    entry |= _with_error(data, prediction, "expansion")
    errors: Json = entry["errors"]
    if (run := analysis.largest_run(eta)) is not None:  # Monte Carlo's errors, which `error` does not include
        if (stderr := (run.controlled or run).stderr) is not None:
            errors["sampling"] = data.shown(stderr).max()
        if (effect := analysis.mean(run).parts.get("supercell")) is not None:
            errors["monte_carlo_supercell"] = data.shown(effect).max()
    return entry


def _monte_carlo(analysis: ErrorAnalysis, full_run: MonteCarlo) -> Json:
    data, run = analysis.data, shown_run(analysis.data, full_run)
    assert data.study.monte_carlo is not None
    entry = {"N": run.N, **_rate(data, run.eta), "samples": run.samples, **_boundary(data.study.monte_carlo.boundary)}
    entry |= {"mean": run.mean, "stderr": run.stderr, "min": run.min, "max": run.max}
    if run.controlled is not None:
        entry["controlled"] = {"mean": run.controlled.mean, "stderr": run.controlled.stderr}
        if run.stderr is not None and run.controlled.stderr is not None:
            rounding = 1e-15 * (np.abs(run.mean).max() or 1)
            ratio = np.maximum(run.stderr, rounding) / np.maximum(run.controlled.stderr, rounding)
            entry["controlled"]["variance_reduction"] = ratio**2
    return entry | _with_error(data, analysis.mean(full_run), "monte_carlo")


def shown_run(data: RunData, run: MonteCarlo) -> MonteCarlo:
    """The Monte Carlo statistics without the row and column of the temperature's load."""
    controlled = run.controlled
    if controlled is not None:
        controlled = Estimate(
            data.shown(controlled.mean), None if controlled.stderr is None else data.shown(controlled.stderr)
        )
    return replace(run, tensors=data.shown(run.tensors), controlled=controlled)


def _as_json(value: Any) -> Any:
    """The same value in the types that JSON has."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_json(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
