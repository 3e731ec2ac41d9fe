"""The subcommands that read a result. They start neither MPI nor DOLFINx, so they suit a login node."""

import re
from pathlib import Path
from typing import Annotated

import typer

from defect_homog.cli.console import log
from defect_homog.cli.options import (
    PICTURES,
    AsJson,
    Entry,
    ResultPath,
    checked_output,
    output_option,
    print_result,
    say,
)
from defect_homog.cli.signals import is_first_rank
from defect_homog.errors import InputError
from defect_homog.output_files import replacing
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.saving import load


def show(
    result: ResultPath,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a tidy table, one number to a row.")] = False,
) -> None:
    """Print a result, finished or not."""
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    print_result(load(result), as_json, as_csv)


def plot(
    result: ResultPath,
    output: Annotated[Path | None, output_option("The folder for the figures. By default, RESULT-figures.")] = None,
    suffix: Annotated[str, typer.Option("--format", metavar="png|svg|pdf")] = "png",
    entry: Entry = "1,1",
) -> None:
    """Draw the material, its realizations, and the convergence of each estimate."""
    from defect_homog.presentation.figures.catalogue import write_figures

    if f".{suffix.lower()}" not in PICTURES:
        raise InputError(f"--format {suffix}: should be png, svg or pdf")
    loaded = _loaded(result)
    if is_first_rank():
        for path in write_figures(
            loaded, _parse_entry(entry, loaded), output or Path(f"{result.stem}-figures"), suffix.lower()
        ):
            say(f"{path}\n")


def report(
    result: ResultPath,
    output: Annotated[Path | None, output_option("The page. By default, the result's name with .html.")] = None,
    entry: Entry = "1,1",
) -> None:
    """Write one self-contained HTML page about a result."""
    from defect_homog.presentation.figures.report import render_report

    loaded = _loaded(result)
    if is_first_rank():
        output = checked_output(output or result.with_suffix(".html"), [".html", ".htm"], [result])
        page = render_report(loaded, result.stem, _parse_entry(entry, loaded))
        with replacing(output) as temporary:
            temporary.write_text(page, encoding="utf-8", errors="replace")
        say(f"{output}\n")


def _loaded(path: Path) -> Result:
    result = load(path)
    if not result.complete:
        log.warning("%s is unfinished; only what is done is drawn", path)
    return result


def _parse_entry(text: str, result: Result) -> tuple[int, int]:
    d = data_of(result).mesh.dimension
    match = re.fullmatch(rf"\s*([1-{d}])\s*,?\s*([1-{d}])\s*", text)
    if not match:
        raise InputError(f"--entry {text}: should be a row and a column from 1 to {d}, as in 1,1")
    return int(match[1]) - 1, int(match[2]) - 1
