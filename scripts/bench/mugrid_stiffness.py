"""The stiffness of a two-phase image by muGrid, in its fastest setting: Q1, fused kernels and single precision.

python mugrid_stiffness.py IMAGE.npy LAMBDA0 LAMBDA1 MU0 MU1 TOLERANCE OUTPUT.npy
"""

import sys

import muGrid
import numpy as np
from muGrid.Preconditioners import make_reference_stiffness_preconditioner
from muGrid.Solvers import conjugate_gradients

VOIGT = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


def stiffness(labels: np.ndarray, lame: np.ndarray, tolerance: float) -> np.ndarray:
    """`lame` is (2, phases): lambda and mu."""
    comm, ghosts = muGrid.Communicator(), (1, 1, 1)
    grid = muGrid.FFTEngine(labels.shape, comm, nb_ghosts_left=ghosts, nb_ghosts_right=ghosts)
    fields = grid.real_space_collection
    operator = muGrid.IsotropicStiffnessOperator3D(tuple(1 / n for n in labels.shape), muGrid.FEMElement.q1)
    moduli = [fields.real_field(name, dtype=np.float32) for name in ("lambda", "mu")]
    for field, by_phase in zip(moduli, lame, strict=True):
        field.p[...] = by_phase[labels]
        grid.communicate_ghosts(field)
    means = lame @ np.bincount(labels.ravel()) / labels.size

    def forces(u: object, out: object) -> None:
        grid.communicate_ghosts(u)
        operator.apply(u, *moduli, out)

    def uniform_forces(u: object, out: object) -> None:
        grid.communicate_ghosts(u)
        operator.apply_uniform(u, *means, out)

    green = make_reference_stiffness_preconditioner(grid, uniform_forces, 3, dtype=np.float32)
    u, load = (fields.real_field(name, (3,), dtype=np.float32) for name in ("u", "load"))
    columns = []
    for i, j in VOIGT:
        strain = np.zeros((3, 3))
        strain[i, j] = strain[j, i] = 1 if i == j else 0.5
        operator.apply_macro_rhs(*moduli, (-strain).ravel().tolist(), load)
        u.s[...] = 0
        conjugate_gradients(comm, fields, load, u, hessp=forces, prec=green, rtol=tolerance)
        grid.communicate_ghosts(u)
        stress = np.reshape(operator.average_stress(u, *moduli, strain.ravel().tolist()), (3, 3))
        columns.append([stress[pair] for pair in VOIGT])
    return np.transpose(columns)


if __name__ == "__main__":
    image, *numbers, output = sys.argv[1:]
    *constants, tolerance = map(float, numbers)
    np.save(output, stiffness(np.load(image), np.reshape(constants, (2, 2)), tolerance))
