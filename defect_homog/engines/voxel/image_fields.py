"""The Fields on a supercell of a voxel image, from any engine. They can also be written as a VTK image (.vti)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.engines.fields import Fields
from defect_homog.engines.voxel.grid import Grid
from defect_homog.engines.vtk_xml import Arrays, write_vtk

VOXELS_PER_BATCH = 2**19
#: A larger image is written in single precision, which halves its file.
DOUBLE_PRECISION_VOXELS = 2**20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImageFields(Fields):
    grid: Grid
    arrangement: Ints  #: (N, ..., N), of states

    def write(self, path: str | PathLike[str]) -> None:
        """Write a .vtu file; or a .vti file, which keeps only the nodes at the voxels' corners."""
        path = Path(path)
        if path.suffix.lower() not in (".vti", ".vtu"):
            raise InputError(f"cannot write {path}: an image's fields are written as .vti or .vtu")
        if path.suffix.lower() == ".vtu":
            super().write(path)
        else:
            self._write_vti(path)

    def _write_vti(self, path: Path) -> None:
        d, frame, voxels = len(self.shape), np.eye(3), math.prod(self.shape)
        frame[:d, :d] = self.edges
        spacing, nodes = np.linalg.norm(frame, axis=1), tuple(n + 1 for n in self.shape)
        extent = [(0, n) for n in (*self.shape, 0, 0)[:3]]
        grid: dict[str, ArrayLike] = {"WholeExtent": extent, "Spacing": spacing, "Direction": frame.T / spacing}
        sections = [
            ("PointData", math.prod(nodes), _batches(self.at_nodes, nodes)),
            ("CellData", voxels, _batches(self._with_phases, self.shape)),
        ]
        real = "<f8" if voxels <= DOUBLE_PRECISION_VOXELS else "<f4"
        write_vtk(path, "ImageData", grid, {"Extent": extent}, sections, real)

    @property
    def shape(self) -> tuple[int, ...]:
        """The count of the supercell's elements along each axis."""
        return tuple(self.grid.N * n for n in self.grid.mesh.shape)

    @property
    def edges(self) -> Floats:
        """(d, d): the edges of one element, as rows."""
        return self.grid.mesh.lattice / np.array(self.grid.mesh.shape)[:, None]

    def voxels(self, layers: range, values: Ints | None = None) -> tuple[Ints, Ints]:
        """The states and the phases, or other `values` (states, elements), in these layers along the last axis."""
        mesh, places = self.grid.mesh, np.ix_(*map(range, self.shape[:-1]), layers)
        states = self.arrangement[*(i // n for i, n in zip(places, mesh.shape, strict=True))]
        values = mesh.phases if values is None else values
        found = values.reshape(-1, *mesh.shape)[states, *(i % n for i, n in zip(places, mesh.shape, strict=True))]
        return states.ravel("F"), found.ravel("F")  # with x fastest

    def _with_phases(self, layers: range) -> Arrays:
        states, phases = self.voxels(layers)
        return {
            **self.in_voxels(layers),
            "state": states.astype(np.min_scalar_type(self.arrangement.max())),
            "phase": phases,
        }

    def at_nodes(self, layers: range) -> Arrays:
        """`point_data` on these layers of corners along the last axis, with x fastest."""
        return _layers_of(self._sorted[0], self.shape[-1] + 1, layers)

    def in_voxels(self, layers: range) -> Arrays:
        """`cell_data` in these layers of voxels, with x fastest. The states may be left out."""
        return _layers_of(self._sorted[1], self.shape[-1], layers)

    @cached_property
    def _sorted(self) -> tuple[Arrays, Arrays]:
        """`point_data` at the corners and `cell_data`, with x fastest."""
        places = np.rint(self.degree * self.points @ np.linalg.inv(self.edges)).astype(int)
        corners = np.flatnonzero(~(places % self.degree).any(axis=1))
        nodes, voxels = corners[np.lexsort(places[corners].T)], np.lexsort(places[self.elements[:, 0]].T)
        return (
            {name: values[nodes] for name, values in self.point_data.items()},
            {name: values[voxels] for name, values in self.cell_data.items()},
        )


def _batches(arrays_of: Callable[[range], Arrays], shape: tuple[int, ...]) -> Iterator[Arrays]:
    """The arrays of a grid of this shape, a few layers at a time."""
    step = max(1, VOXELS_PER_BATCH // math.prod(shape[:-1]))
    return (arrays_of(range(shape[-1])[first : first + step]) for first in range(0, shape[-1], step))


def _layers_of(arrays: Arrays, count: int, layers: range) -> Arrays:
    size = len(next(iter(arrays.values()))) // count
    return {name: values[size * layers.start : size * layers.stop] for name, values in arrays.items()}
