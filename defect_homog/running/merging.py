"""Join the shards of a job array into one result."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from defect_homog.base.errors import InputError
from defect_homog.base.output_files import check_writable, locked
from defect_homog.estimates.required import wanted_task_sets
from defect_homog.estimates.saving import save
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.saving import load_run
from defect_homog.results.checkpoint import clear_checkpoint
from defect_homog.results.run_data import RunData
from defect_homog.results.store import ResultStore
from defect_homog.running.compatibility import differences


def merge_shards(paths: Sequence[Path], output: Path, overwrite: bool) -> Result:
    output = output.resolve()
    check_writable(output, paths)
    shards = [(path, data_of(load_run(path))) for path in paths]
    if problems := _problems(shards):
        raise InputError("cannot merge:\n  " + "\n  ".join(problems))
    # Shards of format 1 hold no checks, so with one of them the whole holds none.
    model = min((data for _, data in shards), key=lambda data: data.auxiliary is not None)
    merged = replace(model, shard=None, store=ResultStore())
    merged.store.add(record for _, shard in shards for record in shard.store.records.values())
    result = Result(merged)
    with locked(output):
        if output.exists() and not overwrite and not _is_result_of(output, merged):
            raise InputError(f"{output} holds something else; name another file with -o, or use --overwrite")
        save(data_of(result), output)
        clear_checkpoint(output)
    return result


def _is_result_of(path: Path, data: RunData) -> bool:
    try:
        return not _foreign(data, data_of(load_run(path)))
    except InputError:
        return False


def _foreign(model: RunData, other: RunData) -> list[str]:
    """How the two studies differ, leaving aside where their files lay and how their solvers were run."""
    places = {"mesh", "image"}
    exclude: Any = {"cell": places, "defects": {"__all__": places}, "solver": {"ranks_per_solve", "petsc"}}
    if model.auxiliary is None or other.auxiliary is None:  # format 1 had another default
        exclude["mesh"] = {"estimate_error"}
    old, new = (data.study.model_dump(mode="json", exclude=exclude) for data in (model, other))
    if found := list(differences(old, new)):
        return found
    if model.shard and other.shard and model.shard[1] != other.shard[1]:
        return [f"it is one of {other.shard[1]} shards, not {model.shard[1]}"]
    return [] if model.identity == other.identity else ["its mesh or its moduli differ"]


def _problems(files: Sequence[tuple[Path, RunData]]) -> list[str]:
    problems = [f"{path} is not a shard" for path, data in files if data.shard is None]
    shards = [(path, data, data.shard) for path, data in files if data.shard is not None]
    if not shards:
        return problems
    # The odd one out is the foreign one, wherever it stands in the list.
    voters = shards[:9]
    first, model, (_, count) = min(voters, key=lambda one: sum(bool(_foreign(one[1], other[1])) for other in voters))
    holders = defaultdict(list)
    for path, data, (number, _) in shards:
        if foreign := _foreign(model, data):
            problems.append(f"{path} is foreign: against {first}, {'; '.join(foreign[:3])}")
            continue
        holders[number].append(str(path))
        if any(len(data.missing(series)) for series in wanted_task_sets(data)):
            problems.append(f"{path} (shard {number}/{count}) is unfinished; run it again to resume")
    problems += [f"shard {n}/{count} is doubled: {', '.join(names)}" for n, names in holders.items() if len(names) > 1]
    if missing := [f"{n}/{count}" for n in range(count) if n not in holders]:
        problems.append(f"missing shards: {', '.join(missing[:50])}{' and more' * (len(missing) > 50)}")
    return problems
