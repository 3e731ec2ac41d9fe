"""Solve the corrector problems on one supercell, and compute its effective tensor.

Under load i, the solution is u_i = X_i + w_i, with X_i the imposed affine field and w_i the corrector.
"""

import logging
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import ComputationError
from defect_homog.engines.fem.solver.linear_system import LinearSystem, Options, direct_options, multigrid_options
from defect_homog.engines.fem.solver.space import SupercellSpace
from defect_homog.engines.medium import Medium
from defect_homog.methods.engine import Boundary

log = logging.getLogger(__name__)

#: The most steps of iterative refinement.
REFINEMENTS = 8
#: Up to this contrast, the error estimate of conjugate gradients is trusted without refinement.
LOW_CONTRAST = 100
#: The relative residual to which a correction is solved, when it only serves to measure the error.
ERROR_ESTIMATE_RTOL = 1e-3
#: With voids the tensor has no positive lower bound, so this fraction of the least modulus is used as one.
POROUS_SHARE = 0.01
#: A correction below this share of an energy cannot change it in double precision.
_ROUNDING = 1e-17


@dataclass(frozen=True, eq=False)
class Solution:
    tensor: Floats  #: (loads, loads), per unit volume
    fields: Floats  #: u_i = X_i + w_i, as `SupercellSpace` lays them out
    adjoints: Floats  #: the same for the transposed moduli


