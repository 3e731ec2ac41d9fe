"""The HDF5 result file, which docs/reference/results.md describes. A new layout needs a version and a migration."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError, about
from defect_homog.base.output_files import replacing
from defect_homog.meshing.cell_mesh import CellMesh, NodalMesh
from defect_homog.meshing.orientations import Orientations
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.task_sets import LEVELS
from defect_homog.results.checkpoint import read_checkpoint
from defect_homog.results.run_data import AdaptiveState, CellFacts, RunData
from defect_homog.results.store import Record, ResultStore
from defect_homog.study.auxiliary import AuxiliarySolves
from defect_homog.study.schema import Study
from defect_homog.study.validation import validated

FORMAT, FORMAT_VERSION = "defect-homog", 3
#: A mesh's attributes, by the names of their datasets.
_MESH_ARRAYS = {name: name for name in ("lattice", "origin", "elements", "phases", "cracks")} | {
    "fractions": "fractional"
}
_VOXEL_ARRAYS = {name: name for name in ("lattice", "labels")}

#: Derived arrays by their path in the file, for readers who use plain h5py. A path in place of an array is a link.
type Readable = Mapping[str, Floats | str]


class Unreadable(InputError):
    """A file that cannot be read here but may well be sound, so the message must not advise replacing it."""


def write_run(data: RunData, summary: Mapping[str, Any], readable: Readable, path: Path) -> None:
    """Replace `path` in one step. HDF5 writes only to memory, since it does not recover from a full disk."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, complete="unfinished" not in summary)
        if data.shard:
            file.attrs["shard"] = data.shard
        file["study"] = json.dumps(data.study.model_dump(mode="json", exclude_none=True))
        file["summary"] = json.dumps(summary, allow_nan=False)
        file["notices"] = json.dumps(data.notices)
        file.create_group("provenance").attrs.update(data.provenance)
        _write_mesh(file.create_group("mesh"), data.mesh)
        if not data.has_periodic:
            file["mesh"].attrs["mismatch"] = "release 2 solved no periodic problem on unmatched faces"
        for level, mesh in data.level_meshes.items():
            _write_mesh(file.create_group(f"{level}_mesh"), mesh)
        if data.auxiliary is not None:
            file["checks"] = json.dumps(data.auxiliary.as_json())
        if data.adaptive is not None:
            file["steering"] = json.dumps(asdict(data.adaptive))
        facts = asdict(data.facts)
        _write(file, "means", facts.pop("means")).attrs.update(facts)
        task_sets = file.create_group("series")
        for key, record in data.store.records.items():
            group = task_sets.create_group(key)
            group.attrs.update(engine=record.engine, seconds=record.seconds, **record.measurements)
            if record.warnings:
                group.attrs["warnings"] = json.dumps(record.warnings)
            _write(group, "indices", record.indices)
            _write(group, "values", record.values)
        for name, item in readable.items():
            file[name] = file[item] if isinstance(item, str) else item
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getvalue())  # after a failed write, getbuffer would crash Python 3.12 at exit


def _write(group: h5py.Group, name: str, array: Any) -> h5py.Dataset:
    """Write a dataset with a checksum, so that damage is noticed. Only integers are worth compressing."""
    array = np.asarray(array)
    packed = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if array.dtype.kind in "iu" else {}
    return group.create_dataset(name, data=array, fletcher32=True, **packed)


