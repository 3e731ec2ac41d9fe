"""Fit a basis to the traces of sample solutions.

As in elements of high degree, the functions of the vertex and of an edge reach into the ports that they bound. There
they take the shape that best predicts the traces, so that a port's own functions need only be the leading modes of
the rest. The vertex's functions alone give the affine fields.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.dofmap import BoundaryDofmap, Port, Shift

#: Combinations of a rim's values that vary less than this, where each value varies by 1, predict nothing...
COLLINEAR = 1e-3
#: ...and nor does a value that varies less than this, next to all of them.
CONSTANT = 1e-7
#: Affine fields are dependent on a rim below this relative singular value.
DEPENDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Fit:
    """A port's trace is `own` times its values, plus `reach` times those on its rim and the carried loads."""

    own: Floats
    reach: Floats
    rim: list[tuple[int, Shift]]  #: the numbers of ports, and their shifts from this one


def fit_ports(rich: CondensedCell, samples: Floats, cut: float) -> list[Fit]:
    """From local values (sides, trials, loads, N, ..., N, local), keep the modes whose mean energy is above the cut."""
    dofmap, mean = rich.dofmap, symmetric_part(rich.matrices.mean(axis=0))
    (vertex, *others), nb, affine = dofmap.ports, len(dofmap.masters), dofmap.affine
    samples, origin = samples / np.sqrt(np.prod(samples.shape[:2])), (0,) * dofmap.dimension
    count, grid = np.prod(samples.shape[:-1]), range(-1 - dofmap.dimension, -1)

    fits, values = [Fit(np.eye(vertex.size), np.zeros((vertex.size, len(affine) - nb)), [])], dict[int, Floats]()
    for number, port in enumerate(others, start=1):
        rim, rows = _rim(dofmap.ports, port), port.images[origin]
        on_rim = [
            np.roll(values[other], np.negative(shift), grid) if other else samples[..., vertex.images[shift]]
            for other, shift in rim
        ]
        affine_on_rim = [
            np.zeros((fits[other].own.shape[1], affine.shape[1])) if other else affine[vertex.images[shift]]
            for other, shift in rim
        ]
        given = np.concatenate([*on_rim, samples[..., nb:]], axis=-1).reshape(count, -1).T
        root = linalg.cholesky(sum(mean[image, image] for image in port.images.values()))  # the norm of energy
        traces = root @ samples[..., rows].reshape(count, -1).T
        reach = _regression(given, traces, np.vstack([*affine_on_rim, affine[nb:]]), root @ affine[rows])
        rest = traces - reach @ given
        modes, sizes, _ = np.linalg.svd(np.linalg.qr(rest.T, mode="r").T, full_matrices=False)
        modes = modes[:, sizes**2 > cut]
        reach -= modes @ (modes.T @ reach) * ~np.vstack([*affine_on_rim, affine[nb:]]).any(axis=1)
        own = linalg.solve_triangular(root, modes)
        lengths = np.linalg.norm(own, axis=0)
        values[number] = ((traces - reach @ given).T @ modes * lengths).reshape(*samples.shape[:-1], len(lengths))
        fits.append(Fit(own / lengths, linalg.solve_triangular(root, reach), rim))
    return fits


def _rim(ports: list[Port], port: Port) -> list[tuple[int, Shift]]:
    return [
        (number, shift)
        for number, other in enumerate(ports)
        if other is not port and (other.axes <= port.axes).all()
        for shift in other.images
        if (np.array(shift) <= port.axes).all()
    ]


def _regression(given: Floats, wanted: Floats, exact_given: Floats, exact_wanted: Floats) -> Floats:
    """The matrix that best takes the columns of `given` to those of `wanted`, and takes the exact ones exactly."""
    inverse = np.linalg.pinv(exact_given, rcond=DEPENDENT)
    fixed, free = exact_wanted @ inverse, np.eye(len(given)) - exact_given @ inverse
    free /= np.maximum(np.linalg.norm(free @ given, axis=1, keepdims=True), CONSTANT * np.linalg.norm(given))
    free[np.abs(np.diag(exact_given @ inverse) - 1) < DEPENDENT] = 0  # of these rows, only rounding is left
    predictors = free @ given
    gram = predictors @ predictors.T + COLLINEAR**2 * np.eye(len(free))
    return fixed + np.linalg.solve(gram, predictors @ (wanted - fixed @ given).T).T @ free


def basis_of(old: BoundaryDofmap, fits: list[Fit]) -> tuple[BoundaryDofmap, Floats]:
    """The new layout, and B, of shape (old local values, new ones)."""
    sizes = [fit.own.shape[1] for fit in fits]
    new, port_of = old.resized(sizes), np.repeat(np.arange(len(sizes)), sizes)
    generalized, nb = np.arange(len(new.masters), len(new.imposed)), len(old.masters)

    def columns(number: int, shift: Shift | Ints) -> Ints:
        return np.flatnonzero((port_of[new.masters] == number) & (new.shifts == shift).all(axis=1))

    basis, affine = np.zeros((len(old.imposed), len(new.imposed))), np.zeros_like(new.affine)
    basis[nb:, generalized], affine[generalized] = np.eye(len(generalized)), old.affine[nb:]
    for number, (port, fit) in enumerate(zip(old.ports, fits, strict=True)):
        for shift, rows in port.images.items():
            rim = [columns(other, np.add(shift, step)) for other, step in fit.rim]
            basis[rows, columns(number, shift)], basis[rows, np.concatenate([*rim, generalized])] = fit.own, fit.reach
    for shift, rows in old.ports[0].images.items():
        affine[columns(0, shift)] = old.affine[rows]
    return new.with_affine(affine), basis
