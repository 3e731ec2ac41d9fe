"""Which supercell `fields` solves, and where it writes it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.base.model import match_name
from defect_homog.engines.medium import Medium
from defect_homog.methods.engine import Boundary
from defect_homog.methods.realizations import arrangement
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.saving import load_run
from defect_homog.results.run_data import RunData
from defect_homog.running.preparation import prepare
from defect_homog.study.allocation import MAX_CELLS
from defect_homog.study.reading import locate, read_study


def open_source(source: str, overrides: Mapping[str, Any]) -> tuple[RunData, Medium]:
    """A result brings its own mesh; a study is meshed."""
    if not h5py.is_hdf5(locate(source)):
        data, media = prepare(read_study(source, overrides))
        return data, media["reference"]
    if overrides:
        raise InputError("--set changes a study, and this is a result; name the study file instead")
    data = data_of(load_run(source))
    return data, Medium.of(data.study, data.mesh)


def default_output(source: str, suffix: str, inputs: Iterable[Path | None]) -> Path:
    """The source's name with this suffix, unless that is the name of the image itself."""
    path = Path(Path(source).stem + suffix)
    return path.with_stem(f"{path.stem}-fields") if path.name in [one.name for one in inputs if one] else path


def check_load(medium: Medium, load: str | None) -> None:
    """Before the solve, which may be long."""
    names = medium.physics.load_names(medium.mesh.dimension)[: medium.kinematics.loads]
    if load is not None and match_name(load, names) is None:
        raise InputError(f"--load {load}: there is no such load; choose from {', '.join(names)}")


def choose_arrangement(
    data: RunData, supercell: int | None, sample: int | None, N: int | None, eta: float | None
) -> tuple[Ints | None, Boundary]:
    random = (sample, N, eta) != (None, None, None)
    if supercell is None and not random:
        return None, "periodic"
    if supercell is not None and random:
        raise InputError("give either --supercell or a realization (--sample, -N, --eta), not both")
    if supercell is not None:
        if supercell >= len(data.study.supercells):
            raise InputError(f"--supercell {supercell}: the study has {len(data.study.supercells)}, counted from 0")
        given = data.plan.supercells()[supercell]
        _check_cells(given.N, given.d)
        return arrangement(given.N, given.d, given.defects), given.boundary
    request = data.study.monte_carlo
    if request is None:
        raise InputError("--sample: the study has no [monte_carlo], and so no realizations")
    N = request.N[0] if N is None else N
    _check_cells(N, data.mesh.dimension)
    return Result(data).realization(N, data.study.eta[0] if eta is None else eta, sample or 0), request.boundary


def _check_cells(N: int, d: int) -> None:
    if N**d > MAX_CELLS:
        raise InputError(f"N = {N} gives {N**d:.3g} cells, and the limit is {MAX_CELLS:,}")
