"""The command and its subcommands. Each imports the heavy libraries that it needs only when it runs."""

from typing import Annotated

import typer

from defect_homog.base.version import __version__
from defect_homog.cli.check import check
from defect_homog.cli.computing import init, merge, run, sweep
from defect_homog.cli.exporting import card, mesh
from defect_homog.cli.fields import fields
from defect_homog.cli.options import echo
from defect_homog.cli.viewing import infer, plot, report, show

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (init, check, run, sweep, merge, show, plot, report, infer, card, mesh, fields):
    # Click truncates the summary that it takes from a docstring, but wraps an explicit `short_help`.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        echo(f"defect-homog {__version__}\n")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True)] = False) -> None:
    """Effective conductivity and stiffness of periodic composites with random defects."""
