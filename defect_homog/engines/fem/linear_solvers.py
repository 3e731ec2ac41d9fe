"""The time and memory that multigrid and a direct factorization take, and the fem engine's choice between them.

The numerical factors are empirical. Tuples of three are indexed by the dimension.
"""

from defect_homog.engines.medium import Medium

#: PETSc's indices, as commonly built, have 32 bits.
MAX_UNKNOWNS = 2**31 - 1
#: For conduction, per node, by dimension and degree: microseconds per multigrid solve of all loads, and bytes.
_MULTIGRID = {
    1: ((2, 800),) * 6,
    2: ((3, 1100), (6, 1300), (9, 1700), (15, 2400), (30, 3200), (70, 4200)),
    3: ((15, 3500), (30, 4200), (60, 7000), (120, 12000), (300, 19000), (800, 28000)),
}
#: Beyond this contrast multigrid needs many more iterations.
_HIGH_CONTRAST = 1e4


def node_count(medium: Medium, N: int) -> int:
    return medium.mesh.master_count * N**medium.mesh.dimension


def multigrid_cost(medium: Medium, N: int) -> tuple[float, float]:
    """The seconds and bytes to solve all loads of one arrangement by multigrid."""
    mesh, n, c = medium.mesh, node_count(medium, N), medium.kinematics.components
    microseconds, node_bytes = _MULTIGRID[mesh.dimension][mesh.degree - 1]
    if mesh.cell_type == "hexahedron":
        microseconds, node_bytes = microseconds * mesh.degree**2, node_bytes * mesh.degree
    microseconds *= c**2 * medium.kinematics.loads / mesh.dimension * max(1, medium.contrast / 10) ** 0.15
    stores_moduli = medium.table.shape[1] > 1 or c > 1
    moduli = 3 * medium.table[0].nbytes * mesh.element_count * N**mesh.dimension * stores_moduli
    return n * microseconds * 1e-6, n * node_bytes * c * (c + 1) / 2 + moduli


def factorization_bytes(medium: Medium, N: int) -> float:
    n, d, c = node_count(medium, N), medium.mesh.dimension, medium.kinematics.components
    factor = c**2 * n * (100, 600, 220 * n ** (1 / 3))[d - 1] * (1 if medium.symmetric else 2)
    return multigrid_cost(medium, N)[1] + factor


def factorization_seconds(medium: Medium, N: int) -> float:
    n, d, c = node_count(medium, N), medium.mesh.dimension, medium.kinematics.components
    return c**2 * n * 1e-6 * (2, 4, 15 + c * n / 900)[d - 1] * max(1, c * medium.mesh.degree / 4)


def prefers_direct(medium: Medium, N: int, memory: float) -> bool:
    """Multigrid wins on large problems of mild contrast, except in 2D at a higher degree or with several components."""
    n, mesh, high_contrast = node_count(medium, N), medium.mesh, medium.contrast > _HIGH_CONTRAST
    c = medium.kinematics.components
    if mesh.dimension == 2:
        limit = 5e6 / c if high_contrast or mesh.degree > 1 or c > 1 or not medium.symmetric else 5e4
    elif mesh.dimension == 3:
        limit = 1e5 if high_contrast or mesh.degree > 4 else 3e3 * (mesh.degree**2 if c > 1 else 1)
    else:
        limit = MAX_UNKNOWNS
    return n <= limit and factorization_bytes(medium, N) < memory
