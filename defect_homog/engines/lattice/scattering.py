"""A few defects in the reference lattice, through its Green function."""

from typing import Literal

import numpy as np

from defect_homog.arrays import Floats, Ints, Mask
from defect_homog.engines.lattice.bloch import blocks, solve
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.channels import Channels, class_channels
from defect_homog.engines.lattice.green import GreenFunction
from defect_homog.methods.clusters import Clusters, inclusion_exclusion

type Method = Literal["series", "direct", "extended"]

#: Pairs whose scattering series needs more terms than this are solved directly.
SCATTERINGS = 6


def cluster_method(k: float, s: float, cells: int, tolerance: float) -> Method | None:
    """The fastest way whose rounding errors stay below the tolerance, if there is one.

    They grow with the factor k by which a defect changes the stiffness of the cell's boundary, and with the
    ratio s of that stiffness to A0: as k^2 in the series, and as k and s^2 in a direct solve. The constants
    are upper bounds found against the fem engine.
    """
    k = max(k, s)
    direct = 500 * k + s**2 / cells
    if np.finfo(float).eps * max(10 * k**2, direct) <= tolerance:
        return "series"
    if np.finfo(float).eps * direct <= tolerance:
        return "direct"
    return "extended" if np.finfo(np.longdouble).eps * direct <= tolerance else None


class ClusterSolver:
    """A defect that changes its cell's matrix by C exerts the force y_k = C (b - sum over l of g(k - l) y_l).

    Here b holds the periodic solution's local values. With c from the transposed problem,
    T(D) - T({}) = c' sum of y_k. Alone, a defect exerts t b, where t = (I + C g(0))^-1 C.
    """

    def __init__(self, cell: CondensedCell, channels: Channels, N: int, tolerance: float, method: Method) -> None:
        self.N, self._by_series = N, method == "series"
        reference, dtype = cell.exact[0], np.longdouble if method == "extended" else np.float64
        channels = channels if self._by_series else class_channels(cell)
        self._green = GreenFunction(cell, channels, N, dtype)
        self._b = channels.local(cell.periodic_solution(reference).astype(dtype))
        self._c = channels.local(cell.periodic_solution(reference.T).astype(dtype))
        self._changes: Floats = channels.changes.astype(dtype)
        self._own = np.eye(len(self._b)) + self._changes @ self._green(np.zeros((1, cell.layout.dimension), dtype=int))
        self._t = solve(self._own, self._changes)
        self._alone = self._c.T @ solve(self._own, self._changes @ self._b)
        # A2 sums over all pairs, so each gets its share of the tolerance.
        budget = 0.1 * tolerance * np.abs(cell.periodic_tensor(reference)).max() / N**cell.layout.dimension
        self._negligible_force = budget / max(np.abs(self._c).sum(axis=0).max(), 1e-300)

    def interactions(self, clusters: Clusters) -> Floats:
        loads = self._b.shape[1]
        values = np.empty((len(clusters), loads, loads))
        settled = np.zeros(len(clusters), dtype=bool)
        if clusters.size == 2 and self._by_series:
            offsets = clusters.sites[:, 1] - clusters.sites[:, 0]
            codes = clusters.states @ [len(self._t), 1]
            for code in np.unique(codes):
                alike = np.flatnonzero(codes == code)
                for block in blocks(len(alike), 2 * self._t[0].size):
                    rows = alike[block]
                    values[rows], settled[rows] = self._scatter(offsets[rows], *divmod(code, len(self._t)))
        pending = np.flatnonzero(~settled)
        for block in blocks(len(pending), clusters.size**2 * self._t[0].size):
            rows = pending[block]
            values[rows] = inclusion_exclusion(self._excess, Clusters(clusters.sites[rows], clusters.states[rows]))
        return values

    def _scatter(self, offsets: Ints, first: int, second: int) -> tuple[Floats, Mask]:
        """Pair interactions by their series, in which nothing large is subtracted, and whether it settled."""
        outward, back = self._green(offsets), self._green(-offsets)
        t_first, t_second = -self._t[first], -self._t[second]
        at_first, at_second = self._t[first] @ self._b, self._t[second] @ self._b
        total = np.zeros((len(offsets), *self._b.shape))
        for _ in range(SCATTERINGS):
            at_first, at_second = t_first @ (back @ at_second), t_second @ (outward @ at_first)
            total += at_first + at_second
            settled = (np.abs(at_first) + np.abs(at_second)).max(axis=(1, 2)) <= self._negligible_force
            if settled.all():
                break
        return self._c.T @ total, settled

    def _excess(self, clusters: Clusters) -> Floats:
        """T(D) - T({}), by one dense solve per cluster."""
        n, size, (local, loads) = len(clusters), clusters.size, self._b.shape
        if size == 1:
            return self._alone[clusters.states[:, 0]]
        changes = self._changes[clusters.states]
        system = np.empty((n, size, local, size, local), dtype=changes.dtype)
        for i, j in np.ndindex(size, size):
            if i == j:
                system[:, i, :, i] = self._own[clusters.states[:, i]]
            else:
                system[:, i, :, j] = changes[:, i] @ self._green(clusters.sites[:, i] - clusters.sites[:, j])
        forces = solve(system.reshape(n, size * local, -1), (changes @ self._b).reshape(n, -1, loads))
        return self._c.T @ forces.reshape(n, size, local, loads).sum(axis=1)
