"""The mean tensor of independent random states, expanded about the self-consistent (coherent) cell.

The coherent cell is the matrix R from which the states scatter nothing on average. With S_s the condensed matrix of
state s, and g(k) the Green function of the lattice of R at the offset k, the scattering matrices t_s = (I + (S_s - R)
g(0))^-1 (S_s - R) have the mean zero. This is the coherent potential approximation, applied to whole condensed cells.
In the cluster expansion about that lattice, single cells then contribute nothing, pairs begin at the fourth order in t,
and triples at the sixth.

A supercell's g differs from the infinite lattice's by a uniform field of order N^-d, and by much less otherwise. For
the infinite lattice, g(0) is therefore extrapolated from three sizes, and that uniform field is added at every offset.
"""

import contextlib
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations
from typing import Self

import numpy as np
from scipy import linalg

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.base.errors import ComputationError
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import FEW_STATES, MANY_STATES, NEAR_PAIRS, TRIPLES, green_sizes
from defect_homog.engines.lattice.cubature import Rule
from defect_homog.engines.lattice.green import GreenFunction, blocks, inverse_symbols
from defect_homog.engines.lattice.reduced_dofs import ReducedDofs, modal_dofs
from defect_homog.engines.lattice.scattering import solve_together
from defect_homog.methods.clusters import cluster_shapes
from defect_homog.methods.coherent import CoherentTerms
from defect_homog.methods.convergence import extrapolated

#: The sides of the supercells whose Green functions are used, in rising order.
type Sizes = tuple[int, ...]

#: The fractions of the tolerance for the last change of R, and for the sum over all pairs or all triples.
STEP_SHARE, CLUSTER_SHARE = 0.2, 0.2
#: Rounding errors, in units of the machine's precision times the largest stiffness on the cell's boundary.
ROUNDING = 100
#: A uniform field on which the states scatter less than this share of the most is not corrected for the supercell.
WEAK_FORCE = 1e-4
#: R is first found on a supercell of this side, where an iteration costs little.
FIRST_N = 3
#: The iteration for R ends after MAX_ITERATIONS steps, or when rounding has kept STALLED steps from improving it.
MAX_ITERATIONS, STALLED = 40, 4
#: Anderson acceleration uses this many earlier steps, once they change R by less than this share.
DEPTH, SMALL_STEP = 8, 0.2
#: Clusters are solved directly after SWEEPS Gauss-Seidel sweeps, or if a sweep's change exceeds SLOW times the last.
SWEEPS, SLOW = 20, 0.7
#: Up to this contrast, the last sweep's change is a safe measure of the error.
MILD_CONTRAST = 30


def coherent_terms(
    cell: CondensedCell, N: int, infinite: bool, probabilities: Floats, tolerance: float, order: int = 3
) -> CoherentTerms:
    """The terms on the N^d supercell; or on the infinite lattice, from the Green functions of sides up to N.

    With `order` 2 the triples, which take most of the time, are left at zero.
    There may be no coherent cell, as when pores percolate. That is no error, since other methods then take over.
    """
    present, aim = probabilities > 0, STEP_SHARE * tolerance
    failures = (np.linalg.LinAlgError, FloatingPointError, ComputationError)
    with contextlib.suppress(*failures), np.errstate(over="raise", invalid="raise"):
        modes = modal_dofs(cell, tolerance)
        states = replace(modes, changes=modes.changes[present])
        lattice = _self_consistent(cell, states, green_sizes(N, infinite), probabilities[present], aim)
        if lattice.step_size <= SMALL_STEP:
            # If the iteration did not converge, many more steps of this size might have followed.
            error = lattice.step_size * lattice.scales * (1 if lattice.step_size <= aim else MAX_ITERATIONS)
            error += ROUNDING * np.finfo(float).eps * np.abs(cell.matrices[present]).max()
            pairs, triples = np.zeros((2, 1, *error.shape))
            if present.sum() > 1 and N > 1:
                pairs, pair_error, few_states_error = _pairs(lattice, CLUSTER_SHARE * tolerance)
                error += pair_error
                if order > 2 and N**cell.dofmap.dimension > 2:
                    triples, triple_error = _triples(lattice, tolerance)
                    error += triple_error + 1.5 * few_states_error * np.abs(triples).sum(axis=0)
            sums = np.array([part.sum(axis=0) for part in (pairs, triples, np.abs(pairs), np.abs(triples))])
            return CoherentTerms._make([lattice.tensor, *sums, error])
    return CoherentTerms.failed(cell.dofmap.imposed.shape[1])


