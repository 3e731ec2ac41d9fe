"""The subcommand `fields`: solve one supercell, and write its fields for ParaView or as a picture."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.base.model import match_name
from defect_homog.cli.console import log_warnings
from defect_homog.cli.options import PICTURES, Overrides, checked_output, echo, is_result, output_option, read
from defect_homog.engines.loaded_fields import LoadedFields
from defect_homog.engines.medium import Medium
from defect_homog.material.composite import kind_names, states_of
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.engine import Boundary
from defect_homog.methods.realizations import arrangement
from defect_homog.presentation.result import Result
from defect_homog.presentation.table import printable
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import read_run
from defect_homog.running.corners import Corners
from defect_homog.running.preparation import prepare
from defect_homog.running.world import on_root, world
from defect_homog.study.allocation import MAX_CELLS
from defect_homog.study.content import with_rates
from defect_homog.study.loads import Load, mean_load
from defect_homog.study.packing_plan import packing_plan

#: By dimension, the side of the supercell that shows one defect.
_DEFECT_N = {1: 7, 2: 7, 3: 3}


def fields(
    source: Annotated[str, typer.Argument(metavar="STUDY|RESULT.h5")],
    output: Annotated[
        list[Path] | None,
        output_option("For ParaView a .vtu, or for an image a .vti; or a .png, .svg or .pdf. May be repeated."),
    ] = None,
    supercell: Annotated[int | None, typer.Option(min=0, help="This [[supercells]] entry, counted from 0.")] = None,
    sample: Annotated[int | None, typer.Option(min=0, help="This realization, counted from 0.")] = None,
    N: Annotated[
        int | None, typer.Option("-N", "--N", help="The realization's N, by default the first; or that of --defect.")
    ] = None,
    eta: Annotated[float | None, typer.Option(help="The realization's eta. By default, the first.")] = None,
    load: Annotated[
        str | None,
        typer.Option(help="One of the [[loads]], to write and draw it; or the unit load to draw, such as y or xy."),
    ] = None,
    defect: Annotated[str | None, typer.Option(help="One defect of this kind, amid perfect cells; see -N.")] = None,
    overrides: Overrides = None,
) -> None:
    """Write the correctors, gradients and fluxes (or stresses) of the cell, an arrangement or a realization."""
    comm = world()
    data, medium = on_root(comm, lambda: _open_source(source, overrides))
    log_warnings(data.notices)
    suffixes = [".vti", ".vtu"] if isinstance(data.mesh, VoxelMesh) else [".vtu"]
    inputs = [state.file for state in states_of(data.study)]
    outputs = output or [_default_output(source, suffixes[0], inputs)]
    on_root(comm, lambda: [checked_output(path, [*suffixes, *PICTURES], inputs) for path in outputs])
    named = _find_load(data, medium, load)
    if defect is not None and (supercell, sample, eta) != (None, None, None):
        raise InputError("--defect cannot be used with --supercell, --sample or --eta")
    if data.study.packing:
        if (supercell, N, defect) != (None, None, None):
            raise InputError("a packing has no lattice; choose its realization by --sample and --eta alone")
        rate = on_root(comm, lambda: with_rates(data.study).eta[0]) if eta is None else eta
        medium = on_root(comm, lambda: packing_plan(data.study).medium(sample or 0, rate))
        sample, eta = None, None
    states, boundary = (
        _choose_arrangement(data, supercell, sample, N, eta) if defect is None else _one_defect(data, defect, N)
    )
    from defect_homog.running.single_solves import fields_in

    solved = fields_in(medium, data.study.solver, states, boundary, comm, everywhere=False)

    def write() -> None:
        assert solved is not None
        loaded = None
        if named:
            corners, mean = Corners(data, medium), mean_load(named, data.frame_rows)
            unbounded = {phase for state in np.unique(states).tolist() for phase in corners.phases[state]}
            loaded = LoadedFields(medium, solved, states, printable(named.name), mean, unbounded)
        for path in outputs:
            if path.suffix.lower() in PICTURES:
                from defect_homog.presentation.figures.peaks import load_figure
                from defect_homog.presentation.figures.style import save_figure

                save_figure(load_figure(loaded, data, named) if loaded and named else solved.plot(load), path)
            else:
                (loaded or solved).write(path)
            echo(f"{path}\n")

    on_root(comm, write)


def _open_source(source: str, overrides: list[str] | None) -> tuple[RunData, Medium]:
    """The run and its medium. A result has its own mesh; a study is meshed now."""
    if not is_result(source, overrides):
        data, media = prepare(read(source, overrides))
        return data, media["reference"]
    data = read_run(source)
    return data, Medium.of(data.study, data.mesh)


def _default_output(source: str, suffix: str, inputs: Iterable[Path | None]) -> Path:
    """The source's name with this suffix, unless that is the name of the image itself."""
    path = Path(Path(source).stem + suffix)
    return path.with_stem(f"{path.stem}-fields") if path.name in [one.name for one in inputs if one] else path


def _find_load(data: RunData, medium: Medium, load: str | None) -> Load | None:
    """The study's load of that name, if any. A wrong name is refused before the solve, which may be long."""
    own = {one.name: one for one in data.study.loads}
    if load is not None and (name := match_name(load, own)):
        return own[name]
    names = medium.physics.load_names(medium.mesh.dimension)[: medium.kinematics.loads]
    if load is not None and match_name(load, names) is None:
        raise InputError(f"--load {load}: there is no such load; choose from {', '.join([*own, *names])}")
    return None


def _one_defect(data: RunData, kind: str, N: int | None) -> tuple[Ints, Boundary]:
    d, names = data.mesh.dimension, kind_names(data.study)
    if (name := match_name(kind, names)) is None:
        raise InputError(f"--defect {kind}: there is no such kind; the study has {', '.join(names) or 'none'}")
    N = _DEFECT_N[d] if N is None else N
    if N < 1:
        raise InputError("-N: should be at least 1")
    _check_cells(N, d)
    return arrangement(N, d, ((N // 2,) * d,), (1 + names.index(name),)), "periodic"


def _choose_arrangement(
    data: RunData, supercell: int | None, sample: int | None, N: int | None, eta: float | None
) -> tuple[Ints, Boundary]:
    """The state of each site, or None for the reference cell alone; and the boundary condition."""
    random = (sample, N, eta) != (None, None, None)
    if supercell is None and not random:
        return arrangement(1, data.mesh.dimension, ()), "periodic"
    if supercell is not None and random:
        raise InputError("give either --supercell or a realization (--sample, -N, --eta), not both")
    if supercell is not None:
        if supercell >= len(data.study.supercells):
            raise InputError(f"--supercell {supercell}: the study has {len(data.study.supercells)}, counted from 0")
        given = data.plan.supercells()[supercell]
        _check_cells(given.N, given.d)
        return given.states(), given.boundary
    request = data.study.monte_carlo
    if request is None:
        raise InputError("--sample: the study has no [monte_carlo], and so no realizations")
    N = request.N[0] if N is None else N
    _check_cells(N, data.mesh.dimension)
    return Result(data).realization(N, data.study.eta[0] if eta is None else eta, sample or 0), request.boundary


def _check_cells(N: int, d: int) -> None:
    if N**d > MAX_CELLS:
        raise InputError(f"N = {N} gives {N**d:.3g} cells, and the limit is {MAX_CELLS:,}")
