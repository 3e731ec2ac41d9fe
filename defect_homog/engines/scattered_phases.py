"""Prepare a material with scatter, whose phases' properties vary at random from cell to cell, for a Medium.

Each state has its own values of those properties. Here every distinct set of values becomes a phase of its own.
"""

from dataclasses import replace

import numpy as np

from defect_homog.material.composite import Material
from defect_homog.material.scatter import all_states
from defect_homog.meshing.cell_mesh import CellMesh, NodalMesh, replaced
from defect_homog.meshing.voxel_mesh import VoxelMesh


def with_a_phase_per_value(material: Material, mesh: CellMesh) -> tuple[Material, CellMesh]:
    """The material and the mesh with the new phases after the original ones; unchanged if no phase varies."""
    phases, changes = dict(material.phases), []
    for state in all_states(material):
        own = {}
        for index, (name, value) in enumerate(state.phases.items()):
            if value != material.phases[name]:
                phases[label := f"{name} = {value}"] = value
                own[index] = list(phases).index(label)
        changes.append(own)
    if not any(changes):
        return material, mesh
    material = material.model_copy(update={"phases": phases})
    if isinstance(mesh, VoxelMesh):
        labels = mesh.labels.astype(np.min_scalar_type(len(phases)))
        return material, replace(mesh, labels=np.array([*map(replaced, labels, changes)]), phase_names=tuple(phases))
    assert isinstance(mesh, NodalMesh)
    return material, replace(mesh, phases=np.array([*map(replaced, mesh.phases, changes)]), phase_names=tuple(phases))
