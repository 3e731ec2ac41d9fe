"""From a material to its cell mesh, whatever the cell's source."""

import logging
from dataclasses import replace

from defect_homog.arrays import Ints
from defect_homog.material.composite import Material, phase_index
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.from_image import mesh_image
from defect_homog.meshing.from_msh import mesh_file
from defect_homog.meshing.from_shapes import mesh_shapes
from defect_homog.meshing.settings import DEFAULT_RESOLUTION, Mesh
from defect_homog.meshing.voxel_mesh import VoxelMesh

log = logging.getLogger(__name__)


def build_mesh(material: Material, settings: Mesh) -> CellMesh:
    cell = material.cell
    if cell.image is not None:
        voxels = mesh_image(material, settings)
        _replace_phases(material, voxels.labels)
        return voxels
    mesh = (mesh_file if cell.mesh else mesh_shapes)(material, settings)
    return replace(mesh, phases=_replace_phases(material, mesh.phases.astype("int32")))


def _replace_phases(material: Material, phases: Ints) -> Ints:
    """Apply each defect's `replace`, in place."""
    for state, defect in enumerate(material.defects, start=1):
        places = {old: phases[state] == phase_index(material, old) for old in defect.replace}
        for old, new in defect.replace.items():
            phases[state][places[old]] = phase_index(material, new)
            if not places[old].any():
                log.warning("defects[%d].replace: the cell holds no '%s'", state - 1, old)
    return phases


def build_refined_mesh(material: Material, settings: Mesh, mesh: CellMesh) -> CellMesh:
    """The mesh that `mesh` is compared with: half the element size, or for a Gmsh file one degree more."""
    if isinstance(mesh, VoxelMesh):
        return replace(mesh, split=2 * mesh.split)
    if material.cell.mesh:
        change = {"degree": mesh.degree + 1}
    else:
        change = {"resolution": 2 * (settings.resolution or DEFAULT_RESOLUTION)}
    return build_mesh(material, settings.model_copy(update=change))
