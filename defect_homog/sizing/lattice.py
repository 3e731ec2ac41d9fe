"""The cost of the lattice engine, from the mesh alone."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from defect_homog.lattice.arrangements import ILL_CONDITIONED, WELL_CONDITIONED
from defect_homog.lattice.channels import FEW_MODES
from defect_homog.lattice.direct import factorization_bytes
from defect_homog.meshing.medium import Medium
from defect_homog.sizing.cost import Cost
from defect_homog.study.series import Arrangement, Interactions, Series


@dataclass(frozen=True)
class LatticeModel:
    medium: Medium
    boundary: int  #: nb
    classes: int  #: m
    modes: int  #: an upper bound on r
    condition: float  #: of the preconditioned supercell, roughly

    @classmethod
    def of(cls, medium: Medium) -> Self:
        mesh = medium.mesh
        changed = (medium.rows != medium.rows[0]).any(axis=0)
        inside, outside = (np.isin(np.arange(len(mesh.points)), mesh.elements[part]) for part in (changed, ~changed))
        # A defect acts through the nodes on its rim, and is harmless to the iteration if it is enclosed.
        rim = int((inside & (outside | mesh.on_boundary)).sum())
        exposed = (inside & mesh.on_boundary).any()
        classes = int(mesh.classes[mesh.on_boundary].max()) + 1
        condition = medium.contrast if exposed else min(medium.contrast, 2)
        return cls(medium, int(mesh.on_boundary.sum()), classes, max(rim, 1), condition)

    @property
    def condensation_seconds(self) -> float:
        n, d, states = len(self.medium.mesh.points), self.medium.mesh.dimension, len(self.medium.rows)
        fill = n * (3, 70, 12 * n ** (1 / 3))[d - 1]
        elimination = 1e-9 * fill * (self.boundary + fill / n) + 2e-5 * n
        return 0.01 + states * (elimination + 4e-10 * self.boundary**3 + 2e-7 * self.boundary**2)

    @property
    def condensation_bytes(self) -> float:
        n, states = len(self.medium.mesh.points), len(self.medium.rows)
        return (100 * states + 150) * self.boundary**2 + (8000 + 1500 * states) * n

    def cost(self, series: Series, memory: float) -> Cost:
        m, nb, d, cells = self.classes, self.boundary, series.d, series.cells
        in_modes = self.modes < FEW_MODES * m and self.condition <= WELL_CONDITIONED
        n, local = (self.modes, self.modes) if in_modes else (m, nb)
        waves = cells // series.N * (series.N // 2 + 1)
        setup = 2e-3 + 1.5e-10 * nb**3 + 5e-8 * nb**2
        symbols = waves * (2.5e-10 * m**3 + 3e-8 * m**2 + 1e-6)
        if isinstance(series, Interactions):
            slow = 1 if self.condition < ILL_CONDITIONED / 10 else 30  # long double has no BLAS
            dense = series.size * local
            each = 1e-6 + (1.2e-8 * local**2 if series.size < 3 and slow == 1 else 4e-11 * dense**3 + 2e-8 * dense**2)
            size = (16 if slow == 1 else 32) * waves * n * (n + 3) + 200 * series.count + 60 * cells * series.size
            setup += slow * (symbols + 6e-9 * cells * n**2)
            batch = math.ceil(2 / (slow * each))
            return Cost("lattice", m * cells, setup, slow * each, batch, self.condensation_bytes + size)

        factorization = factorization_bytes(m, series.N, d)
        if self.condition > ILL_CONDITIONED and factorization < memory:
            each = 5e-3 + factorization * 2e-9 * series.N ** (0.2 * (d - 1))
            return Cost("lattice", m * cells, setup, each, 1, self.condensation_bytes + factorization)
        word = 4 if self.condition <= WELL_CONDITIONED and not in_modes else 8
        field = d * n * cells
        # Enough columns to fill the cache and to share the cost of reading the kernel.
        batch = min(max(math.ceil(4e5 / field), math.ceil(n / (6 * d))), 256, max(1, int(1e7 / field)))
        batch = 1 if isinstance(series, Arrangement) else batch
        iterations = (5.5 * math.sqrt(self.condition) if self.condition > 2 else 5) * (
            1 if self.medium.symmetric else 3
        )
        each = 3e-5 + iterations * d * cells * word * (2e-9 * n + 2e-11 * n**2 + 7e-12 * local**2)
        size = 2 * word * waves * n**2 + batch * field * (16 + word * (8 if self.medium.symmetric else 22))
        return Cost("lattice", m * cells, setup + symbols, each, batch, self.condensation_bytes + size)
