"""Rotate the moduli of each anisotropic phase by the orientation that the mesh or image gives each element."""

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.material.composite import Material
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.orientations import IN_PLANE
from defect_homog.meshing.topology import unique_rows
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.phases import has_own_axes
from defect_homog.physics.rotations import rotation_about

#: Moduli that a rotation changes by less than the first of these fractions are isotropic. The second allows for
#: transversely isotropic constants that were rounded.
_ISOTROPIC, _ROUNDED = 1e-12, 1e-2
#: The angle in degrees by which isotropy is tested. No crystal is symmetric under this rotation.
_ANY_ANGLE = np.array([37.0])


def with_turned_moduli(table: Floats, rows: Ints, material: Material, mesh: CellMesh) -> tuple[Floats, Ints]:
    """A Medium's `table` and `rows`, with a new row for each orientation in which anisotropic moduli occur."""
    orientations, physics = mesh.orientations, PHYSICS[material.physics]
    assert orientations is not None
    # A 1D or 2D cell may have 3D moduli, so d is the dimension of the moduli.
    size = len(physics.axes(mesh.dimension))
    d = next(d for d in range(mesh.dimension, 4) if physics.strain(d).any(axis=(1, 2)).all())
    kinematics = Kinematics(np.pad(physics.strain(d), [(0, table.shape[-1] - size), (0, 0), (0, 0)]))

    def changes_about(axis: int) -> Floats:
        """(rows,): relative to the diagonal, how much a rotation changes the moduli."""
        roots = np.sqrt(np.einsum("rqii->rqi", table)).clip(min=np.finfo(float).tiny ** 0.25)
        change = _turned(table, rotation_about(axis, _ANY_ANGLE), kinematics) - table
        return np.abs(change / roots[..., None] / roots[..., None, :]).max(axis=(1, 2, 3))

    about_1, about_3 = (changes_about(axis) if d > 2 - axis // 2 else np.zeros(len(table)) for axis in (0, 2))
    follows = np.array([not has_own_axes(material.phases[name]) for name in mesh.phase_names])
    chosen = follows[mesh.phases] & (np.maximum(about_1, about_3) > _ISOTROPIC)[rows]
    if not chosen.any():
        return table, rows
    pairs = np.column_stack([rows[chosen], mesh.per_element(orientations.indices)[chosen]])
    first, numbers = unique_rows(pairs)
    (old, frames), phases = pairs[first].T, mesh.phases[chosen][first]

    def check(wrong: Mask, problem: str) -> None:
        if wrong.any():
            raise InputError(f"phases.{mesh.phase_names[phases[wrong.argmax()]]}: {problem}")

    known, rotations = orientations.known_axes[frames], orientations.rotations[frames]
    check(
        known == 0,
        "is anisotropic, and in places has no orientation; complete the file's, or give the phase its own axes",
    )
    check(
        (known == 1) & (about_1[old] > _ROUNDED),
        "differs along its axes 2 and 3, and the orientations give only axis 1; give two axes or a quaternion",
    )
    check(
        (np.abs(rotations[:, 2, :2]).max(axis=1) > IN_PLANE) & (d < 3),
        "is given only in the x-y plane, so the axes 1 and 2 of its orientations should lie in that plane",
    )
    turned = _turned(table[old], rotations, kinematics)
    rows = rows.astype(np.promote_types(rows.dtype, np.min_scalar_type(len(table) + len(turned))))
    rows[chosen] = len(table) + numbers
    return np.concatenate([table, symmetric_part(turned) if np.array_equal(table, table.mT) else turned]), rows


def _turned(moduli: Floats, rotations: Floats, kinematics: Kinematics) -> Floats:
    """Moduli (n, points, loads, loads) in the cell's axes, from those along the columns of `rotations` (n, 3, 3)."""
    _, c, d = kinematics.operator.shape
    space = rotations[:, :d, :d]
    components = space if c > 1 else np.ones((len(space), 1, 1))
    gradients = kinematics.imposed(np.eye(d))
    loads = np.einsum("aij,nki,lkb,nlj->nab", kinematics.operator, components, gradients, space, optimize=True)
    loads = (loads + np.diag(kinematics.generalized))[:, None]
    return loads.mT @ moduli @ loads
