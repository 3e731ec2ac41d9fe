"""The medium of one meshed realization of a packing, in which each particle has a state of its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.engines.medium import Medium
from defect_homog.material.composite import Material, phase_index
from defect_homog.meshing.build import mesh_realization
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.jumps import JumpFacets
from defect_homog.meshing.settings import Mesh


@dataclass(frozen=True, eq=False)
class Realization:
    uniform: Medium  #: in its state s, all particles are in state s
    owners: Ints  #: (elements,): the particle that each element is in, or else near
    inside: Ints  #: (elements,): the same, but -1 in the background

    @classmethod
    def of(cls, material: Material, settings: Mesh, index: int) -> Self:
        meshed = mesh_realization(material, settings, index)
        owners, background = meshed.owners(), phase_index(material, material.cell.background or "")
        return cls(Medium.of(material, meshed.mesh), owners, np.where(meshed.mesh.phases[0] == background, -1, owners))

    def medium(self, states: Ints) -> Medium:
        """The medium with one state, whose particles are in these states (n,)."""
        uniform, mesh = self.uniform, self.uniform.mesh
        assert isinstance(mesh, NodalMesh)
        by_element = states[self.owners][None], np.arange(len(self.owners))
        jumps = []
        for state, one in enumerate(uniform.jumps):  # an interface has the law of the particle on its one side
            sides = np.array([one.facets, mesh.facet_neighbours[one.facets]]) // mesh.facets_per_element
            chosen = states[self.inside[sides].max(axis=0)] == state
            jumps.append((one.facets[chosen], one.compliances[chosen]))
        facets, compliances = map(np.concatenate, zip(*jumps, strict=True))
        order = np.argsort(facets)
        return replace(
            uniform,
            mesh=replace(mesh, phases=mesh.phases[by_element]),
            rows=uniform.rows[by_element],
            jumps=(JumpFacets(facets[order], compliances[order]),),
        )
