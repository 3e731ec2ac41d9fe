"""The two engines share nothing but the medium, so each is a check on the other."""

import numpy as np
import pytest
from materials import (
    COARSE,
    ENGINES,
    assert_close,
    ball,
    box,
    composite,
    exact,
    inclusions,
    laminate,
    medium_of,
)

import defect_homog as dh
from defect_homog.engines.lattice.choices import FEW_MODES
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.study.schema import BareStudy

SKEW = {"matrix": [[20, 6], [-2, 10]], "filler": [[50, 40], [-20, 120]]}
OBLIQUE = [[1, 0.1], [0.4, 0.8]]

CASES = {
    "inclusions": (inclusions(), dh.Mesh()),
    "inclusions in modes": (inclusions(), dh.Mesh(resolution=16, degree=3)),
    "laminate": (laminate(), dh.Mesh(degree=2)),
    "non-symmetric laminate": (laminate(**SKEW), COARSE),
    "non-symmetric in modes": (composite([ball(radius=0.1)], [], **SKEW), dh.Mesh(resolution=10, degree=2)),
    "two kinds, oblique": (composite([ball([0, 0])], [], [ball([0.2, 0.1], 0.2)], lattice=OBLIQUE), COARSE),
    "spheres": (inclusions(dimension=3), dh.Mesh(resolution=4)),
    "3D, across faces": (
        composite([ball([0, 0.4, 0.1])], [box([0, 0, 0], [0.5, 1, 1])], dimension=3),
        dh.Mesh(resolution=3),
    ),
}


def everything(material, mesh, solver):
    d = material.cell.dimension
    sizes = [1, 2, 3] if d == 3 or mesh.degree == 3 else [1, 2, 3, 4]
    given = [{"N": 3, "defects": [[0] * d, [1, 2, 1][:d]]}, {"N": 1, "defects": [[0] * d]}]
    tables = {"expansion": {"N": sizes}, "monte_carlo": {"N": sizes, "samples": 2, "seed": 5}, "supercells": given}
    result = dh.run(BareStudy(**dict(material), eta=0.4, mesh=mesh, solver=solver, **tables))
    parts = [*(one.coefficients for one in result.expansions), *(run.tensors for run in result.monte_carlo)]
    return np.concatenate([*parts, result.supercells])


@pytest.mark.parametrize("case", CASES)
def test_engines_agree(case):
    lattice, fem = (everything(*CASES[case], exact(engine)) for engine in ENGINES)
    assert_close(lattice, fem, 1e-10, scale=fem[0])


@pytest.mark.parametrize("case", ["inclusions in modes", "non-symmetric in modes", "laminate"])
def test_the_cases_cover_both_kinds_of_reduced_dof(case):
    material, mesh = CASES[case]
    cell = CellBuilder(medium_of(material, mesh), None).cell()
    assert (len(cell.few_modes(1e-12).sizes) < FEW_MODES * cell.dofmap.master_count) == ("modes" in case)


def test_far_pairs_by_their_series_agree_with_whole_supercells():
    lattice, fem = (
        dh.run(BareStudy(**dict(laminate()), mesh={"resolution": 2}, expansion={"N": 18}, solver={"engine": engine}))
        for engine in ENGINES
    )
    assert_close(lattice.pair_interactions(18), fem.pair_interactions(18), 1e-11, scale=fem.periodic)


@pytest.mark.parametrize("phases", [{}, SKEW])
def test_a_supercell_of_several_blocks_agrees_with_multigrid(phases):
    solvers = (dh.Solver(engine="lattice"), dh.Solver(engine="fem", petsc={"pc_type": "gamg"}))
    lattice, fem = (dh.sample(laminate(**phases), 131, 0.4, 1, mesh=dh.Mesh(resolution=2), solver=s) for s in solvers)
    assert_close(lattice.tensors, fem.tensors, 2e-9)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(("engine", "N"), [("lattice", 12), ("fem", 32)])
