"""Names for the arrays that pass between packages. Docstrings give their shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Complexes = NDArray[np.complexfloating[Any, Any]]
type Ints = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]


def symmetric_part(matrices: Floats) -> Floats:
    """(M + M') / 2 over the last two axes."""
    return (matrices + matrices.mT) / 2
