"""The subcommands that read a result. They start neither MPI nor DOLFINx, so they suit a login node."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from defect_homog.api import load
from defect_homog.base.errors import InputError
from defect_homog.base.launchers import is_first_rank
from defect_homog.cli.console import log_warnings
from defect_homog.cli.options import (
    PICTURES,
    AsJson,
    Details,
    Entry,
    Overrides,
    ResultPath,
    checked_output,
    echo,
    is_result,
    output_option,
    print_result,
    read,
)
from defect_homog.estimates.inverse import DefectRate
from defect_homog.presentation.outcome import all_figures, all_warnings, title_of
from defect_homog.presentation.result import Result
from defect_homog.presentation.rounding import PLUS_MINUS, error_text, value_text
from defect_homog.presentation.study_text import study_toml
from defect_homog.presentation.sweep import Sweep
from defect_homog.presentation.table import wrapped
from defect_homog.results.storage import read_run


def show(
    result: ResultPath,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a tidy table, one number to a row.")] = False,
    as_study: Annotated[bool, typer.Option("--study", help="Print its study, with every choice filled in.")] = False,
    details: Details = False,
) -> None:
    """Print a result or a sweep, finished or not."""
    if as_json + as_csv + as_study > 1:
        raise InputError("give only one of --json, --csv and --study")
    if as_study:
        echo(study_toml(read_run(result).study))
    else:
        print_result(load(result), as_json, details, as_csv)


def plot(
    source: Annotated[str, typer.Argument(metavar="RESULT.h5|STUDY")],
    output: Annotated[Path | None, output_option("The folder for the figures. By default, NAME-figures.")] = None,
    suffix: Annotated[str, typer.Option("--format", metavar="png|svg|pdf")] = "png",
    entry: Entry = None,
    overrides: Overrides = None,
) -> None:
    """Draw the figures of a result or a sweep, or a study's material."""
    from defect_homog.presentation.figures.catalogue import material_figures

    folder = output or Path(f"{Path(source).stem}-figures")
    if f".{suffix.lower()}" not in PICTURES:
        raise InputError(f"--format {suffix}: should be png, svg or pdf")
    if folder.suffix.lower() in PICTURES:
        raise InputError(f"-o {folder}: there are several figures, so name a folder, and choose their type by --format")
    if is_result(source, overrides):
        figures = all_figures(_load_and_warn(Path(source)), entry)
    elif entry is not None:
        raise InputError("--entry is for the charts of a result, and this is a study; run it first")
    else:
        figures = material_figures(read(source, overrides))
    if is_first_rank():
        for written in figures.write(folder, suffix.lower()):
            echo(f"{written}\n")


def report(
    result: ResultPath,
    output: Annotated[Path | None, output_option("The page. By default, the result's name with .html.")] = None,
    entry: Entry = None,
) -> None:
    """Write one self-contained HTML page about a result or a sweep."""
    loaded = _load_and_warn(result)
    if is_first_rank():
        output = checked_output(output or result.with_suffix(".html"), [".html", ".htm"], [result])
        loaded.report(output, title=title_of(loaded) or result.stem, entry=entry)
        echo(f"{output}\n")


def infer(
    result: ResultPath,
    measured: Annotated[float, typer.Option(help="The measured value.")],
    uncertainty: Annotated[float, typer.Option(help="How far the measurement may be off, in its own unit.")] = 0.0,
    entry: Entry = None,
    within: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="The range of eta to search.")] = (
        0,
        1,
    ),
    as_json: AsJson = False,
) -> None:
    """Find the defect rate that explains a measured value."""
    rate = Result(read_run(result)).infer(measured, uncertainty, entry=entry, within=within)
    log_warnings(rate.warnings)
    # JSON has no infinity, so an unknown error is null.
    plain = json.loads(json.dumps(asdict(rate)), parse_constant=lambda _: None)
    echo(json.dumps(plain) + "\n" if as_json else wrapped(_rate_sentence(rate)))


def _rate_sentence(rate: DefectRate) -> str:
    half_width = max(abs(end - rate.eta) for end in rate.interval)
    eta, low, high = (value_text(one, half_width) for one in (rate.eta, *rate.interval))
    if not math.isfinite(rate.error):
        return (
            f"eta = {eta}{PLUS_MINUS}>{error_text(half_width)}. Rates from {low} to {high} fit, and others may too: "
            "a part of the computation's error is not estimated."
        )
    parts = " and ".join(f"{error_text(error)} from the {part}" for part, error in rate.errors.items())
    return f"eta = {eta}{PLUS_MINUS}{error_text(half_width)}. Rates from {low} to {high} fit. The error is {parts}."


def _load_and_warn(path: Path) -> Result | Sweep:
    result = load(path)
    log_warnings(all_warnings(result))
    return result
