"""Prepare a run: mesh the cell, build its medium, and take over the results of an earlier run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.model import BadKey
from defect_homog.base.warning_log import collected_warnings
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import build_mesh, mesh_realization
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.settings import DEFAULT_RESOLUTION
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.task_sets import Level
from defect_homog.results.run_data import CellFacts, RunData
from defect_homog.running.compatibility import check_continues, check_same_cell
from defect_homog.running.locking import locking_notices, settings_against_locking
from defect_homog.study.packing_plan import with_packing_defaults
from defect_homog.study.plausibility import likely_mistakes
from defect_homog.study.schema import Study


def prepare(study: Study, old: RunData | None = None) -> tuple[RunData, dict[Level, Medium]]:
    """The run's data, and its medium by mesh level. An earlier run, `old`, passes on its mesh and all its tensors.

    Warnings from reading and meshing are not logged, but kept in `RunData.notices` for the caller to show.
    """
    is_open, study = study.mesh.degree is None, with_packing_defaults(study)
    if not is_open or (old and old.study.mesh.degree == 1):
        return _prepare(study, old)
    data, media = _prepare(study)
    # A run of release 2 goes on at the default degree, even if that locks.
    if not (old and old.study.mesh.degree == data.study.mesh.degree):
        settings = settings_against_locking(study, media["reference"])
        study = study.model_copy(update={"mesh": settings})
    if old or study.mesh.degree not in (None, data.study.mesh.degree):
        data, media = _prepare(study, old)
    data.notices = tuple(dict.fromkeys([*data.notices, *locking_notices(media["reference"])]))
    return data, media


def _prepare(study: Study, old: RunData | None = None) -> tuple[RunData, dict[Level, Medium]]:
    with collected_warnings() as notices:
        if old and study.cell.background is not None:
            mesh = old.mesh
            notices += old.notices
        else:
            mesh = build_mesh(study, study.mesh)
    if old and isinstance(mesh, VoxelMesh) and not isinstance(old.mesh, VoxelMesh):
        mesh = mesh.nodal()
    if old and _differ_by_rounding(mesh, old.mesh):
        mesh = old.mesh
    study = _resolved(study, mesh)
    if old:
        check_continues(old, study)
    medium = Medium.of(study, mesh)
    notices += [text for text in likely_mistakes(study, mesh.orientations is not None) if text not in notices]
    data = RunData(study, mesh, CellFacts.of(medium), notices=(*notices, *_absent_phases(study, mesh)))
    if any(task_set.boundary == "neumann" for task_set in data.plan.task_sets()):
        medium.check_neumann()
    if old:
        check_same_cell(old, data)
        data.facts = replace(data.facts, stand_in=old.facts.stand_in, flattened=old.facts.flattened)
        data.store, data.level_meshes, data.provenance = old.store, old.level_meshes, old.provenance
    return data, _media_of_a_packing(data, medium) if study.packing else {"reference": medium}


def _media_of_a_packing(data: RunData, medium: Medium) -> dict[Level, Medium]:
    """Those of the first realization, at the study's degree and, for the mesh error, at the next."""
    study, media = data.study, dict[Level, Medium]()
    media["reference"] = replace(medium, packed=(study, study.mesh))
    data.facts = replace(data.facts, singular=False)
    if study.checked and study.mesh.estimate_error is not False:
        settings = study.mesh.model_copy(update={"degree": data.mesh.degree + 1})
        with collected_warnings():  # discarded, since they repeat those of the study's degree
            data.level_meshes["refined"] = data.level_meshes.get("refined") or mesh_realization(study, settings, 0).mesh
        media["refined"] = replace(Medium.of(study, data.level_meshes["refined"]), packed=(study, settings))
    return media


def _differ_by_rounding(new: CellMesh, old: CellMesh) -> bool:
    """Whether two meshes differ only by rounding, as when another version of a reader has read the same file."""
    if new.orientations or old.orientations:
        return False
    if isinstance(new, VoxelMesh) or new.phase_names != old.phase_names or new.fractional.shape != old.fractional.shape:
        return False
    moves = (new.fractional - old.fractional, (new.lattice - old.lattice) / old.length)
    alike = np.array_equal(new.elements, old.elements) and np.array_equal(new.phases, old.phases)
    return alike and all(np.abs(move).max() < 1e-12 for move in moves)


def _absent_phases(study: Study, mesh: CellMesh) -> Iterator[str]:
    """A warning about phases that occur nowhere in a mesh file or image, which probably means a wrong label."""
    absent = [name for name, volumes in zip(mesh.phase_names, mesh.phase_volumes.T, strict=True) if not volumes.any()]
    if absent and study.cell.background is None:
        listed = ", ".join(f"'{name}'" for name in absent[:10]) + " and more" * (len(absent) > 10)
        yield f"phases: {listed} can be found nowhere in the {'mesh' if study.cell.mesh else 'image'}"


def _resolved(study: Study, mesh: CellMesh) -> Study:
    """The study with the defaults that depend on the cell filled in."""
    d = study.cell.known_dimension or mesh.dimension
    try:
        study.check_dimension(d)
    except BadKey as error:
        raise InputError(str(error)) from None
    settings: Mapping[str, int | None] = {
        "resolution": study.mesh.resolution or (DEFAULT_RESOLUTION if study.cell.background else None),
        "degree": study.mesh.degree or (mesh.degree if study.cell.mesh else 1),
    }
    return study.model_copy(
        update={"cell": study.cell.model_copy(update={"dimension": d}), "mesh": study.mesh.model_copy(update=settings)}
    )
