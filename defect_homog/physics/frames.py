"""The *frame*: the axes 1, 2 and 3 in which a study's phases and loads are given, and its constants are reported.

By default they are the cell's x, y and z. A 2D elastic cell is a section across fibres that run along z, so the frame
"lamina" has 1 = z, 2 = x and 3 = y. A frame only renumbers the rows of a tensor. Solves are always in the cell's axes.
"""

from typing import Annotated, Literal

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.base.model import ANY_CASE
from defect_homog.physics.phases import Law
from defect_homog.physics.protocol import Physics
from defect_homog.physics.voigt import PAIRS

Frame = Annotated[Literal["lamina"], ANY_CASE]

LAMINA_AXES = "1 = z (the fibres), 2 = x, 3 = y"
#: The cell's Voigt indices of the lamina's 11, 22, 33, 23, 13 and 12.
_LAMINA_ROWS = (2, 0, 1, 5, 3, 4)


def is_section(physics: Physics, d: int) -> bool:
    """Whether a cell of d dimensions is a section across fibres that run along z, with a tensor for all three axes."""
    return d == 2 and len(physics.axes(d)) == len(_LAMINA_ROWS)


def frame_rows(frame: Frame | None, size: int) -> Ints:
    """For each row of a tensor in the frame, the row that it is in the cell's axes."""
    return np.array(_LAMINA_ROWS) if frame else np.arange(size)


def component_names(frame: Frame | None, physics: Physics, d: int) -> list[str]:
    """The names of the components of a stress or a flux in the frame, such as "xx", or in a lamina "11 (zz)"."""
    names = [physics.load_names(d)[row] for row in frame_rows(frame, len(physics.axes(d)))]
    return [f"{i + 1}{j + 1} ({name})" for (i, j), name in zip(PAIRS, names, strict=True)] if frame else names


def in_cell_axes(law: Law, frame: Frame) -> Law:
    """A law that is given in the frame, in the cell's axes."""
    rows = np.argsort(frame_rows(frame, law.moduli.shape[-1]))
    return Law(law.moduli[:, *np.ix_(rows, rows)], None if law.eigenstrain is None else law.eigenstrain[:, rows])
