"""A Result to and from its file."""

from os import PathLike
from pathlib import Path
from typing import Any

from defect_homog.presentation.result import Result
from defect_homog.presentation.sweep import Sweep
from defect_homog.results.storage import read_run
from defect_homog.results.sweep_file import is_sweep, read_sweep


def load(path: str | PathLike[str]) -> Any:
    """The Result or the Sweep in a file, with whatever its checkpoint holds if it is unfinished or still going."""
    path = Path(path).resolve()
    return Sweep(read_sweep(path)) if is_sweep(path) else load_run(path)


def load_run(path: str | PathLike[str]) -> Result:
    return Result(read_run(path))
