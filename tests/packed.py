"""Statistics of packings, and what is known of them, for the tests and for scripts/validate.py."""

import numpy as np

from defect_homog.material.hard_spheres import UNIT_BALL
from defect_homog.material.packing import particles


def surface_distances(one):
    """The distance between the surfaces of each pair of particles, to the nearest periodic image."""
    i, j = np.triu_indices(len(one.radii), 1)
    offsets = (one.centres[i] - one.centres[j] + one.side / 2) % one.side - one.side / 2
    return np.linalg.norm(offsets, axis=1) - one.radii[i] - one.radii[j]


def known_contact_value(d, fraction):
    """Of the pair distribution: by Henderson's equation of state in 2D, and by Carnahan and Starling's in 3D."""
    return (1 - 7 * fraction / 16) / (1 - fraction) ** 2 if d == 2 else (1 - fraction / 2) / (1 - fraction) ** 3


def contact_value(packing, d, count, samples):
    """The pair distribution of equal particles at their least distance, and its standard error.

    It is the value at contact of a parabola that is fitted, by Legendre's polynomials, to a thin shell.
    """
    contact, values = 2 * packing.radius * (1 + packing.gap), []
    width = contact * 0.5 / known_contact_value(d, packing.fraction * (1 + packing.gap) ** d)
    for index in range(samples):
        one = particles(packing, d, count, index)
        distances = surface_distances(one) + 2 * packing.radius
        near = distances[distances < contact + width]
        x = (near - contact) / width
        ideal = count**2 / 2 * d * UNIT_BALL[d] * near ** (d - 1) / one.side**d
        values.append(((9 - 36 * x + 30 * x**2) / (width * ideal)).sum())
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(samples)
