"""A cell from a label image: a grid of quadrilaterals or hexahedra."""

import math

import numpy as np

from defect_homog.arrays import Ints
from defect_homog.errors import InputError, about
from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.meshing.label_images import read_labels
from defect_homog.meshing.settings import Mesh
from defect_homog.meshing.voxel_mesh import VoxelMesh


def mesh_image(material: Material, settings: Mesh) -> VoxelMesh:
    images: list[Ints] = []
    for i, state in enumerate(states_of(material)):
        with about(f"{f'defects[{i - 1}]' if i else 'cell'}.image: {state.image}"):
            indices, labels = read_labels(state)
            if images and indices.shape != images[0].shape:
                raise InputError(f"has {indices.shape} voxels, and cell.image has {images[0].shape}")
            images.append(np.array([phase_index(material, label) for label in labels])[indices])

    voxels = np.array(images[0].shape)
    return VoxelMesh(
        labels=np.array(images, dtype=np.min_scalar_type(len(material.phases))),
        lattice=np.array(material.cell.lattice) if material.cell.lattice else np.diag(voxels / voxels.max()),
        phase_names=tuple(material.phases),
        degree=settings.degree or 1,
        split=math.ceil((settings.resolution or 1) / voxels.max()),
    )
