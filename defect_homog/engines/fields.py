"""Correctors, strains and stresses on a supercell's mesh, and their file for ParaView."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.display import Drawn
from defect_homog.base.errors import InputError
from defect_homog.engines.vtk_xml import Arrays, write_vtk
from defect_homog.meshing.integration import upright_pieces
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.protocol import Physics

#: For each cell type, VTK's type number and the permutation from Basix's order of vertices to VTK's.
_VTK = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}


@dataclass(frozen=True, eq=False, repr=False)
class Fields(Drawn):
    """What `solve_fields` returns: the correctors, gradients and fluxes (or strains and stresses) on a supercell.

    The last axis is the load: each unit mean gradient or strain e_i, and then a unit rise in temperature if the phases
    have thermal expansion. `size` is the number of strain components, in Voigt order if elastic. Lengths are in the
    user's unit. A value on an element is the mean over it.

    Example:
        >>> fields = dh.solve_fields(material)
        >>> flux_under_x = fields.fluxes[..., 0]
        >>> fields.write("cell.vtu")
    """

    tensor: Floats  #: (size, size), the mean flux or stress
    cell_type: str
    degree: int
    points: Floats  #: (nodes, d)
    elements: Ints  #: (elements, nodes per element), in Basix's order
    volumes: Floats  #: (elements,)
    states: Ints  #: (elements,), of the cell that holds the element
    conductivity: Floats  #: (elements, size, size): the moduli, so the stiffness of an elastic material
    correctors: Floats  #: w_i: (nodes, loads), or (nodes, components, loads) of a displacement
    gradients: Floats  #: (elements, size, loads): grad w_i + e_i, or the total strain
    fluxes: Floats  #: (elements, size, loads): A (grad w_i + e_i), or the stress
    physics: Physics = PHYSICS["conduction"]

    @property
    def loads(self) -> tuple[str, ...]:
        """The name of each load, which is the suffix of its arrays' names in the file."""
        return self.physics.load_names(self.points.shape[1])[: self.fluxes.shape[2]]

    @property
    def point_data(self) -> dict[str, Floats]:
        """The arrays on the nodes, by their names in the file."""
        correctors = self.correctors.reshape(len(self.points), -1, len(self.loads))
        centred = self.points - (self.points.min(axis=0) + self.points.max(axis=0)) / 2
        imposed = Kinematics(self.physics.strain(self.points.shape[1])).imposed(centred)
        imposed = np.pad(imposed, [(0, 0), (0, 0), (0, len(self.loads) - len(self.tensor))])
        return {
            f"{name}_{load}": values
            for i, load in enumerate(self.loads)
            for name, values in self.physics.nodal_arrays(correctors[..., i], imposed[..., i]).items()
        }

    @property
    def cell_data(self) -> dict[str, Floats | Ints]:
        """The arrays on the elements, by their names in the file."""
        return self._cell_data(self.gradients, self.fluxes)

    def write(self, path: str | PathLike[str]) -> None:
        """Write a .vtu file. An element of higher degree is split into linear pieces between its nodes."""
        path = Path(path)
        if path.suffix.lower() != ".vtu":
            raise InputError(f"cannot write {path}: fields are written as .vtu")
        pieces, drawn = upright_pieces(self.cell_type, self.degree, self.points, self.elements)
        per_element = self._cell_data(
            *(_conserved(means, self.volumes, drawn) for means in (self.gradients, self.fluxes))
        )
        write_elements(path, self.cell_type, self.points, pieces, self.point_data, per_element)

    def _cell_data(self, strains: Floats, stresses: Floats) -> dict[str, Floats | Ints]:
        by_load = {
            f"{name}_{load}": values
            for i, load in enumerate(self.loads)
            for name, values in self.physics.element_arrays(strains[..., i], stresses[..., i]).items()
        }
        return {"state": self.states, **self.physics.moduli_arrays(self.conductivity), **by_load}


def write_elements(
    path: Path, cell_type: str, points: Floats, pieces: Ints, on_points: Arrays, on_elements: Arrays
) -> None:
    """A .vtu file of elements that are cut into linear pieces (elements, pieces, vertices)."""
    (number, order), count = _VTK[cell_type], len(pieces) * pieces.shape[1]
    cells = {
        "connectivity": pieces[..., order].ravel(),
        "offsets": len(order) * np.arange(1, count + 1),
        "types": np.full(count, number, np.uint8),
    }
    sections: dict[str, Arrays] = {
        "Points": {"Points": np.pad(points, [(0, 0), (0, 3 - points.shape[1])])},
        "Cells": cells,
        "PointData": on_points,
        "CellData": {name: np.repeat(values, pieces.shape[1], axis=0) for name, values in on_elements.items()},
    }
    sizes = {"NumberOfPoints": len(points), "NumberOfCells": count}
    write_vtk(path, "UnstructuredGrid", {}, sizes, [(name, 0, [arrays]) for name, arrays in sections.items()])


def _conserved(means: Floats, volumes: Floats, drawn: Floats) -> Floats:
    """Adjust element means (elements, size, loads), so that their integral over the `drawn` volumes is the true one.

    Drawing a curved element as straight pieces moves a little volume to its neighbour. The resulting change of the
    integral is returned to those elements in proportion to their values, so uniform fields and pores stay unchanged.
    """
    moved = volumes - drawn
    shares: Floats = np.abs(moved)[:, None] * np.linalg.norm(means, axis=1)
    shares = shares / np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
    return means + np.tensordot(moved, means, 1) * (shares / drawn[:, None])[:, None]
