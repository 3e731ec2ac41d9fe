"""The interactions of a few defects in a periodic lattice, by multiple scattering through its Green function."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import ClusterMethod
from defect_homog.engines.lattice.green import GreenFunction, blocks, inverse_symbols
from defect_homog.engines.lattice.precision import product, solve
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs
from defect_homog.methods.clusters import Clusters, inclusion_exclusion

#: For each pair [i, j] of a cluster's defects, the Green function g(site i - site j) of every cluster in a batch.
type Couplings = dict[tuple[int, int], Floats]

#: Clusters whose scattering needs more sweeps than this are solved directly.
SWEEPS = 10
#: The fraction of the tolerance that truncating the series may use, summed over all clusters of one size.
SHARE = 0.3


class ClusterSolver:
    """Computes the interactions of clusters in the perfect lattice, whose Green function is g.

    A defect at site k that changes its cell's matrix by C exerts the force y_k = C (b - sum over l of g(k - l) y_l),
    where b is the periodic solution. With c that of the transposed problem, the defects D change the tensor by T(D) -
    T({}) = c' sum of y_k. A single defect exerts t b, with the scattering matrix t = (I + C g(0))^-1 C. The tolerance
    holds for the sum over all clusters of `size` defects.
    """

    def __init__(
        self, cell: CondensedCell, dofs: ReducedDofs, N: int, size: int, tolerance: float, method: ClusterMethod
    ) -> None:
        d, dtype = cell.dofmap.dimension, np.longdouble if method == "extended" else np.float64
        green = GreenFunction(inverse_symbols(cell, cell.exact[0].astype(dtype), dofs, N), dofs, N, dtype)
        b, c = (dofs.local(side.astype(dtype)) for side in cell.reference_solutions)
        self._changes: Floats = dofs.changes.astype(dtype)
        self._diagonal_blocks = np.eye(len(b)) + product(self._changes, green(np.zeros((1, d), dtype=int)))
        self._single_forces, self._by_series = solve(self._diagonal_blocks, self._changes @ b), method == "series"
        error = SHARE * tolerance * np.abs(cell.reference_tensor).max() / N ** (d * (size - 1))
        self._series = ScatteringSeries(
            green, solve(self._diagonal_blocks, self._changes), b, c, N, cell.symmetric, error
        )

    def interactions(self, clusters: Clusters) -> Floats:
        if clusters.size == 1:
            return self._excess(clusters)
        if self._by_series:
            return self._series.interactions(clusters)
        values = np.empty((len(clusters), *[self._single_forces.shape[2]] * 2))
        for rows, some in self._series.batches(clusters):
            values[rows] = inclusion_exclusion(self._excess, some)
        return values

    def _excess(self, clusters: Clusters) -> Floats:
        """T(D) - T({}), by one dense solve per cluster."""
        b, c, states = self._series.b, self._series.c, clusters.states[0]
        if clusters.size == 1:
            return c.T @ self._single_forces[clusters.states[:, 0]]
        right = np.broadcast_to((self._changes[states] @ b).mT[:, None], (len(states), len(clusters), *b.T.shape))
        g = self._series.couplings(clusters.sites)
        return (solve_together(self._diagonal_blocks[states], self._changes[states], g, right).sum(axis=0) @ c).mT


@dataclass(frozen=True, eq=False)
class ScatteringSeries:
    """The interactions of pairs and triples, in the notation of ClusterSolver.

    The part z of the forces that involves all of a cluster's defects obeys z_k = -t (s_k + sum over other l of
    g(k - l) z_l). Its source s_k is the field of the same part in the cluster without k. So the series subtracts
    nothing large, and for distant defects it ends after a term or two.
    """

    green: GreenFunction
    t: Floats  #: (states, local, local); state 0 is the lattice's own, for which it is zero
    b: Floats  #: (local, loads)
    c: Floats  #: the same for the transposed problem
    N: int
    symmetric: bool
    error: float  #: the absolute error allowed in each interaction

    def interactions(self, clusters: Clusters) -> Floats:
        values = np.empty((len(clusters), *[self.b.shape[1]] * 2))
        for rows, some in self.batches(clusters):
            values[rows] = (self._joint_forces(some).sum(axis=0) @ self.c).mT
        return values

    def batches(self, clusters: Clusters) -> Iterator[tuple[Ints, Clusters]]:
        """Batches of clusters that have the same states and fit the processor's cache, each with its indices."""
        codes = clusters.states @ len(self.t) ** np.arange(clusters.size)
        order = np.argsort(codes, kind="stable")
        for alike in np.split(order, 1 + np.flatnonzero(np.diff(codes[order]))):
            for block in blocks(len(alike), (clusters.size - 1) * self.t[0].size):
                rows = alike[block]
                yield rows, Clusters(clusters.sites[rows], clusters.states[rows])

    def couplings(self, sites: Ints) -> Couplings:
        g: Couplings = {}
        for i, j in combinations(range(sites.shape[1]), 2):
            g[i, j] = self.green(sites[:, i] - sites[:, j])
            g[j, i] = g[i, j].mT if self.symmetric else self.green(sites[:, j] - sites[:, i])
        return g

    @cached_property
    def _pair_forces(self) -> Floats:
        """(states, states, N, ..., N, loads, local): z at a defect, with another at each offset."""
        shape = (len(self.t), len(self.t), *(self.N,) * self.green.dimension)
        places = np.indices(shape).reshape(len(shape), -1).T
        places = places[places[:, :2].all(axis=1) & places[:, 2:].any(axis=1)]
        forces = np.zeros((*shape, *self.b.T.shape))
        for rows, some in self.batches(Clusters(np.stack([0 * places[:, 2:], places[:, 2:]], axis=1), places[:, :2])):
            forces[*places[rows].T] = self._joint_forces(some)[0]
        return forces

    def _joint_forces(self, clusters: Clusters) -> Floats:
        """The forces z that involve all of a cluster's defects, of shape (size, clusters, loads, local)."""
        size, sites, states = clusters.size, clusters.sites, clusters.states[0]
        g, sources = self.couplings(sites), np.zeros((size, len(clusters), *self.b.T.shape))
        for i, j, *rest in permutations(range(size)):
            if rest:
                forces = self._pair_forces[states[j], states[rest[0]], *((sites[:, rest[0]] - sites[:, j]) % self.N).T]
            else:
                forces = (self.t[states[j]] @ self.b).T
            sources[i] += forces @ g[i, j].mT
        negligible = self.error / max(float(np.linalg.norm(self.c, axis=0).max()), 1e-300)
        return _rescatter(g, self.t[states], sources, negligible)


