"""The subcommands that make results: init, check, run and merge."""

import json
import re
import time
from pathlib import Path
from typing import Annotated

import typer

from defect_homog.cli.console import log, progress_display
from defect_homog.cli.options import (
    AsJson,
    Overrides,
    Overwrite,
    StudyName,
    output_option,
    print_result,
    read,
    say,
)
from defect_homog.cli.signals import is_first_rank
from defect_homog.errors import InputError
from defect_homog.model import suggest
from defect_homog.output_files import check_writable
from defect_homog.running.world import on_root, resources_of, world
from defect_homog.study.reading import BUILT_IN, locate


def init(name: Annotated[str, typer.Argument(help=f"One of: {', '.join(BUILT_IN)}.")] = "inclusions") -> None:
    """Print a commented study to start from."""
    if name not in BUILT_IN:
        raise InputError(f"there is no built-in study '{name}'; {suggest(name, BUILT_IN)}")
    say(BUILT_IN[name].read_text(encoding="utf-8"))


def check(
    study: StudyName,
    as_json: AsJson = False,
    overrides: Overrides = None,
    ranks: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="Size the job for this many ranks on this node.")
    ] = None,
) -> None:
    """Validate a study, and estimate its engine, unknowns, memory and time."""
    from defect_homog.cli.job_size import job_size, job_size_text

    comm = world()
    resources = resources_of(comm)
    size = on_root(comm, lambda: job_size(read(study, overrides), resources, ranks))
    say(json.dumps(size) + "\n" if as_json else job_size_text(size))


def run(
    study: StudyName,
    output: Annotated[Path | None, output_option("The result file. By default, the study's name with .h5.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    shard: Annotated[str | None, typer.Option(metavar="I/K", help="Compute part I, from 0, of K.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a study, alone or under mpirun. The same command resumes it."""
    start, comm = time.monotonic(), world()
    from defect_homog.running.crew import lead
    from defect_homog.running.runner import run_with

    part = _parse_shard(shard) if shard is not None else None
    output = output or Path(Path(study).stem + (f".shard-{part[0]}-of-{part[1]}" if part else "") + ".h5")
    on_root(comm, lambda: check_writable(output, [locate(study)]))
    parsed = on_root(comm, lambda: read(study, overrides))
    with progress_display() as progress:
        result = lead(
            comm, lambda crew: run_with(crew, parsed, output, overwrite=overwrite, shard=part, progress=progress)
        )
    if result is not None:
        log.info("done in %.1f s: %s", time.monotonic() - start, output)
        print_result(result, as_json)


def merge(
    files: Annotated[list[Path], typer.Argument(metavar="SHARD.h5...")],
    output: Annotated[Path, output_option("The merged result.")],
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Join the shards of a job array."""
    from defect_homog.running.merging import merge_shards

    if is_first_rank():
        print_result(merge_shards(files, output, overwrite), as_json)


def _parse_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"--shard {text}: should be I/K with I from 0 to K - 1, as in 0/4")
    return int(match[1]), int(match[2])
