"""A coarse image of a realization. It is solved in a small fraction of the time that meshing takes.

Its tensor is only roughly right, but varies with the arrangement much as the true one does, and so serves as a control
variate. Each state's particle has uniform moduli that include its interface, and a voxel that a surface cuts has
Maxwell's mixture of the particle and the background.
"""

from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.engines.medium import Medium
from defect_homog.material.lattices import UNIT_BALL
from defect_homog.material.packing import Particles
from defect_homog.meshing.jumps import NO_JUMPS
from defect_homog.meshing.voxel_mesh import VoxelMesh

#: A voxel's share of particle is rounded to a multiple of one over this.
_SHARES = 32
#: The particles' moduli are kept within about this factor of the background's, so that few iterations are needed.
_CONTRAST = 50


def mixture_table(medium: Medium, background: int) -> Floats:
    """The `Medium.table` of all images: for each state, the mixtures from no particle to all particle.

    `medium` is that of a realization in whose state s all particles are in state s.
    """
    host, fraction = symmetric_part(medium.table[background, 0]), 1 - medium.mesh.phase_volumes[0, background]
    host_compliance = np.linalg.inv(host)
    compliances = (medium.scale * medium.means[:, 1] - (1 - fraction) * host_compliance) / fraction
    particles = np.linalg.inv(compliances + host_compliance / _CONTRAST) + host / _CONTRAST
    shares, shift = np.linspace(0, 1, _SHARES + 1)[:, None, None], (medium.mesh.dimension - 1) * host
    mixed = (1 - shares) * np.linalg.inv(host + shift) + shares * np.linalg.inv(particles + shift)[:, None]
    return symmetric_part(np.linalg.inv(mixed) - shift).reshape(-1, 1, *host.shape)


def image_medium(medium: Medium, table: Floats, particles: Particles, states: Ints, voxels: int) -> Medium:
    """The medium of an image with this many voxels along each side, for the states (n,) of the particles."""
    d, width = particles.centres.shape[1], particles.side / voxels
    centres, radii = particles.centres / width, particles.radii / width
    reach = int(radii.max() + 1.5)
    near = np.rint(centres).astype(int)[:, None] + np.indices((2 * reach + 1,) * d).reshape(d, -1).T - reach
    covered = np.clip(0.5 + np.maximum(radii, 0.5)[:, None] - np.linalg.norm(near - centres[:, None], axis=2), 0, 1)
    covered *= (UNIT_BALL[d] * radii**d / covered.sum(axis=1))[:, None]  # each particle keeps its volume
    places = np.ravel_multi_index(tuple(np.moveaxis(near, 2, 0)), (voxels,) * d, mode="wrap")
    by_state = np.bincount(
        (states[:, None] * voxels**d + places).ravel(), covered.ravel(), len(medium.rows) * voxels**d
    )
    by_state = by_state.reshape(len(medium.rows), *(voxels,) * d)
    shares = np.rint(_SHARES * np.minimum(by_state.sum(axis=0), 1)).astype(int)
    labels = (by_state.argmax(axis=0) * (_SHARES + 1) + shares).astype(np.uint16)
    mesh = VoxelMesh(labels[None], np.eye(d), tuple(map(str, range(len(table)))))
    return replace(
        medium,
        mesh=mesh,
        table=table,
        pores=np.zeros(len(table), dtype=bool),
        rows=mesh.phases,
        jumps=(NO_JUMPS,),
        quadrature_degree=mesh.quadrature_degree,
        packed=None,
    )