def _write_mesh(group: h5py.Group, mesh: CellMesh) -> None:
    group.attrs.update(cell_type=mesh.cell_type, degree=mesh.degree, unknowns=mesh.master_count)
    group["phase_names"] = json.dumps(mesh.phase_names)
    group.attrs.update(unmatched=np.array(mesh.unmatched, dtype=int), fills_cell=mesh.fills_cell)
    if isinstance(mesh, VoxelMesh):
        group.attrs.update(split=mesh.split, mirrored=mesh.mirrored)
    for name, attribute in (_VOXEL_ARRAYS if isinstance(mesh, VoxelMesh) else _MESH_ARRAYS).items():
        _write(group, name, getattr(mesh, attribute))
    for name, array in vars(mesh.orientations).items() if mesh.orientations else ():
        _write(group, f"orientations/{name}", array)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a result file for reading. Any error within the context becomes an InputError that names the file."""
    with about(path.name):
        if not path.is_file():
            raise InputError(f"there is no such file in {path.parent}")
        try:
            # Through a Python file, HDF5 neither takes a lock nor minds who else in this process has it open.
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                _check_format(file)
                yield file
        except InputError:
            raise
        except (PermissionError, MemoryError) as error:
            raise Unreadable(f"cannot be read: {getattr(error, 'strerror', None) or 'out of memory'}") from None
        except Exception as error:  # h5py has many exceptions for a damaged file
            raise InputError(f"is damaged, or is not a defect-homog result ({error})") from None


def read_run(path: str | PathLike[str]) -> RunData:
    """Read a result, with whatever its checkpoint holds if the run is unfinished or still going."""
    path = Path(path).resolve()
    with opened(path) as file:
        if "sweep" in file:
            raise InputError("holds a sweep, and not one run")
        data = run_in(file)
    data.store.add(read_checkpoint(path, data.identity))
    return data


def _check_format(file: h5py.File) -> None:
    if file.attrs.get("format") != FORMAT:
        raise InputError("is an HDF5 file, but not a defect-homog result")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise Unreadable(f"has format version {version}, and this release reads up to {FORMAT_VERSION}; upgrade it")


def run_in(file: h5py.Group) -> RunData:
    """Read the run in an open result file, or in one group of a sweep's file."""
    store = ResultStore()

    def collect(key: str, item: Any) -> None:
        if "engine" in item.attrs:
            notes = dict(item.attrs)
            engine, seconds, warnings = notes.pop("engine"), float(notes.pop("seconds")), notes.pop("warnings", "[]")
            arrays, measurements = (item["indices"][()], item["values"][()]), {k: float(v) for k, v in notes.items()}
            store.records[key] = Record(key, *arrays, engine, seconds, tuple(json.loads(warnings)), measurements)

    file["series"].visititems(collect)
    facts, shard = (
        {key: np.asarray(value).item() for key, value in file["means"].attrs.items()},
        file.attrs.get("shard"),
    )
    return RunData(
        study=validated(Study, json.loads(file["study"][()]), context="stored"),
        mesh=_read_mesh(file["mesh"]),
        facts=CellFacts(file["means"][()], **facts),
        auxiliary=AuxiliarySolves.from_json(json.loads(file["checks"][()])) if "checks" in file else None,
        level_meshes={level: _read_mesh(file[f"{level}_mesh"]) for level in LEVELS if f"{level}_mesh" in file},
        adaptive=AdaptiveState(**json.loads(file["steering"][()])) if "steering" in file else None,
        store=store,
        shard=None if shard is None else (int(shard[0]), int(shard[1])),
        notices=tuple(json.loads(file["notices"][()])) if "notices" in file else (),
        provenance=dict(file["provenance"].attrs),
        has_periodic="mismatch" not in file["mesh"].attrs,
    )


def _read_mesh(group: h5py.Group) -> CellMesh:
    degree, names = int(group.attrs["degree"]), tuple(json.loads(group["phase_names"][()]))
    stored = {name: array[()] for name, array in group.get("orientations", {}).items()}
    orientations = Orientations(**stored) if stored else None
    if "labels" in group:
        split, mirrored = int(group.attrs["split"]), bool(group.attrs.get("mirrored", False))
        return VoxelMesh(
            group["labels"][()],
            group["lattice"][()],
            names,
            degree,
            split,
            mirrored=mirrored,
            orientations=orientations,
        )
    arrays = {attribute: group[name][()] for name, attribute in _MESH_ARRAYS.items() if name in group}
    every_axis = range(len(arrays["lattice"]))  # format 2 does not say which faces are unmatched
    return NodalMesh(
        cell_type=group.attrs["cell_type"],
        degree=degree,
        phase_names=names,
        unmatched=tuple(map(int, group.attrs.get("unmatched", every_axis if "mismatch" in group.attrs else ()))),
        fills_cell=bool(group.attrs.get("fills_cell", True)),
        orientations=orientations,
        **arrays,
    )
