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
from defect_homog.material.interfaces import Cap, Interface, Penny, Slit
from defect_homog.material.laws import Scatter
from defect_homog.material.packing import Packing
from defect_homog.material.shapes import Ball, Box, Cylinder, Ellipsoid, Polygon
from defect_homog.material.tables import BallTable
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
from defect_homog.study.loads import Load as Load
from defect_homog.study.reading import locate, read_study
from defect_homog.study.schema import BareStudy, Study
from defect_homog.study.validation import validated
from defect_homog.study.variation import variations

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger(__name__)


class Settings(TypedDict, total=False):
    """The keywords that every function of a material takes."""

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
    """Run a study, and estimate the error of every number.

    Args:
        study: A `Study`, a `Material`, a dictionary of a study's keys, a study file, or a built-in name.
        output: An HDF5 file to checkpoint to. If it holds part of this study, the run resumes or extends it.
        overwrite: Replace `output`, whatever it holds.
        comm: The MPI ranks that compute; by default, all. Each of them gets the whole result.

    Returns:
        A `Result`. Its warnings also go to the logger "defect_homog".

    Example:
        >>> dh.run(study).predict(0.1).shape
        (2, 2)
    """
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
    """Run a study for every combination of the values of some keys.

    Args:
        study, output, overwrite, comm: As in `run`. All the runs go into the one file.
        over: The values of each dotted key.

    Returns:
        A `Sweep`, in which the last key varies fastest.

    Example:
        >>> dh.sweep(material, {"phases.glass": [1, 2]}).sets
        [{'phases.glass': 1}, {'phases.glass': 2}]
    """
    folder = locate(study).parent if isinstance(study, str | PathLike) else Path()
    points = variations(_as_study(study), over, folder)
    comm = world() if comm is None else comm
    from defect_homog.running.sweeps import run_sweep

    with contextlib.ExitStack() as scratch:
        if output is None:  # nodes share the working folder, but not their temporary folders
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
    """The effective tensor of one supercell, without an error estimate. By default, A0.

    Args:
        material: A `Material` or a `Study`.
        N: The number of cells per side.
        defects: A list of sites, counted from 0, that hold the first kind of defect. Or a dictionary from each site to
            its kind of defect, given by name or by number from 1.
        boundary: "periodic", "dirichlet" or "neumann".
        **settings: `mesh`, `solver` and `comm`. A `Study` given as the material supplies its own mesh and solver.

    Returns:
        An array (d, d); in elasticity (6, 6), or (3, 3) in plane stress.

    Example:
        >>> dh.homogenize(material, N=3, defects=[(0, 0)], mesh=dh.Mesh(degree=2)).round(2).diagonal()
        array([0.28, 0.28])
    """
    request = {"N": N, "defects": defects if isinstance(defects, Mapping) else list(defects), "boundary": boundary}
    tensor = run(_study(material, settings, scatter=(), supercells=request), comm=settings.get("comm")).supercells[0]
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
    """The coefficients of A*(eta) = A0 + eta A1 + eta^2 A2 + ... on one supercell, without an error estimate.

    Args:
        material: A `Material` or a `Study`, with at least one kind of defect.
        N: The number of cells per side.
        order: From 1 to 3. The default is 2, or 1 with Dirichlet conditions.
        boundary: "periodic", or "dirichlet" for the first-order coefficient with Dirichlet conditions (B1).
        **settings: `mesh`, `solver` and `comm`. A `Study` given as the material supplies its own mesh and solver.

    Returns:
        An `Expansion`, which can be called with eta.

    Example:
        >>> dh.expand(material, N=5)(0.1).round(2).diagonal()
        array([0.28, 0.28])
    """
    request = {"N": [N], "order": order, "boundary": boundary}
    return run(_study(material, settings, expansion=request), comm=settings.get("comm")).expansions[0]


def sample(
    material: Material,
    N: int,
    eta: float = 0.0,
    samples: int = 40,
    *,
    seed: int = 0,
    boundary: Boundary = "periodic",
    control_variates: bool = False,
    target_stderr: float | None = None,
    **settings: Unpack[Settings],
) -> MonteCarlo:
    """Monte Carlo over random arrangements of defects on one supercell.

    Args:
        material: A `Material` or a `Study`, with scatter or at least one kind of defect.
        N: The number of cells per side.
        eta: The probability that a cell is a defect.
        samples: The number of realizations; with `target_stderr`, that of the first round.
        seed: Fixes the realizations, whatever the number of ranks.
        boundary: "periodic", "dirichlet" or "neumann".
        control_variates: Also give the estimate of reduced variance, as `controlled`.
        target_stderr: Add samples until every entry's standard error is at most this.
        **settings: `mesh`, `solver` and `comm`. A `Study` given as the material supplies its own mesh and solver.

    Returns:
        A `MonteCarlo`.

    Example:
        >>> dh.sample(material, N=4, eta=0.1, samples=10).tensors.shape
        (10, 2, 2)
    """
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
    """Solve the cell problems of one supercell, and keep their fields.

    Args:
        material: A `Material` or a `Study`.
        states: An array (N, ..., N) with 0 for the reference cell and 1 + i for `defects[i]`. By default, one cell.
            With scatter, pass `result.study` and `result.realization(...)`.
        boundary: "periodic", "dirichlet" or "neumann".
        **settings: `mesh`, `solver` and `comm`. A `Study` given as the material supplies its own mesh and solver.

    Returns:
        The `Fields`, which can be plotted or written for ParaView.

    Example:
        >>> dh.solve_fields(material, [[0, 1], [0, 0]]).loads
        ('x', 'y')
    """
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

    Args:
        material: A `Material` or a `Study` of conduction, without pores.
        N: The number of cells per side.
        source: A number, or a function of the points x, of shape (d, n).
        eta, seed: With eta > 0 the material is the first realization for this seed, and A* is that of its supercell.
        **settings: `mesh`, `solver` and `comm`. A `Study` given as the material supplies its own mesh and solver.

    Returns:
        A `TwoScale`: the resolved solution beside the homogenized ones.

    Example:
        >>> dh.solve_two_scale(material, N=2, source=lambda x: x[0]).eps
        0.5
    """
    comm = settings.get("comm") or world()
    from defect_homog.running.single_solves import two_scale_of

    is_periodic = eta == 0 and not material.scatter
    request = {"supercells": {"N": N}} if is_periodic else {"eta": [eta], "monte_carlo": {"N": [N], "seed": seed}}
    return two_scale_of(_study(material, settings, **request), N, source, comm)


def _study(material: Material, settings: Settings, **requests: Any) -> Study:
    if not isinstance(material, Material):
        raise InputError(f"material: should be a Material or a Study, not {type(material).__name__}; see read_study")
    if unknown := settings.keys() - Settings.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'")
    own = {key: getattr(material, key) for key in (*Material.model_fields, "mesh", "solver") if hasattr(material, key)}
    return validated(BareStudy, own | {key: value for key, value in settings.items() if key != "comm"} | requests)


def _with_warnings_logged[R: (Result, Sweep)](result: R, comm: "MPI.Intracomm") -> R:
    for warning in result.warnings if comm.rank == 0 else ():
        log.warning("%s", warning)
    return result
