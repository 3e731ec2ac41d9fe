"""The [mesh] table, and the limit on the size of a cell mesh."""

from typing import Annotated

from pydantic import Field

from defect_homog.base.errors import InputError
from defect_homog.base.machine import format_bytes, memory_at_hand
from defect_homog.base.model import Model, Real, Whole

DEFAULT_RESOLUTION = 10
MAX_RESOLUTION, MAX_DEGREE, MAX_GRADING = 100_000, 5, 1e6
MAX_NODES = 200_000_000
#: The peak memory per node while a cell is meshed and checked, by dimension.
_BYTES_PER_NODE = {1: 1000, 2: 2000, 3: 3000}


class Mesh(Model):
    """How finely the unit cell is meshed.

    Shapes default to resolution 10 and degree 1, an image to one linear element per voxel, and a mesh file
    to its own elements and their order.

    Args:
        resolution: The number of element edges along the cell's longest side.
        degree: The polynomial degree of the elements, from 1 to 5.
        grading: How many times smaller the elements are at corners and crack tips.
        estimate_error: Whether to estimate the mesh error from other meshes. By default, wherever that is affordable.

    Example:
        >>> mesh = dh.Mesh(resolution=8, degree=3)
    """

    resolution: Annotated[Whole, Field(ge=1, le=MAX_RESOLUTION)] | None = None
    degree: Annotated[Whole, Field(ge=1, le=MAX_DEGREE)] | None = None
    grading: Annotated[Real, Field(ge=1, le=MAX_GRADING)] = 1.0
    estimate_error: bool | None = None


def check_size(nodes: float, d: int) -> None:
    """Refuse a cell mesh that is too large, before it is made."""
    needed, memory = nodes * _BYTES_PER_NODE[d], memory_at_hand().process
    if nodes > MAX_NODES or needed > memory:
        raise InputError(
            f"mesh.resolution: the cell would have about {nodes:.2g} nodes and need {format_bytes(needed)}, "
            f"where {format_bytes(memory)} are at hand and the limit is {MAX_NODES:.0e} nodes; "
            "lower the resolution or the degree, or use a coarser image"
        )
