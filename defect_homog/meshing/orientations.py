"""The material axes of each element or voxel, from an array of directions or of quaternions."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.topology import unique_rows
from defect_homog.physics.rotations import rotation_of_axes, rotation_of_quaternion

log = logging.getLogger(__name__)

#: The value of `cell.orientation` that leaves a file's orientations out.
NO_ORIENTATION = "none"
#: The possible counts of numbers in an orientation: a 2D or 3D direction, a quaternion, or two or three directions.
COMPONENTS = (2, 3, 4, 6, 9)
_LIKELY_NAME = re.compile("orient|fib(er|re)|direction|tangent|ax[ie]s|euler|quat|frame|rotation", re.IGNORECASE)
#: A direction lies in the plane of a 2D cell if its component along z is below this.
IN_PLANE = 1e-6


@dataclass(frozen=True, eq=False)
class Orientations:
    """The distinct sets of axes in a cell, and where each applies."""

    rotations: Floats  #: (n, 3, 3), whose columns are the axes 1, 2 and 3
    known_axes: Ints  #: (n,): how many axes are given: 3, or only the first, or 0 where there is none
    indices: Ints  #: (states, ...): for each element or voxel, its index into those two arrays

    @classmethod
    def of(cls, arrays: Sequence[Floats | None], name: str | None, d: int) -> Self | None:
        """Collect each state's array (..., components), or return None if there is none.

        Zeros and NaN mean no axes. `name` is the array's name in the file.
        """
        if len({None if array is None else array.shape for array in arrays}) > 1:
            raise InputError("defects: their files and the cell's should all give orientations, and in the same form")
        if arrays[0] is None or name is None:
            return None
        values = np.array(arrays)
        count = values.shape[-1]
        if count not in COMPONENTS or (count == 3 and "euler" in name.lower()):
            raise InputError(
                f"cell.orientation: '{name}' should have 3 numbers for axis 1, 6 or 9 for two or three axes, or 4 "
                f"for a quaternion, and has {count}" + (" Euler angles; convert them" if count == 3 else "")
            )
        rows = values.reshape(-1, count)
        first, indices = unique_rows(rows := np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0))
        given = rows[first].any(axis=1)
        rotations, known = np.tile(np.eye(3), (len(first), 1, 1)), np.zeros(len(first), dtype=np.uint8)
        try:
            rotations[given], known[given] = _rotations(rows[first[given]].astype(float), d)
        except ValueError as error:
            raise InputError(f"cell.orientation: in '{name}', {error}") from None
        return cls(rotations, known, indices.astype(np.min_scalar_type(len(first))).reshape(values.shape[:-1]))


def _rotations(rows: Floats, d: int) -> tuple[Floats, Ints | int]:
    """The rotations, and how many of their axes are known. In a 2D cell, a direction in the plane has z as axis 3."""
    if rows.shape[1] == 4:
        return rotation_of_quaternion(rows), 3
    if rows.shape[1] > 4:
        return rotation_of_axes(rows.reshape(-1, rows.shape[1] // 3, 3)), 3
    rows = np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])
    rotations = rotation_of_axes(rows[:, None])
    flat = (np.abs(rotations[:, 2, 0]) < IN_PLANE) & (d < 3)
    rotations[flat] = rotation_of_axes(np.stack([rows, np.cross([0, 0, 1], rows)], axis=1)[flat])
    return rotations, np.where(flat, 3, 1)


def warn_of_unused(components: Mapping[str, int], unit_vectors: tuple[str, ...] = ()) -> None:
    """Warn if a file has an array that looks like orientations, though the study does not use it.

    `components` gives each array's number of components, and `unit_vectors` names the arrays that hold unit vectors.
    """
    likely = (name for name in components if _LIKELY_NAME.search(name) or name in unit_vectors)
    names = [name for name in likely if components[name] in COMPONENTS]
    names.sort(key=lambda name: "orient" not in name.lower())
    if names:
        log.warning(
            "the file's array '%s' looks like orientations and is not used, so each phase has the same axes "
            'everywhere; set cell.orientation = "%s" to use it, or "%s" to leave it out',
            names[0],
            names[0],
            NO_ORIENTATION,
        )