def test_the_error_is_below_the_tolerance(engine, N, tolerance):
    found, reference = (
        dh.sample(laminate(), N, 0.3, 1, mesh=COARSE, solver=solver).tensors
        for solver in (dh.Solver(engine=engine, tolerance=tolerance), exact("lattice"))
    )
    assert_close(found, reference, tolerance)


def test_multigrid_meets_the_tolerance_on_stretched_voxels_that_slow_it_down():
    np.save("cell.npy", np.random.default_rng(0).integers(0, 2, (15, 15, 15)))
    material = dh.Material(phases={0: 1, 1: 30}, cell={"image": "cell.npy", "lattice": np.diag([1, 1, 0.02])})
    direct = dh.Solver(engine="fem", petsc={"pc_type": "cholesky"})
    found = dh.homogenize(material, solver=dh.Solver(engine="fem", tolerance=1e-7))
    assert_close(found, dh.homogenize(material, solver=direct), 1e-7)


@pytest.mark.parametrize("contrast", [1e-6, 1e-3, 1e3, 1e6])
@pytest.mark.parametrize("shapes", ["inclusion", "laminate", "across the corner"])
def test_extreme_contrasts_meet_the_tolerance(shapes, contrast):
    phases = {"matrix": 1, "filler": contrast}
    material = {
        "inclusion": inclusions(**phases),
        "laminate": laminate(**phases),
        "across the corner": composite([ball([0, 0])], [], **phases),
    }[shapes]
    lattice, fem = (everything(material, COARSE, dh.Solver(engine=engine)) for engine in ENGINES)
    for found, expected in zip(lattice, fem, strict=True):
        assert_close(found, expected, 2e-9, scale=[expected, fem[0]])


@pytest.mark.parametrize("contrast", [1e-6, 1e6])
@pytest.mark.parametrize(
    "solver", [{"engine": "lattice"}, {"engine": "fem"}, {"engine": "fem", "petsc": {"pc_type": "gamg"}}]
)
def test_extreme_layers_keep_both_of_their_means(solver, contrast):
    material = composite([box([0, 0], [0.5, 1])], [], matrix=1, filler=contrast)
    column = [[0, k] for k in range(4)]
    found = dh.homogenize(material, 4, column, mesh=COARSE, solver=dh.Solver(**solver))
    np.testing.assert_allclose(np.diag(found), [1 / (5 / 8 + 3 / 8 / contrast), 5 / 8 + 3 / 8 * contrast], rtol=1e-9)


def test_beyond_its_rounding_the_lattice_engine_fails_and_auto_turns_to_fem():
    material = composite([ball([0, 0])], [], matrix=1, filler=1e10)
    with pytest.raises(dh.ComputationError, match="contrast"):
        dh.expand(material, 3, mesh=COARSE, solver=dh.Solver(engine="lattice"))
    perfect = composite([ball([0, 0])], [], matrix=1, filler=1e7)
    assert_close(*(dh.expand(one, 3, mesh=COARSE).coefficients for one in (material, perfect)), 1e-5)


@pytest.mark.parametrize(
    "options", [{"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2}, {"ksp_type": "preonly", "pc_type": "jacobi"}]
)
def test_an_unconverged_solve_is_never_returned(options):
    with pytest.raises(dh.ComputationError, match=r"solver\.petsc"):
        dh.homogenize(inclusions(), 3, [[0, 0]], solver=dh.Solver(engine="fem", petsc=options))


def test_a_weak_preconditioner_still_meets_the_tolerance(caplog):
    solver = dh.Solver(engine="fem", petsc={"pc_type": "jacobi", "ksp_max_it": 9000, "ksp_typo": 1})
    found = dh.homogenize(laminate(), 6, [[0, 0]], solver=solver)
    assert_close(found, dh.homogenize(laminate(), 6, [[0, 0]], solver=exact("lattice")), 1e-9)
    assert "did not use ksp_typo" in caplog.text
