"""The seconds and bytes that each stage of the lattice engine takes, from rough counts of its operations.

The seconds are meant to be right within a factor of 2. `scripts/benchmark.py rates` compares them with the clock.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from defect_homog.engines.lattice.choices import (
    FEW_STATES,
    ILL_CONDITIONED,
    MANY_STATES,
    NEAR_PAIRS,
    TRAINING_N,
    TRIPLES,
    WELL_CONDITIONED,
    ClusterMethod,
    forms_complement,
    iterates_in_modes,
    scatters_in_modes,
    training_count,
)

#: Seconds for: the Python calls of one stage; making one entry of an array or a sparse factor; reading one entry in a
#: matrix-vector product; and one operation within a product of matrices.
CALL, WRITE, READ, FLOP = 2e-3, 5e-8, 5e-10, 4e-11
#: Long double is this much slower than double.
LONG_DOUBLE = 20
#: Bytes per entry of a sparse factor, and of a sparse matrix while it is assembled.
FACTOR_BYTES, ASSEMBLY_BYTES = 12, 60
#: The size of the ports' basis. The vertices' functions alone give FREE_DIGITS digits. For k further digits, an edge
#: needs k times EDGE_FUNCTIONS per component, and a face k^2 times FACE_FUNCTIONS. Both are given by dimension, and for
#: a `MeshSizes.roughness` of 0, 1 and 2.
FREE_DIGITS = 1.5
EDGE_FUNCTIONS, FACE_FUNCTIONS = {2: (1.25, 2.0, 4.5), 3: (0.8, 1.6, 3.0)}, {2: (0, 0, 0), 3: (0.45, 2.0, 5.0)}
#: Before pruning, ports have UNPRUNED times as many functions, and a face has UNPRUNED_FACE more per component.
UNPRUNED, UNPRUNED_FACE = 1.8, 30
#: By dimension, how many times `training_count` arrangements are solved in the unpruned basis, in effect.
TRAINING_SOLVES = {2: 20, 3: 7}


def dense(n: float) -> float:
    """The seconds to build and invert, or diagonalize, a complex or several real matrices of this size."""
    return WRITE * n**2 + 8 * FLOP * n**3


def factor_entries(d: int, nodes: int, c: int) -> float:
    """The entries of the Cholesky factor of one periodic cell, whose nodes have c components."""
    return c**2 * nodes * (3, 2.6 * math.log2(nodes + 1), 14 * nodes ** (1 / 3))[d - 1]


def factorization_cost(d: int, nodes: int, c: int, element_entries: int, symmetric: bool) -> tuple[float, float]:
    """The seconds and bytes to assemble and factorize one cell."""
    sides = 1 if symmetric else 2
    factor, flops = sides * factor_entries(d, nodes, c), sides * c**3 * (0, 30 * nodes**1.5, 20 * nodes**2)[d - 1]
    seconds = 2 * CALL + WRITE * (element_entries + factor / 4) + FLOP * flops
    return seconds, FACTOR_BYTES * factor + ASSEMBLY_BYTES * element_entries


@dataclass(frozen=True)
class CellSizes:
    """The sizes of a condensed cell, and the costs that follow from them. The numerical factors are empirical."""

    d: int
    loads: int
    local: int  #: the number of the cell's local dofs
    masters: int  #: the number of its master dofs
    symmetric: bool
    condition: float  #: of a supercell, preconditioned by the mean lattice
    modes: int = 2**31  #: the number of modes; by default too many to be used
    states: int = 2

    @property
    def sides(self) -> int:
        """The number of problems to solve: 2 if the moduli are not symmetric, since the adjoint is then needed."""
        return 1 if self.symmetric else 2

    @property
    def bytes(self) -> float:
        return 100 * (self.states + 1) * self.local**2

    def decomposition(self) -> float:
        """The seconds to find the cell's modes and spectrum."""
        return CALL + self.states * self.sides**2 * dense(self.local)

    def green_function(self, N: int, dofs: int) -> float:
        """The seconds to compute the Green function of an N^d supercell, between `dofs` reduced dofs."""
        return CALL + self._waves(N) * (dense(self.masters) + dense(dofs))

    def green_function_bytes(self, N: int, dofs: int, itemsize: int) -> float:
        return 2 * itemsize * self._waves(N) * dofs**2

    def _waves(self, N: int) -> int:
        return N ** (self.d - 1) * (N // 2 + 1)

    def iteration_dofs(self) -> tuple[int, int, int]:
        """The numbers of reduced and of local dofs in the iteration, and the bytes of one value."""
        if iterates_in_modes(self.condition, self.symmetric, self.modes, self.masters):
            return self.modes, self.modes, 8
        return self.masters, self.local, 4 if self.condition <= WELL_CONDITIONED else 8

    def iteration(self, N: int, tolerance: float) -> float:
        """The seconds to solve one arrangement by iteration.

        A condition number beyond a few hundred comes from a few outlying eigenvalues, which cost CG little.
        """
        n, local, itemsize = self.iteration_dofs()
        root = min(self.condition, math.sqrt(WELL_CONDITIONED * self.condition)) ** 0.5
        steps = (2 + math.log(1 / tolerance) / 2 / math.log((root + 1) / max(root - 1, 0.01))) * self.sides**2
        return (
            steps * self.loads * N**self.d * itemsize / 4 * (WRITE * (n + local / 4) / 4 + FLOP * (4 * n**2 + local**2))
        )

    def factorization(self, N: int) -> float:
        """The seconds to factorize one arrangement. Nested dissection leaves a last front of 2 N^(d - 1) faces."""
        front = 2 * N ** (self.d - 1) * self.masters / self.d
        flops, entries = (4 * N, 8, 4)[self.d - 1] * front**3, N**self.d * self.local**2 + self._factor_entries(N)
        return self.sides**2 * (2 * CALL + WRITE * entries + FLOP * flops)

    def _factor_entries(self, N: int) -> float:
        return self.masters**2 * N**self.d * (2, 3 * (1 + math.log2(N)), 3 * N)[self.d - 1]

    def factorization_bytes(self, N: int) -> float:
        """The memory of that factorization; infinite if it exceeds PETSc's 32-bit indices."""
        entries, factors = N**self.d * self.local**2, self.sides * self._factor_entries(N)
        return FACTOR_BYTES * factors + ASSEMBLY_BYTES * entries if entries < 2**31 else math.inf

    def factorizes(self, N: int, tolerance: float, memory: float) -> bool:
        """Whether an arrangement is solved by a sparse factorization, and not by iteration."""
        if self.condition <= WELL_CONDITIONED or self.factorization_bytes(N) >= memory:
            return False
        return self.condition > ILL_CONDITIONED or self.factorization(N) < self.iteration(N, tolerance)

    def arrangements(self, N: int, tolerance: float, memory: float) -> tuple[float, float]:
        """The seconds for the set-up, and for each arrangement."""
        if self.factorizes(N, tolerance, memory):
            return CALL, self.factorization(N)
        return self.green_function(N, self.iteration_dofs()[0]), self.iteration(N, tolerance)

    def cluster_dofs(self, N: int, size: int, method: ClusterMethod) -> tuple[int, int]:
        """The numbers of reduced and of local dofs."""
        in_modes = scatters_in_modes(method, self.modes, self.masters, N**self.d, size)
        return (self.modes, self.modes) if in_modes else (self.masters, self.local)

    def clusters(self, N: int, size: int, method: ClusterMethod) -> tuple[float, float]:
        """The seconds for the set-up, and for each cluster of `size` defects."""
        (n, local), slow = self.cluster_dofs(N, size, method), LONG_DOUBLE if method == "extended" else 1
        if method == "series":
            sweeps = 3 + 4 * math.sqrt(self.condition) / N ** (self.d / 2)
            per_cluster = READ * sweeps * size * (size - 1) * (2 + self.loads) * local**2
        else:
            per_cluster = (size - 1) * math.sqrt(slow) * dense(size * local) / 4
        return slow * self.green_function(N, n), 20 * WRITE * size**2 + per_cluster

    def coherent(self, sizes: tuple[int, ...], states: int, order: int = 3) -> float:
        """The seconds for the coherent cell with its pairs and triples, from the Green functions of these sizes."""
        r, few, many = min(self.modes, self.local), min(states, FEW_STATES), min(states, MANY_STATES)
        iteration = states * dense(r) / 2 + sum(self.green_function(N, r) for N in sizes)
        if states == 1:
            return 2 * iteration
        # The cells of all clusters, in all their states. Each takes a few sweeps, and fewer in 3D.
        # Many states mostly come from scatter, which is weak enough for the first batch of triples to suffice.
        triples = TRIPLES[self.d] // (8 if states >= FEW_STATES else 1) * (order > 2)
        cells = 3 * triples * few**3 + sizes[-1] ** self.d * few**2 + 2 * NEAR_PAIRS[self.d] * many**2
        return 7 * iteration + (12 - 3 * self.d) * cells * self.loads * (12 * FLOP * r**2 + WRITE * r / 4)

    def coherent_bytes(self, N: int) -> float:
        r, listing_triples = min(self.modes, self.local), 100 * N ** (2 * self.d)
        sweeps = 50 * min(self.states, MANY_STATES) ** 2 * self.loads * r
        return self.green_function_bytes(N, r, 24) + listing_triples + sweeps


@dataclass(frozen=True)
class MeshSizes:
    """The sizes of one state's mesh, before it is condensed. A tolerance is that of the ports, or None for no ports."""

    unknowns: int
    components: int
    element_entries: int  #: the entries of all element matrices together
    refinements: Callable[[float], int]  #: by tolerance, the steps of iterative refinement for each interior solve
    #: How rough the traces are: from 0 if defects are far from the boundary to 1 if they reach it, or 2 in an image.
    roughness: float
    full: CellSizes  #: with all of the boundary's dofs

    def condensed(self, tolerance: float | None, before_pruning: bool = False) -> CellSizes:
        """The sizes that the condensed cell typically has."""
        full, d = self.full, self.full.d
        if tolerance is None:
            return full
        order = max(-math.log10(tolerance) - FREE_DIGITS, 1)
        factor = self.components * math.sqrt(full.sides) * (UNPRUNED if before_pruning else 1)
        edge = factor * order * np.interp(self.roughness, range(3), EDGE_FUNCTIONS[d])
        face = factor * order**2 * np.interp(self.roughness, range(3), FACE_FUNCTIONS[d])
        face += UNPRUNED_FACE * self.components * (before_pruning and d == 3)
        # However tight the tolerance, a port has fewer functions than dofs.
        masters = round(((self.components + d * (edge + face)) ** -3 + full.masters**-3.0) ** (-1 / 3))
        local = min(2**d * self.components + 2 * masters + round(2 * (d - 2) * d * edge), full.local)
        modes = round(np.interp(self.roughness, (0, 1), (2 / d * masters, local)))
        return replace(full, masters=masters, local=local, modes=min(full.modes, local if before_pruning else modes))

    def seconds(self, tolerance: float | None) -> float:
        """The seconds to condense the cell, including the training of its ports."""
        full, unpruned = self.full, self.condensed(tolerance, before_pruning=True)
        columns, training = full.states * unpruned.local * (1 + 3 * self.refinements(tolerance or 0)), 0.0
        if tolerance is not None:
            N, count, rounds = TRAINING_N[full.d], training_count(full.states), 1 - math.log10(tolerance) / 2
            set_up, per_arrangement = unpruned.arrangements(N, tolerance / 200, math.inf)
            columns = full.sides * (columns + 2 * (rounds + count) * N**full.d * full.loads)
            training = 8 * rounds * CALL + set_up + unpruned.decomposition()
            training += TRAINING_SOLVES[full.d] * count * per_arrangement
        factorization = self._factorization[0]
        if self._is_dense(tolerance):
            eliminating = full.states * (factorization + dense(full.local) / 8)
            eliminating += 2 * FLOP * columns * full.local**2 * (tolerance is not None)
        else:
            eliminating = full.states * factorization * (1 if tolerance is None else 1 + full.sides / 2)
            eliminating += columns * (READ * self._factor_entries + WRITE * self.unknowns)
        return eliminating + training + self.condensed(tolerance).decomposition()

    def _is_dense(self, tolerance: float | None) -> bool:
        return forms_complement(self.full.local, self.refinements(tolerance or 0), ports=tolerance is not None)

    @property
    def _factorization(self) -> tuple[float, float]:
        full, c = self.full, self.components
        return factorization_cost(full.d, self.unknowns // c, c, self.element_entries, full.symmetric)

    @property
    def _factor_entries(self) -> float:
        """Of the factor of the cell's interior."""
        return factor_entries(self.full.d, self.unknowns // self.components, self.components) / 2

    def state_bytes(self, tolerance: float | None) -> float:
        """What one state keeps while ports are trained: its Schur complement or its matrix, and their factors."""
        if self._is_dense(tolerance):
            return 16 * self.full.local**2
        return FACTOR_BYTES * (self.element_entries + 2.5 * self.full.sides * self._factor_entries)

    def bytes(self, tolerance: float | None, kept_states: int) -> float:
        """The peak memory while the cell is condensed, if `kept_states` states keep their factorizations."""
        full, unpruned = self.full, self.condensed(tolerance, before_pruning=True)
        one_state = self._factorization[1] + 4000 * self.unknowns * (not self._is_dense(tolerance))
        if tolerance is None:
            return one_state + full.bytes
        columns = 4 * full.states * unpruned.local + 12 * TRAINING_N[full.d] ** full.d * full.loads
        kept = min(kept_states + 1, full.states) * self.state_bytes(tolerance)
        return one_state + kept + 8 * full.sides * columns * full.local + 2 * unpruned.bytes
