"""Join the shards of a job array into one result, after checking that they are all the parts of one run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.output_files import check_writable, locked
from defect_homog.estimates.required import wanted_task_sets
from defect_homog.estimates.saving import save
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.results.checkpoint import clear_checkpoint
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import read_run
from defect_homog.results.store import ResultStore
from defect_homog.running.compatibility import EXECUTION_KEYS, differences

#: The shards are compared with the one that agrees with most others among the first this many.
_BASELINE_CANDIDATES = 9


def merge_shards(paths: Sequence[Path], output: Path, overwrite: bool) -> RunData:
    output = output.resolve()
    check_writable(output, paths)
    shards = [(path, read_run(path)) for path in paths]
    if problems := _problems(shards):
        raise InputError("cannot merge:\n  " + "\n  ".join(problems))
    # Shards of format 1 hold no auxiliary solves, so with one of them the merged result holds none.
    template = min((data for _, data in shards), key=lambda data: data.auxiliary is not None)
    merged = replace(template, shard=None, store=ResultStore())
    merged.store.add(record for _, shard in shards for record in shard.store.records.values())
    with locked(output):
        if output.exists() and not overwrite and not _holds_same_run(output, merged):
            raise InputError(f"{output} holds something else; name another file with -o, or use --overwrite")
        save(merged, output)
        clear_checkpoint(output)
    return merged


def _holds_same_run(path: Path, data: RunData) -> bool:
    try:
        return not _mismatches(data, read_run(path))
    except InputError:
        return False


def _mismatches(baseline: RunData, other: RunData) -> list[str]:
    """Why two results are not parts of one run; empty if they are."""
    has_format_1 = baseline.auxiliary is None or other.auxiliary is None  # it had another default for estimate_error
    ignored = EXECUTION_KEYS | ({"mesh.estimate_error"} if has_format_1 else set())
    if found := list(differences(baseline.study, other.study, ignored)):
        return found
    if baseline.shard and other.shard and baseline.shard[1] != other.shard[1]:
        return [f"it is one of {other.shard[1]} shards, not {baseline.shard[1]}"]
    if baseline.identity != other.identity:
        return ["its mesh or its moduli differ"]
    if not has_format_1 and _auxiliary_choice(baseline) != _auxiliary_choice(other):
        return ["it has other auxiliary solves for the error estimates; run all shards with one installation"]
    for level in baseline.level_meshes.keys() & other.level_meshes.keys():
        if not _is_same_mesh(baseline.level_meshes[level], other.level_meshes[level]):
            return [f"its {level} mesh, for the error estimates, differs; run all shards with one installation"]
    return []


def _auxiliary_choice(data: RunData) -> object:
    return data.auxiliary and (set(data.auxiliary.task_sets), data.auxiliary.largest)


def _is_same_mesh(one: CellMesh, other: CellMesh) -> bool:
    return all(map(np.array_equal, one.defining_arrays, other.defining_arrays))


def _problems(files: Sequence[tuple[Path, RunData]]) -> list[str]:
    """A line for each shard that is from another run, unfinished, doubled or missing."""
    problems = [f"{path} is not a shard" for path, data in files if data.shard is None]
    shards = [(path, data, data.shard) for path, data in files if data.shard is not None]
    if not shards:
        return problems
    candidates = shards[:_BASELINE_CANDIDATES]
    baseline_path, baseline, (_, count) = min(
        candidates, key=lambda one: sum(bool(_mismatches(one[1], other[1])) for other in candidates)
    )
    paths = defaultdict(list)
    for path, data, (number, _) in shards:
        if mismatches := _mismatches(baseline, data):
            problems.append(f"{path} is foreign: against {baseline_path}, {'; '.join(mismatches[:3])}")
            continue
        paths[number].append(str(path))
        if any(len(data.missing(task_set)) for task_set in wanted_task_sets(data)):
            problems.append(f"{path} (shard {number}/{count}) is unfinished; run it again to resume")
    problems += [f"shard {n}/{count} is doubled: {', '.join(names)}" for n, names in paths.items() if len(names) > 1]
    if missing := [f"{n}/{count}" for n in range(count) if n not in paths]:
        problems.append(f"missing shards: {', '.join(missing[:50])}{' and more' * (len(missing) > 50)}")
    return problems
