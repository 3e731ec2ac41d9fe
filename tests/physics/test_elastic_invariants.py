"""What holds for any elastic material."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, python
from materials import assert_close, ball, box, exact, medium_of
from mpi4py import MPI
from scipy.spatial.transform import Rotation
from solids import MESHES, anisotropic, bare_run, random_material, solid, solved_together, turned, turned_strain

import defect_homog as dh
from defect_homog.engines.fem.solver.engine import FemEngine

BOUNDARIES = ("neumann", "periodic", "dirichlet")


def tensors(d, engine):
    """The expansion, a realization, and the thermal expansion in units of its order of magnitude."""
    tables = {"eta": [0.4], "expansion": {"N": [2]}, "monte_carlo": {"N": [2], "samples": 2}}
    result = bare_run(random_material(d, 0), MESHES[d], engine, **tables)
    return np.vstack([*result.expansions[0].coefficients, result.monte_carlo[0].mean, 1e5 * result.cte(0.4)])


@pytest.mark.parametrize("d", [2, 3])
def test_the_engines_agree(d):
    assert_close(tensors(d, "fem"), tensors(d, "lattice"), 1e-9)


def test_three_ranks_give_the_tensors_of_one():
    Path("ranks.py").write_text(
        f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\n"
        "from solids import np, solved_together\n"
        "from defect_homog.running.world import world\n"
        "np.save(f'rank-{world().rank}', solved_together(ranks=3))"
    )
    alone = solved_together(ranks=1)  # first, so that the ranks find their forms compiled
    python("ranks.py", ranks=3)
    assert_close(np.load("rank-2.npy"), alone, 1e-9)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("d", "turn"), [(2, [0, 0, 0.7]), (3, [0.4, -1.1, 0.7])])
def test_turning_everything_turns_the_tensor(d, turn, boundary):
    R, random = Rotation.from_rotvec(turn).as_matrix(), np.random.default_rng(d)
    phases, labels = [anisotropic(random, size) for size in (1, 9)], random.integers(2, size=(3,) * d)
    np.save("cell.npy", labels)

    def solved(rotation):
        table = {str(label): phase | {"axes": rotation.T[:2]} for label, phase in enumerate(phases)}
        cell = dh.Cell(image="cell.npy", lattice=rotation.T[:d, :d])
        fields = dh.solve_fields(dh.Material(physics="elasticity", phases=table, cell=cell), boundary=boundary)
        return fields.tensor, -np.linalg.solve(fields.tensor, np.average(fields.fluxes[..., 6], 0, fields.volumes))

    (C, alpha), (turned_C, turned_alpha) = solved(np.eye(3)), solved(R)
    assert_close(turned_C, turned(C, R), 1e-10)
    assert_close(turned_alpha, turned_strain(alpha, R), 1e-7)


@pytest.mark.parametrize(("d", "seed"), [(2, 0), (2, 1), (3, 0), (3, 1)])
def test_neumann_and_dirichlet_enclose_periodic_within_reuss_and_voigt(d, seed):
    material = random_material(d, seed)
    (shape,), moduli = material.cell.shapes, np.array([phase["C"] for phase in material.phases.values()])
    share = np.prod(np.subtract(shape.upper, shape.lower)) * (1 - 2**-d)
    chain = [
        np.linalg.inv(np.average(np.linalg.inv(moduli), 0, [1 - share, share])),
        *(dh.homogenize(material, 2, [[0] * d], boundary=one, mesh=dh.Mesh(**MESHES[d])) for one in BOUNDARIES),
        np.average(moduli, 0, [1 - share, share]),
    ]
    gaps = np.linalg.eigvalsh(np.diff(chain, axis=0))
    assert gaps.min() > -1e-9  # in a prism, one strain is uniform throughout and so has no gap
    assert gaps[:, -1].min() > 1e-3


def test_b1_tends_to_the_limit_of_a1():
    material = random_material(2, 0)
    limit = bare_run(material, {"resolution": 3}, expansion={"N": [20, 30, 40], "order": 1}).limit.A1
    mesh = dh.Mesh(resolution=3)
    errors = [np.abs(dh.expand(material, N, boundary="dirichlet", mesh=mesh).A1 - limit).max() for N in (3, 9)]
    assert errors[1] == pytest.approx(errors[0] / 9, rel=0.25)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("radius", [0.39, 0.6])
def test_multigrid_solves_porous_cells_even_where_the_solid_falls_apart(boundary, radius):
    medium, states = medium_of(solid([ball(radius=radius)], [], filler=0), dh.Mesh(**MESHES[2])), np.eye(2, dtype=int)
    engines = [FemEngine(medium, boundary, 1e-9, {}, MPI.COMM_SELF, memory) for memory in (0, 4e9)]
    iterated, factorized = (engine.solve(states).tensor for engine in engines)
    assert_close(iterated, factorized, 1e-9)


@pytest.mark.parametrize("boundary", ["neumann", "dirichlet"])
def test_one_cell_needs_no_matching_faces_unless_it_is_periodic(boundary):
    """Sliding the nodes of one face along the layers keeps their exact solution in the space."""
    layers = {"matrix": {"E": 1, "nu": 0}, "filler": {"E": 5, "nu": 0}}
    medium = medium_of(solid([box([0, 0], [0.5, 1])], **layers), dh.Mesh(resolution=4))
    x, y = medium.mesh.fractional.T
    slid = np.c_[x, y + 0.2 * (x == 1) * y * (1 - y)]
    medium = replace(medium, mesh=replace(medium.mesh, fractional=slid, unmatched=(0,)))
    C = FemEngine(medium, boundary, 1e-12, {}, MPI.COMM_SELF, 4e9).solve(np.zeros((1, 1), dtype=int)).tensor
    assert C[(0, 0) if boundary == "neumann" else (1, 1)] == pytest.approx(5 / 3 if boundary == "neumann" else 3)


@pytest.mark.parametrize("wanted", [True, False])
def test_petscs_monitor_can_be_switched_on_and_off(wanted, capfd, caplog):
    solver = exact("fem", petsc={"pc_type": "gamg", "ksp_monitor": wanted})
    dh.homogenize(random_material(2, 0), mesh=dh.Mesh(resolution=3), solver=solver)
    assert ("KSP Residual norm" in capfd.readouterr().out) == wanted
    assert "did not use" not in caplog.text
