"""A few defects in the reference lattice, through its Green function."""

from functools import cached_property
from itertools import combinations, permutations

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import Method
from defect_homog.engines.lattice.green import GreenFunction, blocks
from defect_homog.engines.lattice.precision import product, solve
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs
from defect_homog.methods.clusters import Clusters, inclusion_exclusion

#: At [i, j], g(site i - site j) for each cluster of a block.
type Couplings = dict[tuple[int, int], Floats]

#: Clusters whose scattering needs more sweeps than this are solved directly.
SWEEPS = 10
#: The share of the tolerance that is left to the series, over all clusters of one size.
SHARE = 0.3


class ClusterSolver:
    """A defect that changes its cell's matrix by C exerts the force y_k = C (b - sum over l of g(k - l) y_l).

    Here b holds the periodic solution's local values. With c from the transposed problem,
    T(D) - T({}) = c' sum of y_k. Alone, a defect exerts t b, where t = (I + C g(0))^-1 C.

    The part z of the forces that takes all of a cluster's defects obeys z_k = -t (s_k + sum over other l of
    g(k - l) z_l). Its source s_k is the field of the same part in the cluster without k. So the series subtracts
    nothing large, and for distant defects it ends after a term or two.
    """

    def __init__(self, cell: CondensedCell, dofs: ReducedDofs, N: int, tolerance: float, method: Method) -> None:
        self.N, self._d, self._by_series, self._symmetric = N, cell.dofmap.dimension, method == "series", cell.symmetric
        dtype = np.longdouble if method == "extended" else np.float64
        self._green = GreenFunction(cell, dofs, N, dtype)
        self._b, self._c = (dofs.local(side.astype(dtype)) for side in cell.reference_solutions)
        self._changes: Floats = dofs.changes.astype(dtype)
        self._own = np.eye(len(self._b)) + product(self._changes, self._green(np.zeros((1, self._d), dtype=int)))
        self._t = solve(self._own, self._changes)
        self._alone = solve(self._own, self._changes @ self._b)
        budget = SHARE * tolerance * np.abs(cell.reference_tensor).max()
        self._negligible_force = budget / max(np.linalg.norm(self._c.astype(float), axis=0).max(), 1e-300)

    def interactions(self, clusters: Clusters) -> Floats:
        if clusters.size == 1:
            return self._excess(clusters)
        values = np.empty((len(clusters), *[self._b.shape[1]] * 2))
        for rows, some in self._blocks(clusters):
            if self._by_series:
                values[rows] = (self._joint_forces(some, some.size).sum(axis=0) @ self._c).mT
            else:
                values[rows] = inclusion_exclusion(self._excess, some)
        return values

    def _blocks(self, clusters: Clusters) -> list[tuple[Ints, Clusters]]:
        """Clusters of the same kinds, as many as stay in the processor's cache."""
        codes = clusters.states @ len(self._t) ** np.arange(clusters.size)
        alike = (np.flatnonzero(codes == code) for code in np.unique(codes))
        numbers = (clusters.size - 1) * self._t[0].size
        parts = [rows[block] for rows in alike for block in blocks(len(rows), numbers)]
        return [(rows, Clusters(clusters.sites[rows], clusters.states[rows])) for rows in parts]

    def _couplings(self, sites: Ints) -> Couplings:
        g: Couplings = {}
        for i, j in combinations(range(sites.shape[1]), 2):
            g[i, j] = self._green(sites[:, i] - sites[:, j])
            g[j, i] = g[i, j].mT if self._symmetric else self._green(sites[:, j] - sites[:, i])
        return g

    @cached_property
    def _pair_forces(self) -> Floats:
        """(states, states, N, ..., N, loads, local): z at a defect, with another at each offset."""
        shape = (len(self._t), len(self._t), *(self.N,) * self._d)
        places = np.indices(shape).reshape(len(shape), -1).T
        places = places[places[:, :2].all(axis=1) & places[:, 2:].any(axis=1)]
        forces = np.zeros((*shape, *self._b.T.shape))
        for rows, some in self._blocks(Clusters(np.stack([0 * places[:, 2:], places[:, 2:]], axis=1), places[:, :2])):
            forces[*places[rows].T] = self._joint_forces(some, 3)[0]
        return forces

    def _joint_forces(self, clusters: Clusters, order: int) -> Floats:
        """z, of shape (size, clusters, loads, local), well enough for a sum over all clusters of `order` defects."""
        size, sites, states = clusters.size, clusters.sites, clusters.states[0]
        g, sources = self._couplings(sites), np.zeros((size, len(clusters), *self._b.T.shape))
        for i, j, *rest in permutations(range(size)):
            if rest:
                forces = self._pair_forces[states[j], states[rest[0]], *((sites[:, rest[0]] - sites[:, j]) % self.N).T]
            else:
                forces = self._alone[states[j]].T
            sources[i] += forces @ g[i, j].mT
        return _rescatter(g, self._t[states], sources, self._negligible_force / self.N ** (self._d * (order - 1)))

    def _excess(self, clusters: Clusters) -> Floats:
        """T(D) - T({}), by one dense solve per cluster."""
        if clusters.size == 1:
            return self._c.T @ self._alone[clusters.states[:, 0]]
        states = clusters.states[0]
        right = np.broadcast_to(
            (self._changes[states] @ self._b).mT[:, None], (len(states), len(clusters), *self._b.T.shape)
        )
        forces = _solve_together(self._own[states], self._changes[states], self._couplings(clusters.sites), right)
        return (forces.sum(axis=0) @ self._c).mT


def _rescatter(g: Couplings, t: Floats, sources: Floats, negligible: float) -> Floats:
    """Solve z_i = -t_i (s_i + sum of g_ij z_j) by sweeps over the defects. Each cluster stops on its own."""
    size, count, _, local = sources.shape
    found, rows, pending = np.empty_like(sources), np.arange(count), np.ones(count, dtype=bool)
    z, opposed = np.zeros_like(sources), -t.mT
    for sweep in range(SWEEPS):
        before = z.copy()
        for i in range(size):
            field = sum((z[j] @ g[i, j].mT for j in range(size if sweep else i) if j != i), sources[i])
            z[i] = (field.reshape(-1, local) @ opposed[i]).reshape(field.shape)
        before -= z
        settled = pending & (np.einsum("snak,snak->n", before, before) <= negligible**2)
        found[:, rows[settled]] = z[:, settled]
        pending &= ~settled
        if not pending.any():
            return found
        if 2 * pending.sum() < len(pending) or sweep == SWEEPS - 1:
            g = {pair: matrices[pending] for pair, matrices in g.items()}
            z, sources, rows, pending = z[:, pending], sources[:, pending], rows[pending], pending[pending]
    found[:, rows] = _solve_together(np.broadcast_to(np.eye(local), t.shape), t, g, sources @ opposed[:, None])
    return found


def _solve_together(own: Floats, factors: Floats, g: Couplings, right: Floats) -> Floats:
    """Solve own_i y_i + factors_i sum of g_ij y_j = right_i, all of shape (size, clusters, loads, local)."""
    size, count, loads, local = right.shape
    system = np.empty((count, size, local, size, local), dtype=factors.dtype)
    for i, j in np.ndindex(size, size):
        system[:, i, :, j] = own[i] if i == j else product(factors[i], g[i, j])
    forces = solve(system.reshape(count, size * local, -1), right.transpose(1, 0, 3, 2).reshape(count, -1, loads))
    return forces.reshape(count, size, local, loads).transpose(1, 0, 3, 2)
