"""The corrector problems on one supercell: -div(A grad u_i) = 0, with u_i close to x_i in the chosen sense."""

import logging
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from defect_homog.arrays import Floats, Ints
from defect_homog.errors import ComputationError
from defect_homog.fem.linear_system import LinearSystem, Options, direct_options, multigrid_options
from defect_homog.fem.space import Space
from defect_homog.meshing.medium import Medium
from defect_homog.methods.engine import Boundary

log = logging.getLogger(__name__)

REFINEMENTS = 8
MILD_CONTRAST = 100
#: The relative residual to which a correction is solved, when it only serves to measure the error.
PROBE = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    tensor: Floats  #: (d, d), per unit volume
    potentials: Floats  #: (d, dofs): u_i = x_i + w_i
    adjoints: Floats  #: the same for the transposed coefficient


class Supercell:
    """Mesh, forms, sparsity and solver for one N. Every method is collective on the communicator."""

    def __init__(
        self, medium: Medium, N: int, boundary: Boundary, comm: MPI.Comm, direct: bool, options: Options
    ) -> None:
        self.space, self.N = Space(medium, N, comm), N
        self._medium, self._boundary, self._custom = medium, boundary, bool(options)
        d = medium.mesh.dimension
        if options.get("pc_type") in ("lu", "cholesky") or (direct and not {"pc_type", "ksp_type"} & set(options)):
            defaults = direct_options(medium.symmetric)
        else:
            defaults = multigrid_options(medium.symmetric)
        self._system = LinearSystem(self.space, boundary, {**defaults, **options})
        self._volume, self._unchecked_options = N**d, list(options)
        arithmetic, resistive = (np.linalg.eigvalsh(medium.means[:, which]).max() for which in (0, 1))
        #: Every arrangement's tensor lies between these, in the medium's unit.
        self._least, self._most = 1 / resistive / medium.scale, arithmetic / medium.scale

    def solve(self, states: Ints, tolerance: float, start: Solution | None = None) -> Solution:
        """`start` gives other boundary values than x_i, for the problem and for its adjoint."""
        space, neumann = self.space, self._boundary == "neumann"
        X = space.coordinates
        applied = np.zeros_like(X)
        if neumann:  # the uniform flux e_i . n, by the divergence theorem
            space.set_tensors(np.eye(len(X)))
            applied = space.forces(X)
        first = np.zeros_like(X) if neumann else X
        error = tolerance * self._volume * (1 / self._most if neumann else self._least)

        if not self._medium.symmetric:
            adjoints, _ = self._equilibrate(states, start.adjoints if start else first, applied, error, True)
        potentials, forces = self._equilibrate(states, start.potentials if start else first, applied, error)
        if self._medium.symmetric:
            adjoints = potentials
        # Both forms are stationary, so their error is the product of the errors of the two solutions.
        if neumann:
            resistance = space.work(potentials, applied).T + space.work(adjoints, applied - forces)
            tensor = np.linalg.inv(resistance / self._volume)
            potentials, adjoints = tensor.T @ potentials, tensor @ adjoints  # to the mean gradients e_i
        else:
            tensor = space.work(adjoints, forces) / self._volume
        if space.comm.rank == 0 and (unused := self._system.unused(self._unchecked_options)):
            log.warning("solver.petsc: PETSc did not use %s", ", ".join(unused))
        self._unchecked_options = []
        return Solution(self._medium.scale * tensor, potentials, adjoints)

    def response(self, states: Ints, load: Floats, tolerance: float) -> Floats:
        space = self.space
        # Scaled so that its energy is at most about that of a unit gradient, which `_equilibrate` expects.
        size = np.abs(load).sum() / self.N ** (len(space.coordinates) - 1) / self._least or 1.0
        applied = np.zeros((1, len(space.ids)))
        applied[0, : space.owned] = load[space.ids[: space.owned]] / size
        error = 1e-4 * tolerance * self._volume * self._least
        return size * space.collect(self._equilibrate(states, np.zeros_like(applied), applied, error)[0])[0]

    def _equilibrate(
        self, states: Ints, potentials: Floats, applied: Floats, error: float, transposed: bool = False
    ) -> tuple[Floats, Floats]:
        """Correct potentials until their forces balance `applied`, to within the energy `error`; return both.

        For multigrid at a mild contrast, the residual's norm measures that energy. Otherwise it may hide
        error, and the test is what one more correction, from the true residual, would still gain.
        """
        space, medium = self.space, self._medium
        space.set_states(states, transposed=transposed)
        self._system.assemble()
        trusted = medium.symmetric and not self._custom and medium.contrast <= MILD_CONTRAST
        margin = max(10, medium.contrast) * (1 if trusted else 1e4)
        most = 1 / self._least if self._boundary == "neumann" else self._most
        reduction = float(np.clip(np.sqrt(error / (self._volume * most * margin)), 1e-13, PROBE))
        forces = space.forces(potentials)
        for _ in range(REFINEMENTS):
            potentials = potentials + self._system.solve(applied - forces, reduction)
            forces = space.forces(potentials)
            if trusted:
                return potentials, forces
            gain = space.work(self._system.solve(applied - forces, PROBE), applied - forces)
            if np.abs(np.diag(gain)).max() <= 0.1 * error:
                return potentials, forces
        raise ComputationError("the solution did not reach the tolerance")

    def destroy(self) -> None:
        self._system.destroy()
