"""What the subcommands share: their common options, and how they print."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import h5py
import typer

from defect_homog.base.errors import InputError
from defect_homog.base.launchers import is_first_rank
from defect_homog.base.output_files import check_writable
from defect_homog.cli.console import log_warnings
from defect_homog.presentation.outcome import ResultBase, all_warnings, closing_text, opening_text
from defect_homog.study.reading import BUILT_IN, locate, parse_override, read_study
from defect_homog.study.schema import Study

PICTURES = (".png", ".svg", ".pdf")

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help=f"A study file, or one of: {', '.join(BUILT_IN)}.")]
ResultPath = Annotated[Path, typer.Argument(metavar="RESULT.h5")]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, with every digit.")]
Details = Annotated[
    bool, typer.Option("--details", help="Print every table, such as the coefficients and error budget.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output, whatever it holds.")]
Entry = Annotated[
    str | None,
    typer.Option(metavar="J,I|NAME", help="An entry of the tensor, counted from 1, or a constant such as E1."),
]


def output_option(text: str) -> Any:
    return typer.Option("-o", "--output", help=text)


def read(study: str, overrides: list[str] | None) -> Study:
    return read_study(study, dict(map(parse_override, overrides or ())))


def is_result(source: str, overrides: list[str] | None) -> bool:
    """Whether the argument names a result file, for the commands that take either a study or a result."""
    found = Path(source).suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(locate(source))
    if found and overrides:
        raise InputError("--set changes a study, and this is a result; name the study file instead")
    return found


def checked_output(path: Path, suffixes: Sequence[str], inputs: Sequence[Path | None] = ()) -> Path:
    """The path, if it is writable and has one of the suffixes, so that a typo cannot overwrite a study or result."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"-o {path}: the name should end in {' or '.join(suffixes)}")
    check_writable(path, inputs)
    return path


def echo(text: str) -> None:
    """Print to standard output, on the first rank only."""
    if is_first_rank():
        typer.echo(text, nl=False)


def print_result(result: ResultBase, as_json: bool, details: bool, as_csv: bool = False) -> None:
    """The answer, then the warnings on standard error, then the other tables; or else JSON or CSV."""
    if as_json or as_csv:
        log_warnings(all_warnings(result))
        echo(json.dumps(result.summary) + "\n" if as_json else result.to_csv())
    else:
        echo(opening_text(result))
        log_warnings(result.warnings)
        echo(closing_text(result, details, "--details"))
