"""From a material to its cell mesh, whatever the cell's source."""

import logging
from dataclasses import replace

import numpy as np

from defect_homog.material.composite import Material, phase_index
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.from_image import mesh_image
from defect_homog.meshing.from_msh import mesh_file
from defect_homog.meshing.from_shapes import mesh_shapes
from defect_homog.meshing.settings import DEFAULT_RESOLUTION, Mesh

log = logging.getLogger(__name__)


def build_mesh(material: Material, settings: Mesh) -> CellMesh:
    cell = material.cell
    source = mesh_file if cell.mesh else mesh_image if cell.image else mesh_shapes
    mesh = source(material, settings)
    phases = mesh.phases.astype(np.int32)
    for state, defect in enumerate(material.defects, start=1):
        for old, new in defect.replace.items():
            replaced = mesh.phases[state] == phase_index(material, old)
            phases[state, replaced] = phase_index(material, new)
            if not replaced.any():
                log.warning("defects[%d].replace: the cell holds no '%s'", state - 1, old)
    return replace(mesh, phases=phases)


def build_refined_mesh(material: Material, settings: Mesh, mesh: CellMesh) -> CellMesh:
    """The mesh that `mesh` is compared with: half the element size, or for a Gmsh file one degree more."""
    if material.cell.mesh:
        change = {"degree": mesh.degree + 1}
    elif material.cell.image:
        nodes = max(len(np.unique(column)) for column in mesh.fractions.T)
        change = {"resolution": 2 * (nodes - 1) // mesh.degree}
    else:
        change = {"resolution": 2 * (settings.resolution or DEFAULT_RESOLUTION)}
    return build_mesh(material, settings.model_copy(update=change))
