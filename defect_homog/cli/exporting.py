"""The subcommands that write input for other programs: `mesh` and `card`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from defect_homog.base.errors import InputError
from defect_homog.base.launchers import is_first_rank
from defect_homog.base.output_files import write_text
from defect_homog.cli.console import log
from defect_homog.cli.options import (
    Overrides,
    ResultPath,
    checked_output,
    echo,
    is_result,
    output_option,
    read,
)
from defect_homog.material.composite import states_of
from defect_homog.meshing.build import build_mesh
from defect_homog.presentation.result import Result
from defect_homog.results.storage import read_run
from defect_homog.study.packing_plan import packing_plan
from defect_homog.study.schema import Study


def mesh(
    study: Annotated[str, typer.Argument(metavar="STUDY|RESULT.h5")],
    output: Annotated[
        Path | None,
        output_option("The Gmsh file, by default the study's name with .msh; or a .csv of a packing's particles."),
    ] = None,
    N: Annotated[int, typer.Option("-N", "--N", min=1, help="Cells per side.")] = 1,
    defect: Annotated[int | None, typer.Option(min=0, help="Write this kind of defect, counted from 0.")] = None,
    sample: Annotated[int | None, typer.Option(min=0, help="This realization of a packing, counted from 0.")] = None,
    eta: Annotated[float | None, typer.Option(help="That realization's defect rate. By default, 0.")] = None,
    overrides: Overrides = None,
) -> None:
    """Write the unit cell or a supercell as a Gmsh mesh, with physical groups and periodic constraints."""
    from defect_homog.meshing.export import write_msh

    parsed = read_run(study).study if is_result(study, overrides) else read(study, overrides)
    if parsed.packing and defect is not None:
        raise InputError("--defect: a packing's particles are defects at random; give their rate by --eta")
    if not parsed.packing and (sample, eta) != (None, None):
        raise InputError("--sample and --eta choose a realization of a [packing], and this study has none")
    if defect is not None and defect >= len(parsed.defects):
        raise InputError(f"--defect {defect}: the study has {len(parsed.defects)} defect kinds, counted from 0")
    if is_first_rank():
        suffixes, inputs = [".msh", *[".csv"] * bool(parsed.packing)], [state.file for state in states_of(parsed)]
        output = checked_output(output or Path(Path(study).stem + ".msh"), suffixes, inputs)
        if output.suffix.lower() == ".csv":
            _write_particles(output, parsed, sample or 0, eta or 0.0)
        elif parsed.packing:
            write_msh(output, packing_plan(parsed).medium(sample or 0, eta or 0.0).mesh, N, 0)
        else:
            write_msh(output, build_mesh(parsed, parsed.mesh), N, 0 if defect is None else defect + 1)
        echo(f"{output}\n")


def _write_particles(path: Path, study: Study, index: int, eta: float) -> None:
    """Write a realization as the shape `table` reads it. Missing particles are left out, and other defects marked."""
    (side, centres, radii), states = packing_plan(study).realization(index, eta)
    d, is_present = centres.shape[1], [True, *(defect.shapes != () for defect in study.defects)]
    rows = [[*"xyz"[:d], "radius", "state"]]
    rows += [[*x, r, state] for x, r, state in zip(centres, radii, states, strict=True) if is_present[state]]
    write_text(path, "".join(",".join(map(str, row[: None if states.any() else -1])) + "\n" for row in rows))
    log.info("the periodic cell has lattice = %s", (side * np.eye(d)).tolist())


def card(
    result: ResultPath,
    eta: Annotated[
        float | None, typer.Option(help="The defect rate. By default, the material without defects.")
    ] = None,
    content: Annotated[float | None, typer.Option(help="In place of --eta, a value of the study's `content`.")] = None,
    name: Annotated[str, typer.Option(help="The material's name.")] = "COMPOSITE",
    program: Annotated[
        str | None, typer.Option("--for", metavar="calculix|abaqus", help="By default, CalculiX.")
    ] = None,
    engineering: Annotated[
        bool, typer.Option("--engineering", help="Write E1, nu12 and so on, as for an orthotropic material.")
    ] = False,
    output: Annotated[Path | None, output_option("The .inp file. By default, the card is printed.")] = None,
) -> None:
    """Write the material card for Abaqus or CalculiX."""
    loaded = Result(read_run(result))
    if eta is None and content is None and (contents := next(iter(loaded.study.content.values()), None)):
        log.warning("this card is of the material without defects; for that with them, add --content %g", contents[-1])
    text = loaded.card(eta or 0.0, content=content, name=name, program=program, engineering=engineering)
    if output is None:
        echo(text)
    elif is_first_rank():
        write_text(checked_output(output, [".inp"], [result]), text)
        echo(f"{output}\n")
