"""The cost of the fem engine, and its choice between multigrid and a factorization."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from defect_homog.engines.medium import Medium
from defect_homog.engines.offer import Cost
from defect_homog.engines.settings import Solver
from defect_homog.methods.engine import Boundary, Engine
from defect_homog.methods.series import Interactions, Series

if TYPE_CHECKING:
    from mpi4py import MPI

#: PETSc's indices, as commonly built, have 32 bits.
MAX_UNKNOWNS = 2**31 - 1
#: Per unknown, by dimension and degree: microseconds per multigrid solve, and bytes.
_MULTIGRID = {
    1: ((2, 800), (2, 800), (2, 800), (2, 800)),
    2: ((3, 1100), (6, 1300), (9, 1700), (15, 2400)),
    3: ((15, 3500), (30, 4200), (60, 7000), (120, 12000)),
}


def _unknowns(medium: Medium, N: int) -> int:
    return medium.mesh.class_count * N**medium.mesh.dimension


def _multigrid(medium: Medium, N: int) -> tuple[float, float]:
    mesh, n = medium.mesh, _unknowns(medium, N)
    microseconds, size = _MULTIGRID[mesh.dimension][mesh.degree - 1]
    if mesh.cell_type == "hexahedron":
        microseconds, size = microseconds * mesh.degree**2, size * mesh.degree
    coefficient = 3 * medium.table[0].nbytes * len(mesh.elements) * N**mesh.dimension * (medium.table.shape[1] > 1)
    return n * microseconds * 1e-6 * max(1, medium.contrast / 10) ** 0.15, n * size + coefficient


def factorization_bytes(medium: Medium, N: int) -> float:
    n, d = _unknowns(medium, N), medium.mesh.dimension
    factor = n * (100, 600, 220 * n ** (1 / 3))[d - 1] * (1 if medium.symmetric else 2)
    return _multigrid(medium, N)[1] + factor


def prefers_direct(medium: Medium, N: int, memory: float) -> bool:
    """Multigrid wins on large problems of mild contrast, except in 2D at a higher degree."""
    n, d, hard = _unknowns(medium, N), medium.mesh.dimension, medium.contrast > 1e4
    if d == 2:
        limit = 5e6 if hard or medium.mesh.degree > 1 or not medium.symmetric else 5e4
    else:
        limit = MAX_UNKNOWNS if d == 1 else 1e5 if hard else 3e3
    return n <= limit and factorization_bytes(medium, N) < memory


@dataclass(frozen=True)
class FemOffer:
    medium: Medium
    solver: Solver
    setup_seconds = 0.0

    def cost(self, series: Series, memory: float) -> Cost:
        medium = self.medium
        n, d = _unknowns(medium, series.N), series.d
        each, size = _multigrid(medium, series.N)
        if prefers_direct(medium, series.N, memory):
            each, size = n * 1e-6 * (2, 4, 15 + n / 900)[d - 1], factorization_bytes(medium, series.N)
        elif isinstance(series, Interactions):
            each *= 1.5  # solved more tightly
        each = (each + 1e-3) * (1 if medium.symmetric else 3)
        setup = 0.05 + n * (3e-6, 7e-6, 25e-6)[d - 1]
        return Cost("fem", n, setup, each, 1, size, distributed=True, addressable=n <= MAX_UNKNOWNS)

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        from defect_homog.engines.fem.solver.engine import FemEngine

        return FemEngine(self.medium, boundary, self.solver.tolerance, self.solver.petsc, comm, memory)
