"""Compare two studies, and decide whether a new run may resume or extend a stored one.

It may if the material and its mesh are the same, and the new study asks for at least the stored run's results.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from defect_homog.base.errors import InputError
from defect_homog.estimates.required import asked_task_sets
from defect_homog.estimates.summary import is_complete
from defect_homog.material.composite import Material
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import Study

#: Files are compared by their contents (see `check_same_cell`), so their paths never count.
_FILE_KEYS = {"cell.mesh", "cell.image", "defects.mesh", "defects.image"}
#: These keys say how a solver runs, and change neither what is computed nor its value.
EXECUTION_KEYS = {"solver.ranks_per_solve", "solver.petsc"}
#: These keys say when the adaptive loop ends, or only label its results.
TARGET_KEYS = {"accuracy", "accuracy_of", "budget", "title", "unit"}
#: These keys say which results are wanted, and leave the discretized material as it is.
_REQUEST_KEYS = {*Study.model_fields} - {*Material.model_fields, "mesh"} | {"mesh.estimate_error", "defects.name"}
_REQUEST_KEYS |= {"packing.samples"}


class AnotherStudy(InputError):
    """The stored run and the new one differ in a way that forbids mixing them."""

    def __init__(self, *reasons: str) -> None:
        super().__init__("; ".join(reasons[:5]))


def differences(old: Any, new: Any, ignored: Collection[str] = (), key: str = "") -> Iterator[str]:
    """A phrase for each key in which two studies differ. Each is a Study, or its tables as JSON.

    `ignored` holds dotted keys without list indices, such as "defects.name".
    """
    old, new = (one.model_dump(mode="json") if isinstance(one, Study) else one for one in (old, new))
    if re.sub(r"\[\d+]", "", key) in {*ignored, *_FILE_KEYS}:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), ignored, f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and any(isinstance(item, dict) for item in old + new):
        if len(old) != len(new):
            yield f"{key} had {len(old)} entries and now has {len(new)}"
        for i, (before, after) in enumerate(zip(old, new, strict=False)):
            yield from differences(before, after, ignored, f"{key}[{i}]")
    elif old != new and key.endswith(".rows"):
        yield f"{key} differ: the table's contents have changed"
    elif old != new:
        yield f"{key} was {'not set' if old is None else old} and is now {'not set' if new is None else new}"


def check_continues(earlier: RunData, study: Study) -> None:
    """Raise AnotherStudy unless this study may resume or extend the earlier run."""
    old, finished = earlier.study, is_complete(earlier)
    changes = list(differences(old, study, _REQUEST_KEYS))
    if old.monte_carlo and study.monte_carlo and old.monte_carlo.seed != study.monte_carlo.seed:
        changes.append(f"monte_carlo.seed was {old.monte_carlo.seed} and is now {study.monte_carlo.seed}")
    # A run that failed may go on with another engine or a looser tolerance, as its message advises.
    if old.solver.tolerance > study.solver.tolerance or (finished and old.solver.tolerance != study.solver.tolerance):
        changes.append(f"solver.tolerance was {old.solver.tolerance:g} and is now {study.solver.tolerance:g}")
    if finished and old.solver.engine != study.solver.engine:
        changes.append(f"solver.engine was {old.solver.engine} and is now {study.solver.engine}")
    if old.monte_carlo and not study.monte_carlo:
        changes.append("monte_carlo is no longer asked for")
    if finished and not changes:
        changes += _dropped_results(earlier, study)
    if changes:
        raise AnotherStudy(*changes)


def check_same_cell(old: RunData, new: RunData) -> None:
    """Raise AnotherStudy if the meshes or moduli differ. In equal studies, a file or a function may have changed."""
    if old.facts.digest != new.facts.digest:
        cell = new.study.cell
        source = "cell.image" if cell.image else "cell.mesh" if cell.mesh else "a function in phases"
        raise AnotherStudy(f"the material differs in the contents of {source}")


def _dropped_results(old: RunData, study: Study) -> Iterator[str]:
    """A phrase for each result of the old run that the new study does not ask for."""
    counts = {task_set.key: task_set.count for task_set in replace(old.plan, study=study).asked()}
    has_target = study.monte_carlo is not None and study.monte_carlo.target_stderr is not None
    for task_set in asked_task_sets(old):
        if task_set.key not in counts:
            yield f"it has {task_set.label}, which this study leaves out"
        elif counts[task_set.key] < task_set.count and not has_target:
            table = "packing" if study.packing else "monte_carlo"
            yield f"it has {task_set.count} samples, and {table}.samples is now {counts[task_set.key]}"
            return
    yield from (f"it has eta = {eta:g}, which this study leaves out" for eta in old.study.eta if eta not in study.eta)
