"""The Fields of the voxel engine. Only the correctors are stored, and all other arrays are derived on demand."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.medium import Medium
from defect_homog.engines.voxel.grid import Grid
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.engines.vtk_xml import Arrays
from defect_homog.meshing.tiling import Tiling


class VoxelFields(ImageFields):
    """Nodes and elements are numbered as in the fem engine, but only on demand, since a .vti file needs neither."""

    _medium: Medium
    _correctors: list[Floats]  #: by load, (*shape, c) without the nodes of the upper faces

    def __init__(self, medium: Medium, grid: Grid, arrangement: Ints, tensor: Floats, correctors: list[Floats]) -> None:
        size = len(medium.physics.axes(grid.mesh.dimension))
        vars(self).update(tensor=tensor[:size, :size], cell_type=grid.mesh.cell_type, degree=1, physics=medium.physics)
        vars(self).update(grid=grid, arrangement=arrangement, _medium=medium, _correctors=correctors)

    @property
    def loads(self) -> tuple[str, ...]:
        return self.physics.load_names(len(self.shape))[: len(self._correctors)]

    @cached_property
    def points(self) -> Floats:
        return self._numbering[0] @ self.edges

    @cached_property
    def elements(self) -> Ints:
        return self._numbering[1]

    @cached_property
    def volumes(self) -> Floats:
        return np.full(math.prod(self.shape), abs(np.linalg.det(self.edges)))

    @cached_property
    def states(self) -> Ints:
        return np.repeat(self.arrangement.ravel(), self.grid.mesh.element_count)

    @cached_property
    def conductivity(self) -> Floats:
        return self._moduli[..., : len(self.tensor)][self._medium.rows[self.arrangement.ravel()].ravel()]

    @cached_property
    def correctors(self) -> Floats:
        correctors = self._units * np.stack([w[*(self._numbering[0] % self.shape).T] for w in self._correctors], -1)
        return correctors[:, 0] if correctors.shape[1] == 1 else correctors

    @cached_property
    def gradients(self) -> Floats:
        return self._by_cell(self._strains(range(self.shape[-1]))[:, : len(self.tensor)])

    @cached_property
    def fluxes(self) -> Floats:
        layers = range(self.shape[-1])
        return self._by_cell(self._moduli_in(layers) @ self._strains(layers))

    def at_nodes(self, layers: range) -> Arrays:
        places = (*(range(n + 1) for n in self.shape[:-1]), layers)
        nodes = np.stack([axis.ravel("F") for axis in np.meshgrid(*places, indexing="ij")], axis=1)
        imposed = self._medium.kinematics.imposed((nodes - np.divide(self.shape, 2)) @ self.edges)
        return {
            f"{name}_{load}": values
            for i, (load, w) in enumerate(zip(self.loads, self._correctors, strict=True))
            for name, values in self.physics.nodal_arrays(
                self._units[i] * _x_fastest(self._corners(w, layers)), imposed[..., i]
            ).items()
        }

    def in_voxels(self, layers: range) -> Arrays:
        size, moduli, strains = len(self.tensor), self._moduli_in(layers), self._strains(layers)
        stresses = moduli @ strains
        return self.physics.moduli_arrays(moduli[..., :size]) | {
            f"{name}_{load}": values
            for i, load in enumerate(self.loads)
            for name, values in self.physics.element_arrays(strains[:, :size, i], stresses[..., i]).items()
        }

    def _moduli_in(self, layers: range) -> Floats:
        return self._moduli[self.voxels(layers, self._medium.rows)[1]]

    def _corners(self, corrector: Floats, layers: range) -> Floats:
        """(nx + 1, ..., layers, c): the corrector on these layers of nodes along the last axis."""
        chosen = corrector[..., np.array(layers) % self.shape[-1], :]
        return np.pad(chosen, [*[(0, 1)] * (len(self.shape) - 1), (0, 0), (0, 0)], "wrap")

    def _strains(self, layers: range) -> Floats:
        """(n, loads, loads): each load's mean total strain in the voxels of these layers, with x fastest."""
        kinematics, d = self._medium.kinematics, len(self.shape)
        along_edges = (kinematics.operator @ np.linalg.inv(self.edges)).reshape(kinematics.loads, -1)
        strains = []
        for w, imposed in zip(self._correctors, np.eye(kinematics.loads), strict=True):
            corners = self._corners(w, range(layers.start, layers.stop + 1))
            differences = np.stack([_x_fastest(_mean_difference(corners, axis)) for axis in range(d)], axis=-1)
            strains.append(differences.reshape(len(differences), -1) @ along_edges.T + imposed)
        return self._units * np.stack(strains, axis=-1)

    def _by_cell(self, values: Floats) -> Floats:
        """From voxels with x fastest to the elements' order: cell by cell, and with x slowest."""
        d, rest = len(self.shape), values.shape[1:]
        split = values.reshape(*(length for n in self.grid.mesh.shape[::-1] for length in (self.grid.N, n)), -1)
        return split.transpose(*range(2 * d - 2, -1, -2), *range(2 * d - 1, 0, -2), 2 * d).reshape(-1, *rest)

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints]:
        """Each node's place (nodes, d) on the grid, and the elements."""
        tiling = Tiling.of_geometry(self.grid.mesh, self.grid.N)
        ids, elements = tiling.compact()
        return np.rint(tiling.fractional(ids) * self.grid.mesh.shape).astype(int), elements

    @cached_property
    def _moduli(self) -> Floats:
        """(rows of the table, size, loads), in the user's unit, and 0 for a pore."""
        medium = self._medium
        return medium.scale * medium.table[:, 0, : len(self.tensor)]

    @cached_property
    def _units(self) -> Floats:
        """(loads,): the factor on each load's fields, which scales the thermal load to one degree."""
        return np.where(np.arange(len(self._correctors)) < len(self.tensor), 1, self._medium.strain_unit)


def _mean_difference(corners: Floats, axis: int) -> Floats:
    """From nodes to voxels: the mean difference of the values along a voxel's edges in this direction."""
    difference: Any = np.diff(corners, axis=axis)
    for other in set(range(corners.ndim - 1)) - {axis}:
        before = (slice(None),) * other
        difference = (difference[*before, 1:] + difference[*before, :-1]) / 2
    return difference


def _x_fastest(values: Floats) -> Floats:
    """From (*shape, c) to (n, c)."""
    return values.reshape(-1, values.shape[-1], order="F")
