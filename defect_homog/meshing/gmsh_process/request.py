"""What Gmsh is asked for, in plain types that its process can load quickly."""

from types import SimpleNamespace
from typing import NamedTuple

from defect_homog.base.arrays import Floats


class SizeField(NamedTuple):
    """Elements at x are no larger than the hypotenuse of `size` and |growth (x - centre)|."""

    centre: Floats  #: (d,)
    size: float
    growth: Floats  #: (d, d)


class MeshRequest(NamedTuple):
    """The lattice and the shapes are in the user's unit of length; spots and rungs are in `unit`."""

    lattice: Floats
    unit: float  #: the cell's longest side
    shapes: tuple[SimpleNamespace, ...]
    images: tuple[tuple[int, Floats], ...]  #: which shape to cut along, and where to move it first
    resolution: int
    per_turn: int  #: the fewest elements per full turn of a curve, however small it is
    variant: int  #: the same geometry with its seams elsewhere, meshed by another algorithm
    magnification: float  #: OpenCASCADE's tolerances are absolute, so a cell with narrow gaps is drawn larger
    size_fields: tuple[SizeField, ...]
    embedded_edges: tuple[Floats, ...]  #: the ends (2, d) of segments that are to be edges of the mesh
