"""The subcommands. Each imports what it needs, so that reading a result starts neither MPI nor DOLFINx."""

import json
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from defect_homog import __version__
from defect_homog.cli.console import log, progress_display
from defect_homog.cli.signals import is_first_rank
from defect_homog.errors import InputError
from defect_homog.material.cell import states_of
from defect_homog.material.model import suggest
from defect_homog.output_files import check_writable, replacing
from defect_homog.results.result import Result, data_of
from defect_homog.results.storage import load
from defect_homog.running.world import on_root, resources_of, world
from defect_homog.study.reading import BUILT_IN, locate, parse_override, read_study
from defect_homog.study.schema import Study

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help=f"A study file, or one of: {', '.join(BUILT_IN)}.")]
ResultPath = Annotated[Path, typer.Argument(metavar="RESULT.h5")]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output, whatever it holds.")]
Entry = Annotated[str, typer.Option(metavar="J,I", help="The entry of the tensor to draw, counted from 1.")]


def _output(text: str) -> Any:
    return typer.Option("-o", "--output", help=text)


def _print_version(wanted: bool) -> None:
    if wanted:
        _say(f"defect-homog {__version__}\n")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True)] = False) -> None:
    """Effective conductivity of periodic composites with random defects."""


@app.command()
def run(
    study: StudyName,
    output: Annotated[Path | None, _output("The result file. By default, the study's name with .h5.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    shard: Annotated[str | None, typer.Option(metavar="I/K", help="Compute part I, from 0, of K.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a study, alone or under mpirun. The same command resumes it."""
    start, comm = time.monotonic(), world()
    from defect_homog.running.runner import run_study

    part = _parse_shard(shard) if shard is not None else None
    output = output or Path(Path(study).stem + (f".shard-{part[0]}-of-{part[1]}" if part else "") + ".h5")
    on_root(comm, lambda: check_writable(output, [locate(study)]))
    parsed = on_root(comm, lambda: _read(study, overrides))
    with progress_display() as progress:
        result = run_study(parsed, comm, output, overwrite=overwrite, shard=part, progress=progress)
    if comm.rank == 0:
        log.info("done in %.1f s: %s", time.monotonic() - start, output)
        _print_result(result, as_json)


@app.command()
def show(
    result: ResultPath,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a tidy table, one number to a row.")] = False,
) -> None:
    """Print a result, finished or not."""
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    _print_result(load(result), as_json, as_csv)


@app.command()
def init(name: Annotated[str, typer.Argument(help=f"One of: {', '.join(BUILT_IN)}.")] = "inclusions") -> None:
    """Print a commented study to start from."""
    if name not in BUILT_IN:
        raise InputError(f"there is no built-in study '{name}'; {suggest(name, BUILT_IN)}")
    _say(BUILT_IN[name].read_text(encoding="utf-8"))


@app.command()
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
    size = on_root(comm, lambda: job_size(_read(study, overrides), resources, ranks))
    _say(json.dumps(size) + "\n" if as_json else job_size_text(size))


@app.command()
def merge(
    files: Annotated[list[Path], typer.Argument(metavar="SHARD.h5...")],
    output: Annotated[Path, _output("The merged result.")],
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Join the shards of a job array."""
    from defect_homog.running.merging import merge_shards

    if is_first_rank():
        _print_result(merge_shards(files, output, overwrite), as_json)


@app.command()
def mesh(
    study: StudyName,
    output: Annotated[Path | None, _output("The Gmsh file. By default, the study's name with .msh.")] = None,
    N: Annotated[int, typer.Option("-N", "--N", min=1, help="Cells per side.")] = 1,
    defect: Annotated[int | None, typer.Option(min=0, help="Use the phases of this defect kind, from 0.")] = None,
    overrides: Overrides = None,
) -> None:
    """Write the unit cell or a supercell as a Gmsh mesh, with physical groups and periodic constraints."""
    from defect_homog.meshing.build import build_mesh
    from defect_homog.meshing.export import write_msh

    parsed = _read(study, overrides)
    if defect is not None and defect >= len(parsed.defects):
        raise InputError(f"--defect {defect}: the study has {len(parsed.defects)} defect kinds, counted from 0")
    if is_first_rank():
        output = _checked(output or Path(Path(study).stem + ".msh"), [".msh"], _files_of(parsed))
        write_msh(output, build_mesh(parsed, parsed.mesh), N, 0 if defect is None else defect + 1)
        _say(f"{output}\n")


@app.command()
def fields(
    source: Annotated[str, typer.Argument(metavar="STUDY|RESULT.h5")],
    output: Annotated[
        list[Path] | None, _output("A .vtu for ParaView, or in 2D a .png, .svg or .pdf. May be repeated.")
    ] = None,
    supercell: Annotated[int | None, typer.Option(min=0, help="This [[supercells]] entry, from 0.")] = None,
    sample: Annotated[int | None, typer.Option(min=0, help="This Monte Carlo realization, from 0.")] = None,
    N: Annotated[int | None, typer.Option("-N", "--N", help="The realization's N. By default, the first.")] = None,
    eta: Annotated[float | None, typer.Option(help="The realization's eta. By default, the first.")] = None,
    overrides: Overrides = None,
) -> None:
    """Write the conductivity, correctors, gradients and fluxes of the cell, an arrangement or a realization."""
    from defect_homog.cli.field_choice import choose_arrangement, open_source

    comm = world()
    outputs = output or [Path(Path(source).stem + ".vtu")]
    on_root(comm, lambda: [_checked(path, [".vtu", *PICTURES]) for path in outputs])
    data, medium = on_root(comm, lambda: open_source(source, _changes(overrides)))
    if data.mesh.dimension != 2 and any(path.suffix.lower() in PICTURES for path in outputs):
        raise InputError("only 2D fields have a picture; write a .vtu file and open it in ParaView")
    from defect_homog.running.single_solves import fields_in

    solved = fields_in(medium, data.study.solver, *choose_arrangement(data, supercell, sample, N, eta), comm)

    def write() -> None:
        for path in outputs:
            if path.suffix.lower() in PICTURES:
                from defect_homog.figures.fields import fields_figure
                from defect_homog.figures.style import save_figure

                save_figure(fields_figure(solved), path)
            else:
                solved.write(path)
            _say(f"{path}\n")

    on_root(comm, write)


@app.command()
def plot(
    result: ResultPath,
    output: Annotated[Path | None, _output("The folder for the figures. By default, RESULT-figures.")] = None,
    suffix: Annotated[str, typer.Option("--format", metavar="png|svg|pdf")] = "png",
    entry: Entry = "1,1",
) -> None:
    """Draw the material, its realizations, and the convergence of each estimate."""
    from defect_homog.figures.catalogue import write_figures

    if f".{suffix.lower()}" not in PICTURES:
        raise InputError(f"--format {suffix}: should be png, svg or pdf")
    loaded = _loaded(result)
    if is_first_rank():
        for path in write_figures(
            loaded, _parse_entry(entry, loaded), output or Path(f"{result.stem}-figures"), suffix.lower()
        ):
            _say(f"{path}\n")


@app.command()
def report(
    result: ResultPath,
    output: Annotated[Path | None, _output("The page. By default, the result's name with .html.")] = None,
    entry: Entry = "1,1",
) -> None:
    """Write one self-contained HTML page about a result."""
    from defect_homog.figures.report import render_report

    loaded = _loaded(result)
    if is_first_rank():
        output = _checked(output or result.with_suffix(".html"), [".html", ".htm"], [result])
        page = render_report(loaded, result.stem, _parse_entry(entry, loaded))
        with replacing(output) as temporary:
            temporary.write_text(page, encoding="utf-8", errors="replace")
        _say(f"{output}\n")


PICTURES = (".png", ".svg", ".pdf")


def _say(text: str) -> None:
    if is_first_rank():
        typer.echo(text, nl=False)


def _changes(overrides: list[str] | None) -> dict[str, Any]:
    return dict(map(parse_override, overrides or ()))


def _read(study: str, overrides: list[str] | None) -> Study:
    return read_study(study, _changes(overrides))


def _files_of(study: Study) -> list[Path | None]:
    return [state.file for state in states_of(study)]


def _checked(path: Path, suffixes: Sequence[str], inputs: Sequence[Path | None] = ()) -> Path:
    """The suffix also keeps a slip of the hand from overwriting a study or a result."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"-o {path}: the name should end in {' or '.join(suffixes)}")
    check_writable(path, inputs)
    return path


def _loaded(path: Path) -> Result:
    result = load(path)
    if not result.complete:
        log.warning("%s is unfinished; only what is done is drawn", path)
    return result


def _parse_shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"--shard {text}: should be I/K with I from 0 to K - 1, as in 0/4")
    return int(match[1]), int(match[2])


def _parse_entry(text: str, result: Result) -> tuple[int, int]:
    d = data_of(result).mesh.dimension
    match = re.fullmatch(rf"\s*([1-{d}])\s*,?\s*([1-{d}])\s*", text)
    if not match:
        raise InputError(f"--entry {text}: should be a row and a column from 1 to {d}, as in 1,1")
    return int(match[1]) - 1, int(match[2]) - 1


def _print_result(result: Result, as_json: bool, as_csv: bool = False) -> None:
    from defect_homog.results.tables import as_text, status_line
    from defect_homog.results.tidy import tidy_csv

    for warning in filter(None, [status_line(result) if as_json or as_csv else None, *result.warnings]):
        log.warning("%s", warning)
    _say(json.dumps(result.summary) + "\n" if as_json else tidy_csv(result) if as_csv else as_text(result))
