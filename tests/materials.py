"""Materials and closed forms that several test files share."""

from itertools import product

import numpy as np

import defect_homog as dh

ENGINES = ("lattice", "fem")
COARSE = dh.Mesh(resolution=6)


def exact(engine="auto", **more):
    return dh.Solver(engine=engine, tolerance=1e-12, **more)


def composite(shapes, *defects, matrix=20.0, filler=120.0, dimension=2, lattice=None):
    """Shapes on a matrix. Each defect is a list of shapes, or a Defect."""
    return dh.Material(
        phases={"matrix": matrix, "filler": filler},
        cell=dh.Cell(dimension=dimension, lattice=lattice, background="matrix", shapes=shapes),
        defects=[one if isinstance(one, dh.Defect) else dh.Defect(shapes=one) for one in defects],
    )


def bonded(shapes, *defects, matrix=1.0, filler=10.0, air=None, **keys):
    """Shapes on a matrix. `keys` are the cell's, and the law of the interface between the matrix and the filler."""
    law = {key: keys.pop(key) for key in ("resistance", "conductance", "compliance", "stiffness") if key in keys}
    interfaces = [dh.Interface(["matrix", "filler"], **law)] if law else []
    phases = {"matrix": matrix, "filler": filler} | ({} if air is None else {"air": air})
    cell = dh.Cell(background="matrix", shapes=shapes, interfaces=interfaces, **keys)
    return dh.Material(phases, cell, defects, physics="elasticity" if isinstance(matrix, dict) else "conduction")


def ball(center=(0.5, 0.5), radius=0.3, phase="filler"):
    return dh.Ball(center=center, radius=radius, phase=phase)


def box(lower, upper, phase="filler"):
    return dh.Box(lower=lower, upper=upper, phase=phase)


def inclusions(dimension=2, **phases):
    return composite([ball([0.5] * dimension)], [], dimension=dimension, **phases)


def laminate(**phases):
    return composite([box([0, 0], [0.5, 1])], [box([0, 0], [1, 0.5])], **phases)


def study_of(material, **tables):
    return dh.Study(**dict(material), **tables)


def assert_close(actual, expected, tolerance, scale=None):
    """Every entry within `tolerance` of the largest expected one, or of `scale`."""
    size = np.abs(expected if scale is None else scale).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size, equal_nan=False)


def layered(tensors, shares):
    """The tensor of layers normal to x: the normal flux and the tangential gradient are constant."""
    tensors = np.asarray(tensors, dtype=float)

    def pivot(A):
        swapped = A - np.outer(A[:, 0], A[0]) / A[0, 0]
        swapped[0], swapped[:, 0], swapped[0, 0] = -A[0] / A[0, 0], A[:, 0] / A[0, 0], 1 / A[0, 0]
        return swapped

    return pivot(np.tensordot(shares, [pivot(A) for A in tensors], 1))


def enumerated(tensors_of, N, weights, d=2):
    """The coefficients of the polynomial E[T] / N^d in eta, from every arrangement."""
    cells = N**d
    states = np.array(list(product(range(1 + len(weights)), repeat=cells)))
    tensors = tensors_of(states.reshape(-1, *(N,) * d))
    coefficients = np.zeros((cells + 1, d, d))
    for arrangement, tensor in zip(states, tensors, strict=True):
        n = np.count_nonzero(arrangement)
        probability = np.polynomial.polynomial.polypow([1, -1], cells - n) * np.prod(np.r_[1, weights][arrangement])
        coefficients[n:] += probability[:, None, None] * tensor
    return coefficients


def engine_of(material, name, mesh=COARSE, tolerance=1e-12, boundary="periodic"):
    """An engine on its own, for tests that solve many arrangements."""
    from mpi4py import MPI

    from defect_homog.engines.catalogue import COST_MODELS

    return COST_MODELS[name](medium_of(material, mesh), dh.Solver(tolerance=tolerance)).engine(
        boundary, MPI.COMM_SELF, 4e9
    )


def medium_of(material, mesh=COARSE):
    from defect_homog.engines.medium import Medium
    from defect_homog.meshing.build import build_mesh

    return Medium.of(material, build_mesh(material, mesh))
