"""Enrich the ports' basis until it solves new arrangements to the tolerance.

A solution in the basis leaves a residual on the boundary dofs. As in a Neumann-Neumann method, it is shared among the
cells that meet there, by their stiffness, and each cell solves a Neumann problem for its share. The energy of those
solutions is an upper bound on the error in energy, and their weighted mean gives the functions to add.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import methodcaller

import numpy as np
from scipy import linalg, sparse

from defect_homog.base.arrays import Floats
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.choices import training_count
from defect_homog.engines.lattice.condensation import cell_of
from defect_homog.engines.lattice.dofmap import Port
from defect_homog.engines.lattice.ports.snapshots import Snapshots, TrainingSet, solve_snapshots
from defect_homog.engines.lattice.precision import product
from defect_homog.engines.lattice.state_pool import StatePool

#: The fraction of the tolerance that the error of this basis may use.
SHARE = 0.08
MAX_ROUNDS = 25
#: A round adds the directions whose energy exceeds both these fractions: of the leading direction's, and of the target.
OF_LEADING, OF_TARGET = 1e-3, 2e-3
#: Stiffnesses are rounded to powers of this. Dofs that then agree in all states and images form a group.
STIFFNESS_STEP = 10.0
#: The initial functions are linearly dependent below this relative singular value.
DEPENDENT = 1e-13


def enrich(pool: StatePool, tolerance: float, rng: np.random.Generator) -> tuple[CondensedCell, float] | None:
    """The cell condensed in a new basis, and the bound on its relative error. None if the rounds do not converge."""
    problem, target = pool.problem, SHARE * tolerance
    port_bases, stiffness = _Basis(pool), _rounded_stiffness(problem)
    additions = [_initial_basis(problem, port, stiffness) for port in problem.dofmap.ports]
    for number in range(MAX_ROUNDS):
        cell = port_bases.extend(additions)
        training = TrainingSet.draw(len(stiffness), problem.dofmap.dimension, 1, rng)
        snapshots, worst = solve_snapshots(cell, training, tolerance), 0.0
        # One dilute arrangement and one mixture show which functions to add. To stop, all must pass.
        first = (np.arange(len(training)) - number) % training_count(len(stiffness)) == 0
        for some in (first, ~first)[: len(training)]:
            bound, residuals, corrections = _estimate(port_bases, stiffness, snapshots[some])
            if (worst := max(worst, bound)) > target:
                break
        else:
            return cell, worst
        additions = _directions(port_bases, stiffness, residuals, corrections, target * np.prod(residuals.shape[:3]))
        if not any(part.size for part in additions):
            break
    return None


class _Basis:
    """An orthonormal basis for each port, and the forces that each of its functions causes in each state."""

    def __init__(self, pool: StatePool) -> None:
        self.pool, self.nodal = pool, pool.problem.dofmap
        self.bases = [np.empty((port.size, 0)) for port in self.nodal.ports]
        self._keys: list[tuple[int, int]] = []  #: of each function: its image's first local dof, and its number
        self._functions = sparse.csr_array((0, len(self.nodal.imposed)))
        self._forces: list[Floats] = []
        #: (sides, states, functions, local dofs), in the order of the last cell's dofmap
        self.forces: Floats

    def extend(self, additions: list[Floats]) -> CondensedCell:
        """Add functions (port's dofs, n) to each port's basis, and return the cell condensed in the enlarged basis."""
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
        sides = [methodcaller("apply", functions, side) for side in (False, True)[: 2 - medium.symmetric]]
        self._forces.append(np.array([self.pool.map([side] * len(medium.rows)) for side in sides]))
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
        cell = cell_of(medium, dofmap.with_affine(functions @ nodal.affine), matrices)
        return replace(cell, basis=functions.T.toarray())


def _rounded_stiffness(problem: CellProblem) -> Floats:
    """(states, nb): the stiffness at each boundary dof, relative to the largest among its images and the states."""
    dofmap, local = problem.dofmap, problem.boundary_moduli()
    largest = np.zeros(dofmap.master_count)
    np.maximum.at(largest, dofmap.masters, local.max(axis=0))
    return STIFFNESS_STEP ** np.rint(np.emath.logn(STIFFNESS_STEP, local / largest[dofmap.masters]))


def _initial_basis(problem: CellProblem, port: Port, stiffness: Floats) -> Floats:
    """The affine fields on a port, and the rigid motions of each group of dofs with the same stiffness.

    With those in the basis, every cell's share of a residual is balanced, as its Neumann problem requires.
    """
    dofmap, rows = problem.dofmap, next(iter(port.images.values()))
    group = np.unique(np.vstack([stiffness[:, part] for part in port.images.values()]), axis=1, return_inverse=True)[1]
    pieces = [dofmap.rigid[rows] * (group.ravel() == number)[:, None] for number in range(group.max() + 1)]
    functions = np.hstack([dofmap.imposed[rows], *pieces])
    return linalg.orth(functions, DEPENDENT)


def _estimate(port_bases: _Basis, stiffness: Floats, snapshots: Snapshots) -> tuple[float, Floats, Floats]:
    """The bound on the error, and the weighted residuals and corrections (sides, arrangements, loads, N, ..., m)."""
    dofmap, fields = port_bases.nodal, snapshots.weighted_fields
    nb, states = len(dofmap.masters), np.broadcast_to(snapshots.states[:, None], fields.shape[1:-1])
    masks, local = [states == state for state in range(len(stiffness))], np.empty((*fields.shape[:-1], nb))
    for state, mask in enumerate(masks):
        local[:, mask] = fields[:, mask] @ port_bases.forces[:, state, :, :nb]
    residuals = dofmap.assemble(local)
    for port, basis in zip(dofmap.ports, port_bases.bases, strict=True):  # remove the solver's residual
        part = residuals[..., port.masters].reshape(-1, port.size)
        residuals[..., port.masters] -= (part @ basis @ basis.T).reshape(*residuals.shape[:-1], -1)

    shares = stiffness[snapshots.states]
    shares = (shares / dofmap.spread(dofmap.assemble(shares)))[:, None]
    forces = shares * dofmap.spread(residuals)
    displacements = port_bases.pool.map(
        [methodcaller("solve_neumann", forces[:, mask].reshape(-1, nb)) for mask in masks]
    )
    for mask, values in zip(masks, displacements, strict=True):
        local[:, mask] = values.reshape(len(local), -1, nb)
    work = np.vecdot(*(part.reshape(*part.shape[:3], -1) for part in (forces, local)))
    return float(np.abs(work).max()), residuals, dofmap.assemble(shares * local)


def _directions(
    port_bases: _Basis, stiffness: Floats, residuals: Floats, corrections: Floats, target: float
) -> list[Floats]:
    """The functions to add to each port's basis: the principal directions of its corrections, weighted by energy."""
    found = list(_principal_directions(port_bases, stiffness, residuals, corrections))
    least = max(OF_LEADING * max(float(energies.max()) for _, energies in found), OF_TARGET * target)
    additions = []
    for basis, (directions, energies) in zip(port_bases.bases, found, strict=True):
        new = directions[:, energies > least][:, : len(basis) - basis.shape[1]]
        additions.append(np.linalg.qr(np.hstack([basis, new]))[0][:, basis.shape[1] :])
    return additions


def _principal_directions(
    port_bases: _Basis, stiffness: Floats, residuals: Floats, corrections: Floats
) -> Iterator[tuple[Floats, Floats]]:
    for port, basis in zip(port_bases.nodal.ports, port_bases.bases, strict=True):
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
