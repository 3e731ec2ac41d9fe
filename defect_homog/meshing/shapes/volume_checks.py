"""Compare each phase's meshed volume with its exact one, and warn where the mesh misrepresents the shapes."""

import logging
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import about
from defect_homog.meshing.cell_mesh import NodalMesh, sum_by_phase
from defect_homog.meshing.folding import folded, unfold, volumes
from defect_homog.meshing.shapes.generation import CurvedMesh

log = logging.getLogger(__name__)

#: The relative error in a phase's volume above which to warn, for straight elements and for curved ones.
_POLYGON_ERROR, _CURVED_ERROR = 0.35, 0.02


def check_volumes(mesh: NodalMesh, curved_mesh: CurvedMesh, phases: Ints, parents: Ints, resolution: int) -> NodalMesh:
    """Flatten any folded elements, warn of phases whose volume is wrong, and return the repaired mesh.

    `phases` (states, n) belong to the n elements before grading, and `parents` maps the mesh's elements to those.
    """
    count, curved = len(mesh.phase_names), curved_mesh.mapping.curved_elements()
    pieces = np.isin(parents, curved)
    if not pieces.any():
        return mesh

    def by_phase(elements: Ints, amounts: Floats) -> Floats:
        return sum_by_phase(phases[:, elements], amounts, count)

    exact = by_phase(np.arange(phases.shape[1]), curved_mesh.volumes)
    exact[exact == 0] = np.inf
    bent = replace(mesh, elements=mesh.elements[pieces])
    meshed, flattened = np.abs(volumes(bent)), np.zeros(count)
    if folded(bent).any():
        with about("cell.shapes"):
            mesh = unfold(mesh)
        before, meshed = meshed, np.abs(volumes(replace(mesh, elements=bent.elements)))
        changes = np.abs(by_phase(parents[pieces], meshed - before))
        mesh, flattened = replace(mesh, flattened=float(changes.max())), (changes / exact).max(axis=0)
    errors = np.abs(by_phase(parents[pieces], meshed) - by_phase(curved, curved_mesh.volumes[curved])) / exact

    for name, error, lost in zip(mesh.phase_names, errors.max(axis=0), flattened, strict=True):
        # Below this, flattening does less harm than elements of this size and degree do anyway.
        if lost > 0.1 / resolution ** min(mesh.degree + 1, 4):
            log.warning(
                "phase '%s': curved elements in a narrow gap or a thin layer were flattened, which changed its "
                "volume by %.0e of itself; raise mesh.resolution",
                name,
                lost,
            )
        elif error > (_POLYGON_ERROR if mesh.degree == 1 else _CURVED_ERROR):
            log.warning(
                "phase '%s': its meshed volume is %.0f %% off, because the elements are too coarse for its curved "
                "boundary; raise mesh.degree or mesh.resolution",
                name,
                100 * error,
            )
    return mesh


def warn_of_closed_gaps(curved_mesh: CurvedMesh, unit: float) -> None:
    """Warn of each gap that is too narrow to mesh. `unit` converts lengths to the user's unit."""
    for gap, *point in curved_mesh.closed * unit:
        place = ", ".join(f"{x:.4g}" for x in point)
        log.warning(
            "the gap or overlap of %.0e at (%s) is too narrow to mesh, so the shapes are taken to touch there",
            gap,
            place,
        )
