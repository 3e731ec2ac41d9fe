"""Statistics of packings, and what is known of them, for the tests and for scripts/validate.py."""

import numpy as np

from defect_homog.material.lattices import UNIT_BALL
from defect_homog.material.packing import particles

DISCS = {
    "phases": {"resin": 1, "fibre": 10},
    "cell": {"dimension": 2, "background": "resin"},
    "packing": {"phase": "fibre", "fraction": 0.5, "gap": 0.05},
}
#: Their conductivity by multipoles, extrapolated from 16 and 64 discs. It is good to about 0.001.
DISCS_LIMIT = 2.491
GLASS_PLY = DISCS | {
    "physics": "elasticity",
    "phases": {"resin": {"E": 3.5, "nu": 0.35, "alpha": 60e-6}, "fibre": {"E": 72, "nu": 0.22, "alpha": 5e-6}},
    "packing": {"phase": "fibre", "fraction": 0.6},
}


def with_packing(study, **keys):
    return study | {"packing": study["packing"] | keys}


def hill_misfits(study, C, expansion):
    """The relative misfits of Hill's relations for C13 and C33, and of Levin's for the transverse thermal stress."""
    fraction, by_phase = study["packing"]["fraction"], []
    for one in (study["phases"][name] for name in ("resin", "fibre")):
        shear, lame = one["E"] / (2 + 2 * one["nu"]), one["E"] * one["nu"] / ((1 + one["nu"]) * (1 - 2 * one["nu"]))
        by_phase.append([lame + shear, lame, lame + 2 * shear, (3 * lame + 2 * shear) * one["alpha"]])
    mean, (dk, dl, _, dstress) = np.array([1 - fraction, fraction]) @ by_phase, np.diff(by_phase, axis=0)[0]
    excess = ((C[0, 0] + C[0, 1]) / 2 - mean[0]) / dk
    expected = mean[1:] + excess * np.array([dl, dl**2 / dk, dstress])
    return np.array([C[0, 2], C[2, 2], (C @ expansion)[0]]) / expected - 1


def surface_distances(one):
    """The distance between the surfaces of each pair of particles, to the nearest periodic image."""
    i, j = np.triu_indices(len(one.radii), 1)
    offsets = (one.centres[i] - one.centres[j] + one.side / 2) % one.side - one.side / 2
    return np.linalg.norm(offsets, axis=1) - one.radii[i] - one.radii[j]


def known_contact_value(d, fraction):
    """Of the pair distribution: by Carnahan and Starling's equation of state in 3D, and Henderson's of 1977 in 2D.

    His simpler one of 1975 lacks the last term, and is 2 % too high at 65 %.
    """
    if d == 3:
        return (1 - fraction / 2) / (1 - fraction) ** 3
    return (1 - 7 * fraction / 16) / (1 - fraction) ** 2 - 0.043 / 2 * (fraction / (1 - fraction)) ** 3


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
