"""Find the nodes of a mesh that are periodic images of each other, and make them differ by exactly whole cells."""

import numpy as np
from scipy.spatial import KDTree

from defect_homog.base.arrays import Floats, Ints
from defect_homog.meshing.topology import components

#: Moving a node by less than this, as a fraction of the cell, needs no warning.
TOLERANCE = 1e-6
#: The rounding error allowed in the coordinates of a file with few digits, as a fraction of the cell.
ROUNDING = 1e-4
#: In a fine mesh, a node moves by at most this fraction of the distance to the next one.
_OF_SPACING = 0.3


def with_images_matched(fractional: Floats, nodes: Ints, has_flat_faces: bool) -> Floats:
    """The fractional coordinates, where each of `nodes` that has images is moved exactly opposite the lowest of them.

    On flat faces, whose coordinates are exactly 0 and 1 already, no node is moved onto a face or off one.
    """
    own, matched = fractional[nodes], fractional.copy()
    if len(own) < 2:
        return matched
    radius = np.minimum(np.sqrt(own.shape[1]) * ROUNDING, _OF_SPACING * KDTree(own).query(own, k=2)[0][:, 1])
    # The second % 1 is needed since a tiny negative number wraps to exactly 1, which the periodic tree refuses.
    i, j = KDTree(own % 1 % 1, boxsize=1).query_pairs(radius.max(), output_type="ndarray").T
    steps = own[i] - own[j]
    is_image = np.linalg.norm(steps - np.rint(steps), axis=1) <= np.minimum(radius[i], radius[j])
    if has_flat_faces:
        is_image &= ((own[i] % 1 == 0) == (own[j] % 1 == 0)).all(axis=1)
    images, order = components(len(own), i[is_image], j[is_image]), np.argsort(own.sum(axis=1))
    lowest = own[order[np.unique(images[order], return_index=True)[1]]][images]
    matched[nodes] = lowest + np.rint(own - lowest)
    return matched


def format_point(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"
