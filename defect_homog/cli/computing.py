"""The subcommands that make results: `init`, `run`, `sweep` and `merge`."""

import re
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from defect_homog.api import load
from defect_homog.base.errors import InputError
from defect_homog.base.launchers import is_first_rank
from defect_homog.base.model import suggest
from defect_homog.base.output_files import check_writable
from defect_homog.cli.console import log, progress_display
from defect_homog.cli.options import (
    AsJson,
    Details,
    Overrides,
    Overwrite,
    StudyName,
    echo,
    output_option,
    print_result,
    read,
)
from defect_homog.presentation.result import Result
from defect_homog.running.world import on_root, world
from defect_homog.study.reading import BUILT_IN, locate, parse_override
from defect_homog.study.variation import variations


def init(name: Annotated[str, typer.Argument(help=f"One of: {', '.join(BUILT_IN)}.")] = "starter") -> None:
    """Print a commented study to start from."""
    if name not in BUILT_IN:
        raise InputError(f"there is no built-in study '{name}'; {suggest(name, BUILT_IN)}")
    echo(BUILT_IN[name].read_text(encoding="utf-8"))


def run(
    study: StudyName,
    output: Annotated[Path | None, output_option("The result file. By default, the study's name with .h5.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    shard: Annotated[str | None, typer.Option(metavar="I/K", help="Compute part I of K, counted from 0.")] = None,
    overwrite: Overwrite = False,
    details: Details = False,
) -> None:
    """Run a study, alone or under mpirun. The same command resumes it."""
    start, comm = time.monotonic(), world()
    from defect_homog.running.pool import with_worker_pool
    from defect_homog.running.runner import run_on_pool

    part = _parse_shard(shard) if shard is not None else None
    output = output or Path(Path(study).stem + (f".shard-{part[0]}-of-{part[1]}" if part else "") + ".h5")
    on_root(comm, lambda: check_writable(output, [locate(study)]))
    parsed = on_root(comm, lambda: read(study, overrides))
    with progress_display(details) as progress:
        data = with_worker_pool(
            comm, lambda pool: run_on_pool(pool, parsed, output, overwrite=overwrite, shard=part, progress=progress)
        )
    if data is not None:
        log.info("done in %.1f s: %s", time.monotonic() - start, output)
        print_result(Result(data), as_json, details)


def sweep(
    study: StudyName,
    over: Annotated[list[str], typer.Option(metavar="'KEY=[A, B]'", help="A key and its values. May be repeated.")],
    output: Annotated[Path | None, output_option("The file for all runs. By default, STUDY-sweep.h5.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    details: Details = False,
) -> None:
    """Run a study for every combination of values."""
    start, comm = time.monotonic(), world()
    from defect_homog.running.sweeps import run_sweep

    output = output or Path(Path(study).stem + "-sweep.h5")
    on_root(comm, lambda: check_writable(output, [locate(study)]))
    points = on_root(comm, lambda: variations(read(study, overrides), _parse_lists(over), locate(study).parent))
    with progress_display(details) as progress:
        run_sweep(points, comm, output.resolve(), overwrite, progress)
    if comm.rank == 0:
        log.info("done in %.1f s: %s", time.monotonic() - start, output)
        print_result(load(output), as_json, details)


def merge(
    files: Annotated[list[Path], typer.Argument(metavar="SHARD.h5...")],
    output: Annotated[Path, output_option("The merged result.")],
    as_json: AsJson = False,
    overwrite: Overwrite = False,
    details: Details = False,
) -> None:
    """Join the shards of a job array."""
    from defect_homog.running.merging import merge_shards

    if is_first_rank():
        print_result(Result(merge_shards(files, output, overwrite)), as_json, details)


def _parse_lists(arguments: list[str]) -> dict[str, list[Any]]:
    lists: dict[str, list[Any]] = {}
    for argument in arguments:
        key, values = parse_override(argument, "--over") if "=" in argument else ("", None)
        if not isinstance(values, list) or key in lists:
            raise InputError(
                f"--over {argument}: give each key once, with a list, as in --over 'phases.fibre=[40, 120]'"
            )
        lists[key] = values
    return lists


def _parse_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"--shard {text}: should be I/K with I from 0 to K - 1, as in 0/4")
    return int(match[1]), int(match[2])
