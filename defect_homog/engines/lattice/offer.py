"""The cost of the lattice engine, from the mesh alone."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from defect_homog.engines.lattice.arrangements import ILL_CONDITIONED, WELL_CONDITIONED
from defect_homog.engines.lattice.assembly import CellProblem
from defect_homog.engines.lattice.channels import FEW_MODES
from defect_homog.engines.lattice.condensation import condense
from defect_homog.engines.lattice.direct import factorization_bytes
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.lattice.scattering import Method, cluster_method
from defect_homog.engines.medium import Medium
from defect_homog.engines.offer import Cost
from defect_homog.engines.settings import Solver
from defect_homog.methods.engine import Boundary, Engine
from defect_homog.methods.series import Interactions, Series

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class LatticeOffer:
    medium: Medium
    solver: Solver
    boundary: int  #: nb
    classes: int  #: m
    modes: int  #: an upper bound on r
    condition: float  #: of the preconditioned supercell, roughly

    @classmethod
    def of(cls, medium: Medium, solver: Solver) -> Self:
        mesh = medium.mesh
        changed = (medium.rows != medium.rows[0]).any(axis=0)
        inside, outside = (np.isin(np.arange(len(mesh.points)), mesh.elements[part]) for part in (changed, ~changed))
        # A defect acts through the nodes on its rim, and is harmless to the iteration if it is enclosed.
        rim = int((inside & (outside | mesh.on_boundary)).sum())
        exposed = (inside & mesh.on_boundary).any()
        classes = int(mesh.classes[mesh.on_boundary].max()) + 1
        condition = medium.contrast if exposed else min(medium.contrast, 2)
        c = medium.kinematics.components
        return cls(medium, solver, c * int(mesh.on_boundary.sum()), c * classes, c * max(rim, 1), condition)

    @property
    def setup_seconds(self) -> float:
        n, d, states = len(self.medium.mesh.points), self.medium.mesh.dimension, len(self.medium.rows)
        fill = n * (3, 70, 12 * n ** (1 / 3))[d - 1]
        elimination = 1e-9 * fill * (self.boundary + fill / n) + 2e-5 * n
        return 0.01 + states * (elimination + 4e-10 * self.boundary**3 + 2e-7 * self.boundary**2)

    @property
    def condensation_bytes(self) -> float:
        n, states = len(self.medium.mesh.points), len(self.medium.rows)
        return (100 * states + 150) * self.boundary**2 + (8000 + 1500 * states) * n

    def cost(self, series: Series, memory: float) -> Cost | None:
        if series.boundary != "periodic":
            return None
        if not isinstance(series, Interactions):
            return self._arrangements(series, memory)
        method = cluster_method(self.condition, 1, series.cells, self.solver.tolerance)
        return self._clusters(series, method) if method else self._arrangements(series, memory)

    def engine(self, boundary: Boundary, comm: "MPI.Comm", memory: float) -> Engine:
        return LatticeEngine(condense(CellProblem(self.medium)), self.medium.scale, self.solver.tolerance, memory)

    def _channels(self, modes_allowed: bool) -> tuple[int, int]:
        """How many channels, and how many local values."""
        in_modes = modes_allowed and self.modes < FEW_MODES * self.classes
        return (self.modes, self.modes) if in_modes else (self.classes, self.boundary)

    def _setup(self, series: Series) -> tuple[int, float, float]:
        """The number of wave vectors, and the seconds for the cell's own algebra and for inverting symbols."""
        m, nb, waves = self.classes, self.boundary, series.cells // series.N * (series.N // 2 + 1)
        return waves, 2e-3 + 1.5e-10 * nb**3 + 5e-8 * nb**2, waves * (2.5e-10 * m**3 + 3e-8 * m**2 + 1e-6)

    def _clusters(self, series: Interactions, method: Method) -> Cost:
        (n, local), (waves, setup, symbols) = self._channels(method == "series"), self._setup(series)
        slow, word = (30, 16) if method == "extended" else (1, 8)  # long double has no BLAS
        dense = series.size * local
        each = 1.2e-8 * local**2 if method == "series" and series.size < 3 else 4e-11 * dense**3 + 2e-8 * dense**2
        each = slow * (each + 1e-6)
        setup += slow * (symbols + 6e-9 * series.cells * n**2)
        size = 2 * word * waves * n * (n + 3) + 200 * series.count + 60 * series.cells * series.size
        unknowns = self.classes * series.cells
        return Cost("lattice", unknowns, setup, each, math.ceil(2 / each), self.condensation_bytes + size)

    def _arrangements(self, series: Series, memory: float) -> Cost:
        (waves, setup, symbols), d, unknowns = self._setup(series), series.d, self.classes * series.cells
        factorization = factorization_bytes(self.classes, series.N, d)
        if self.condition > ILL_CONDITIONED and factorization < memory:
            each = 5e-3 + factorization * 2e-9 * series.N ** (0.2 * (d - 1))
            return Cost("lattice", unknowns, setup, each, 1, self.condensation_bytes + factorization)
        mild, symmetric = self.condition <= WELL_CONDITIONED, self.medium.symmetric
        n, local = self._channels(mild and symmetric)
        word, field = 4 if mild and n == self.classes else 8, d * n * series.cells
        # Enough columns to fill the cache and to share the cost of reading the kernel.
        batch = min(max(math.ceil(4e5 / field), math.ceil(n / (6 * d))), 256, max(1, int(1e7 / field)), series.count)
        iterations = (5.5 * math.sqrt(self.condition) if self.condition > 2 else 5) * (1 if symmetric else 3)
        each = 3e-5 + iterations * d * series.cells * word * (2e-9 * n + 2e-11 * n**2 + 7e-12 * local**2)
        size = 2 * word * waves * n**2 + batch * field * (16 + word * (8 if symmetric else 22))
        return Cost("lattice", unknowns, setup + symbols, each, max(batch, 1), self.condensation_bytes + size)
