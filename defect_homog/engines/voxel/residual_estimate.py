"""Estimate by how much halving the voxels would lower the tensor, without solving on the finer grid.

A solution is interpolated to that grid, where it leaves a residual r. One step of Jacobi's method would lower its
energy by about r' D^-1 r, for the diagonal D of the finer stiffness matrix. The solution is already right on the scale
of a voxel, so that step does nearly all that a solve would, whatever the contrast (Bank and Smith, 1993).
"""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.voxel.element import AXES, MODES, energy_matrices, imposed_modes
from defect_homog.engines.voxel.grid import Grid, WindowGrid
from defect_homog.engines.voxel.iteration import Operators
from defect_homog.engines.voxel.slab import BATCH, Slab
from defect_homog.engines.voxel.stencil import Stencil
from defect_homog.physics.kinematics import Kinematics

#: The finer grid is made for at least this many planes at a time, so that its overlaps cost little.
_LEAST_PLANES = 6
#: Where voxels or moduli are elongated by more than this ratio, Jacobi's step falls short in proportion.
_HARMLESS_ASPECT = 2.0


def energy_drop(
    grid: Grid, operators: Operators, kinematics: Kinematics, moduli: Floats, labels: Ints, fields: Mapping[int, Floats]
) -> Floats:
    """(loads, loads), per unit volume, from the correctors by load. `labels` are as for `Stencil.apply`. Collective."""
    slab, precision, c, d = operators.slab, operators.precision, kinematics.components, grid.mesh.dimension
    matrices, loads = energy_matrices(moduli, kinematics, grid.edges / 2), list(fields)
    imposed: Floats = imposed_modes(kinematics, grid.edges / 2).astype(precision)
    diagonals = _diagonals(matrices, c, d)
    axes = [axis + (axis > 0) for axis in AXES[d]]  # of a field, whose components come second
    component_signs, load_signs = grid.signs(kinematics)
    drop, step = np.zeros((len(loads),) * 2), max(_LEAST_PLANES, BATCH // fields[loads[0]][0].size)
    for first in range(0, len(slab.own), step):
        # The stencil takes these planes to be periodic, so the forces on the first and the last are dropped.
        fine_labels = labels[first : first + step + 1]
        for axis in AXES[d]:
            fine_labels = fine_labels.repeat(2, axis)
        fine_labels = np.concatenate([fine_labels, fine_labels[-1:]])
        fine = Slab((len(fine_labels) - 1, fine_labels.shape[1], fine_labels.shape[2]), c, MPI.COMM_SELF)
        stencil, forces = Stencil(matrices, fine, precision), fine.zeros(precision)
        diagonal = np.stack([one.astype(precision)[fine_labels[:-1]] for one in diagonals.T], axis=1)
        for axis in axes:
            diagonal += np.roll(diagonal, 1, axis)
        weights = np.divide(1, np.sqrt(diagonal[2:]), out=np.zeros_like(diagonal[2:]), where=diagonal[2:] > 0)
        residuals = np.empty((len(loads), *weights.shape), precision)
        for load, residual in zip(loads, residuals, strict=True):
            field = _interpolated(fields[load][first : first + step + 2].astype(precision), axes)
            stencil.apply(fine_labels, field, forces, imposed[load])
            np.multiply(forces[1:-1], weights, out=residual)
            if isinstance(grid, WindowGrid):
                _remove_reactions(residual, component_signs * load_signs[load] < 0, slab.own[first], grid)
        drop += (rows := residuals.reshape(len(loads), -1)) @ rows.T
    whole = np.zeros((kinematics.loads,) * 2)
    whole[np.ix_(loads, loads)] = slab.total(drop) / (2**d * grid.voxel_count)
    return whole * (load_signs[:, None] == load_signs).all(axis=2)


def _diagonals(matrices: Floats, c: int, d: int) -> Floats:
    """(labels, c): what a voxel adds to D at each of its corners, on average. It is 0 for the last label, of pores."""
    by_mode = np.einsum("pii->pi", matrices)[:, : c * MODES].reshape(-1, c, MODES)
    along_axes = by_mode[:, :, [(4 >> axis) - 1 for axis in AXES[d]]].sum(axis=1)
    shortfall = np.maximum(np.sqrt(along_axes.max(axis=1) / along_axes.min(axis=1)) / _HARMLESS_ASPECT, 1)
    coinciding_corners = 2 ** (3 - d)
    return np.pad(coinciding_corners**2 * by_mode.sum(axis=2) / shortfall[:, None], [(0, 1), (0, 0)])


def _interpolated(field: Floats, axes: list[int]) -> Floats:
    """A periodic field with a further node midway after each node, along these axes."""
    for axis in reversed(axes):
        pairs = np.stack([field, (field + np.roll(field, -1, axis)) / 2], axis=axis + 1)
        field = pairs.reshape(*field.shape[:axis], -1, *field.shape[axis + 1 :])
    return field


def _remove_reactions(residual: Floats, is_odd: Floats, first: int, grid: Grid) -> None:
    """A component that `is_odd` (c, 3) along an axis is held at 0 on those faces of a mirrored image's window."""
    for component, axis in np.argwhere(is_odd):
        planes = np.moveaxis(residual[:, component], axis, 0)
        nodes = np.arange(len(planes)) + (0 if axis else 2 * first)
        planes[(nodes == 0) | (nodes == 2 * grid.shape[axis] - 2)] = 0
