"""Grow a basis until it solves arrangements that it has never seen, without ever forming S.

A solution in the basis leaves a residual on the boundary's nodes. Share it out among the cells that meet there, by
their stiffness, and let each free cell yield to its share. For any balanced sharing, the work that this does is an
upper bound on the error in energy. The mean of the cells' displacements is the direction in which to grow.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, sparse

from defect_homog.base.arrays import Floats
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.condensation import SchurComplement, cell_of
from defect_homog.engines.lattice.dofmap import Port
from defect_homog.engines.lattice.ports.snapshots import Snapshots, TrainingSet, solve_snapshots
from defect_homog.engines.lattice.precision import product
from defect_homog.engines.lattice.state_pool import StatePool

#: The share of the tolerance that is left to this basis.
SHARE = 0.08
MAX_ROUNDS = 25
#: A round adds the directions that carry this much of the leading one's energy, and this much of the aim.
OF_LEADING, OF_AIM = 1e-3, 2e-3
#: Stiffnesses are rounded to powers of this. Nodes that then agree in all states and images form a group.
STIFFNESS_STEP = 10.0
#: Seeds are dependent below this relative singular value.
DEPENDENT = 1e-13


def enrich(pool: StatePool, tolerance: float, rng: np.random.Generator) -> tuple[CondensedCell, float] | None:
    """The cell in a basis, and the bound on its relative error. None if it does not converge."""
    problem, aim = pool.problem, SHARE * tolerance
    space, stiffness = _Space(pool), _rounded_stiffness(problem)
    additions = [_seeds(problem, port, stiffness) for port in problem.dofmap.ports]
    for number in range(MAX_ROUNDS):
        cell = space.extend(additions)
        trials = TrainingSet.draw(len(stiffness), problem.dofmap.dimension, 1, rng)
        solutions, worst = solve_snapshots(cell, trials, tolerance), 0.0
        # One sparse trial and one mixture are enough to show where to grow. To stop takes them all.
        first = np.arange(len(trials)) % len(stiffness) == number % len(stiffness)
        for some in (first, ~first)[: len(trials)]:
            bound, residuals, corrections = _estimate(space, stiffness, solutions[some])
            if (worst := max(worst, bound)) > aim:
                break
        else:
            return cell, worst
        additions = _directions(space, stiffness, residuals, corrections, aim * np.prod(residuals.shape[:3]))
        if not any(part.size for part in additions):
            break
    return None


class _Space:
    """An orthonormal basis for each port, and the forces that each of its functions causes in each state."""

    def __init__(self, pool: StatePool) -> None:
        self.pool, self.nodal = pool, pool.problem.dofmap
        self.bases = [np.empty((port.size, 0)) for port in self.nodal.ports]
        self._keys: list[tuple[int, int]] = []  #: of each function: its image's first local value, and its number
        self._functions = sparse.csr_array((0, len(self.nodal.imposed)))
        self._forces: list[Floats] = []
        #: (sides, states, functions, local values), in the order of the last cell's layout
        self.forces: Floats

    def extend(self, additions: list[Floats]) -> CondensedCell:
        medium, nodal, local = self.pool.problem.medium, self.nodal, len(self.nodal.imposed)
        generalized = [] if self._keys else [(row, 0, np.ones((1, 1))) for row in range(len(nodal.masters), local)]
        blocks = generalized + [
            (rows.start, basis.shape[1], new)
            for port, basis, new in zip(nodal.ports, self.bases, additions, strict=True)
            for rows in port.images.values()
        ]
        functions = sparse.csr_array(
            np.vstack([np.pad(new.T, [(0, 0), (start, local - start - len(new))]) for start, _, new in blocks])
        )
        sides = [partial(SchurComplement.apply, transposed=side) for side in (False, True)[: 2 - medium.symmetric]]
        self._forces.append(np.array([self.pool.map(side, [functions] * len(medium.rows)) for side in sides]))
        self._keys += [(start, first + j) for start, first, new in blocks for j in range(new.shape[1])]
        self._functions = sparse.vstack([self._functions, functions], format="csr")
        self.bases = [np.hstack(pair) for pair in zip(self.bases, additions, strict=True)]

        order = np.lexsort(np.transpose(self._keys)[::-1])
        forces, functions = np.concatenate(self._forces, axis=2)[:, :, order], self._functions[order]
        self.forces = forces.astype(float, copy=False)
        images = zip(nodal.ports, self.bases, strict=True)
        parts = {
            rows.start: product(forces[0][..., rows], basis) for port, basis in images for rows in port.images.values()
        }
        matrices = np.concatenate(
            [*(parts[start] for start in sorted(parts)), forces[0][..., len(nodal.masters) :]], axis=2
        ).mT
        dofmap = nodal.resized([basis.shape[1] for basis in self.bases])
        return cell_of(medium, dofmap.with_affine(functions @ nodal.affine), matrices)


def _rounded_stiffness(problem: CellProblem) -> Floats:
    """(states, nb): that of the stiffest element at each value's node, relative to the largest in its class."""
    dofmap, local = problem.dofmap, problem.boundary_moduli()
    largest = np.zeros(dofmap.master_count)
    np.maximum.at(largest, dofmap.masters, local.max(axis=0))
    return STIFFNESS_STEP ** np.rint(np.emath.logn(STIFFNESS_STEP, local / largest[dofmap.masters]))


