"""Solve one supercell with the fem engine, and gather its correctors, strains and stresses on the whole mesh."""

from collections.abc import Callable

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.fields import Fields
from defect_homog.engines.medium import Medium
from defect_homog.meshing.integration import Integrator
from defect_homog.meshing.tiling import Tiling
from defect_homog.methods.engine import Boundary


def cell_dofs(medium: Medium, tiling: Tiling, correctors: Floats, mean_strain: Floats) -> Callable[[Ints], Floats]:
    """A function from cells of one state to their dofs, without the mean translation."""
    dofmap, kinematics = medium.dofmap, medium.kinematics
    corrector = np.tensordot(mean_strain, correctors, 1)

    def of_cells(cells: Ints) -> Floats:
        sources = dofmap.states[tiling.states.ravel()[cells[0]]].sources
        points = np.r_[dofmap.points, medium.mesh.points[sources[dofmap.boundary_count :]]]
        nodal = corrector[tiling.ids(cells[:, None], np.arange(len(sources)))]
        nodal += kinematics.imposed(points) @ mean_strain
        nodal -= nodal.mean(axis=1, keepdims=True)
        return np.hstack([nodal.reshape(len(cells), -1), np.tile(mean_strain[kinematics.generalized], (len(cells), 1))])

    return of_cells


def fields_from(medium: Medium, tiling: Tiling, tensor: Floats, correctors: Floats, boundary: Boundary) -> Fields:
    """The Fields of a supercell, from its correctors (loads, nodes, c), indexed by the `Tiling`'s node ids."""
    mesh, states = medium.mesh, tiling.states
    integrator, kinematics = Integrator(tiling, medium.quadrature_degree), medium.kinematics
    correctors, fractional = correctors[:, integrator.ids], integrator.tiling.fractional(integrator.ids)
    size, element_states = len(medium.physics.axes(mesh.dimension)), states.ravel()[integrator.cells]
    rows = medium.rows[element_states, integrator.cell_elements]
    moduli = medium.scale * medium.table[rows][..., :size, :]
    units = np.where(np.arange(kinematics.loads) < size, 1, medium.strain_unit)  # the thermal load is one degree
    strains, stresses = [], []
    for w, mean_strain in zip(correctors, np.eye(kinematics.loads), strict=True):
        gradients = np.stack([integrator.gradients(component) for component in w.T], axis=-2)
        strain = np.tensordot(gradients, kinematics.operator, ((-2, -1), (1, 2))) + mean_strain
        strains.append(integrator.element_means(strain[..., :size]))
        stresses.append(integrator.element_means((moduli @ strain[..., None])[..., 0]))
        if boundary != "dirichlet":
            w -= _rigid_part(integrator, w, gradients, fractional @ mesh.unit_lattice, rotates=boundary == "neumann")
    correctors = mesh.length * units * np.moveaxis(correctors, 0, -1)
    return Fields(
        tensor=tensor[:size, :size],
        cell_type=mesh.cell_type,
        degree=mesh.degree,
        points=mesh.origin + fractional @ mesh.lattice,
        elements=integrator.elements,
        volumes=integrator.weights.sum(axis=1) * mesh.length**mesh.dimension,
        states=element_states,
        conductivity=integrator.element_means(
            np.broadcast_to(moduli[..., :size], (*integrator.weights.shape, size, size))
        ),
        correctors=correctors[:, 0] if kinematics.components == 1 else correctors,
        gradients=units * np.stack(strains, axis=-1),
        fluxes=units * np.stack(stresses, axis=-1),
        physics=medium.physics,
    )


def _rigid_part(integrator: Integrator, corrector: Floats, gradients: Floats, points: Floats, rotates: bool) -> Floats:
    """The mean translation (nodes, c), plus the mean rotation if the boundary condition leaves that free."""
    rotation = np.zeros_like(corrector)
    if rotates and (d := gradients.shape[-1]) <= gradients.shape[-2] > 1:
        gradient = integrator.mean(gradients)[:d]
        rotation[:, :d] = points @ (gradient.T - gradient) / 2
    return rotation + [integrator.mean(integrator.values(component)) for component in (corrector - rotation).T]
