"""Build a material's cell mesh from its shapes, its mesh file or its image, and the meshes that estimate its error."""

import logging
from dataclasses import replace

from defect_homog.base.arrays import Ints
from defect_homog.material.cell import table_notices
from defect_homog.material.composite import Material, replacements, tables_of
from defect_homog.meshing.cell_mesh import CellMesh, NodalMesh, replaced
from defect_homog.meshing.files.build import mesh_file
from defect_homog.meshing.images.build import mesh_image
from defect_homog.meshing.packed import MeshedParticles, mesh_particles
from defect_homog.meshing.settings import MAX_DEGREE, Mesh
from defect_homog.meshing.shapes.build import has_corners, mesh_shapes
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.physics.phases import varies

log = logging.getLogger(__name__)


def build_mesh(material: Material, settings: Mesh) -> CellMesh:
    """The mesh of the cell; for a packing, of its first realization."""
    cell = material.cell
    if material.packing is not None:
        return mesh_realization(material, settings, 0).mesh
    if cell.image is not None:
        voxels = mesh_image(material, settings)
        _replace_phases(material, voxels.labels)
        return voxels
    for key, part in tables_of(material):
        for notice in table_notices(key, part, cell):
            log.warning("%s", notice)
    return _with_replacements(material, (mesh_file if cell.mesh else mesh_shapes)(material, settings))


def mesh_realization(material: Material, settings: Mesh, index: int) -> MeshedParticles:
    """One realization of the material's packing."""
    return mesh_particles(material, settings, index, lambda cell, own: _with_replacements(cell, mesh_shapes(cell, own)))


def _replace_phases(material: Material, phases: Ints) -> Ints:
    """Apply each defect's `replace` table to `phases` (states, ...), in place."""
    for state, table in enumerate(replacements(material)):
        for old in table:
            if state <= len(material.defects) and not (phases[state] == old).any():
                log.warning("defects[%d].replace: the cell holds no '%s'", state - 1, list(material.phases)[old])
        if table:
            phases[state] = replaced(phases[state], table)
    return phases


def mesh_at_level(material: Material, settings: Mesh, mesh: CellMesh, steps: int) -> CellMesh | None:
    """The mesh that is `steps` levels finer (or coarser, if negative), or None if there is no such mesh.

    Each level adds one to the degree or, for voxels of degree 1, halves their size.
    """
    if isinstance(mesh, VoxelMesh) and mesh.degree == 1:
        split = mesh.split * 2.0**steps
        return replace(mesh, split=int(split)) if split.is_integer() else None
    degree = mesh.degree + steps
    if not 1 <= degree <= MAX_DEGREE + 1:
        return None
    if material.cell.background is None:
        return build_mesh(material, settings.model_copy(update={"degree": degree}))
    return _with_replacements(material, mesh_shapes(material, settings, degree))


def may_be_singular(material: Material, settings: Mesh) -> bool:
    """Whether gradients may be singular. It is False only if every interface is known to be smooth."""
    unknown = material.cell.background is None or any(map(varies, material.phases.values()))
    return unknown or has_corners(material, settings)


def _with_replacements(material: Material, mesh: NodalMesh) -> NodalMesh:
    return replace(mesh, phases=_replace_phases(material, mesh.phases.astype("int32")))
