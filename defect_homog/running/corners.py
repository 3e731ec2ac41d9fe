"""Which phases and interfaces have no peak, because they touch a corner or a crack's front.

This follows from the geometry alone. So it also holds for a load that happens not to excite the singularity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from defect_homog.base.arrays import Mask
from defect_homog.engines.boundaries import Boundaries
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import mesh_at_level
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.loads import Pair
from defect_homog.results.run_data import RunData

#: Shapes are examined for corners on elements of this degree, whose normals are off by far less than the first angle,
#: in degrees. A mesh file's facets only approximate a smooth surface, so there a corner needs the second.
_SMOOTH_DEGREE, _CORNER_OF_SHAPES, _CORNER_OF_FILE = 4, 5.0, 35.0


@dataclass(frozen=True, eq=False)
class Corners:
    """An image has none of these: it gets no peaks at all."""

    data: RunData
    medium: Medium

    def regions(self, state: int, interfaces: Sequence[Pair]) -> tuple[int, ...]:
        """Those without a peak in the perfect lattice with one cell in this state."""
        if not self._by_state:
            return ()
        boundaries, singular = self._by_state[state]
        numbered = enumerate(interfaces, start=len(self.data.mesh.phase_names))
        touched = (region for region, pair in numbered if (singular & boundaries.on_interface(pair)).any())
        return (*sorted(_phases_at(boundaries, singular)), *touched)

    @cached_property
    def phases(self) -> tuple[tuple[int, ...], ...]:
        """By state. A corner that a defect makes on the cell's face reaches into its neighbour, of any state."""
        if not self._by_state:
            return ((),) * len(self.medium.rows)
        own = [_phases_at(one, singular & one.in_first_cell) for one, singular in self._by_state]
        beside = [_phases_at(one, singular & ~one.in_first_cell) for one, singular in self._by_state]
        return tuple(tuple(sorted(phases | (set().union(*beside) - beside[0]))) for phases in own)

    @cached_property
    def _by_state(self) -> list[tuple[Boundaries, Mask]]:
        """Each state's boundaries, and which of them are singular. Empty if none can be."""
        data, medium, angle = self.data, self.medium, _CORNER_OF_FILE
        if isinstance(data.mesh, VoxelMesh) or not data.facts.singular:
            return []
        if data.study.cell.background is not None:
            settings = data.study.mesh.model_copy(update={"grading": 1.0})
            mesh = mesh_at_level(data.study, settings, data.mesh, _SMOOTH_DEGREE - data.mesh.degree)
            medium, angle = Medium.of(data.study, mesh or data.mesh), _CORNER_OF_SHAPES
        every = (Boundaries.of(medium, state) for state in range(len(medium.rows)))
        return [(boundaries, boundaries.singular(angle)) for boundaries in every]


def _phases_at(boundaries: Boundaries, facets: Mask) -> set[int]:
    return set(boundaries.phases[facets, 0].tolist())
