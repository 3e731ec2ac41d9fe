"""How fields, loads and moduli change under the reflections of a mirrored image.

The cell of such an image is 2^d copies of the original scan (the window), reflected in its faces. An anisotropic phase
is reflected with its copy, so the whole cell is symmetric about those faces.
"""

from functools import reduce

import numpy as np

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.meshing.voxel_mesh import VoxelMesh, phase_shares
from defect_homog.physics.kinematics import Kinematics

#: Moduli that a reflection changes by less than this fraction of their largest entry are taken as unchanged.
_ROUNDING = 1e-14


def reflections(kinematics: Kinematics, lattice: Floats) -> tuple[Floats, Floats]:
    """The reflections along each lattice vector: of a field's components (d, c, c), and of loads (d, loads, loads)."""
    c, d = kinematics.components, len(lattice)
    normals = lattice / np.linalg.norm(lattice, axis=1, keepdims=True)
    of_field = normals @ np.eye(d, c) if c > 1 else np.zeros((d, 1))  # a scalar keeps its sign
    space, components = (np.eye(n.shape[1]) - 2 * n[:, :, None] * n[:, None] for n in (normals, of_field))
    gradients = kinematics.imposed(np.eye(d))
    loads = np.einsum("aij,rik,lkb,rlj->rab", kinematics.operator, components, gradients, space)
    return components, loads + np.diag(kinematics.generalized)


def with_reflected_moduli(table: Floats, rows: Ints, mesh: VoxelMesh, kinematics: Kinematics) -> tuple[Floats, Ints]:
    """A Medium's `table` and `rows`, with reflected moduli for each copy of the window if any of them differ."""
    of_loads = reflections(kinematics, mesh.lattice)[1]
    sizes = np.abs(table).max(axis=(2, 3), keepdims=True)
    if all((np.abs(reflection.T @ table @ reflection - table) <= _ROUNDING * sizes).all() for reflection in of_loads):
        return table, rows
    old = rows.reshape(-1, *mesh.shape)
    new, blocks = np.empty(old.shape, np.min_scalar_type(len(table) * 2**mesh.dimension)), list[Floats]()
    for copy in np.ndindex((2,) * mesh.dimension):
        halves = (slice(i * n // 2, (i + 1) * n // 2) for i, n in zip(copy, mesh.shape, strict=True))
        place, reflection = (
            (slice(None), *halves),
            reduce(np.matmul, of_loads[np.flatnonzero(copy)], np.eye(kinematics.loads)),
        )
        used = phase_shares(old[place], len(table)) > 0
        new[place] = (sum(map(len, blocks)) + np.cumsum(used) - 1).astype(new.dtype)[old[place]]
        blocks.append(reflection.T @ table[used] @ reflection)
    reflected = np.concatenate(blocks)
    return symmetric_part(reflected) if np.array_equal(table, table.mT) else reflected, new.reshape(rows.shape)
