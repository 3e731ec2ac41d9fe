"""The Python API: the public functions, and an import of every other public name.

The functions that compute are collective on `comm`, which defaults to all MPI ranks.
"""

import contextlib
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import ComputationError, InputError
from defect_homog.engines.fields import Fields
from defect_homog.engines.settings import Solver
from defect_homog.engines.two_scale import TwoScale
from defect_homog.estimates.inverse import DefectRate
from defect_homog.material.cell import Cell, Defect
from defect_homog.material.composite import Material
from defect_homog.material.shapes import Ball, Box, Cylinder, Ellipsoid, Polygon
from defect_homog.meshing.settings import Mesh
from defect_homog.methods.closed_forms import Rod
from defect_homog.methods.engine import Boundary
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import Estimate, MonteCarlo
from defect_homog.presentation.result import Result
from defect_homog.presentation.sweep import Sweep
from defect_homog.results.storage import read_run
from defect_homog.results.sweep_file import is_sweep, read_sweep
from defect_homog.running.world import on_root, ranks_by_node, world
from defect_homog.study.reading import locate, read_study
from defect_homog.study.schema import BareStudy, Study
from defect_homog.study.validation import validated
from defect_homog.study.variation import variations

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger(__name__)


class Settings(TypedDict, total=False):
    """Keywords that every computing function takes. A Study, given as the material, supplies its own."""

    mesh: Mesh
    solver: Solver
    comm: "MPI.Intracomm"


def run(
    study: Material | Mapping[str, Any] | str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    comm: "MPI.Intracomm | None" = None,
) -> Result:
    """Run a study, its file or its built-in name. With `output`, checkpoint to that file and resume from it."""
    study = _as_study(study)
    comm = world() if comm is None else comm
    from defect_homog.running.runner import run_study

    result = Result(run_study(study, comm, None if output is None else Path(output), overwrite=overwrite))
    return _with_warnings_logged(result, comm)


def sweep(
    study: Material | Mapping[str, Any] | str | PathLike[str],
    over: Mapping[str, Iterable[Any]],
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    comm: "MPI.Intracomm | None" = None,
) -> Sweep:
    """Run a study for every combination of the values that `over` gives to dotted keys, such as "phases.fibre".

    With `output`, all go into that one file, which resumes and extends as a run's does.
    """
    folder = locate(study).parent if isinstance(study, str | PathLike) else Path()
    points = variations(_as_study(study), over, folder)
    comm = world() if comm is None else comm
    from defect_homog.running.sweeps import run_sweep

    with contextlib.ExitStack() as scratch:
        if output is None:  # several nodes share the working folder, and not their temporary ones
            where = None if len(ranks_by_node(comm)) == 1 else "."
            output = on_root(comm, lambda: f"{scratch.enter_context(TemporaryDirectory(dir=where))}/sweep.h5")
        path = Path(output).resolve()
        run_sweep(points, comm, path, overwrite)
        runs = on_root(comm, lambda: read_sweep(path))
    return _with_warnings_logged(Sweep(runs), comm)


def load(path: str | PathLike[str]) -> Any:
    """Open a result file, without starting MPI or DOLFINx.

    Returns:
        A `Result` or a `Sweep`. If the run is unfinished or still going, it has whatever the checkpoint holds.

    Example:
        >>> _ = dh.run(study, "fibres.h5")
        >>> dh.load("fibres.h5").complete
        True
    """
    path = Path(path).resolve()
    return Sweep(read_sweep(path)) if is_sweep(path) else Result(read_run(path))


def _as_study(source: Material | Mapping[str, Any] | str | PathLike[str]) -> Study:
    if isinstance(source, Study):
        return source
    if isinstance(source, Material | Mapping):
        return validated(Study, dict(source))
    if not isinstance(source, str | PathLike):
        raise InputError(f"study: should be a Study, a Material, a dictionary or a file, not {type(source).__name__}")
    return read_study(source)


def homogenize(
    material: Material,
    N: int = 1,
    defects: Iterable[Sequence[int]] | Mapping[tuple[int, ...], int | str] = (),
    *,
    boundary: Boundary = "periodic",
    **settings: Unpack[Settings],
) -> Floats:
    """The tensor of one supercell, by default A0.

    `defects` lists the sites of the first defect kind, or maps each site to a kind's name or its number from 1.
    """
    request = {"N": N, "defects": defects if isinstance(defects, Mapping) else list(defects), "boundary": boundary}
    tensor = run(_study(material, settings, supercells=request), comm=settings.get("comm")).supercells[0]
    assert tensor is not None
    return tensor


def expand(
    material: Material,
    N: int,
    order: int | None = None,
    *,
    boundary: Boundary = "periodic",
    **settings: Unpack[Settings],
) -> Expansion:
    """A0, A1^N and so on up to `order`: by default 2, or 1 for the paper's B1 with boundary="dirichlet"."""
    request = {"N": [N], "order": order, "boundary": boundary}
    return run(_study(material, settings, expansion=request), comm=settings.get("comm")).expansions[0]


def sample(
    material: Material,
    N: int,
    eta: float,
    samples: int = 40,
    *,
    seed: int = 0,
    boundary: Boundary = "periodic",
    control_variates: bool = False,
    target_stderr: float | None = None,
    **settings: Unpack[Settings],
) -> MonteCarlo:
    """Seeded Monte Carlo on the N^d supercell. With `target_stderr`, `samples` is only the first round."""
    request = {"N": [N], "samples": samples, "seed": seed, "boundary": boundary}
    request |= {"control_variates": control_variates, "target_stderr": target_stderr}
    return run(_study(material, settings, eta=[eta], monte_carlo=request), comm=settings.get("comm")).monte_carlo[0]


def solve_fields(
    material: Material,
    states: ArrayLike | None = None,
    *,
    boundary: Boundary = "periodic",
    **settings: Unpack[Settings],
) -> Fields:
    """The fields of the cell, or of an arrangement (N, ..., N) of states such as `Result.realization` gives."""
    comm = settings.get("comm") or world()  # before anything else starts MPI
    from defect_homog.running.single_solves import fields_of

    return fields_of(_study(material, settings), states, boundary, comm)


def solve_two_scale(
    material: Material,
    N: int,
    source: float | Callable[[Floats], ArrayLike] = 1.0,
    *,
    eta: float = 0.0,
    seed: int = 0,
    **settings: Unpack[Settings],
) -> TwoScale:
    """Solve -div(A(x / eps) grad u) = source, with eps = 1 / N and u = 0 around a box the size of the cell.

    With eta > 0 the material is the first realization for this seed, and A* is that of its supercell.
    """
    comm = settings.get("comm") or world()
    from defect_homog.running.single_solves import two_scale_of

    defects = material.defects or ((Defect(),) if eta == 0 else ())
    study = _study(material, settings, defects=defects, eta=[eta], monte_carlo={"N": [N], "seed": seed})
    return two_scale_of(study, source, comm)


def _study(material: Material, settings: Settings, **requests: Any) -> Study:
    if not isinstance(material, Material):
        raise InputError(f"material: should be a Material or a Study, not {type(material).__name__}; see read_study")
    if unknown := settings.keys() - Settings.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'")
    own = {
        key: getattr(material, key)
        for key in ("physics", "phases", "cell", "defects", "mesh", "solver")
        if hasattr(material, key)
    }
    return validated(BareStudy, own | {key: value for key, value in settings.items() if key != "comm"} | requests)


def _with_warnings_logged[R: (Result, Sweep)](result: R, comm: "MPI.Intracomm") -> R:
    for warning in result.warnings if comm.rank == 0 else ():
        log.warning("%s", warning)
    return result
