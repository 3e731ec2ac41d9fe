"""The HDF5 file of a parameter sweep: its combinations of values, each with a group laid out as a result file.

While a combination runs, it has a working file: an ordinary result in the sweep's checkpoint folder. So it resumes and
extends as any run does, and ranks that work on different combinations share no file.
"""

import hashlib
import io
import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py

from defect_homog.base.errors import InputError
from defect_homog.base.output_files import replacing
from defect_homog.results.checkpoint import checkpoint_folder
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import FORMAT, FORMAT_VERSION, opened, read_run, run_in

#: A value for each key that is varied, in the types that JSON has.
type Combination = dict[str, Any]


def is_sweep(path: Path) -> bool:
    with opened(path) as file:
        return "sweep" in file


def working_file(path: Path, combination: Combination) -> Path:
    plain = json.loads(json.dumps(combination), parse_int=float)  # 3 and 3.0 are one value
    name = hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]
    return checkpoint_folder(path) / f"{name}.h5"


def read_sweep(path: Path) -> list[tuple[Combination, RunData | None]]:
    """Each combination with its run, or None if that has not begun."""
    with opened(path) as file:
        stored = [(combination, None if group is None else run_in(group)) for combination, group in _groups(file)]
    working = ((combination, data, working_file(path, combination)) for combination, data in stored)
    return [(combination, read_run(place) if place.exists() else data) for combination, data, place in working]


def unpack(path: Path) -> None:
    """Give each stored run a working file, unless it has one."""
    with opened(path) as file:
        for combination, group in _groups(file):
            if group is not None and not working_file(path, combination).exists():
                buffer = io.BytesIO()
                with h5py.File(buffer, "w") as single_run:
                    single_run.attrs.update(group.attrs)
                    for name in group:
                        group.copy(name, single_run)
                _replace(working_file(path, combination), buffer)


def pack(path: Path, combinations: Sequence[Combination], complete: bool) -> None:
    """Write the sweep's file from its working files, and delete those if the sweep is complete."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, complete=complete)
        file["sweep"], runs = json.dumps(combinations), file.create_group("runs")
        for number, combination in enumerate(combinations):
            if working_file(path, combination).exists():
                with opened(working_file(path, combination)) as run:
                    run.copy(run["/"], runs, str(number))
    _replace(path, buffer)
    if complete:
        shutil.rmtree(checkpoint_folder(path), ignore_errors=True)


def _groups(file: h5py.File) -> list[tuple[Combination, h5py.Group | None]]:
    if "sweep" not in file:
        raise InputError("holds one run, and not a sweep")
    return [
        (combination, file["runs"].get(str(number))) for number, combination in enumerate(json.loads(file["sweep"][()]))
    ]


def _replace(path: Path, buffer: io.BytesIO) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getvalue())
