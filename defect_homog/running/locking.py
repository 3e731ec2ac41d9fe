"""The mesh settings for nearly incompressible phases, which lock elements of a low degree."""

import numpy as np

from defect_homog.base.arrays import symmetric_part
from defect_homog.engines.medium import Medium
from defect_homog.meshing.settings import Mesh
from defect_homog.study.schema import Study

#: From this degree on, triangles do not lock (Scott and Vogelius, 1985), and tetrahedra hardly do.
LOCKING_FREE_DEGREE = 4
#: A phase is nearly incompressible if its bulk modulus exceeds its least modulus by this factor, as at nu > 0.475.
_INCOMPRESSIBLE = 20
#: By dimension: the default resolution of shapes at that degree, and the most nodes that a higher degree may bring.
_RESOLUTION, _MAX_NODES = {2: 4, 3: 2}, {2: 100_000, 3: 30_000}


def may_lock(medium: Medium) -> bool:
    """Whether a phase resists a change of volume far more than any other strain. Layers and scalars never lock."""
    kinematics, d = medium.kinematics, medium.mesh.dimension
    if d == 1 or kinematics.components < d:
        return False
    free = ~kinematics.generalized
    dilatation = np.einsum("aii->a", kinematics.operator[free, :d])
    moduli = symmetric_part(medium.table[~medium.pores][..., *np.ix_(free, free)])
    bulk = 1 / (np.linalg.inv(moduli) @ dilatation @ dilatation)
    return bool((bulk > _INCOMPRESSIBLE * np.linalg.eigvalsh(moduli)[..., 0]).any())


def locking_notices(medium: Medium) -> list[str]:
    """A warning if the default degree had to stay so low that it locks."""
    if medium.mesh.degree >= LOCKING_FREE_DEGREE - 1 or not may_lock(medium):
        return []
    return [
        f"mesh.degree: a nearly incompressible phase may lock elements of degree {medium.mesh.degree}, and make the "
        f"material far too stiff. The mesh is too large for a higher degree by default; set {LOCKING_FREE_DEGREE}, "
        "on a coarser mesh if need be"
    ]


def settings_against_locking(study: Study, medium: Medium) -> Mesh:
    """The settings for a study that leaves the degree open, given its medium at the default degree.

    A mesh that is too large for LOCKING_FREE_DEGREE gets the highest degree that it can afford.
    """
    mesh, settings, d = medium.mesh, study.mesh, medium.mesh.dimension
    if not may_lock(medium):
        return settings
    if study.cell.background is not None and settings.resolution is None:
        return settings.model_copy(update={"degree": LOCKING_FREE_DEGREE, "resolution": _RESOLUTION[d]})
    degree = min(int(mesh.degree * (_MAX_NODES[d] / mesh.master_count) ** (1 / d)), LOCKING_FREE_DEGREE)
    return settings.model_copy(update={"degree": degree}) if degree > mesh.degree else settings
