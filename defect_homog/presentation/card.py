"""The subcommand that hands an effective material to Abaqus or CalculiX."""

import re
from pathlib import Path
from typing import Annotated, cast, get_args

import typer

from defect_homog import __version__
from defect_homog.base.errors import InputError
from defect_homog.base.output_files import replacing
from defect_homog.cli.console import log
from defect_homog.cli.options import ResultPath, checked_output, echo, output_option
from defect_homog.cli.signals import is_first_rank
from defect_homog.physics.cards import Program
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.saving import load_run

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,79}")


def card(
    result: ResultPath,
    eta: Annotated[float, typer.Option(help="The defect rate. By default, the material without defects.")] = 0.0,
    name: Annotated[str, typer.Option(help="The material's name.")] = "COMPOSITE",
    program: Annotated[
        str | None, typer.Option("--for", metavar="calculix|abaqus", help="By default, CalculiX.")
    ] = None,
    output: Annotated[Path | None, output_option("The .inp file. By default, the card is printed.")] = None,
) -> None:
    """Write the material card for Abaqus or CalculiX."""
    chosen = (program or "calculix").lower()
    if chosen not in get_args(Program.__value__):
        raise InputError(f"--for {program}: should be calculix or abaqus")
    if not _NAME.fullmatch(name):
        raise InputError(f"--name {name}: should be a letter and then at most 79 letters, digits, - or _")
    loaded = load_run(result)
    lines = _material_lines(loaded, eta, cast(Program, chosen))
    for warning in loaded.warnings if loaded.complete else [f"{result} is unfinished", *loaded.warnings]:
        log.warning("%s", warning)
    if program is None and lines != _material_lines(loaded, eta, "abaqus"):
        log.warning("this card is for CalculiX, and Abaqus would misread it; for that, add --for abaqus")
    heading = [
        f"** Written by defect-homog {__version__} for {chosen}, in the study's units and the cell's axes.",
        f"** eta = {eta:g}. The {data_of(loaded).physics.noun} is good to about {loaded.error(eta):.1e}.",
        f"*MATERIAL, NAME={name}",
    ]
    text = "\n".join([*heading, *lines, ""])
    if output is None:
        echo(text)
    elif is_first_rank():
        with replacing(checked_output(output, [".inp"], [result])) as temporary:
            temporary.write_text(text, encoding="ascii")
        echo(f"{output}\n")


def _material_lines(result: Result, eta: float, program: Program) -> list[str]:
    tensor, expansion = result.predict(eta), result.cte(eta)
    try:
        return data_of(result).physics.card(tensor, expansion, program)
    except ValueError as error:
        raise InputError(f"at eta = {eta:g}, {error}") from None
