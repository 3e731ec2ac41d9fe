"""What Gmsh is asked to mesh, in plain types that its process can load quickly."""

from types import SimpleNamespace
from typing import NamedTuple

from defect_homog.base.arrays import Floats
from defect_homog.material.lattices import UnitCell


class SizeField(NamedTuple):
    """A local refinement: elements at x are no larger than sqrt(size^2 + |growth (x - centre)|^2)."""

    centre: Floats  #: (d,)
    size: float
    growth: Floats  #: (d, d)


class Contents(NamedTuple):
    """What one mesh of the cell conforms to."""

    shapes: tuple[tuple[int, Floats], ...]  #: an index into `MeshRequest.shapes`, and the offset of a periodic image
    cracks: tuple[SimpleNamespace, ...]
    size_fields: tuple[SizeField, ...]
    embedded_edges: tuple[Floats, ...]  #: the ends (2, d) of segments that are to be edges of the mesh


class MeshRequest(NamedTuple):
    """Size fields and embedded edges are in `unit`, and everything else is in the user's unit of length."""

    cell: UnitCell
    unit: float  #: the length of the longest lattice vector
    shapes: tuple[SimpleNamespace, ...]
    groups: tuple[Contents, ...]  #: one for each group of states that share a mesh
    resolution: int  #: the number of elements along the longest lattice vector
    per_turn: int  #: the fewest elements per full turn of a curve, however small it is
    variant: int  #: the attempt's number, which moves the seams of round shapes and picks Gmsh's algorithm
    magnification: float  #: OpenCASCADE's tolerances are absolute, so a cell with narrow gaps is drawn larger