@dataclass(frozen=True, eq=False)
class _Lattice:
    """The lattice whose every cell has the matrix R, in modes that are scaled so that R is of order one."""

    N: int
    green: GreenFunction
    states: Rule  #: each state's t, and its probability
    changes: Floats  #: each state's S - R
    b: Floats  #: (modes, loads), the periodic solution
    c: Floats  #: the periodic solution of the transposed problem
    tensor: Floats
    scaling: Floats  #: L, such that the scaled modes are U L^-T, for the cell's modes U
    step: Floats  #: the change of R that would make the mean of t vanish, if g stayed the same

    @classmethod
    def of(cls, cell: CondensedCell, modes: ReducedDofs, sizes: Sizes, probabilities: Floats, change: Floats) -> Self:
        """The lattice of R = S_0 + U change U'. Raises LinAlgError unless R is positive definite."""
        assert modes.modes is not None
        exact = cell.exact[0] + modes.modes @ change @ modes.modes.T
        matrix = exact.astype(float)
        root = linalg.cholesky(cell.grounded(symmetric_part(matrix), cell.dofmap.rigid), lower=True)
        scaling = np.linalg.qr(linalg.solve_triangular(root, modes.modes, lower=True), mode="r").T
        scaled = replace(modes, modes=linalg.solve_triangular(scaling, modes.modes.T, lower=True).T)
        u = cell.periodic_solution(exact)
        v = u if cell.symmetric else cell.periodic_solution(exact.T)
        b, c = (scaled.local(side.astype(float)) for side in (u, v))

        greens = (GreenFunction(inverse_symbols(cell, matrix, scaled, N), scaled, N, float) for N in sizes)
        origin, identity = np.zeros((1, cell.dofmap.dimension), dtype=int), np.eye(len(change))
        at_origin = [(green := one)(origin)[0] for one in greens]
        limit = extrapolated(sizes, np.array(at_origin), green.dimension)
        changes = scaling.T @ (modes.changes - change) @ scaling
        t_in_limit = np.linalg.solve(identity + changes @ limit, changes)
        if len(sizes) > 1:
            # Only a uniform field keeps g continuous between cells, which pores and rigid bodies that touch depend on.
            gradients = ~cell.dofmap.imposed[len(cell.dofmap.masters) :].any(axis=0)
            weighted = np.sqrt(probabilities)[:, None, None] * t_in_limit
            onto_b, onto_c = _projection(b[:, gradients], weighted), _projection(c[:, gradients], weighted.mT)
            green.add(onto_b @ (limit - at_origin[-1]) @ onto_c.T)
        own = green(origin)[0]
        t = np.linalg.solve(identity + changes @ own, changes)
        mean, mean_in_limit = (np.tensordot(probabilities, one, 1) for one in (t, t_in_limit))
        tensor = (v.T @ (exact @ u)).astype(float) + c.T @ mean_in_limit @ b
        step = np.linalg.solve(identity - mean @ own, mean)
        return cls(sizes[-1], green, Rule(t, probabilities), changes, b, c, tensor, scaling, step)

    @property
    def step_size(self) -> float:
        """The norm of `step` relative to R, which bounds the relative change of the tensor."""
        return float(np.linalg.norm(self.step, 2))

    @property
    def scales(self) -> Floats:
        """(loads, loads): the size against which each entry of the tensor is judged."""
        diagonal = np.abs(np.diag(self.tensor))
        return np.sqrt(np.outer(diagonal, diagonal))

    @cached_property
    def contrast(self) -> float:
        """The largest factor by which a state is stiffer or softer than R."""
        ratios = 1 + np.linalg.eigvalsh(symmetric_part(self.changes))
        return float(max(ratios.max(), 1 / ratios.min().clip(np.finfo(float).eps)))

    def strengths(self) -> Floats:
        """(N, ..., N): how strongly two cells at each offset scatter on each other, the root mean square of t g t."""
        t, weights, grid = self.states.t, self.states.weights, (self.N,) * self.green.dimension
        left, right = np.tensordot(weights, t.mT @ t, 1), np.tensordot(weights, t @ t.mT, 1)
        offsets = np.indices(grid).reshape(len(grid), -1).T
        couplings = (self.green(offsets[part]) for part in blocks(len(offsets), left.size))
        squares = np.concatenate([((left @ g) * (g @ right)).sum(axis=(1, 2)) for g in couplings])
        return np.sqrt(np.abs(squares)).reshape(grid)

    def mean_excess(self, sites: Ints, rule: Rule, error: float) -> Floats:
        """(clusters, loads, loads): what cells at sites (clusters, size, d) add to T beyond their single effects.

        It is averaged over their states by `rule`, and solved to within `error`.
        """
        numbers = (len(rule.t) ** sites.shape[1] * self.b.shape[1] + sites.shape[1] * len(self.b)) * len(self.b)
        # Between touching states of a high contrast, a sweep removes only 1 / contrast of the remaining error.
        error /= max(1, self.contrast / MILD_CONTRAST)
        parts = [self._mean_excess(sites[part], rule, error) for part in blocks(len(sites), 4 * numbers)]
        return np.concatenate(parts) - sites.shape[1] * self.c.T @ np.tensordot(rule.weights, rule.t, 1) @ self.b

    def _mean_excess(self, sites: Ints, rule: Rule, error: float) -> Floats:
        """Solve y_i = t_i (b - sum of g_ij y_j) for all combinations of states at once, by sweeps over the cells."""
        (count, size, _), (r, loads), n = sites.shape, self.b.shape, len(rule.t)
        g = {(i, j): self.green(sites[:, i] - sites[:, j]) for i, j in permutations(range(size), 2)}
        states = np.indices((n,) * size).reshape(size, -1).T
        weights, scales = rule.weights[states].prod(axis=1), self.scales.clip(1e-300)
        y, changes = np.zeros((size, count, len(states) * loads, r)), np.full(count, np.inf)
        excess: Floats = np.zeros((count, len(states), loads, loads))  # transposed
        for sweep in range(SWEEPS):
            for i in range(size):
                field = sum(y[j] @ g[i, j].mT for j in range(size) if j != i)
                field = np.moveaxis(self.b.T - np.reshape(field, (count * n**i, n, -1, loads, r)), 1, 0)
                forces = (field.reshape(n, -1, r) @ rule.t.mT).reshape(field.shape)
                y[i] = np.moveaxis(forces, 0, 1).reshape(y[i].shape)
            before, excess = excess, (y.sum(axis=0) @ self.c).reshape(excess.shape)
            last, changes = changes, (np.abs(excess - before) / scales).max(axis=(2, 3)) @ weights
            if changes.max() <= error or (sweep > 2 and changes.max() > SLOW * last.max()):
                break
        if (slow := changes > error).any():
            g, own = {pair: one[slow] for pair, one in g.items()}, np.broadcast_to(np.eye(r), (size, r, r))
            for number, t in enumerate(rule.t[chosen] for chosen in states):
                alone = np.broadcast_to((t @ self.b).mT[:, None], (size, int(slow.sum()), loads, r))
                excess[slow, number] = solve_together(own, t, g, alone).sum(axis=0) @ self.c
        return np.tensordot(excess, weights, (1, 0)).mT


