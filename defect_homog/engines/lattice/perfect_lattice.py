"""The lattice engine for a cell with one state: a single sparse factorization of the periodic problem.

Every supercell then has the solution of one cell, so nothing is condensed, and no ports are needed.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.base.errors import ComputationError
from defect_homog.engines.interfaces import interface_matrix
from defect_homog.engines.lattice.assembly import ElementForces, state_stiffness
from defect_homog.engines.lattice.mumps import Factors, with_springs
from defect_homog.engines.medium import Medium, diagonal_shift
from defect_homog.engines.solved import Probes, SolvedCells
from defect_homog.methods.clusters import Clusters

#: The most steps of iterative refinement. Two suffice unless the contrast is extreme.
REFINEMENTS = 20
#: The fraction of the tolerance that the energy of the last correction may have, and the least that rounding allows.
SHARE, LEAST_ENERGY = 0.1, 1e-22
#: A tensor below this fraction of the least modulus needs no relative accuracy: the solid is cut through that way.
NEGLIGIBLE = 1e-6


class PerfectLatticeEngine:
    """An Engine for periodic supercells of a medium without defects or scatter."""

    def __init__(self, medium: Medium, tolerance: float) -> None:
        self._medium, self._tolerance = medium, tolerance
        self.measurements: Mapping[str, float] = {}

    def tensors(self, states: Ints, probabilities: Floats) -> Floats:
        return np.array([self._solution[0]] * len(states))

    def solved(self, states: Ints, probabilities: Floats, tightening: float) -> Iterator[SolvedCells]:
        """The coordinates of a cell's solution are just the mean strain."""
        tensor, fields = self._solution
        probes = Probes(self._medium, lambda state: lambda strains: fields @ strains.T)
        for one in states:
            yield SolvedCells(probes, one, tensor, lambda strain: lambda cells: np.tile(strain, (len(cells), 1)))

    def interactions(self, N: int, clusters: Clusters) -> Floats:
        raise TypeError("a medium with one state has no defects")

    def swapped(self) -> "PerfectLatticeEngine":
        raise TypeError("a medium with one state has no defects")

    def release(self) -> None:
        """The factorization is freed as soon as the cell is solved."""

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        tensor, fields = _solve(self._medium, self._tolerance)
        one_cell = np.zeros((1,) * (1 + self._medium.mesh.dimension), dtype=int)
        return self._medium.with_exact_zeros(self._medium.scale * tensor[None], one_cell)[0], fields


def _solve(medium: Medium, tolerance: float) -> tuple[Floats, Floats]:
    """The tensor in the medium's unit, and the solutions X + w (dofs, loads) in the order of `element_dofs`."""
    interfaces, folding = interface_matrix(medium, 0), _folding(medium)
    factors = Factors(_periodic_matrix(medium, folding), medium.symmetric, medium.mesh.dimension < 3)
    fields, elements = _imposed_fields(medium), ElementForces(medium, 0)
    # The tensor's error is quadratic in that of the fields, but only if the moduli are symmetric.
    target = max((SHARE * tolerance) ** (1 if medium.symmetric else 2), LEAST_ENERGY)
    energies = np.full(fields.shape[1], np.inf)  # of the last correction
    for _ in range(REFINEMENTS):
        (forces, tensor), on_interfaces = elements(fields), interfaces @ fields
        tensor += fields.T @ on_interfaces
        if (energies <= target * np.maximum(np.diag(tensor), NEGLIGIBLE * medium.weakest)).all():
            return symmetric_part(tensor) if medium.symmetric else tensor, fields
        residuals = (folding.T @ (forces + on_interfaces)).T
        corrections = factors(residuals)
        fields -= folding @ corrections.T
        energies = np.abs(np.vecdot(residuals, corrections))
    raise ComputationError(
        "lattice engine: the periodic cell's solution did not reach the tolerance; "
        'lower the contrast, loosen solver.tolerance, or set solver.engine = "fem"'
    )


def _imposed_fields(medium: Medium) -> Floats:
    """(dofs, loads): the affine field X of each load, followed by the generalized dofs."""
    dofmap, kinematics = medium.dofmap, medium.kinematics
    points = np.vstack([dofmap.points, medium.mesh.points[dofmap.states[0].sources[dofmap.boundary_count :]]])
    nodal = kinematics.imposed(points - points.mean(axis=0)).reshape(-1, kinematics.loads)
    return np.vstack([nodal, np.eye(kinematics.loads)[kinematics.generalized]])


def _folding(medium: Medium) -> sparse.csr_array:
    """(dofs, periodic unknowns): copies each unknown to its periodic images. The generalized dofs are prescribed."""
    dofmap, c = medium.dofmap, medium.kinematics.components
    masters = np.r_[dofmap.masters, dofmap.master_count : dofmap.nodes_per_cell]
    columns = (c * masters[:, None] + np.arange(c)).ravel().astype(np.int32)
    shape = (len(columns) + medium.kinematics.generalized.sum(), c * dofmap.nodes_per_cell)
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns), dtype=np.int32), columns)), shape)


def _periodic_matrix(medium: Medium, folding: sparse.csr_array) -> sparse.csr_array:
    """The stiffness on the periodic unknowns, made invertible.

    Springs hold the translations. A shift of the diagonal holds any floating parts, and refinement undoes it.
    """
    c, size = medium.kinematics.components, folding.shape[1]
    matrix = folding.T.tocsr() @ (state_stiffness(medium, 0) @ folding)
    if medium.has_voids or size == c:  # a cell with one node has no stiffness to size its springs by
        matrix = matrix + sparse.diags_array(diagonal_shift(medium, matrix.diagonal()))
    return with_springs(matrix, np.tile(np.eye(c), (size // c, 1)), np.arange(size))
