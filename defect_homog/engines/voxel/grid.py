"""A supercell of an image as one periodic grid of voxels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.voxel.element import AXES
from defect_homog.meshing.voxel_mesh import VoxelMesh


def tiled(labels: Ints, states: Ints, layers: Ints | None = None) -> Ints:
    """Images (states, *shape) laid side by side as `states` (N, ..., N) says; all layers along x, or only these."""
    d, n = states.ndim, labels.shape[1]
    cells, within = np.divmod(np.arange(len(states) * n) if layers is None else layers, n)
    blocks = labels[states[cells], within.reshape(-1, *[1] * (d - 1))]  # (layers, N, ..., N, *shape[1:])
    paired = [axis + offset for axis in range(1, d) for offset in (0, d - 1)]
    return blocks.transpose(0, *paired).reshape(len(cells), *(len(states) * n for n in labels.shape[2:]))


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid's axes are the image's in another order: the longest, which ranks divide; the shortest; the other."""

    mesh: VoxelMesh
    N: int

    @cached_property
    def order(self) -> list[int]:
        """The image's axis for each of the grid's that is in use."""
        shape = self.mesh.shape
        longest = int(np.argmax(shape))
        return [longest, *sorted(set(range(len(shape))) - {longest}, key=lambda axis: (shape[axis], axis))]

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        lengths = dict(zip(AXES[len(self.order)], (self.N * self.mesh.shape[axis] for axis in self.order), strict=True))
        return lengths[0], lengths.get(1, 1), lengths.get(2, 1)

    @cached_property
    def length(self) -> float:
        """The grid's unit of length, in the user's: that in which a voxel has volume 1."""
        return self.mesh.length / self.mesh.element_count ** (1 / self.mesh.dimension)

    @property
    def edges(self) -> Floats:
        """(d, d): the edges of one voxel, as rows."""
        return (self.mesh.lattice / np.array(self.mesh.shape)[:, None])[self.order] / self.length

    def layers(self, states: Ints, layers: range) -> Ints:
        """(layers, ny, nz): the mesh's labels. Layer -1 is the last."""
        labels, split = self.mesh.labels.transpose(0, *np.add(self.order, 1)), self.mesh.split
        image = tiled(labels, states.transpose(self.order), np.array(layers) % self.shape[0] // split)
        for axis in range(1, image.ndim) if split > 1 else ():
            image = image.repeat(split, axis)
        return image.reshape(len(layers), *self.shape[1:])

    def as_image(self, field: Floats) -> Floats:
        """A view (*supercell's shape, c) of a whole field (nx, c, ny, nz)."""
        d = len(self.order)
        field = np.moveaxis(field, 1, -1).reshape(*(self.shape[axis] for axis in AXES[d]), -1)
        return field.transpose(*np.argsort(self.order), d)
