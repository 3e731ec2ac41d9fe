"""Prepare one round of the adaptive loop, with what it can take over from the round before."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from defect_homog.engines.medium import Medium
from defect_homog.methods.task_sets import Coherent, Level
from defect_homog.results.run_data import RunData
from defect_homog.results.store import Record, ResultStore
from defect_homog.running.auxiliary import add_auxiliary_solves
from defect_homog.running.preparation import prepare
from defect_homog.study.schema import Study

#: A stopped step's tensors stay in the result store, with this prefix and the step's RunData.identity in their keys.
STOPPED = "stopped/"


class Round(NamedTuple):
    data: RunData
    media: dict[Level, Medium]


def prepare_round(study: Study, last: Round | None = None, coherent: Mapping[float, int] | None = None) -> Round:
    """A round that is ready to compute. It reuses the last round's tensors where mesh, states and solver agree.

    It has the last round's sizes of the coherent cell, except those that `coherent` gives.
    """
    records = last.data.store.records if last else {}
    if last and _discretization(study) == _discretization(last.data.study):
        store = ResultStore({key: record for key, record in records.items() if not key.startswith(STOPPED)})
        data = replace(last.data, study=study, store=store, level_meshes=dict(last.data.level_meshes))
        media = dict(last.media)
    else:
        data, media = prepare(study)
        data.provenance = last.data.provenance if last else {}
    add_auxiliary_solves(data, media, coherent={**last.data.plan.coherent_sizes, **(coherent or {})} if last else {})
    data.store.add(_on_same_meshes(data, last.data) if last and data.mesh is not last.data.mesh else ())
    folder = f"{STOPPED}{data.identity}/"
    data.store.add(replace(one, key=key.removeprefix(folder)) for key, one in records.items() if key.startswith(folder))
    return Round(data, media)


def _on_same_meshes(data: RunData, last: RunData) -> Iterator[Record]:
    """The last round's records that serve this one under another level's name, as they do once the degree rises."""
    if (
        _discretization(data.study)[1:] != _discretization(last.study)[1:]
        or data.study.packing
        or data.study.cell.image
    ):
        return
    new, old = ({"reference": one.mesh, **one.level_meshes} for one in (data, last))
    former = {
        level: earlier
        for (level, mesh), (earlier, other) in product(new.items(), old.items())
        if all(map(np.array_equal, mesh.defining_arrays, other.defining_arrays))
    }
    for one in data.plan.task_sets():
        lacks_triples = isinstance(one, Coherent) and one.point.level == "reference"  # other levels leave them out
        if one.point.level in former and not lacks_triples:
            key = replace(one, point=one.point._replace(level=former[one.point.level])).key
            yield from [replace(last.store.records[key], key=one.key)] if key in last.store.records else ()


def _discretization(study: Study) -> tuple[object, ...]:
    mesh = study.mesh.model_copy(update={"estimate_error": None})
    return mesh, study.scatter, study.solver, study.packing and study.packing.count


def new_settings(last: RunData, next_round: RunData) -> str:
    """The main settings that a step changes, as in "mesh.degree = 4, mesh.grading = 30"."""
    shown: Any = {"mesh": {"resolution", "degree", "grading", "estimate_error"}, "solver": {"tolerance"}}
    shown |= {"expansion": {"N", "order"}, "monte_carlo": {"N", "samples"}, "packing": {"count", "samples"}}
    old, new = (data.study.model_dump(mode="json", include=shown, exclude_none=True) for data in (last, next_round))
    settings = ((table, key, value) for table in new for key, value in new[table].items())
    changed = [f"{table}.{key} = {value}" for table, key, value in settings if old.get(table, {}).get(key) != value]
    laws = zip(last.study.scatter, next_round.study.scatter, strict=True)
    changed += [f"order {law.order} for {law.key}" for before, law in laws if before.order != law.order]
    sizes = [N for _, N in next_round.plan.coherent_sizes.items() - last.plan.coherent_sizes.items()]
    return ", ".join(changed + [f"the coherent cell at N = {max(sizes, default=0)}"] * bool(sizes))
