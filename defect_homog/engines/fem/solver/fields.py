"""The solution of one supercell, gathered on its whole mesh."""

import numpy as np

from defect_homog.arrays import Ints
from defect_homog.engines.fem.solver.engine import FemEngine
from defect_homog.engines.fields import Fields
from defect_homog.meshing.integration import Integrator


def solve_fields(engine: FemEngine, states: Ints) -> Fields:
    """Collective on the engine's communicator."""
    medium, mesh, N = engine.medium, engine.medium.mesh, len(states)
    try:
        solution = engine.solve(states)
        space = engine.supercell(N).space
        correctors = space.collect(solution.fields - space.imposed)[..., 0]
    finally:
        engine.release()
    at = Integrator(mesh, N, medium.quadrature_degree)
    correctors = correctors[:, at.ids]
    if engine.boundary != "dirichlet":
        correctors -= np.array([[at.integral(at.values(w))] for w in correctors]) / states.size
    gradients = np.stack([at.gradients(w) for w in correctors], axis=-1) + np.eye(mesh.dimension)
    conductivity = medium.scale * medium.table[medium.rows[states.ravel()]]
    conductivity = np.broadcast_to(conductivity, gradients.shape)
    return Fields(
        tensor=solution.tensor,
        cell_type=mesh.cell_type,
        degree=mesh.degree,
        points=mesh.origin + at.tiling.fractions(at.ids) @ mesh.lattice,
        elements=at.elements,
        volumes=np.tile(at.weights.sum(axis=1), states.size) * mesh.length**mesh.dimension,
        states=np.repeat(states.ravel(), len(mesh.elements)),
        conductivity=at.element_means(conductivity),
        correctors=mesh.length * correctors.T,
        gradients=at.element_means(gradients),
        fluxes=at.element_means(conductivity @ gradients),
    )