def _projection(fields: Floats, t: Floats) -> Floats:
    """The projector onto the fields (modes, n), by least squares in their forces t u, which ignores rigid motions."""
    fields, forces = fields / np.linalg.norm(fields, axis=0).clip(1e-150), t.reshape(-1, len(fields))
    return fields @ (np.linalg.pinv(forces @ fields, rcond=WEAK_FORCE) @ forces)


def _self_consistent(
    cell: CondensedCell, modes: ReducedDofs, sizes: Sizes, probabilities: Floats, aim: float
) -> _Lattice:
    """Find R by iteration from the states' mean. Without convergence, the result's `step` estimates its error."""
    change = np.tensordot(probabilities, modes.changes, 1)
    history: deque[Floats] = deque(maxlen=DEPTH)  # differences between successive pairs of a change and its step
    for grids in [(FIRST_N,), sizes] if sizes[-1] > FIRST_N else [sizes]:
        lattice, last = _Lattice.of(cell, modes, grids, probabilities, change), None
        steps = [lattice.step_size]
        while steps[-1] > aim and len(steps) <= MAX_ITERATIONS:
            if min(steps[:-STALLED], default=np.inf) < min(SMALL_STEP, *steps[-STALLED:]):
                break
            scaling, inverse = lattice.scaling, np.linalg.inv(lattice.scaling)
            now = np.array([change, inverse.T @ lattice.step @ inverse])
            now = symmetric_part(now) if cell.symmetric else now
            if lattice.step_size > SMALL_STEP:
                history.clear()
            elif last is not None:
                history.append(now - last)
            last, change = now, now.sum(axis=0)
            if history:
                scaled = np.array([(scaling.T @ step @ scaling).ravel() for _, step in history])
                factors = np.linalg.lstsq(scaled.T, lattice.step.ravel())[0]
                correction = np.tensordot(factors, np.sum(history, axis=1), 1)
                if np.linalg.norm(scaling.T @ correction @ scaling) < 2 * SMALL_STEP:  # so that R stays positive
                    change = change - correction
            lattice = _Lattice.of(cell, modes, grids, probabilities, change)
            steps.append(lattice.step_size)
        if steps[-1] > SMALL_STEP:
            break
    return lattice


