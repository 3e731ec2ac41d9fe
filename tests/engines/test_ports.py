"""The lattice engine with ports, against itself without them."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, python
from materials import assert_close, ball, composite, inclusions, laminate, medium_of

import defect_homog as dh
from defect_homog.engines.lattice.cost_model import LatticeCostModel
from defect_homog.engines.lattice.ports import enrichment
from defect_homog.engines.lattice.precision import product
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.methods.task_sets import Interactions, Samples
from defect_homog.presentation.result import data_of
from defect_homog.study.schema import BareStudy

VALIDATION = runpy.run_path(str(ROOT / "scripts/validate_ports.py"))
CUBIC = dh.Mesh(resolution=8, degree=3)


def assert_within_limits(medium, tolerance):
    found = VALIDATION["compare"](medium, tolerance)
    assert all(found[name] <= limit for name, limit in VALIDATION["LIMITS"].items()), found
    assert 0 < found["stored"] < 0.5
    assert found["kept"] < found["of"]


@pytest.mark.parametrize("seed", [0, 7, 10, 12])
def test_random_materials_meet_the_tolerance(seed):
    case = VALIDATION["random_case"](seed, Path())
    assert_within_limits(case.medium, case.tolerance)


def test_elastic_spheres_that_expand_meet_the_tolerance(monkeypatch):
    monkeypatch.setitem(VALIDATION["SIDES"], 3, ((2,), 2))
    phases = {"matrix": {"E": 1, "nu": 0.3, "alpha": 3}, "filler": {"E": 8, "nu": 0.2, "alpha": 1}}
    material = dh.Material(**dict(inclusions(dimension=3)) | {"physics": "elasticity", "phases": phases})
    assert_within_limits(medium_of(material, dh.Mesh(resolution=4)), 1e-4)


@pytest.mark.parametrize("centre", [(0.5, 0.5), (0, 0.1)])
def test_pores_meet_the_tolerance_whether_enclosed_or_not(centre):
    assert_within_limits(medium_of(composite([ball(centre)], [], filler=0), CUBIC), 1e-5)


def test_one_basis_serves_distant_pairs_triples_and_large_supercells():
    medium, alike = medium_of(inclusions(), CUBIC), {"d": 2, "weights": (1.0,)}
    engines = [VALIDATION["engine"](medium, 1e-6, ports=True), VALIDATION["engine"](medium, 1e-10, ports=False)]
    for series in (
        Interactions(N=40, size=2, **alike),
        Interactions(N=6, size=3, **alike),
        Samples(N=40, eta=0.02, seed=0, count=1, **alike),
    ):
        assert_close(*(series.compute(one, np.arange(series.count)).sum(axis=0) for one in engines), 1e-6, scale=30)


def test_the_unknowns_kept_follow_the_tolerance_and_not_the_mesh():
    def kept(resolution, tolerance):
        medium = medium_of(inclusions(), dh.Mesh(resolution=resolution, degree=3))
        return CellBuilder(medium, tolerance).cell().dofmap.master_count

    assert kept(8, 1e-4) < kept(24, 1e-7) <= kept(8, 1e-7) + 2 < 24


def test_the_bound_of_the_enrichment_holds():
    problem = enrichment.CellProblem(medium_of(laminate(filler=2000), CUBIC))
    cell, bound = enrichment.enrich(enrichment.StatePool(problem, 2), 1e-2, np.random.default_rng(0))
    full, trials = (
        CellBuilder(problem.medium, None).cell(),
        enrichment.TrainingSet.draw(2, 2, 1, np.random.default_rng(1)),
    )
    found, expected = (enrichment.solve_snapshots(one, trials, 1e-8).tensors for one in (cell, full))
    errors = np.einsum("tii->ti", found - expected) / np.einsum("tii->ti", expected)
    assert 0 < errors.min() <= errors.max() < bound < 300 * errors.max()


def test_a_basis_that_does_not_converge_gives_way_to_all_unknowns(monkeypatch):
    monkeypatch.setattr(enrichment, "MAX_ROUNDS", 1)
    medium = medium_of(laminate(), CUBIC)
    with pytest.raises(dh.ComputationError, match="ports did not reach"):
        CellBuilder(medium, 1e-6, may_keep_all=False).cell()
    np.testing.assert_array_equal(*(CellBuilder(medium, one).cell().exact for one in (1e-6, None)))


def test_ports_are_used_where_they_pay_unless_turned_off():
    def used(mesh, N, **solver):
        return LatticeCostModel.of(medium_of(inclusions(), mesh), dh.Solver(**solver)).port_tolerance(N, 0)

    assert used(CUBIC, 80)
    assert not any([used(CUBIC, 2), used(dh.Mesh(), 80), used(CUBIC, 80, ports=False)])


def test_the_measured_error_is_stored_with_each_series():
    study = BareStudy(**dict(laminate()), mesh=CUBIC, expansion={"N": 48}, solver={"tolerance": 1e-6})
    dh.run(study, "out.h5")
    measured = data_of(dh.load("out.h5")).store.records["reference/periodic/N=48/clusters=2"].measurements
    assert 0 < measured["port_error"] < 1e-6
    assert measured["port_unknowns"] < 30


def test_ranks_that_share_the_set_up_find_the_basis_of_one_rank():
    script = """
import numpy as np, defect_homog as dh
from mpi4py import MPI
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import build_mesh

study = dh.read_study("laminate", {"mesh.degree": 2})
mesh = build_mesh(study, study.mesh)
shared, alone = (CellBuilder(Medium.of(study, mesh), 1e-5) for _ in range(2))
shared.build_together(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 2:  # it took no part
    expected, CellBuilder._build = alone.cell().exact, None
    np.testing.assert_array_equal(shared.cell().exact, expected)
"""
    python("-c", script, ranks=3)


def test_one_rank_can_load_the_engine_while_another_does_not():
    python("-c", "from mpi4py import MPI\nif MPI.COMM_WORLD.rank: import defect_homog.engines.lattice.engine", ranks=2)


def test_a_product_in_long_double_survives_cancellation():
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=shape).astype(np.longdouble) / 3 for shape in ((30, 200), (200, 20)))
    assert np.abs(product(left, right) - left @ right).max() < 100 * np.finfo(np.longdouble).eps
