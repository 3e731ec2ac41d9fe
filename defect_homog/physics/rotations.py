"""Convert the ways to give a material's axes to rotations (n, 3, 3), whose columns are those axes in the cell's frame.

Euler angles and quaternions follow Rowenhorst et al. (2015) with their sign convention P = -1, as the crystal
plasticity code DAMASK does. Their passive matrix g, which takes the cell's coordinates to the material's, is the
transpose of the one here.
"""

import numpy as np

from defect_homog.base.arrays import Floats

#: Directions and quaternions are rounded, so a right angle's cosine and a unit length may be off by this much.
_ROUNDED = 1e-2


def rotation_about(axis: int, degrees: Floats) -> Floats:
    """The anticlockwise rotations by these angles about x, y or z, which are the axes 0, 1 and 2."""
    cos, sin, plane = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), [(axis + 1) % 3, (axis + 2) % 3]
    rotations = np.tile(np.eye(3), (len(degrees), 1, 1))
    rotations[:, *np.ix_(plane, plane)] = np.transpose([[cos, sin], [-sin, cos]])
    return rotations


def rotation_of_euler_angles(degrees: Floats) -> Floats:
    """From Bunge's angles (n, 3): turn by phi1 about z, then by Phi about the new x, then by phi2 about the new z."""
    first, second, third = degrees.T
    return rotation_about(2, first) @ rotation_about(0, second) @ rotation_about(2, third)


def rotation_of_quaternion(quaternions: Floats) -> Floats:
    """From quaternions (n, 4), scalar first: [cos(a / 2), sin(a / 2) n] turns the axes anticlockwise by a about n."""
    lengths = np.linalg.norm(quaternions, axis=1)
    if (wrong := lengths[np.abs(lengths - 1) > _ROUNDED]).size:
        raise ValueError(f"a quaternion should have the length 1, not {wrong[0]:.3g}")
    unit = quaternions / lengths[:, None]
    cross = np.cross(np.eye(3), unit[:, None, 1:])
    return np.eye(3) + 2 * unit[:, 0, None, None] * cross + 2 * cross @ cross


def rotation_of_axes(axes: Floats) -> Floats:
    """From the directions (n, 1 to 3, 3) of the first axes. If only one is given, the other two are arbitrary."""
    frame, triangle = np.linalg.qr(axes.mT, mode="complete")
    lengths = np.diagonal(triangle, axis1=1, axis2=2)
    if (np.abs(lengths) <= 1e-6 * np.linalg.norm(axes, axis=2)).any():
        raise ValueError("the directions should be neither zero nor parallel")
    if (np.abs(np.triu(triangle, 1)) > _ROUNDED * np.abs(lengths)[:, None]).any():
        raise ValueError("the directions should be at right angles to each other")
    frame[..., : axes.shape[1]] *= np.sign(lengths)[:, None]
    frame[..., 2] = np.cross(frame[..., 0], frame[..., 1])
    return frame
