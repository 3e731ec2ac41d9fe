"""Solve -div(A(x / eps) grad u) = f and its homogenized form -div(A* grad u0) = f, and compare the solutions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats, Ints, real_array
from defect_homog.base.errors import InputError
from defect_homog.engines.fem.solver.engine import FemEngine
from defect_homog.engines.medium import Medium
from defect_homog.engines.two_scale import TwoScale
from defect_homog.meshing.integration import Integrator
from defect_homog.meshing.tiling import Tiling
from defect_homog.methods.engine import Boundary

type Source = float | Callable[[Floats], ArrayLike]


def solve_two_scale(
    medium: Medium, states: Ints, source: Source, engine_for: Callable[[Medium, Boundary], FemEngine]
) -> TwoScale:
    """Solve on a box of the cell's shape, filled with N^d cells shrunk by eps = 1 / N, with u = 0 on its boundary.

    All three solutions live on the fine mesh. They are computed on the supercell, where a cell has unit
    volume, so the source there is f times the square of a shrunk cell's length.
    """
    mesh, N = medium.mesh, len(states)
    if medium.kinematics.components > 1:
        raise InputError(
            f"physics: solve_two_scale takes one scalar equation, so a conductivity and not a {medium.physics.noun}"
        )
    if medium.pores.any():
        raise InputError("phases: a source inside a pore has nowhere to flow; give the pore a small conductivity")
    if not mesh.fills_cell:
        raise InputError("cell.mesh: solve_two_scale needs a mesh that fills the cell, and this one has holes")
    if any(len(jumps.facets) for jumps in medium.jumps):
        raise InputError("cell: solve_two_scale takes no imperfect interfaces or cracks")
    cell = engine_for(medium, "periodic").fields(states)
    integrator = Integrator(Tiling(medium.dofmap, states), 2 * mesh.degree)
    points, length = mesh.origin + (cell.points - mesh.origin) / N, mesh.length / N
    f = real_array(source(points.T.copy()) if callable(source) else source, "source")
    if f.shape not in ((), (len(points),)) or not np.isfinite(f).all() or not f.any():
        raise InputError("source: should be a finite number other than 0, or map x of shape (d, n) to n such numbers")
    load = np.zeros(integrator.tiling.id_count)
    load[integrator.ids] = (
        integrator.tested(integrator.values(np.broadcast_to(f, len(points)))) * length**2 / medium.scale
    )

    everywhere = np.broadcast_to(cell.tensor / medium.scale, medium.table.shape)
    uniform = replace(medium, table=everywhere)
    resolved, homogenized = (
        engine_for(one, "dirichlet").response(states, load)[integrator.ids] for one in (medium, uniform)
    )

    # grad u0 jumps between elements, so it is averaged to the nodes to keep the rebuilt solution in H1.
    means, touching = integrator.element_means(integrator.gradients(homogenized)), integrator.elements.ravel()
    volumes = np.repeat(cell.volumes, integrator.elements.shape[1])
    slopes = (
        np.stack(
            [np.bincount(touching, volumes * np.repeat(mean, integrator.elements.shape[1])) for mean in means.T], axis=1
        )
        / np.bincount(touching, volumes)[:, None]
    )
    rebuilt = homogenized + np.vecdot(cell.correctors / mesh.length, slopes)

    def l2(u: Floats) -> float:
        return integrator.integral(integrator.values(u) ** 2) ** 0.5

    def h1(u: Floats) -> float:
        return integrator.integral((integrator.gradients(u) ** 2).sum(axis=-1)) ** 0.5

    return TwoScale(
        eps=1 / N,
        tensor=cell.tensor,
        points=points,
        resolved=resolved,
        homogenized=homogenized,
        rebuilt=rebuilt,
        l2_error_homogenized=l2(homogenized - resolved) / l2(resolved),
        h1_error_homogenized=h1(homogenized - resolved) / h1(resolved),
        l2_error_rebuilt=l2(rebuilt - resolved) / l2(resolved),
        h1_error_rebuilt=h1(rebuilt - resolved) / h1(resolved),
    )
