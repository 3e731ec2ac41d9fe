"""Elastic materials, and tensor algebra that owes nothing to the package's own."""

import numpy as np
from materials import box

import defect_homog as dh
from defect_homog.study.schema import BareStudy

VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
ROWS, COLUMNS = np.array([[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]])
ENGINEERING = np.array([1, 1, 1, 2, 2, 2])
MESHES = {2: {"resolution": 4, "degree": 2}, 3: {"resolution": 1}}
BORON, ALUMINIUM = {"E": 379.3, "nu": 0.1, "alpha": 8}, {"E": 68.3, "nu": 0.3, "alpha": 23}


def solid(shapes, *defects, matrix=ALUMINIUM, filler=BORON, d=2, lattice=None, physics="elasticity"):
    return dh.Material(
        physics=physics,
        phases={"matrix": matrix, "filler": filler},
        cell=dh.Cell(dimension=d, lattice=lattice, background="matrix", shapes=shapes),
        defects=[dh.Defect(shapes=one) for one in defects],
    )


def bare_run(material, mesh, engine="auto", **tables):
    """Without the solves that estimate its errors."""
    solver = {"engine": engine, "tolerance": 1e-12}
    return dh.run(BareStudy(**dict(material), mesh=mesh, solver=solver, **tables))


def isotropic(K, G):
    C = np.diag(2 * G / ENGINEERING)
    C[:3, :3] += K - 2 * G / 3
    return C


def anisotropic(random, size):
    root = np.eye(6) + random.uniform(-0.25, 0.25, (6, 6))
    return {"C": size * root @ root.T, "alpha": random.uniform(-1e-5, 3e-5, 6)}


def turned(C, R):
    whole = C[VOIGT[:, :, None, None], VOIGT]
    return np.einsum("ia,jb,kc,ld,abcd->ijkl", R, R, R, R, whole)[ROWS[:, None], COLUMNS[:, None], ROWS, COLUMNS]


def turned_strain(strain, R):
    return ENGINEERING * (R @ (strain / ENGINEERING)[VOIGT] @ R.T)[ROWS, COLUMNS]


def random_material(d, seed):
    random = np.random.default_rng([d, seed])
    shapes = [[box(random.uniform(0.1, 0.3, d), random.uniform(0.6, 0.9, d))], []]
    return solid(*shapes, matrix=anisotropic(random, 1), filler=anisotropic(random, random.uniform(3, 30)), d=d)


def solved_together(ranks):
    """Each solve is spread over so many ranks."""
    return [
        dh.homogenize(random_material(d, 1), 2, [[0] * d], boundary=boundary, mesh=dh.Mesh(**MESHES[d]), solver=solver)
        for d, boundary, petsc in ((2, "neumann", {}), (3, "periodic", {"pc_type": "gamg"}), (2, "dirichlet", {}))
        for solver in [dh.Solver(engine="fem", petsc=petsc, ranks_per_solve=ranks)]
    ]
