"""What Gmsh is asked to mesh, in plain types that its process can load quickly."""

from types import SimpleNamespace
from typing import NamedTuple

from defect_homog.base.arrays import Floats
from defect_homog.material.lattices import UnitCell


class SizeField(NamedTuple):
    """Elements at x are no larger than the hypotenuse of `size` and |growth (x - centre)|."""

    centre: Floats  #: (d,)
    size: float
    growth: Floats  #: (d, d)


class Contents(NamedTuple):
    """What one mesh of the cell conforms to."""

    shapes: tuple[tuple[int, Floats], ...]  #: a place in `MeshRequest.shapes`, and the offset of this image of it
    cracks: tuple[SimpleNamespace, ...]
    size_fields: tuple[SizeField, ...]
    embedded_edges: tuple[Floats, ...]  #: the ends (2, d) of segments that are to be edges of the mesh


class MeshRequest(NamedTuple):
    """Size fields and embedded edges are in `unit`, and everything else is in the user's unit of length."""

    cell: UnitCell
    unit: float  #: the length of the longest lattice vector
    shapes: tuple[SimpleNamespace, ...]
    groups: tuple[Contents, ...]  #: one for each mesh
    resolution: int
    per_turn: int  #: the fewest elements per full turn of a curve, however small it is
    variant: int  #: each gives the same geometry with its seams elsewhere, meshed by another algorithm
    magnification: float  #: OpenCASCADE's tolerances are absolute, so a cell with narrow gaps is drawn larger