class Supercell:
    """Mesh, forms, sparsity and solver, for the arrangements that `serves` accepts. Every method is collective."""

    def __init__(
        self, medium: Medium, states: Ints, boundary: Boundary, comm: MPI.Comm, direct: bool, options: Options
    ) -> None:
        if (
            medium.mesh.unmatched and boundary == "neumann" and states.size == 1
        ):  # a lone cell has no neighbour to tie to
            medium = medium.untied()
        self.space, self.N = SupercellSpace(medium, states, comm), len(states)
        self._medium, self._boundary, self._has_user_options = medium, boundary, bool(options)
        if options.get("pc_type") in ("lu", "cholesky") or (direct and not {"pc_type", "ksp_type"} & set(options)):
            defaults = direct_options(medium.symmetric)
        else:
            defaults = multigrid_options(medium.symmetric, medium.kinematics.components)
        self._system = LinearSystem(self.space, boundary, {**defaults, **options})
        self._volume, self._unchecked_options = states.size, list(options)
        arithmetic, resistive = (np.linalg.eigvalsh(medium.means[:, which]).max() for which in (0, 1))
        #: Bounds on the eigenvalues of every arrangement's tensor (Reuss and Voigt), in the medium's unit.
        self._lower_bound, self._upper_bound = 1 / resistive / medium.scale, arithmetic / medium.scale
        if medium.has_voids:
            self._lower_bound = max(self._lower_bound, POROUS_SHARE * medium.weakest)
        self._low_contrast = medium.contrast <= LOW_CONTRAST and not medium.has_voids

    def serves(self, states: Ints) -> bool:
        """Whether this arrangement has the same mesh and interfaces as the one that the supercell was made for."""
        dofmap, own = self._medium.dofmap, self.space.tiling.states
        if dofmap.is_same_in_all_states and not len(dofmap.states[0].coupled_elements):
            return states.shape == own.shape
        return np.array_equal(states, own)

    def solve(self, states: Ints, tolerance: float, start: Solution | None = None) -> Solution:
        """Solve all loads. If `start` is given, its fields and adjoints replace X_i as the boundary values."""
        space, X = self.space, self.space.imposed
        #: Loads that are applied as a uniform traction, and not as a strain.
        by_traction = ~self._medium.kinematics.generalized & (self._boundary == "neumann")
        first, applied = X, np.zeros_like(X)
        if by_traction.any():
            first, applied[by_traction] = (
                X * ~by_traction[:, None],
                space.field(space.facet_terms.tractions())[by_traction],
            )
        error = tolerance * self._volume * np.where(by_traction, 1 / self._upper_bound, self._lower_bound).min()

        adjoints = None
        if not self._medium.symmetric:
            space.set_states(states, transposed=True)
            adjoints, _ = self._equilibrate(start.adjoints if start else first, applied, error)
        space.set_states(states)
        fields, energy = self._equilibrate(start.fields if start else first, applied, error, adjoints)
        adjoints = fields if adjoints is None else adjoints
        # The energy and the potential are stationary, so each one's error is the field's error times the adjoint's.
        if by_traction.any():
            potential = energy - space.work(fields, applied).T - space.work(adjoints, applied)
            tensor = _tensor_from_mixed_form(potential / self._volume, by_traction)
            fields, adjoints = (  # recombine to unit mean strains
                np.where(by_traction[:, None], stresses, np.eye(len(X))).T @ solved
                for stresses, solved in ((tensor, fields), (tensor.T, adjoints))
            )
        else:
            tensor = energy / self._volume
        if space.comm.rank == 0 and (unused := self._system.unused(self._unchecked_options)):
            log.warning("solver.petsc: PETSc did not use %s", ", ".join(unused))
        self._unchecked_options = []
        return Solution(self._medium.scale * tensor, fields, adjoints)

    def response(self, states: Ints, load: Floats, tolerance: float) -> Floats:
        """The scalar solution under the nodal sources `load`. Both are indexed by the tiling's node ids."""
        space = self.space
        # Scaled so that its energy is at most about that of a unit gradient, which `_equilibrate` expects.
        size = np.abs(load).sum() / self.N ** (states.ndim - 1) / self._lower_bound or 1.0
        applied = np.zeros((1, len(space.ids)))
        applied[0, self._system.owned] = load[space.ids[self._system.owned]] / size
        error = 1e-4 * tolerance * self._volume * self._lower_bound
        space.set_states(states)
        return size * space.collect(self._equilibrate(np.zeros_like(applied), applied, error)[0])[0, :, 0]

    def _equilibrate(
        self, fields: Floats, applied: Floats, error: float, adjoints: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Correct u until its forces balance `applied`, to within the energy `error`. Also gives a(u_i, v_j).

        v is `adjoints`, or u itself. At a low contrast, CG's own estimate of its error suffices. Otherwise
        the error is taken to be the energy of one more correction, computed from the true residual.
        """
        space, system, medium = self.space, self._system, self._medium
        system.assemble()
        forces = space.forces(fields)
        if medium.symmetric and not self._has_user_options and self._low_contrast:
            step, curvature, left = system.minimize(applied - forces, error / 20)
            if left <= error / 2:
                slope = space.work(step, forces)
                return fields + step, space.work(fields, forces) + slope + slope.T + curvature

        most = 1 / self._lower_bound if self._boundary == "neumann" else self._upper_bound
        margin = 1e4 * max(10, medium.contrast)  # a preconditioned residual may understate the error this much
        reduction = float(np.clip(np.sqrt(error / (self._volume * most * margin)), 1e-13, ERROR_ESTIMATE_RTOL))
        # With voids the lower bound is only a guess, so the error may also be relative to the energy itself.
        relative = max(_ROUNDING, 0.1 * error / (self._volume * self._lower_bound) * medium.has_voids)
        for _ in range(REFINEMENTS):
            fields = fields + system.solve(applied - forces, reduction)
            forces = space.forces(fields)
            gain = space.work(system.solve(applied - forces, ERROR_ESTIMATE_RTOL), applied - forces)
            energy = space.work(fields if adjoints is None else adjoints, forces)
            if (np.abs(np.diag(gain)) <= np.maximum(0.1 * error, relative * np.abs(np.diag(energy)))).all():
                return fields, energy
        raise ComputationError("the solution did not reach the tolerance")

    def destroy(self) -> None:
        self._system.destroy()


def _tensor_from_mixed_form(potential: Floats, by_traction: Mask) -> Floats:
    """The tensor, from the mixed form in the stresses of the `by_traction` loads and the strains of the others."""
    moduli = -np.linalg.inv(potential[np.ix_(by_traction, by_traction)])
    left, right = (
        np.where(by_traction, np.eye(len(by_traction)), side)[by_traction] for side in (potential.T, potential)
    )
    return left.T @ moduli @ right + potential * np.outer(~by_traction, ~by_traction)
