"""The fields of a supercell under one of the study's [[loads]], with their values inside the elements."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.fields import Fields, write_elements
from defect_homog.engines.medium import Medium
from defect_homog.engines.recovery import NodalAverage
from defect_homog.engines.solved import image_factors
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.engines.vtk_xml import Arrays
from defect_homog.meshing.elements import reference_nodes, tabulate
from defect_homog.meshing.integration import upright_pieces
from defect_homog.meshing.tiling import Tiling
from defect_homog.meshing.topology import unique_rows
from defect_homog.methods.loads import MeanLoad
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.protocol import Physics

#: An element is sampled at up to this many times its degree, so that its peak lies near a sample; within this total.
_OVERSAMPLING, _MAX_POINTS = 3, 300_000


@dataclass(frozen=True, eq=False)
class LoadedFields:
    """The recovered fields, from which peaks are taken. They jump between phases, so elements share no points."""

    medium: Medium
    fields: Fields
    states: Ints  #: (N, ..., N)
    name: str
    load: MeanLoad
    unbounded: Collection[int]  #: the phases that have no peak

    @cached_property
    def degree(self) -> int:
        """That of the Lagrange element at whose nodes the values are given."""
        fields = self.fields
        degrees = range(_OVERSAMPLING * fields.degree if fields.degree > 1 else 1, fields.degree, -1)
        sizes = ((one, len(fields.elements) * len(reference_nodes(fields.cell_type, one))) for one in degrees)
        return next((one for one, size in sizes if size <= _MAX_POINTS), fields.degree)

    @cached_property
    def points(self) -> Floats:
        """(elements, points, d)."""
        return self._shapes @ self.fields.points[self.fields.elements]

    @cached_property
    def phases(self) -> Ints:
        """(elements,)."""
        return self.medium.mesh.phases[self.fields.states, self._located[1]]

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        """By name, the values (elements * points, ...). Moduli that vary within an element count by their mean."""
        fields, shapes, d = self.fields, self._shapes, self.states.ndim
        gradients = tabulate(fields.cell_type, fields.degree, reference_nodes(fields.cell_type, fields.degree))[1]
        kinematics, size = Kinematics(fields.physics.strain(d)), len(fields.tensor)
        corrector = (fields.correctors @ self._factors).reshape(len(fields.points), -1)[fields.elements]
        derivatives = np.linalg.solve(
            gradients @ fields.points[fields.elements][:, None], gradients @ corrector[:, None]
        )
        strain = np.einsum("aij,eqji->eqa", kinematics.operator, derivatives) + self._factors[:size]
        sites, elements = self._located
        groups = unique_rows(np.column_stack([sites, self.medium.rows[fields.states, elements]]))[1]
        average = NodalAverage.of(fields.elements, groups, fields.degree)
        strain = shapes @ average(strain)[average.numbers]
        change = strain - (fields.gradients @ self._factors)[:, None]
        stress = (fields.fluxes @ self._factors)[:, None] + change @ fields.conductivity.mT
        centred = self.points.reshape(-1, d) - (fields.points.min(axis=0) + fields.points.max(axis=0)) / 2
        imposed = kinematics.imposed(centred) @ self._factors[:size]
        arrays = fields.physics.element_arrays(strain.reshape(-1, size), stress.reshape(-1, size))
        return fields.physics.nodal_arrays((shapes @ corrector).reshape(len(centred), -1), imposed) | arrays

    @cached_property
    def image(self) -> "LoadedImage | None":
        """The voxels' means, if the cell is an image."""
        if not isinstance(self.fields, ImageFields):
            return None
        return LoadedImage(self.fields, self.name, image_factors(self.medium, self.fields, self.load))

    def write(self, path: Path) -> None:
        """A .vtu file, or for an image a .vti file."""
        if self.image and path.suffix.lower() == ".vti":
            self.image.write(path)
            return
        points = self.points.reshape(-1, self.states.ndim)
        numbers = np.arange(len(points)).reshape(self.points.shape[:2])
        pieces = upright_pieces(self.fields.cell_type, self.degree, points, numbers)[0]
        on_elements: dict[str, Any] = {"state": self.fields.states, "phase": self.phases}
        named = _named(self.fields.physics, self.arrays, self.name)
        write_elements(path, self.fields.cell_type, points, pieces, named, on_elements)

    @cached_property
    def _located(self) -> tuple[Ints, Ints]:
        """For each element, the site of its cell, and its number in the cell's mesh."""
        tiling = Tiling(self.medium.dofmap, self.states)
        return tiling.locate(np.arange(tiling.element_count))

    @cached_property
    def _shapes(self) -> Floats:
        """(points, nodes): the elements' shape functions at the points at which values are given."""
        cell_type = self.fields.cell_type
        return tabulate(cell_type, self.fields.degree, reference_nodes(cell_type, self.degree))[0]

    @cached_property
    def _factors(self) -> Floats:
        """(loads,), on the unit loads of `fields`. A mean stress is that of this supercell."""
        fields, volume = self.fields, self.states.size * self.medium.mesh.length**self.states.ndim
        thermal = np.tensordot(fields.volumes, fields.fluxes[..., len(fields.tensor) :], 1) / volume
        return self.load.mean_strain(np.hstack([fields.tensor, thermal]), float(thermal.size > 0))


class LoadedImage(ImageFields):
    """An image's fields, with the unit loads combined into one."""

    _unit: ImageFields
    _name: str
    _factors: Floats

    def __init__(self, fields: ImageFields, name: str, factors: Floats) -> None:
        vars(self).update(grid=fields.grid, arrangement=fields.arrangement, physics=fields.physics)
        vars(self).update(_unit=fields, _name=name, _factors=factors)

    def means(self, layers: range) -> dict[str, Floats]:
        """The vectors and tensors in these layers of voxels, by name."""
        return self._combined(self._unit.in_voxels(layers))

    def in_voxels(self, layers: range) -> Arrays:
        return _named(self.physics, self.means(layers), self._name)

    def at_nodes(self, layers: range) -> Arrays:
        return {f"{name}_{self._name}": one for name, one in self._combined(self._unit.at_nodes(layers)).items()}

    def _combined(self, arrays: Arrays) -> dict[str, Floats]:
        loads, suffix = self._unit.loads, f"_{self._unit.loads[0]}"
        names = [key.removesuffix(suffix) for key in arrays if key.endswith(suffix)]
        linear = [
            name for name in names if name in self.physics.measures.arrays or name not in self.physics.measures.names
        ]
        return {name: np.stack([arrays[f"{name}_{load}"] for load in loads], -1) @ self._factors for name in linear}


def measures_of(physics: Physics, arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each measure, from the element arrays."""
    measures = physics.measures
    return dict(zip(measures.names, measures.of(np.hstack([arrays[name] for name in measures.arrays]).T), strict=True))


def _named(physics: Physics, arrays: dict[str, Floats], load: str) -> dict[str, Floats]:
    """With the measures, except for the lengths of vectors, and by their names in a file."""
    return {f"{name}_{load}": values for name, values in (measures_of(physics, arrays) | arrays).items()}
