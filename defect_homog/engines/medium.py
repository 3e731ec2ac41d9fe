"""The conductivity of every state on the cell mesh: all that an engine needs to know of a material."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from defect_homog.arrays import Floats, Ints, symmetric_part
from defect_homog.errors import InputError
from defect_homog.material.phases import Conductivity, tensors_at
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import quadrature

#: Beyond this ratio of conductivities, double precision cannot tell the weakest phase from nothing.
MAX_CONTRAST = 1e13


@dataclass(frozen=True, eq=False)
class Medium:
    """In state s, element e has the tensors scale * table[rows[s, e]], one or one per quadrature point."""

    mesh: CellMesh
    table: Floats  #: (rows, 1 or points, d, d), of order one whatever the user's unit
    rows: Ints  #: (states, elements)
    scale: float
    quadrature_degree: int

    @classmethod
    def from_phases(cls, mesh: CellMesh, phases: Mapping[str, Conductivity]) -> Self:
        used = {int(index): mesh.phase_names[index] for index in np.unique(mesh.phases)}
        varies = any(callable(phases[name]) for name in used.values())
        degree = 2 * mesh.degree + 2 if varies else mesh.quadrature_degree
        points = mesh.positions(quadrature(mesh.cell_type, degree)[0]) if varies else mesh.origin[None, None]
        d = mesh.dimension
        blocks: list[Floats] = []
        rows = np.empty(mesh.phases.shape, dtype=np.int64)
        for index, name in used.items():
            present = mesh.phases == index
            elements = present.any(axis=0)
            where = points[elements] if varies else points
            try:
                tensors = tensors_at(phases[name], where.reshape(-1, d))
            except ValueError as error:
                raise InputError(f"phases.{name}: {error}") from error
            row = sum(map(len, blocks)) + (np.cumsum(elements) - 1 if varies else 0)
            np.copyto(rows, row, where=present)
            blocks.append(tensors.reshape(*where.shape, d))
        table = np.concatenate(blocks)
        scale = 2.0 ** np.floor(np.log2(np.abs(table).max()))  # a power of two, so that scaling is exact
        medium = cls(mesh, table / scale, rows, float(scale), degree)
        if medium.contrast > MAX_CONTRAST:
            raise InputError(
                f"phases: the contrast is {medium.contrast:.0e}, and the limit is {MAX_CONTRAST:.0e}; "
                "1e-6 and 1e6 times the other phases already act as a pore and a perfect conductor"
            )
        return medium

    def swapped(self) -> Self:
        """The reference and the one defect kind in each other's place."""
        return replace(self, rows=self.rows[::-1])

    @cached_property
    def symmetric(self) -> bool:
        return np.allclose(self.table, self.table.mT, rtol=1e-14, atol=0)

    @cached_property
    def contrast(self) -> float:
        largest = np.linalg.norm(self.table, 2, axis=(2, 3)).max()
        return float(largest / np.linalg.eigvalsh(symmetric_part(self.table)).min())

    @cached_property
    def weights(self) -> Floats:
        """(elements, points): the volume that each quadrature point stands for. They sum to 1."""
        points, weights = quadrature(self.mesh.cell_type, self.quadrature_degree)
        return np.abs(np.linalg.det(self.mesh.jacobians(points))) * weights

    @cached_property
    def means(self) -> Floats:
        """(states, 2, d, d): the cell means of sym(A) and of its inverse, in the user's unit."""
        weights = self.weights if self.table.shape[1] > 1 else self.weights.sum(axis=1, keepdims=True)
        table = self.scale * symmetric_part(self.table)
        both = (table, np.linalg.inv(table))
        return np.array([[np.tensordot(weights, tensors[rows], 2) for tensors in both] for rows in self.rows])
