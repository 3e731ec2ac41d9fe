"""A label image as a cell mesh. Only the labels are stored; nodes and elements are made when they are first needed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.cell_mesh import CellMesh, NodalMesh
from defect_homog.meshing.elements import CUBE, reference_nodes
from defect_homog.meshing.orientations import Orientations
from defect_homog.meshing.settings import check_size

#: The number of voxels that are processed at once. As 8-byte indices, this many still fit in the processor's cache.
_PIECE = 2**16
#: Up to this many phases, counting each in turn beats bincount.
_FEW_PHASES = 16


def pieces(image: np.ndarray) -> Iterator[np.ndarray]:
    """Split an image into flat chunks, in C order. They are views if the image is contiguous."""
    flat = image.reshape(-1)
    return (flat[start : start + _PIECE] for start in range(0, flat.size, _PIECE))


def phase_shares(labels: Ints, count: int) -> Floats:
    """The volume fraction of each of `count` phases in a label image."""
    return np.asarray(sum(_histogram(piece, count) for piece in pieces(labels))) / labels.size


def _histogram(labels: Ints, count: int) -> Ints:
    if count > _FEW_PHASES:
        return np.bincount(labels, minlength=count)
    return np.array([np.count_nonzero(labels == phase) for phase in range(count)])


@dataclass(eq=False)
class VoxelMesh(CellMesh):
    """A mesh in which each voxel is `split`^d quadrilaterals or hexahedra, numbered in C order with x slowest."""

    labels: Ints  #: (states, nx, ny, nz), indices into `phase_names`, in the smallest type that holds them
    lattice: Floats
    phase_names: tuple[str, ...]
    degree: int = 1
    split: int = 1
    calibrated: bool = False  #: whether the lattice's unit is one that the image's file declares
    mirrored: bool = False  #: whether the labels are a window, followed along each axis by its reflection
    orientations: Orientations | None = None  #: of each voxel
    has_holes = False

    def __post_init__(self) -> None:
        self.cell_type, self.origin = CUBE[self.dimension], np.zeros(self.dimension)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of elements along each axis."""
        return tuple(n * self.split for n in self.labels.shape[1:])

    @property
    def defining_arrays(self) -> tuple[np.ndarray, ...]:
        return self.lattice, np.array([*self.shape, self.degree], dtype=np.int64)

    @property
    def element_count(self) -> int:
        return math.prod(self.shape)

    @property
    def node_count(self) -> int:
        return math.prod(n * self.degree + 1 for n in self.shape)

    @cached_property
    def master_count(self) -> int:
        return self.element_count * self.degree**self.dimension

    @cached_property
    def phase_volumes(self) -> Floats:
        return np.array([phase_shares(image, len(self.phase_names)) for image in self.labels])

    @cached_property
    def phases(self) -> Ints:  # type: ignore[override]
        return self.per_element(self.labels)

    def per_element(self, values: Ints) -> Ints:
        for axis in range(1, values.ndim) if self.split > 1 else ():
            values = values.repeat(self.split, axis)
        return values.reshape(len(values), -1)

    @cached_property
    def fractional(self) -> Floats:  # type: ignore[override]
        check_size(self.node_count, self.dimension)
        return np.indices(self._nodes_per_axis.tolist()).reshape(self.dimension, -1).T / (self._nodes_per_axis - 1)

    @cached_property
    def elements(self) -> Ints:  # type: ignore[override]
        check_size(self.node_count, self.dimension)
        corners = np.indices(self.shape).reshape(self.dimension, -1).T
        offsets = np.rint(reference_nodes(self.cell_type, self.degree) * self.degree).astype(np.int64)
        strides = np.array([self._nodes_per_axis[axis + 1 :].prod() for axis in range(self.dimension)])
        return (self.degree * corners @ strides)[:, None] + offsets @ strides

    def positions(self, reference_points: Floats) -> Floats:
        """As for any mesh, except that a point of a reflection gets the coordinates of its original in the window.

        So a phase that is a function of position is reflected too.
        """
        points = super().positions(reference_points)
        if not self.mirrored:
            return points
        fractional = points @ np.linalg.inv(self.lattice)
        return np.minimum(fractional, 1 - fractional) @ self.lattice

    def nodal(self) -> NodalMesh:
        """The mesh as results of format 1 store it. Those ignore the file's unit of length if the voxels are cubes."""
        voxels, lattice = np.array(self.labels.shape[1:]), self.lattice
        if self.calibrated and np.allclose(lattice, np.diag(voxels * lattice[0, 0] / voxels[0]), rtol=1e-12, atol=0):
            lattice = np.diag(voxels / voxels.max())
        arrays = (lattice, self.origin, self.fractional, self.elements, self.phases.astype(np.int32))
        return NodalMesh(self.cell_type, self.degree, *arrays, self.phase_names)

    @property
    def _nodes_per_axis(self) -> Ints:
        return np.array(self.shape) * self.degree + 1
