"""The corrector problems on one supercell: -div(A grad u_i) = 0, with u_i close to x_i in the chosen sense."""

import logging
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from defect_homog.arrays import Floats, Ints
from defect_homog.engines.fem.solver.linear_system import LinearSystem, Options, direct_options, multigrid_options
from defect_homog.engines.fem.solver.space import Space
from defect_homog.engines.medium import Medium
from defect_homog.errors import ComputationError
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
        if options.get("pc_type") in ("lu", "cholesky") or (direct and not {"pc_type", "ksp_type"} & set(options)):
            defaults = direct_options(medium.symmetric)
        else:
            defaults = multigrid_options(medium.symmetric)
        self._system = LinearSystem(self.space, boundary, {**defaults, **options})
        self._volume, self._unchecked_options = N**medium.mesh.dimension, list(options)
        arithmetic, resistive = (np.linalg.eigvalsh(medium.means[:, which]).max() for which in (0, 1))
        #: Every arrangement's tensor lies between these, in the medium's unit.
        self._least, self._most = 1 / resistive / medium.scale, arithmetic / medium.scale

    def solve(self, states: Ints, tolerance: float, start: Solution | None = None) -> Solution:
        """`start` gives other boundary values than x_i, for the problem and for its adjoint."""
        space, neumann = self.space, self._boundary == "neumann"
        X = space.coordinates
        applied = np.zeros_like(X)
        if neumann:  # the uniform flux e_i . n, by the divergence theorem
            space.set_unit_conductivity()
            applied = space.forces(X)
        first = np.zeros_like(X) if neumann else X
        error = tolerance * self._volume * (1 / self._most if neumann else self._least)

        adjoints = None
        if not self._medium.symmetric:
            space.set_states(states, transposed=True)
            adjoints, _ = self._equilibrate(start.adjoints if start else first, applied, error)
        space.set_states(states)
        potentials, energy = self._equilibrate(start.potentials if start else first, applied, error, adjoints)
        adjoints = potentials if adjoints is None else adjoints
        # Both forms are stationary, so their error is the product of the errors of the two solutions.
        if neumann:
            resistance = space.work(potentials, applied).T + space.work(adjoints, applied) - energy
            tensor = np.linalg.inv(resistance / self._volume)
            potentials, adjoints = tensor.T @ potentials, tensor @ adjoints  # to the mean gradients e_i
        else:
            tensor = energy / self._volume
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
        space.set_states(states)
        return size * space.collect(self._equilibrate(np.zeros_like(applied), applied, error)[0])[0]

    def _equilibrate(
        self, potentials: Floats, applied: Floats, error: float, adjoints: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Correct u until its forces balance `applied`, to within the energy `error`. Also gives a(u_i, v_j).

        v is `adjoints`, or u itself. At a mild contrast, CG's own estimate of its error suffices. Otherwise
        the test is what one more correction, from the true residual, would still gain.
        """
        space, system, medium = self.space, self._system, self._medium
        system.assemble()
        forces = space.forces(potentials)
        if medium.symmetric and not self._custom and medium.contrast <= MILD_CONTRAST:
            step, curvature, left = system.minimize(applied - forces, error / 20)
            if left <= error / 2:
                slope = space.work(step, forces)
                return potentials + step, space.work(potentials, forces) + slope + slope.T + curvature

        most = 1 / self._least if self._boundary == "neumann" else self._most
        margin = 1e4 * max(10, medium.contrast)  # for the error that a preconditioned residual hides
        reduction = float(np.clip(np.sqrt(error / (self._volume * most * margin)), 1e-13, PROBE))
        for _ in range(REFINEMENTS):
            potentials = potentials + system.solve(applied - forces, reduction)
            forces = space.forces(potentials)
            gain = space.work(system.solve(applied - forces, PROBE), applied - forces)
            if np.abs(np.diag(gain)).max() <= 0.1 * error:
                return potentials, space.work(potentials if adjoints is None else adjoints, forces)
        raise ComputationError("the solution did not reach the tolerance")

    def destroy(self) -> None:
        self._system.destroy()
