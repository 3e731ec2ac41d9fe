"""The subcommands that write meshes and fields for other programs."""

from pathlib import Path
from typing import Annotated

import typer

from defect_homog.base.errors import InputError
from defect_homog.cli.options import (
    PICTURES,
    Overrides,
    StudyName,
    changes,
    checked_output,
    echo,
    output_option,
    read,
)
from defect_homog.cli.signals import is_first_rank
from defect_homog.material.composite import states_of
from defect_homog.running.world import on_root, world


def mesh(
    study: StudyName,
    output: Annotated[Path | None, output_option("The Gmsh file. By default, the study's name with .msh.")] = None,
    N: Annotated[int, typer.Option("-N", "--N", min=1, help="Cells per side.")] = 1,
    defect: Annotated[int | None, typer.Option(min=0, help="Use the phases of this defect kind, from 0.")] = None,
    overrides: Overrides = None,
) -> None:
    """Write the unit cell or a supercell as a Gmsh mesh, with physical groups and periodic constraints."""
    from defect_homog.meshing.build import build_mesh
    from defect_homog.meshing.export import write_msh

    parsed = read(study, overrides)
    if defect is not None and defect >= len(parsed.defects):
        raise InputError(f"--defect {defect}: the study has {len(parsed.defects)} defect kinds, counted from 0")
    if is_first_rank():
        output = checked_output(
            output or Path(Path(study).stem + ".msh"), [".msh"], [state.file for state in states_of(parsed)]
        )
        write_msh(output, build_mesh(parsed, parsed.mesh), N, 0 if defect is None else defect + 1)
        echo(f"{output}\n")


def fields(
    source: Annotated[str, typer.Argument(metavar="STUDY|RESULT.h5")],
    output: Annotated[
        list[Path] | None,
        output_option("For ParaView a .vtu, or for an image a .vti; or a .png, .svg or .pdf. May be repeated."),
    ] = None,
    supercell: Annotated[int | None, typer.Option(min=0, help="This [[supercells]] entry, from 0.")] = None,
    sample: Annotated[int | None, typer.Option(min=0, help="This Monte Carlo realization, from 0.")] = None,
    N: Annotated[int | None, typer.Option("-N", "--N", help="The realization's N. By default, the first.")] = None,
    eta: Annotated[float | None, typer.Option(help="The realization's eta. By default, the first.")] = None,
    load: Annotated[
        str | None, typer.Option(help="The load that a picture shows, such as y or xy. By default, the first.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the correctors, gradients and fluxes (or stresses) of the cell, an arrangement or a realization."""
    from defect_homog.cli.fields import check_load, choose_arrangement, default_output, open_source
    from defect_homog.meshing.voxel_mesh import VoxelMesh

    comm = world()
    data, medium = on_root(comm, lambda: open_source(source, changes(overrides)))
    suffixes = [".vti", ".vtu"] if isinstance(data.mesh, VoxelMesh) else [".vtu"]
    inputs = [state.file for state in states_of(data.study)]
    outputs = output or [default_output(source, suffixes[0], inputs)]
    on_root(comm, lambda: [checked_output(path, [*suffixes, *PICTURES], inputs) for path in outputs])
    check_load(medium, load)
    from defect_homog.running.single_solves import fields_in

    solved = fields_in(
        medium, data.study.solver, *choose_arrangement(data, supercell, sample, N, eta), comm, everywhere=False
    )

    def write() -> None:
        assert solved is not None
        for path in outputs:
            if path.suffix.lower() in PICTURES:
                from defect_homog.presentation.figures.fields import fields_figure
                from defect_homog.presentation.figures.style import save_figure

                save_figure(fields_figure(solved, load), path)
            else:
                solved.write(path)
            echo(f"{path}\n")

    on_root(comm, write)
