"""The subcommands that read a result. They start neither MPI nor DOLFINx, so they suit a login node."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import h5py
import typer

from defect_homog.base.errors import InputError
from defect_homog.cli.console import log
from defect_homog.cli.options import (
    PICTURES,
    AsJson,
    Entry,
    Overrides,
    ResultPath,
    checked_output,
    echo,
    output_option,
    print_result,
    read,
)
from defect_homog.cli.signals import is_first_rank
from defect_homog.presentation.result import Result
from defect_homog.presentation.saving import load, load_run
from defect_homog.presentation.sweep import Sweep
from defect_homog.study.reading import locate


def show(
    result: ResultPath,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a tidy table, one number to a row.")] = False,
    as_study: Annotated[bool, typer.Option("--study", help="Print its study, with every choice filled in.")] = False,
) -> None:
    """Print a result or a sweep, finished or not."""
    if as_json + as_csv + as_study > 1:
        raise InputError("give only one of --json, --csv and --study")
    if as_study:
        from defect_homog.presentation.study_text import study_toml

        echo(study_toml(load_run(result).study))
    else:
        print_result(load(result), as_json, as_csv)


def plot(
    source: Annotated[str, typer.Argument(metavar="RESULT.h5|STUDY")],
    output: Annotated[Path | None, output_option("The folder for the figures. By default, NAME-figures.")] = None,
    suffix: Annotated[str, typer.Option("--format", metavar="png|svg|pdf")] = "png",
    entry: Entry = None,
    overrides: Overrides = None,
) -> None:
    """Draw the figures of a result or a sweep, or a study's material."""
    from defect_homog.presentation.figures.catalogue import figures_of, write_figures

    if f".{suffix.lower()}" not in PICTURES:
        raise InputError(f"--format {suffix}: should be png, svg or pdf")
    path = Path(source)
    if path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(locate(source)):
        if overrides:
            raise InputError("--set changes a study, and this is a result; name the study file instead")
        figures = figures_of(_loaded(path), entry)
    elif entry is not None:
        raise InputError("--entry is for the charts of a result, and this is a study; run it first")
    else:
        figures = figures_of(read(source, overrides))
    if is_first_rank():
        for written in write_figures(figures, output or Path(f"{path.stem}-figures"), suffix.lower()):
            echo(f"{written}\n")


def report(
    result: ResultPath,
    output: Annotated[Path | None, output_option("The page. By default, the result's name with .html.")] = None,
    entry: Entry = None,
) -> None:
    """Write one self-contained HTML page about a result or a sweep."""
    loaded = _loaded(result)
    if is_first_rank():
        output = checked_output(output or result.with_suffix(".html"), [".html", ".htm"], [result])
        loaded.report(output, title=result.stem, entry=entry)
        echo(f"{output}\n")


def infer(
    result: ResultPath,
    measured: Annotated[float, typer.Option(help="The measured value.")],
    uncertainty: Annotated[float, typer.Option(help="How far the measurement may be off, in its own unit.")] = 0.0,
    entry: Entry = None,
    within: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="The rates to consider.")] = (0, 1),
    as_json: AsJson = False,
) -> None:
    """Find the defect rate that explains a measured value."""
    from defect_homog.presentation.answers import rate_sentence
    from defect_homog.presentation.table import wrapped

    rate = load_run(result).infer(measured, uncertainty, entry=entry, within=within)
    for warning in rate.warnings:
        log.warning("%s", warning)
    echo(json.dumps(asdict(rate)) + "\n" if as_json else wrapped(rate_sentence(rate)))


def _loaded(path: Path) -> Result | Sweep:
    result = load(path)
    if not result.complete:
        log.warning("%s is unfinished; only what is done is drawn", path)
    return result
