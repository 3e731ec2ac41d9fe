"""Correctors, gradients and fluxes on a supercell's mesh, and their file for ParaView."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from defect_homog.arrays import Floats, Ints
from defect_homog.errors import InputError
from defect_homog.meshing.elements import linear_pieces
from defect_homog.output_files import check_writable, replacing

#: meshio's name for each cell type, and VTK's order of Basix's vertices.
_VTK = {
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


@dataclass(frozen=True, eq=False)
class Fields:
    """The last axis is the load e_i. Lengths are in the user's unit; values per element are its means."""

    tensor: Floats  #: (d, d), the mean flux
    cell_type: str
    degree: int
    points: Floats  #: (nodes, d)
    elements: Ints  #: (elements, nodes per element), in Basix's order
    volumes: Floats  #: (elements,)
    states: Ints  #: (elements,), of the cell that holds the element
    conductivity: Floats  #: (elements, d, d)
    correctors: Floats  #: (nodes, d): w_i
    gradients: Floats  #: (elements, d, d): grad w_i + e_i
    fluxes: Floats  #: (elements, d, d): A (grad w_i + e_i)

    def write(self, path: str | PathLike[str]) -> None:
        """A .vtu file. An element of higher degree becomes linear pieces between its nodes."""
        import meshio

        path = Path(path)
        if path.suffix.lower() != ".vtu":
            raise InputError(f"cannot write {path}: fields are written as .vtu")
        check_writable(path)
        name, order = _VTK[self.cell_type]
        pieces, d = linear_pieces(self.cell_type, self.degree), len(self.tensor)
        padded = [(0, 0), (0, 3 - d)]
        per_element = {
            "state": self.states,
            "conductivity": np.pad(self.conductivity, [*padded, padded[1]]).reshape(-1, 9),
        }
        for i, axis in enumerate("xyz"[:d]):
            per_element[f"gradient_{axis}"] = np.pad(self.gradients[..., i], padded)
            per_element[f"flux_{axis}"] = np.pad(self.fluxes[..., i], padded)
        grid = meshio.Mesh(
            np.pad(self.points, padded),
            [(name, self.elements[:, pieces[:, order]].reshape(-1, len(order)))],
            point_data={f"corrector_{axis}": self.correctors[:, i] for i, axis in enumerate("xyz"[:d])},
            cell_data={key: [np.repeat(values, len(pieces), axis=0)] for key, values in per_element.items()},
        )
        with replacing(path) as temporary:
            grid.write(temporary, file_format="vtu")
