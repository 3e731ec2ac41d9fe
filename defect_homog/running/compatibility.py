"""When may a run go on from a stored one? When it asks the same questions, and perhaps more."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from defect_homog.base.errors import InputError
from defect_homog.estimates.required import asked_task_sets
from defect_homog.presentation.result import Result, data_of
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import Study


class AnotherStudy(InputError):
    """The stored run and the new one differ in a way that forbids mixing them."""


def check_continues(earlier: Result, study: Study) -> None:
    old = earlier.study
    changes = list(differences(_definition(old), _definition(study)))
    if old.monte_carlo and study.monte_carlo and old.monte_carlo.seed != study.monte_carlo.seed:
        changes.append(f"monte_carlo.seed was {old.monte_carlo.seed} and is now {study.monte_carlo.seed}")
    # A run that failed may go on with the other engine or a looser tolerance, as its message advises.
    if old.solver.tolerance > study.solver.tolerance or (
        earlier.complete and old.solver.tolerance != study.solver.tolerance
    ):
        changes.append(f"solver.tolerance was {old.solver.tolerance:g} and is now {study.solver.tolerance:g}")
    if earlier.complete and old.solver.engine != study.solver.engine:
        changes.append(f"solver.engine was {old.solver.engine} and is now {study.solver.engine}")
    if old.monte_carlo and not study.monte_carlo:
        changes.append("monte_carlo is no longer asked for")
    if earlier.complete and not changes:
        changes += _dropped(data_of(earlier), study)
    if changes:
        raise AnotherStudy("; ".join(changes[:5]))


def check_same_cell(old: RunData, new: RunData) -> None:
    if old.facts.digest != new.facts.digest:
        cell = new.study.cell
        source = "cell.image" if cell.image else "cell.mesh" if cell.mesh else "a function in phases"
        raise AnotherStudy(f"the material differs in the contents of {source}")


def _dropped(old: RunData, study: Study) -> Iterator[str]:
    kept = {series.key: series.count for series in replace(old.plan, study=study).asked()}
    adaptive = study.monte_carlo is not None and study.monte_carlo.target_stderr is not None
    for series in asked_task_sets(old):
        if series.key not in kept:
            yield f"it has {series.label}, which this study leaves out"
        elif kept[series.key] < series.count and not adaptive:
            yield f"it has {series.count} samples, and monte_carlo.samples is now {kept[series.key]}"
            return
    yield from (f"it has eta = {eta:g}, which this study leaves out" for eta in old.study.eta if eta not in study.eta)


def _definition(study: Study) -> dict[str, Any]:
    """What defines the discrete material. Files count by their contents, and names of defects not at all."""
    places = {"mesh", "image"}
    return study.model_dump(
        mode="json",
        include={"physics", "phases", "cell", "defects", "mesh"},
        exclude={"cell": places, "defects": {"__all__": places | {"name"}}, "mesh": {"estimate_error"}},
    )


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and any(isinstance(item, dict) for item in old + new):
        if len(old) != len(new):
            yield f"{key} had {len(old)} entries and now has {len(new)}"
        for i, (before, after) in enumerate(zip(old, new, strict=False)):
            yield from differences(before, after, f"{key}[{i}]")
    elif old != new:
        yield f"{key} was {'not set' if old is None else old} and is now {'not set' if new is None else new}"
