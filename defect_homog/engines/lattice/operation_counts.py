"""What each stage of the engine has to do, and how long that takes.

A stage counts its work in a few units. `scripts/benchmark.py rates` fits the seconds per unit to a machine.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from defect_homog.engines.lattice.choices import (
    ILL_CONDITIONED,
    TRAINING_N,
    WELL_CONDITIONED,
    Method,
    iterates_in_modes,
    scatters_in_modes,
)

type Work = list[tuple[str, float]]

#: Seconds per unit.
RATES = {
    "call": 8.1e-4,
    "element entry": 3.2e-8,
    "factor entry": 5.8e-8,
    "solved entry": 4.8e-10,
    "solved unknown": 4.7e-8,
    "cell cubed": 3.3e-10,
    "cell squared": 7.0e-8,
    "symbol cubed": 3.0e-10,
    "symbol squared": 5.7e-8,
    "iterated value": 1.4e-8,
    "iterated product": 4.1e-11,
    "cluster": 1.1e-6,
    "gathered entry": 1.4e-9,
    "scattered entry": 6.0e-10,
    "cluster cubed": 1.1e-10,
    "cluster squared": 9.0e-9,
    "supercell entry": 7.3e-8,
    "supercell flop": 3.4e-11,
}
#: Long double is this much slower, where it has no way around.
LONG_DOUBLE = 20
#: Bytes per entry of a sparse factor, and of a sparse matrix while it is assembled.
FACTOR_BYTES, ASSEMBLY_BYTES = 12, 60
#: The vertex's functions give this many digits. For each further one, an edge takes this many functions per component,
#: by dimension and at a roughness of 0, 1 and 2; and a face this many times their square.
FREE_DIGITS = 1.5
EDGE_FUNCTIONS, FACE_FUNCTIONS = {2: (1.25, 2.0, 4.5), 3: (0.8, 1.6, 3.0)}, (0.45, 2.0, 5.0)
#: Before pruning, a port has this many times as many functions, and a face this many more per component.
RICHER, RICHER_FACE = 1.8, 30
#: Of an enclosed defect with ports, by dimension.
MODES_PER_CLASS = {2: 1.0, 3: 0.65}


def seconds(work: Work) -> float:
    return sum(RATES[unit] * amount for unit, amount in work)


def times(factor: float, work: Work) -> Work:
    return [(unit, factor * amount) for unit, amount in work]


@dataclass(frozen=True)
class Sizes:
    """Of a condensed cell."""

    d: int
    loads: int
    local: int
    masters: int
    symmetric: bool
    condition: float  #: of a supercell, preconditioned by the mean lattice
    modes: int = 2**31
    states: int = 2

    def algebra(self) -> Work:
        """The cell's modes and spectrum."""
        return [
            ("call", 2),
            *times(self.states * self._sides**2, [("cell cubed", self.local**3), ("cell squared", self.local**2)]),
        ]

    def symbols(self, N: int, dofs: int) -> Work:
        m = self.masters
        return [
            ("call", 2),
            *times(self._waves(N), [("symbol cubed", m**3 + m * dofs**2), ("symbol squared", m**2 + dofs**2)]),
        ]

    def iteration_dofs(self) -> tuple[int, int, int]:
        """How many channels and local values, and the bytes of each."""
        if iterates_in_modes(self.condition, self.symmetric, self.modes, self.masters):
            return self.modes, self.modes, 8
        return self.masters, self.local, 4 if self.condition <= WELL_CONDITIONED else 8

    def iteration(self, N: int, tolerance: float) -> Work:
        """One arrangement. Beyond a few hundred, the condition number comes from outliers, which cost CG little."""
        n, local, word = self.iteration_dofs()
        root = (
            math.sqrt(self.condition)
            if self.condition < WELL_CONDITIONED
            else (WELL_CONDITIONED * self.condition) ** 0.25
        )
        steps = (2 + math.log(1 / tolerance) / 2 / math.log((root + 1) / max(root - 1, 0.01))) * self._sides**2
        each = [("iterated value", n + local / 4), ("iterated product", 4 * n**2 + (self.states - 1) * local**2)]
        return [("call", 0.03), *times(steps * self.loads * N**self.d * word / 4, each)]

    def factorization(self, N: int) -> Work:
        """One arrangement. Nested dissection leaves a last front of 2 N^(d - 1) faces, and a like cost before it."""
        front = 2 * N ** (self.d - 1) * self.masters / self.d
        flops = (4 * N, 12, 6)[self.d - 1] * front**3 * (1 - 1 / (N + 1)) ** 2
        entries = N**self.d * self.local**2 + self.factor_entries(N) / 2
        return times(self._sides**2, [("call", 5), ("supercell entry", entries), ("supercell flop", flops)])

    def factor_entries(self, N: int) -> float:
        return self.masters**2 * N**self.d * (2, 3 * (1 + math.log2(N)), 3 * N)[self.d - 1]

    def factorization_bytes(self, N: int) -> float:
        """Infinite beyond PETSc's 32-bit indices."""
        entries = N**self.d * self.local**2
        return (
            self._sides * FACTOR_BYTES * self.factor_entries(N) + ASSEMBLY_BYTES * entries
            if entries < 2**31
            else math.inf
        )

    def factorizes(self, N: int, tolerance: float, memory: float) -> bool:
        if self.condition <= WELL_CONDITIONED or self.factorization_bytes(N) >= memory:
            return False
        return self.condition > ILL_CONDITIONED or seconds(self.factorization(N)) < seconds(
            self.iteration(N, tolerance)
        )

    def arrangements(self, N: int, tolerance: float, memory: float) -> tuple[Work, Work]:
        """The set-up, and each arrangement."""
        if self.factorizes(N, tolerance, memory):
            return [("call", 2)], self.factorization(N)
        return self.symbols(N, self.iteration_dofs()[0]), self.iteration(N, tolerance)

    def scattering_dofs(self, N: int, size: int, method: Method) -> tuple[int, int]:
        """How many channels and local values."""
        in_modes = scatters_in_modes(method, self.modes, self.masters, N**self.d, size)
        return (self.modes, self.modes) if in_modes else (self.masters, self.local)

    def clusters(self, N: int, size: int, method: Method) -> tuple[Work, Work]:
        """The set-up, and each cluster."""
        (n, local), links = self.scattering_dofs(N, size, method), size * (size - 1)
        slow = LONG_DOUBLE if method == "extended" else 1
        each: Work = [
            ("cluster", size**2),
            ("gathered entry", links * local**2 * self._sides * (1 if n == local else 3)),
        ]
        if method == "series":
            sweeps = 2 + 4 * math.sqrt(self.condition) / N ** (self.d / 2)
            each += [("scattered entry", sweeps * links * (2 + self.loads) * local**2)]
        elif size > 1:
            dense = (2 if size == 3 else 1) * math.sqrt(slow)
            each += times(dense, [("cluster cubed", (size * local) ** 3), ("cluster squared", (size * local) ** 2)])
        return times(slow, self.symbols(N, n)), each

    def _waves(self, N: int) -> int:
        return N ** (self.d - 1) * (N // 2 + 1)

    def spectrum_bytes(self, N: int, dofs: int, word: int) -> float:
        return 2 * word * self._waves(N) * dofs**2

    @property
    def bytes(self) -> float:
        return (100 * self.states + 100) * self.local**2

    @property
    def _sides(self) -> int:
        return 1 if self.symmetric else 2

    def with_ports(self, components: int, digits: float, roughness: float, rich: bool = False) -> Self:
        """The sizes that ports typically reach, finally or before pruning."""
        order, per_order = max(digits - FREE_DIGITS, 1), components * math.sqrt(self._sides)
        edge = per_order * order * float(np.interp(roughness, range(3), EDGE_FUNCTIONS[self.d]))
        face = per_order * order**2 * float(np.interp(roughness, range(3), FACE_FUNCTIONS)) * (self.d == 3)
        if rich:
            edge, face = RICHER * edge, (RICHER * face + RICHER_FACE * components) * (self.d == 3)
        # However tight the tolerance, a port has no more functions than unknowns.
        masters = (components + self.d * (edge + face)) ** -3 + self.masters**-3.0
        local = (2**self.d * components + 2 ** (self.d - 1) * self.d * edge + 6 * face) ** -3 + self.local**-3.0
        masters, local = round(masters ** (-1 / 3)), round(local ** (-1 / 3))
        modes = round(np.interp(roughness, (0, 1), (MODES_PER_CLASS[self.d] * masters, local)))
        return replace(self, masters=masters, local=local, modes=self.modes if rich else min(self.modes, modes))


@dataclass(frozen=True)
class MeshSizes:
    """Of the cell before it is condensed."""

    unknowns: int
    components: int
    element_entries: int
    refinements: int
    #: Of the traces: from 0 if defects stay clear of the boundary to 1 if they reach it; 2 if an image's do.
    roughness: float
    full: Sizes

    @property
    def factor_entries(self) -> float:
        n, c = self.unknowns, self.components
        return n * (3 * c, 2.4 * c * math.log2(n), 6.5 * (c * n) ** (1 / 3))[self.full.d - 1]

    def _solves(self, factorizations: float, columns: float) -> Work:
        return [
            ("call", 5 * factorizations),
            ("element entry", self.element_entries * (1 + self.full.states / 3)),
            ("factor entry", factorizations * self.factor_entries),
            *times(columns, [("solved entry", self.factor_entries), ("solved unknown", self.unknowns)]),
        ]

    def condensation(self) -> Work:
        full = self.full
        return self._solves(full.states, full.states * full.local * (1 + 3 * self.refinements)) + full.algebra()

    def reduced(self, tolerance: float, rich: bool = False) -> Sizes:
        return self.full.with_ports(self.components, -math.log10(tolerance), self.roughness, rich)

    def training(self, tolerance: float) -> Work:
        rich, final, d, states = (
            self.reduced(tolerance, rich=True),
            self.reduced(tolerance),
            self.full.d,
            self.full.states,
        )
        N, sides = TRAINING_N[d] if states > 1 else 1, 1 if rich.symmetric else 2
        rounds = 1.5 - math.log10(tolerance) / 2.2
        columns = states * rich.local * (1 + 3 * self.refinements) + 2 * (rounds + states - 1) * N**d * rich.loads
        work = [("call", 25 * rounds), *self._solves((1 + sides) * states, sides * columns)]
        # In units of the last round, all rounds together cost about 1.5.
        for sizes, set_ups, trials in ((rich, 2.2, (14, 6)[d - 2] + 3), (final, 2, (6, 2)[d - 2] * 2)):
            set_up, each = sizes.arrangements(N, tolerance / 200, math.inf)
            work += times(set_ups, set_up + sizes.algebra()) + times(trials * states, each)
        return work

    def bytes(self, tolerance: float | None) -> float:
        """The peak while the cell is condensed, with ports of this tolerance or without."""
        full = self.full
        matrices = (ASSEMBLY_BYTES + 12 * full.states) * self.element_entries + 4000 * self.unknowns
        factors = full.states * FACTOR_BYTES * self.factor_entries * (1 if full.symmetric else 3)
        if tolerance is None:
            return matrices + factors + full.bytes
        rich = self.reduced(tolerance, rich=True)
        columns = 4 * full.states * rich.local + 12 * TRAINING_N[full.d] ** full.d * full.loads
        return matrices + 2.5 * factors + 8 * (1 if full.symmetric else 2) * columns * full.local + 2 * rich.bytes
