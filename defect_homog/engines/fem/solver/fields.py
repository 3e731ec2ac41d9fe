"""The solution of one supercell, gathered on its whole mesh."""

from collections.abc import Callable

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.fields import Fields
from defect_homog.engines.medium import Medium
from defect_homog.meshing.integration import Integrator
from defect_homog.meshing.tiling import Tiling
from defect_homog.methods.engine import Boundary


def cell_dofs(medium: Medium, tiling: Tiling, correctors: Floats, mean_strain: Floats) -> Callable[[Ints], Floats]:
    """Gives the dofs of some cells of one state, without their mean translation. See also `fields_from`."""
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
    """From the correctors (loads, node ids, c) of a supercell."""
    mesh, states = medium.mesh, tiling.states
    at, kinematics = Integrator(tiling, medium.quadrature_degree), medium.kinematics
    correctors, fractional = correctors[:, at.ids], at.tiling.fractional(at.ids)
    size, element_states = len(medium.physics.axes(mesh.dimension)), states.ravel()[at.cells]
    rows = medium.rows[element_states, at.cell_elements]
    moduli = medium.scale * medium.table[rows][..., :size, :]
    units = np.where(np.arange(kinematics.loads) < size, 1, medium.strain_unit)  # the thermal load is one degree
    strains, stresses = [], []
    for w, mean_strain in zip(correctors, np.eye(kinematics.loads), strict=True):
        gradients = np.stack([at.gradients(component) for component in w.T], axis=-2)
        strain = np.tensordot(gradients, kinematics.operator, ((-2, -1), (1, 2))) + mean_strain
        strains.append(at.element_means(strain[..., :size]))
        stresses.append(at.element_means((moduli @ strain[..., None])[..., 0]))
        if boundary != "dirichlet":
            w -= _rigid_part(at, w, gradients, fractional @ mesh.unit_lattice, turns=boundary == "neumann")
    correctors = mesh.length * units * np.moveaxis(correctors, 0, -1)
    return Fields(
        tensor=tensor[:size, :size],
        cell_type=mesh.cell_type,
        degree=mesh.degree,
        points=mesh.origin + fractional @ mesh.lattice,
        elements=at.elements,
        volumes=at.weights.sum(axis=1) * mesh.length**mesh.dimension,
        states=element_states,
        conductivity=at.element_means(np.broadcast_to(moduli[..., :size], (*at.weights.shape, size, size))),
        correctors=correctors[:, 0] if kinematics.components == 1 else correctors,
        gradients=units * np.stack(strains, axis=-1),
        fluxes=units * np.stack(stresses, axis=-1),
        physics=medium.physics,
    )


def _rigid_part(at: Integrator, corrector: Floats, gradients: Floats, points: Floats, turns: bool) -> Floats:
    """The mean translation (nodes, c), and the mean rotation if the boundary condition lets the supercell turn."""
    turned = np.zeros_like(corrector)
    if turns and (d := gradients.shape[-1]) <= gradients.shape[-2] > 1:
        gradient = at.mean(gradients)[:d]
        turned[:, :d] = points @ (gradient.T - gradient) / 2
    return turned + [at.mean(at.values(component)) for component in (corrector - turned).T]
