"""Type aliases for NumPy arrays, and two small array functions. Docstrings elsewhere give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from defect_homog.base.errors import InputError

type Floats = NDArray[np.floating[Any]]
type Complexes = NDArray[np.complexfloating[Any, Any]]
type Ints = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]


def symmetric_part(matrices: Floats) -> Floats:
    """(M + M') / 2 over the last two axes."""
    return (matrices + matrices.mT) / 2


def real_array(values: ArrayLike, name: str = "") -> Floats:
    """A user's values as floats. NumPy's own cast would drop an imaginary part; this one refuses it."""
    array = np.asarray(values)
    if array.dtype.kind in "cO":
        array = array.astype(complex)
        if np.nan_to_num(array.imag).any():
            raise InputError(f"{name}{': ' * bool(name)}has an imaginary part, and only real values are supported")
    return array.real.astype(float, copy=False)