def _pairs(lattice: _Lattice, tolerance: float) -> tuple[Floats, Floats, float]:
    """What the pairs of each shape add to the tensor, and the error that the cubature over the states leaves in them.

    The last result is the relative error of the rule of FEW_STATES, which also serves the triples.
    """
    sites, density = cluster_shapes(lattice.N, lattice.green.dimension, 2)

    def terms(which: Ints | slice, states: int) -> Floats:
        excess = lattice.mean_excess(sites[which], lattice.states.reduced(states), tolerance / len(sites))
        return density[which, None, None] * excess

    found = terms(slice(None), FEW_STATES)
    if len(lattice.states.t) <= FEW_STATES:
        return found, np.zeros_like(lattice.tensor), 0.0
    near = _strongest(lattice.strengths()[*sites[:, 1].T], NEAR_PAIRS[lattice.green.dimension])
    rough, found[near] = found[near], terms(near, MANY_STATES)
    relative = np.abs(rough - found[near]).sum(axis=0).max() / np.abs(found[near]).sum(axis=0).max(initial=1e-300)
    error = relative * np.abs(np.delete(found, near, axis=0)).sum(axis=0)
    if len(lattice.states.t) > MANY_STATES:
        error += np.abs(terms(near, MANY_STATES // 2) - found[near]).sum(axis=0)
    return found, error, float(relative)


def _triples(lattice: _Lattice, tolerance: float) -> tuple[Floats, Floats]:
    """What the most important triples add to the tensor, and an estimate of the others.

    Fewer are solved if the others, judged by their importance, are below the tolerance even in absolute value.
    """
    N, d, rule = lattice.N, lattice.green.dimension, lattice.states.reduced(FEW_STATES)
    sites, density = cluster_shapes(N, d, 3)
    offsets = np.array([sites[:, j] - sites[:, i] for i, j in combinations(range(3), 2)]) % N
    links = lattice.strengths()[*np.moveaxis(offsets, 2, 0)]
    importance = links.prod(axis=0) * links.sum(axis=0) ** 2  # the terms of sixth order have each link, and two more
    error, found = CLUSTER_SHARE * tolerance / TRIPLES[d], np.zeros((0, *lattice.tensor.shape))
    for count in (TRIPLES[d] // 8, TRIPLES[d] // 2, TRIPLES[d]):
        kept, earlier = _strongest(importance, count), len(found)
        if len(new := kept[earlier:]):
            distinct, which = np.unique(offsets[:, new].reshape(-1, d), axis=0, return_inverse=True)
            pairs = lattice.mean_excess(np.stack([0 * distinct, distinct], axis=1), rule, error)[which.reshape(3, -1)]
            interactions = lattice.mean_excess(sites[new], rule, error) - pairs.sum(axis=0)
            found = np.concatenate([found, density[new, None, None] * interactions])
        bound = 2 * np.abs(found).sum(axis=0) * np.delete(importance, kept).sum() / (importance[kept].sum() or 1)
        if (bound <= tolerance * lattice.scales).all():
            return found, bound
    # The sum of all terms beyond a rank falls as its inverse, so the omitted ones add about as much as the last half.
    return found, 2 * np.abs(found[earlier:].sum(axis=0))


def _strongest(values: Floats, count: int) -> Ints:
    """The indices of at most `count` of the largest values, cut at a gap so that equal ones stay together."""
    order = np.argsort(-values, kind="stable")
    if len(order) <= count:
        return order
    tail = values[order[count // 2 : count + 1]]
    return order[: count // 2 + 1 + int(np.argmax(tail[:-1] / tail[1:].clip(1e-300)))]