def _seeds(problem: CellProblem, port: Port, stiffness: Floats) -> Floats:
    """The affine fields, and the rigid ones of each group, against which every cell's share is then balanced."""
    dofmap, rows = problem.dofmap, next(iter(port.images.values()))
    group = np.unique(np.vstack([stiffness[:, part] for part in port.images.values()]), axis=1, return_inverse=True)[1]
    pieces = [dofmap.rigid[rows] * (group.ravel() == number)[:, None] for number in range(group.max() + 1)]
    seeds = np.hstack([dofmap.imposed[rows], *pieces])
    return linalg.orth(seeds, DEPENDENT)


def _estimate(space: _Space, stiffness: Floats, solutions: Snapshots) -> tuple[float, Floats, Floats]:
    """The bound, and the weighted residuals and corrections (sides, trials, loads, N, ..., N, m)."""
    dofmap, fields = space.nodal, solutions.weighted_fields
    nb, states = len(dofmap.masters), np.broadcast_to(solutions.states[:, None], fields.shape[1:-1])
    masks, local = [states == state for state in range(len(stiffness))], np.empty((*fields.shape[:-1], nb))
    for state, mask in enumerate(masks):
        local[:, mask] = fields[:, mask] @ space.forces[:, state, :, :nb]
    residuals = dofmap.assemble(local)
    for port, basis in zip(dofmap.ports, space.bases, strict=True):  # what the iteration left is no fault of the basis
        part = residuals[..., port.masters].reshape(-1, port.size)
        residuals[..., port.masters] -= (part @ basis @ basis.T).reshape(*residuals.shape[:-1], -1)

    shares = stiffness[solutions.states]
    shares = (shares / dofmap.spread(dofmap.assemble(shares)))[:, None]
    forces = shares * dofmap.spread(residuals)
    moved = space.pool.map(SchurComplement.solve_neumann, [forces[:, mask].reshape(-1, nb) for mask in masks])
    for mask, values in zip(masks, moved, strict=True):
        local[:, mask] = values.reshape(len(local), -1, nb)
    work = np.vecdot(*(part.reshape(*part.shape[:3], -1) for part in (forces, local)))
    return float(np.abs(work).max()), residuals, dofmap.assemble(shares * local)


def _directions(space: _Space, stiffness: Floats, residuals: Floats, corrections: Floats, aim: float) -> list[Floats]:
    """For each port, the leading directions of its corrections, of which each counts by its energy."""
    found = list(_principal(space, stiffness, residuals, corrections))
    least = max(OF_LEADING * max(float(energies.max()) for _, energies in found), OF_AIM * aim)
    additions = []
    for basis, (directions, energies) in zip(space.bases, found, strict=True):
        new = directions[:, energies > least][:, : len(basis) - basis.shape[1]]
        additions.append(np.linalg.qr(np.hstack([basis, new]))[0][:, basis.shape[1] :])
    return additions


def _principal(
    space: _Space, stiffness: Floats, residuals: Floats, corrections: Floats
) -> Iterator[tuple[Floats, Floats]]:
    for port, basis in zip(space.nodal.ports, space.bases, strict=True):
        r, z = (part[..., port.masters].reshape(-1, port.size).T for part in (residuals, corrections))
        energies = np.abs(np.vecdot(r.T, z.T))
        scale = np.exp(np.log(sum(stiffness[:, rows] for rows in port.images.values())).mean(axis=0) / 2)[:, None]
        known, z = np.linalg.qr(scale * basis)[0], scale * z
        z -= known @ (known.T @ z)
        z *= np.sqrt(energies / np.maximum((z**2).sum(axis=0), np.finfo(float).tiny))
        if len(z) < z.shape[1]:
            values, directions = np.linalg.eigh(z @ z.T)
        else:
            values, combinations = np.linalg.eigh(z.T @ z)
            directions = z @ combinations
        yield directions[:, ::-1] / scale, values[::-1]
