"""The fields of an image's supercell, from any engine. They can also be written as an image."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.engines.fields import Fields
from defect_homog.engines.voxel.grid import Grid
from defect_homog.engines.voxel.vti import write_vti

type Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImageFields(Fields):
    grid: Grid
    arrangement: Ints  #: (N, ..., N), of states

    def write(self, path: str | PathLike[str]) -> None:
        """A .vti file, which has the nodes at the voxels' corners alone; or a .vtu file."""
        path = Path(path)
        if path.suffix.lower() not in (".vti", ".vtu"):
            raise InputError(f"cannot write {path}: an image's fields are written as .vti or .vtu")
        if path.suffix.lower() == ".vtu":
            super().write(path)
        else:
            write_vti(path, self.shape, self.edges, self.at_nodes, self._with_phases)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the supercell, in elements."""
        return tuple(self.grid.N * n for n in self.grid.mesh.shape)

    @property
    def edges(self) -> Floats:
        """(d, d): those of one element, as rows."""
        return self.grid.mesh.lattice / np.array(self.grid.mesh.shape)[:, None]

    def voxels(self, layers: range) -> tuple[Ints, Ints]:
        """The states and the phases (n,) of the voxels in these layers along the last axis, with x fastest."""
        mesh, places = self.grid.mesh, np.ix_(*map(range, self.shape[:-1]), layers)
        states = self.arrangement[*(i // n for i, n in zip(places, mesh.shape, strict=True))]
        phases = mesh.labels[states, *(i % n // mesh.split for i, n in zip(places, mesh.shape, strict=True))]
        return states.ravel("F"), phases.ravel("F")

    def _with_phases(self, layers: range) -> Arrays:
        states, phases = self.voxels(layers)
        return {**self.in_voxels(layers), "state": states.astype(np.uint8), "phase": phases}

    def at_nodes(self, layers: range) -> Arrays:
        """`point_data` on these layers of corners along the last axis, with x fastest."""
        return _layers_of(self._sorted[0], self.shape[-1] + 1, layers)

    def in_voxels(self, layers: range) -> Arrays:
        """The same of `cell_data`, with or without the states."""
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


def _layers_of(arrays: Arrays, count: int, layers: range) -> Arrays:
    size = len(next(iter(arrays.values()))) // count
    return {name: values[size * layers.start : size * layers.stop] for name, values in arrays.items()}
