"""The periodic grid of voxels that the kernels work on: a supercell of an image, or the window of a mirrored one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.reflections import reflections
from defect_homog.engines.voxel.element import AXES
from defect_homog.engines.voxel.phases import VoxelPhases
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.physics.kinematics import Kinematics

#: In a cell of unit volume, a component of a lattice vector below this counts as 0.
_ROUNDING = 1e-12


def tiled(labels: Ints, states: Ints, layers: Ints | None = None) -> Ints:
    """Tile the states' images (states, *shape) as the arrangement (N, ..., N) says; only `layers` along x, if given."""
    d, n = states.ndim, labels.shape[1]
    cells, within = np.divmod(np.arange(len(states) * n) if layers is None else layers, n)
    blocks = labels[states[cells], within.reshape(-1, *[1] * (d - 1))]  # (layers, N, ..., N, *shape[1:])
    paired = [axis + offset for axis in range(1, d) for offset in (0, d - 1)]
    return blocks.transpose(0, *paired).reshape(len(cells), *(len(states) * n for n in labels.shape[2:]))


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of an N^d supercell, with the axes reordered.

    The grid's x is the image's longest axis, which the ranks divide. In 3D, y is the shortest and z the remaining one.
    """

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
        """The count of nodes along each of the three axes."""
        lengths = dict(zip(AXES[len(self.order)], (self._nodes(self.mesh.shape[i]) for i in self.order), strict=True))
        return lengths[0], lengths.get(1, 1), lengths.get(2, 1)

    def _nodes(self, voxels: int) -> int:
        return self.N * voxels

    @property
    def voxel_count(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def length(self) -> float:
        """The grid's unit of length, in the user's: that in which a voxel has volume 1."""
        return self.mesh.length / self.mesh.element_count ** (1 / self.mesh.dimension)

    @property
    def edges(self) -> Floats:
        """(d, d): the edges of one voxel, as rows."""
        return (self.mesh.lattice / np.array(self.mesh.shape)[:, None])[self.order] / self.length

    def labels(self, rows: Ints, phases: VoxelPhases, states: Ints, layers: range) -> Ints:
        """(layers, ny, nz): each voxel's label in `phases`, from `Medium.rows`. Layer -1 is the last."""
        images = rows.reshape(-1, *self.mesh.shape).transpose(0, *np.add(self.order, 1))
        images = images[:, :, *(slice(self.shape[axis]) for axis in AXES[len(self.order)][1:])]
        image = tiled(images, states.transpose(self.order), np.array(layers) % self.shape[0])
        return np.ascontiguousarray(phases.codes[image]).reshape(len(layers), *self.shape[1:])

    def as_image(self, field: Floats) -> Floats:
        """A view (*supercell's shape, c) of a whole field (nx, c, ny, nz)."""
        d = len(self.order)
        field = np.moveaxis(field, 1, -1).reshape(*(self.shape[axis] for axis in AXES[d]), -1)
        return field.transpose(*np.argsort(self.order), d)

    def signs(self, kinematics: Kinematics) -> tuple[Floats, Floats]:
        """Signs of components (c, 3) and loads (loads, 3): -1 where reflecting an axis of a window reverses one."""
        return np.ones((kinematics.components, 3)), np.ones((kinematics.loads, 3))


class WindowGrid(Grid):
    """The original scan (window) of one mirrored cell. An added layer of pores disconnects its opposite faces."""

    def _nodes(self, voxels: int) -> int:
        return voxels // 2 + 1

    @property
    def voxel_count(self) -> int:
        return self.mesh.element_count // 2**self.mesh.dimension

    def labels(self, rows: Ints, phases: VoxelPhases, states: Ints, layers: range) -> Ints:
        labels = super().labels(rows, phases, states, layers)
        labels[np.add(layers, 1) % self.shape[0] == 0] = phases.pore
        for axis in AXES[len(self.order)][1:]:
            labels.swapaxes(0, axis)[-1] = phases.pore
        return labels

    def signs(self, kinematics: Kinematics) -> tuple[Floats, Floats]:
        signs = super().signs(kinematics)
        for table, matrices in zip(signs, reflections(kinematics, self.edges), strict=True):
            table[:, AXES[len(self.order)]] = np.rint(matrices.diagonal(axis1=1, axis2=2)).T
        return signs


def smallest_grid(mesh: VoxelMesh, N: int) -> Grid:
    """The grid to solve on: only the window, for one mirrored cell whose edges lie along the axes; else all of it.

    In that case each load's solution is even or odd about the window's faces.
    """
    aligned = np.count_nonzero(np.abs(mesh.unit_lattice) > _ROUNDING) == mesh.dimension
    return (WindowGrid if mesh.mirrored and N == 1 and aligned else Grid)(mesh, N)
