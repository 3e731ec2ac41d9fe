"""Fit a basis to the traces of sample solutions.

As in hierarchical elements of high degree, the functions of a vertex or an edge extend into the ports that they bound.
There they take the shape that best predicts the traces, by regression. A port's own functions then need only be the
leading modes of the remainder, and whatever part of the affine fields its rim does not determine.
"""

import numpy as np
from scipy import linalg

from defect_homog.base.arrays import Floats, Mask, symmetric_part
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.dofmap import BoundaryDofmap

#: The regression's ridge: a combination of a rim's dofs that varies less, where each dof varies by 1, predicts nothing.
COLLINEAR = 1e-3
#: Nor does a dof that varies less than this share of all the rim's dofs.
CONSTANT = 1e-7
#: Affine fields are linearly dependent below this relative singular value.
DEPENDENT = 1e-10


def fit_basis(rich: CondensedCell, samples: Floats, cut: float) -> tuple[BoundaryDofmap, Floats]:
    """Keep the modes whose energy in the samples (local, count) is above the cut.

    Returns the new dofmap and the basis B, of shape (old local dofs, new local dofs).
    """
    old, mean = rich.dofmap, symmetric_part(rich.matrices.mean(axis=0))
    identity, nb = np.eye(len(mean)), len(old.masters)
    # The new dofs in the order of their making: the generalized ones, and then port by port and image by image.
    basis, coordinates = identity[:, nb:].copy(), identity[nb:]  # B, and its left inverse
    affine = old.affine[nb:]
    columns: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    sizes = []
    for number, port in enumerate(old.ports):
        rim = [(other, offset) for other in range(number) for offset in port.offsets_to(old.ports[other])]
        on_rim = {
            shift: [j for other, offset in rim for j in columns[other, tuple(np.add(shift, offset).tolist())]]
            + list(range(len(mean) - nb))
            for shift in port.images
        }
        first, rows = next(iter(port.images.items()))
        root = linalg.cholesky(sum(mean[image, image] for image in port.images.values()))  # of the energy norm
        given = coordinates[on_rim[first]] @ samples
        own, dual, extension, is_affine = _fit(root, samples[rows], old.affine[rows], given, affine[on_rim[first]], cut)
        sizes.append(len(dual))
        for shift, rows in port.images.items():
            columns[number, shift] = list(range(len(affine), len(affine) + len(dual)))
            basis[rows, on_rim[shift]] = extension
            basis = np.hstack([basis, identity[:, rows] @ own])
            coordinates = np.vstack([coordinates, dual @ (identity[rows] - extension @ coordinates[on_rim[shift]])])
            remainder = old.affine[rows] - extension @ affine[on_rim[shift]]
            affine = np.vstack([affine, dual @ remainder * is_affine[:, None]])
    places = sorted(columns, key=lambda place: old.ports[place[0]].images[place[1]].start)
    order = [j for place in places for j in columns[place]] + list(range(len(mean) - nb))
    return old.resized(sizes).with_affine(affine[order]), basis[:, order]


def _fit(
    root: Floats, traces: Floats, affine: Floats, given: Floats, affine_given: Floats, cut: float
) -> tuple[Floats, Floats, Floats, Mask]:
    """Write a port's traces as own @ values + extension @ given, which is to be exact for the affine fields.

    Returns `own`, its left inverse, `extension`, and which of the own functions the affine fields need.
    """
    inverse = np.linalg.pinv(affine_given, rcond=DEPENDENT)
    undetermined, sizes, _ = np.linalg.svd(affine - affine @ inverse @ affine_given, full_matrices=False)
    needed = np.linalg.qr(root @ undetermined[:, sizes > DEPENDENT * np.linalg.norm(affine)])[0]
    extension = _regression(given, root @ traces, root @ affine @ inverse, affine_given @ inverse)
    remainder = root @ traces - extension @ given
    modes, sizes, _ = np.linalg.svd(remainder - needed @ (needed.T @ remainder), full_matrices=False)
    modes = np.linalg.qr(np.hstack([needed, modes[:, sizes**2 > cut]]))[0]
    extension -= modes @ (modes.T @ extension) * ~affine_given.any(axis=1)  # the same space, better conditioned
    own = linalg.solve_triangular(root, modes)
    lengths = np.linalg.norm(own, axis=0)
    is_affine = np.arange(len(lengths)) < needed.shape[1]
    return own / lengths, (modes * lengths).T @ root, linalg.solve_triangular(root, extension), is_affine


def _regression(given: Floats, wanted: Floats, fixed: Floats, projector: Floats) -> Floats:
    """The matrix that best takes the columns of `given` to `wanted`, and equals `fixed` on the projector's range."""
    free = np.eye(len(given)) - projector
    free /= np.maximum(np.linalg.norm(free @ given, axis=1, keepdims=True), CONSTANT * np.linalg.norm(given))
    free[np.abs(np.diag(projector) - 1) < DEPENDENT] = 0  # of these rows, only rounding is left
    predictors = free @ given
    gram = predictors @ predictors.T + COLLINEAR**2 * np.eye(len(free))
    return fixed + np.linalg.solve(gram, predictors @ (wanted - fixed @ given).T).T @ free
