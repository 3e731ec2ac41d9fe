"""How the solid voxels of a periodic image are connected across its faces."""

import numpy as np
import scipy.ndimage

from defect_homog.base.arrays import Ints, Mask


def links_across_faces(solid: Mask) -> Ints:
    """Rows (part, part, *shift) for the connected parts of the solid that meet across a face of the cell.

    Voxels that share a node are connected. `engines.connectivity.supported_loads` takes these rows.
    """
    d, links = solid.ndim, []
    parts = scipy.ndimage.label(np.pad(solid, (0, 1), "wrap"), np.ones((3,) * d))[0]
    for axis, shift in enumerate(np.eye(d, dtype=int)):
        last, first = (np.ravel(np.moveaxis(parts, axis, 0)[end]) for end in (-1, 0))
        pairs = np.unique((last + 1j * first)[first > 0])
        links.append(np.column_stack([pairs.real, pairs.imag, np.tile(shift, (len(pairs), 1))]).astype(int))
    return np.concatenate(links)


def links_of_window(solid: Mask) -> Ints:
    """The same rows for a mirrored window, where a part meets its periodic image if it touches two opposite faces."""
    d, links = solid.ndim, []
    parts = scipy.ndimage.label(solid, np.ones((3,) * d))[0]
    for axis, shift in enumerate(np.eye(d, dtype=int)):
        spanning = np.setdiff1d(np.intersect1d(parts.take(0, axis), parts.take(-1, axis)), [0])
        links.append(np.column_stack([spanning, spanning, np.tile(shift, (len(spanning), 1))]))
    return np.concatenate(links)
