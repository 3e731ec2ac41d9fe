"""Everything that happens before computing: mesh the cell, and take over an earlier run."""

from collections.abc import Mapping

from defect_homog.engines.medium import Medium
from defect_homog.errors import InputError
from defect_homog.meshing.build import build_mesh, build_refined_mesh
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.settings import DEFAULT_RESOLUTION
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.series import Level
from defect_homog.model import BadKey
from defect_homog.notices import collected_warnings
from defect_homog.presentation.result import Result, data_of
from defect_homog.results.run_data import CellFacts, RunData
from defect_homog.running.compatibility import check_continues, check_same_cell
from defect_homog.study.schema import Study


def prepare(study: Study, earlier: Result | None = None) -> tuple[RunData, dict[Level, Medium]]:
    """The run's data and its media. An earlier run gives its very mesh, and all that it computed."""
    old = data_of(earlier) if earlier else None
    with collected_warnings() as notices:
        if old and study.cell.file is None:
            mesh = old.mesh
            notices += old.notices
        else:
            mesh = build_mesh(study, study.mesh)
    if old and isinstance(mesh, VoxelMesh) and not isinstance(old.mesh, VoxelMesh):
        mesh = mesh.nodal()
    study = _resolved(study, mesh)
    if earlier:
        check_continues(earlier, study)
    medium = Medium.of(study, mesh)
    data = RunData(study, mesh, CellFacts.of(medium), notices=tuple(notices))
    if old:
        check_same_cell(old, data)
        data.ledger, data.refined_mesh, data.provenance = old.ledger, old.refined_mesh, old.provenance

    media: dict[Level, Medium] = {"reference": medium}
    if study.mesh.estimate_error:
        data.refined_mesh = data.refined_mesh or build_refined_mesh(study, study.mesh, mesh)
        media["refined"] = Medium.of(study, data.refined_mesh)
    return data, media


def _resolved(study: Study, mesh: CellMesh) -> Study:
    """The study with the defaults that depend on the cell filled in."""
    d = study.cell.known_dimension or mesh.dimension
    try:
        study.check_dimension(d)
    except BadKey as error:
        raise InputError(str(error)) from None
    settings: Mapping[str, int | None] = {
        "resolution": study.mesh.resolution or (None if study.cell.file else DEFAULT_RESOLUTION),
        "degree": study.mesh.degree or (mesh.degree if study.cell.mesh else 1),
    }
    return study.model_copy(
        update={"cell": study.cell.model_copy(update={"dimension": d}), "mesh": study.mesh.model_copy(update=settings)}
    )
