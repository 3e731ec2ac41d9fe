"""Fit a smaller basis for each port (a vertex, edge or face of the cell) to the traces of snapshots.

As in hierarchical elements of high degree, the functions of a vertex or an edge extend into the ports that they bound.
A port's *rim* is the set of new dofs that extend into it: those of the ports that bound it, and the generalized dofs.
The *extension* is the linear map from the rim's values that best predicts the port's traces, found by regression. The
port's *own* functions are the leading singular vectors of what the extension leaves, together with any part of the
affine fields (imposed or rigid) that the rim does not determine.
"""

import numpy as np
from scipy import linalg

from defect_homog.base.arrays import Floats, Mask, symmetric_part
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.dofmap import BoundaryDofmap

#: The ridge parameter of the regression, whose predictors are scaled to unit norm.
COLLINEAR = 1e-3
#: A rim dof whose norm is below this fraction of the whole rim's counts as constant, and is not scaled up.
CONSTANT = 1e-7
#: Affine fields are linearly dependent below this relative singular value.
DEPENDENT = 1e-10


def fit_basis(cell: CondensedCell, snapshots: Floats, min_energy: float) -> tuple[BoundaryDofmap, Floats]:
    """Keep the functions whose energy in the snapshots (the cell's local dofs, snapshots) exceeds `min_energy`.

    Returns the new dofmap and the basis B, of shape (old local dofs, new local dofs).
    """
    old, mean = cell.dofmap, symmetric_part(cell.matrices.mean(axis=0))
    identity, nb = np.eye(len(mean)), len(old.masters)
    # New dofs are numbered as they are made: the generalized ones first, then each periodic image of each port.
    basis, coordinates = identity[:, nb:].copy(), identity[nb:]  # B, and its left inverse
    affine = old.affine[nb:]
    columns: dict[tuple[int, tuple[int, ...]], list[int]] = {}  # of B, by port and by the shift of its image
    sizes = []
    for number, port in enumerate(old.ports):
        rim = [(other, offset) for other in range(number) for offset in port.offsets_to(old.ports[other])]
        on_rim = {
            shift: [j for other, offset in rim for j in columns[other, tuple(np.add(shift, offset).tolist())]]
            + list(range(len(mean) - nb))
            for shift in port.images
        }
        first, rows = next(iter(port.images.items()))
        cholesky = linalg.cholesky(sum(mean[image, image] for image in port.images.values()))
        rim_values = coordinates[on_rim[first]] @ snapshots
        own, own_inverse, extension, is_affine = _fit(
            cholesky, snapshots[rows], old.affine[rows], rim_values, affine[on_rim[first]], min_energy
        )
        sizes.append(len(own_inverse))
        for shift, rows in port.images.items():
            columns[number, shift] = list(range(len(affine), len(affine) + len(own_inverse)))
            basis[rows, on_rim[shift]] = extension
            basis = np.hstack([basis, identity[:, rows] @ own])
            coordinates = np.vstack(
                [coordinates, own_inverse @ (identity[rows] - extension @ coordinates[on_rim[shift]])]
            )
            remainder = old.affine[rows] - extension @ affine[on_rim[shift]]
            affine = np.vstack([affine, own_inverse @ remainder * is_affine[:, None]])
    places = sorted(columns, key=lambda place: old.ports[place[0]].images[place[1]].start)
    order = [j for place in places for j in columns[place]] + list(range(len(mean) - nb))
    return old.resized(sizes).with_affine(affine[order]), basis[:, order]


def _fit(
    cholesky: Floats, traces: Floats, affine: Floats, rim_values: Floats, rim_affine: Floats, min_energy: float
) -> tuple[Floats, Floats, Floats, Mask]:
    """Approximate one port's traces by own @ coefficients + extension @ rim_values, exactly for the affine fields.

    For a port of p dofs with a rim of q, `traces` is (p, snapshots) and `rim_values` is (q, snapshots). `affine` and
    `rim_affine` hold the affine fields likewise. A trace u has the energy |cholesky @ u|^2. Returns `own` (p, k),
    its left inverse (k, p), `extension` (p, q), and a mask (k,) of the own functions that the affine fields need.
    """
    inverse = np.linalg.pinv(rim_affine, rcond=DEPENDENT)
    undetermined, sizes, _ = np.linalg.svd(affine - affine @ inverse @ rim_affine, full_matrices=False)
    needed = np.linalg.qr(cholesky @ undetermined[:, sizes > DEPENDENT * np.linalg.norm(affine)])[0]
    extension = _regression(rim_values, cholesky @ traces, cholesky @ affine @ inverse, rim_affine @ inverse)
    remainder = cholesky @ traces - extension @ rim_values
    orthonormal, sizes, _ = np.linalg.svd(remainder - needed @ (needed.T @ remainder), full_matrices=False)
    orthonormal = np.linalg.qr(np.hstack([needed, orthonormal[:, sizes**2 > min_energy]]))[0]
    # Removing the own functions from the extension leaves the same space, and conditions its basis better.
    extension -= orthonormal @ (orthonormal.T @ extension) * ~rim_affine.any(axis=1)
    own = linalg.solve_triangular(cholesky, orthonormal)
    lengths = np.linalg.norm(own, axis=0)
    is_affine = np.arange(len(lengths)) < needed.shape[1]
    own_inverse = (orthonormal * lengths).T @ cholesky
    return own / lengths, own_inverse, linalg.solve_triangular(cholesky, extension), is_affine


def _regression(rim_values: Floats, targets: Floats, fixed: Floats, projector: Floats) -> Floats:
    """The matrix that best maps `rim_values` to `targets`, among those equal to `fixed` on the projector's range."""
    free = np.eye(len(rim_values)) - projector
    free /= np.maximum(np.linalg.norm(free @ rim_values, axis=1, keepdims=True), CONSTANT * np.linalg.norm(rim_values))
    free[np.abs(np.diag(projector) - 1) < DEPENDENT] = 0  # these rows hold only rounding errors
    predictors = free @ rim_values
    gram = predictors @ predictors.T + COLLINEAR**2 * np.eye(len(free))
    return fixed + np.linalg.solve(gram, predictors @ (targets - fixed @ rim_values).T).T @ free