def _rescatter(g: Couplings, t: Floats, sources: Floats, negligible: float) -> Floats:
    """Solve z_i = -t_i (s_i + sum of g_ij z_j) by sweeps over the defects. Each cluster stops on its own."""
    size, count, _, local = sources.shape
    found, rows, pending = np.empty_like(sources), np.arange(count), np.ones(count, dtype=bool)
    z, minus_t = np.zeros_like(sources), -t.mT
    for sweep in range(SWEEPS):
        before = z.copy()
        for i in range(size):
            field = sum((z[j] @ g[i, j].mT for j in range(size if sweep else i) if j != i), sources[i])
            z[i] = (field.reshape(-1, local) @ minus_t[i]).reshape(field.shape)
        before -= z
        settled = pending & (np.einsum("snak,snak->n", before, before) <= negligible**2)
        found[:, rows[settled]] = z[:, settled]
        pending &= ~settled
        if not pending.any():
            return found
        if 2 * pending.sum() < len(pending) or sweep == SWEEPS - 1:
            g = {pair: matrices[pending] for pair, matrices in g.items()}
            z, sources, rows, pending = z[:, pending], sources[:, pending], rows[pending], pending[pending]
    found[:, rows] = solve_together(np.broadcast_to(np.eye(local), t.shape), t, g, sources @ minus_t[:, None])
    return found


def solve_together(own: Floats, factors: Floats, g: Couplings, right: Floats) -> Floats:
    """Solve own_i y_i + factors_i sum of g_ij y_j = right_i, all of shape (size, clusters, loads, local)."""
    size, count, loads, local = right.shape
    system = np.empty((count, size, local, size, local), dtype=factors.dtype)
    for i, j in np.ndindex(size, size):
        system[:, i, :, j] = own[i] if i == j else product(factors[i], g[i, j])
    forces = solve(system.reshape(count, size * local, -1), right.transpose(1, 0, 3, 2).reshape(count, -1, loads))
    return forces.reshape(count, size, local, loads).transpose(1, 0, 3, 2)
