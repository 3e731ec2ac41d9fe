"""A cell from a label image: a grid of quadrilaterals or hexahedra."""

import math

import numpy as np

from defect_homog.arrays import Ints
from defect_homog.errors import InputError, about
from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import CUBE, reference_nodes
from defect_homog.meshing.label_images import read_labels
from defect_homog.meshing.settings import Mesh, check_size


def mesh_image(material: Material, settings: Mesh) -> CellMesh:
    images: list[Ints] = []
    for i, state in enumerate(states_of(material)):
        with about(f"{f'defects[{i - 1}]' if i else 'cell'}.image: {state.image}"):
            indices, labels = read_labels(state)
            if images and indices.shape != images[0].shape:
                raise InputError(f"has {indices.shape} voxels, and cell.image has {images[0].shape}")
            images.append(np.array([phase_index(material, label) for label in labels])[indices])

    voxels = np.array(images[0].shape)
    d, degree = len(voxels), settings.degree or 1
    split = math.ceil((settings.resolution or 1) / voxels.max())
    check_size(math.prod(float(n * split * degree + 1) for n in voxels), d)
    grid = voxels * split * degree + 1
    corners = np.indices(voxels * split).reshape(d, -1).T
    offsets = np.rint(reference_nodes(CUBE[d], degree) * degree).astype(np.int64)
    strides = np.array([grid[axis + 1 :].prod() for axis in range(d)])
    return CellMesh(
        cell_type=CUBE[d],
        degree=degree,
        lattice=np.array(material.cell.lattice) if material.cell.lattice else np.diag(voxels / voxels.max()),
        origin=np.zeros(d),
        fractions=np.indices(grid).reshape(d, -1).T / (grid - 1),
        elements=(degree * corners @ strides)[:, None] + offsets @ strides,
        phases=np.array([image[tuple(corners.T // split)] for image in images]),
        phase_names=tuple(material.phases),
    )
