"""Material cards: the keyword lines of an Abaqus or CalculiX input file."""

from collections.abc import Iterable, Mapping
from itertools import batched
from typing import Literal

import numpy as np

from defect_homog.base.arrays import Floats

type Program = Literal["calculix", "abaqus"]

#: The Voigt indices of 11, 22, 33, 12, 13, 23, which is CalculiX's order, and is assumed to be Abaqus's.
_ORDER = [0, 1, 2, 5, 4, 3]
#: Eight numbers of 15 characters fit the 132 that CalculiX reads of a line.
_PER_LINE, _FORMAT = 8, ".8e"
_ENGINEERING_ORDER = ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23")
#: A tensor this close to symmetric counts as symmetric.
_ASYMMETRY = 1e-6


def stiffness_lines(stiffness: Floats) -> list[str]:
    """The *ELASTIC block of a 6 x 6 stiffness."""
    return ["*ELASTIC, TYPE=ANISOTROPIC", *_data_lines(_by_columns(stiffness[np.ix_(_ORDER, _ORDER)]))]


def engineering_lines(constants: Mapping[str, Floats]) -> list[str]:
    """The *ELASTIC block of an orthotropic solid, from its engineering constants."""
    return ["*ELASTIC, TYPE=ENGINEERING CONSTANTS", *_data_lines(np.array([constants[k] for k in _ENGINEERING_ORDER]))]


def orthotropic_lines(keyword: str, values: Floats) -> list[str]:
    """The block of a thermal expansion or a conductivity that has one value along each of the three axes."""
    return [f"*{keyword}, TYPE=ORTHO", *_data_lines(values)]


def expansion_lines(alpha: Floats, program: Program) -> list[str]:
    """The *EXPANSION block of a Voigt vector. CalculiX takes tensor shears; Abaqus is assumed to take twice those."""
    shear = {"abaqus": 1, "calculix": 0.5}[program]
    return ["*EXPANSION, TYPE=ANISO", *_data_lines(alpha[_ORDER] * np.repeat([1, shear], 3))]


def conductivity_lines(conductivity: Floats, program: Program) -> list[str]:
    """The *CONDUCTIVITY block of a matrix. CalculiX reads the diagonal first; Abaqus is assumed to read columns."""
    order = {"abaqus": [0, 1, 2, 3, 4, 5], "calculix": [0, 2, 5, 1, 3, 4]}[program]
    return ["*CONDUCTIVITY, TYPE=ANISO", *_data_lines(_by_columns(conductivity)[order])]


def with_placeholders(tensor: Floats, places: Iterable[int], size: int) -> Floats:
    """Embed a tensor at the rows and columns `places` of a larger matrix, since a card is always 3D.

    The other directions are uncoupled, and get the tensor's mean diagonal entry as a placeholder.
    """
    if np.abs(tensor - tensor.T).max() > _ASYMMETRY * np.abs(tensor).max():
        raise ValueError("the tensor is not symmetric, and a material card holds only symmetric ones")
    if np.linalg.eigvalsh(tensor).min() <= 0:
        raise ValueError("the tensor is not positive definite, so no solver would accept it")
    whole, places = np.diag(tensor).mean() * np.eye(size), list(places)
    whole[np.ix_(places, places)] = tensor
    return whole


def _by_columns(matrix: Floats) -> Floats:
    """The upper triangle: 11, 12, 22, 13, ..."""
    return matrix.T[np.tril_indices(len(matrix))]


def _data_lines(values: Floats) -> list[str]:
    return [",".join(format(value, _FORMAT) for value in line) for line in batched(values, _PER_LINE)]
