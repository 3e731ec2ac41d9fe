"""A Result to and from its file."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from defect_homog.base.arrays import Floats
from defect_homog.estimates import derived
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.sweep import Sweep
from defect_homog.results.storage import read_run, write_run
from defect_homog.results.sweep_file import is_sweep, read_sweep


def load(path: str | PathLike[str]) -> Any:
    """The Result or the Sweep in a file, with whatever its checkpoint holds if it is unfinished or still going."""
    path = Path(path).resolve()
    return Sweep(read_sweep(path)) if is_sweep(path) else load_run(path)


def load_run(path: str | PathLike[str]) -> Result:
    return Result(read_run(path))


def save(result: Result, path: Path) -> None:
    write_run(data_of(result), result.summary, dict(_readable(result)), path)


def _readable(result: Result) -> Iterator[tuple[str, Floats | str]]:
    """Derived arrays, for readers who use plain h5py. `load` never reads these."""
    data = data_of(result)
    if "periodic" in result.summary:
        yield "periodic", result.periodic
    for N, expansion in {expansion.N or 0: expansion for expansion in result.expansions}.items():
        for order in range(1, expansion.order + 1):
            yield f"expansion/N={N}/A{order}", expansion.coefficients[order]
        if expansion.order > 1 and (end := derived.end_of(data, N)) is not None:
            yield f"expansion/N={N}/pairs", data.shown(end.pairs)
    keys = {(series.N, series.eta): series.key for series in data.plan.samples()}
    for run in result.monte_carlo:
        group, stored = f"monte_carlo/N={run.N}/eta={run.eta!r}", f"series/{keys[run.N, run.eta]}"
        yield f"{group}/mean", run.mean
        yield f"{group}/tensors", run.tensors if data.facts.strain_unit or data.facts.stand_in else f"{stored}/values"
        yield f"{group}/indices", f"{stored}/indices"
    for i, tensor in enumerate(result.supercells):
        if tensor is not None:
            yield f"supercells/{i}", tensor
