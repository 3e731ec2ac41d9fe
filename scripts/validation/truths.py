"""Values that need no mesh."""

from collections.abc import Sequence
from math import comb

import numpy as np

#: Enough for discs that are a twentieth of their radius apart, at any contrast.
MULTIPOLES = 40


def array_of_discs(
    lattice: np.ndarray, rings: Sequence[tuple[float, float]], matrix: float, resistance: float = 0
) -> np.ndarray:
    """Rayleigh's method for one disc per cell, of `rings` (radius, conductivity) from the outside in.

    `resistance` is that of the disc's outer surface.

    Around a disc the potential is Re(sum of a_n z^n + b_n z^-n), and b_n = -beta_n r^2n conj(a_n). The a_n come from
    the applied gradient and, through the lattice sums S_n, from the b_m of all the other discs.
    """
    area, radius, n = abs(np.linalg.det(lattice)), rings[0][0], np.arange(1, MULTIPOLES + 1)
    inner, within = np.full(len(n), rings[-1][1]), rings[-1][0]
    for outer, conductivity in rings[-2::-1]:
        q = (within / outer) ** (2 * n) * (inner - conductivity) / (inner + conductivity)
        inner, within = conductivity * (1 + q) / (1 - q), outer
    inner = inner / (1 + n * inner * resistance / radius)
    beta, sums = (inner - matrix) / (inner + matrix), _lattice_sums(lattice @ [1, 1j] / radius)
    coupling = np.array([[(-1) ** m * comb(m + k - 1, k) * sums[m + k] for m in n.tolist()] for k in n.tolist()])
    mean_field = np.diag(np.where(n == 1, np.pi * radius**2 / area, 0))
    # conj(b) / beta + coupling b - mean_field conj(b) = -conj(gradient), in real and imaginary parts.
    own = np.diag(1 / beta) - mean_field
    system = np.block([[own + coupling.real, -coupling.imag], [coupling.imag, coupling.real - own]])
    loads = np.zeros((2 * len(n), 2))
    loads[0, 0], loads[len(n), 1] = -1, 1
    return matrix * (np.eye(2) - 2 * mean_field[0, 0] * np.linalg.solve(system, loads)[[0, len(n)]])


def _lattice_sums(periods: np.ndarray) -> dict[int, complex]:
    """S_n, the sum of w^-n over the lattice. S_2 is the one that keeps the potential periodic."""
    tau = periods[1] / periods[0]
    tau = tau if tau.imag > 0 else -tau
    k = np.arange(1, 200)
    lambert = (q := np.exp(2j * np.pi * tau * k)) / (1 - q)
    w = (np.indices((61, 61)).reshape(2, -1).T - 30) @ periods
    sums = {n: complex(((1 / w[w != 0]) ** n).sum()) for n in range(3, 2 * MULTIPOLES + 1)}
    sums[2] = (np.pi**2 / 3 * (1 - 24 * k @ lambert) - np.pi / tau.imag) / periods[0] ** 2
    sums[4] = np.pi**4 / 45 * (1 + 240 * k**3 @ lambert) / periods[0] ** 4
    sums[6] = 2 * np.pi**6 / 945 * (1 - 504 * k**5 @ lambert) / periods[0] ** 6
    return sums


def one_ball(matrix: np.ndarray, ball: float, fraction: float) -> np.ndarray:
    """A1 for a ball in a uniform matrix of the diagonal conductivity `matrix`, which in 3D must be isotropic."""
    depolarization = np.sqrt(matrix) / np.sqrt(matrix).sum()
    return np.diag(fraction * (ball - matrix) / (1 + depolarization * (ball - matrix) / matrix))


def one_debonded_disc(k: float, radius: float, angle: float, direction: np.ndarray) -> np.ndarray:
    """A1 for a disc of conductivity k in a matrix of 1, with an open cap of `angle` degrees about a unit vector."""
    b, t = (k - 1) / (k + 1), np.radians(angle)
    q = (1 - np.cos(t)) ** 2 * np.eye(2) + 2 * np.sin(t) ** 2 * np.outer(direction, direction)
    return np.pi * radius**2 * (2 * b * np.eye(2) - (1 + b) * q / 2)


def rows_of_slits(solid: np.ndarray, half_length: float, spacing: float) -> np.ndarray:
    """Koiter's rows of collinear slits along x, of period 1, in an isotropic `solid`. The rows are 3 or more apart.

    `solid` is a conductivity (2, 2), the stiffness of a sheet (3, 3), or a whole stiffness (6, 6).
    """
    c, compliance = -np.log(np.cos(np.pi * half_length)) / (np.pi * spacing), np.linalg.inv(solid)
    if len(solid) == 2:
        added = [0, 2 * compliance[1, 1]]
    elif len(solid) == 3:
        added = [0, 4 * compliance[1, 1], 4 * compliance[1, 1]]
    else:
        plane_strain = compliance[1, 1] - compliance[1, 2] ** 2 / compliance[2, 2]
        added = [0, 4 * plane_strain, 0, 2 * compliance[3, 3], 0, 4 * plane_strain]
    return np.linalg.inv(compliance + c * np.diag(added))


def cubic_spheres(matrix: float, sphere: float, radius: float) -> float:
    """Sangani and Acrivos's series for a simple cubic array, good to 1e-6 up to a radius of 0.3."""
    f, k = 4 / 3 * np.pi * radius**3, sphere / matrix
    b1, b3, b5, b7 = ((k - 1) / (k + (n + 1) / n) for n in (1, 3, 5, 7))
    octupoles = 1.3047 * b3 * f ** (10 / 3) * (1 + 0.2305 * b5 * f ** (11 / 3)) / (1 - 0.4054 * b3 * f ** (7 / 3))
    return matrix * (1 + 3 * f / (1 / b1 - f - octupoles - 0.0723 * b5 * f ** (14 / 3) - 0.1526 * b7 * f**6))


def equal_shear_moduli(K: np.ndarray, G: float, alpha: np.ndarray, fraction: float) -> dict:
    """Two phases of one shear modulus make an isotropic solid in any arrangement. `fraction` is that of the second.

    Its bulk modulus is Hill's, and its thermal expansion Levin's.
    """
    bulk = 1 / (np.array([1 - fraction, fraction]) @ (1 / (K + 4 * G / 3))) - 4 * G / 3
    expansion = alpha[0] + (alpha[1] - alpha[0]) * (1 / bulk - 1 / K[0]) / (1 / K[1] - 1 / K[0])
    E, normal = 9 * bulk * G / (3 * bulk + G), np.repeat([1.0, 0.0], 3)
    constants = dict.fromkeys(("E1", "E2", "E3"), E) | dict.fromkeys(("G23", "G13", "G12"), G)
    constants |= {f"nu{i}{j}": E / (2 * G) - 1 for i in "123" for j in "123" if i != j}
    tensor = (bulk - 2 * G / 3) * np.outer(normal, normal) + G * np.diag(1 + normal)
    return {"tensor": tensor, "constants": constants, "cte": expansion * normal}
