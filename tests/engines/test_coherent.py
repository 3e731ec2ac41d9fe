"""The series about the coherent cell, against enumeration, exact relations and mesh-free values."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from materials import COARSE, assert_close, ball, box, composite, engine_of, inclusions, laminate, medium_of

import defect_homog as dh
from defect_homog.engines.catalogue import COST_MODELS
from defect_homog.engines.lattice import coherent
from defect_homog.engines.lattice.engine import LatticeEngine
from defect_homog.engines.lattice.set_up import CellBuilder
from defect_homog.methods.coherent import CoherentTerms
from defect_homog.study.schema import BareStudy

FINE = dh.Mesh(resolution=5, degree=4)
SKEW = {"matrix": [[20, 6], [-2, 10]], "filler": [[50, 40], [-20, 120]]}


def terms_of(engine, N, probabilities, infinite=True):
    return CoherentTerms(*engine.coherent_terms(N, infinite, np.array(probabilities)))


def discs(*moduli, matrix=1, radius=0.4, physics="conduction"):
    """A state for each phase of the disc."""
    return dh.Material(
        physics=physics,
        phases={"matrix": matrix} | {f"p{n}": one for n, one in enumerate(moduli)},
        cell=dh.Cell(background="matrix", shapes=[ball(radius=radius, phase="p0")]),
        defects=[dh.Defect(replace={"p0": f"p{n}"}) for n in range(1, len(moduli))],
    )


def solid(E, nu, alpha):
    return {"E": E, "nu": nu, "alpha": alpha}


@pytest.mark.parametrize(
    ("material", "probabilities", "expected"),
    [
        (inclusions(), [0.6, 0.4], [25.561899, 25.562031, 25.562032]),
        (discs(20, 1, 0), [0.5, 0.3, 0.2], [1.332285, 1.333332, 1.333336]),
    ],
)
def test_the_partial_sums_are_those_of_a_mesh_free_code(material, probabilities, expected):
    terms = terms_of(engine_of(material, "lattice", FINE, 1e-7), 12, probabilities)
    assert_close(np.cumsum(terms[:3], axis=0), np.multiply.outer(expected, np.eye(2)), 4e-6)


ENUMERATED = {
    "not symmetric": (laminate(**SKEW), COARSE, [0.7, 0.3]),
    "pores": (discs(3, 1, 0), COARSE, [0.5, 0.3, 0.2]),
    "thermal": (
        discs(solid(4, 0.2, 1), solid(1, 0.4, 9), matrix=solid(2, 0.3, 3), physics="elasticity"),
        COARSE,
        [0.4, 0.6],
    ),
    "3D": (composite([box([0, 0, 0], [0.5, 1, 1])], [], dimension=3), dh.Mesh(resolution=2), [0.3, 0.7]),
}


def enumerated_mean(engine, N, d, probabilities):
    states = np.array(list(product(range(len(probabilities)), repeat=N**d)))
    tensors = engine.tensors(states.reshape(-1, *(N,) * d), np.array(probabilities))
    return np.tensordot(np.array(probabilities)[states].prod(axis=1), tensors, 1)


@pytest.mark.parametrize("case", ENUMERATED)
def test_the_partial_sums_miss_the_mean_over_all_arrangements_at_the_fourth_sixth_and_eighth_order(case):
    material, mesh, probabilities = ENUMERATED[case]
    medium = medium_of(material, mesh)
    cell = CellBuilder(medium, None).cell()
    mean = np.tensordot(probabilities, cell.exact, 1)

    def remainders(spread):
        closer = replace(cell, exact=mean + spread * (cell.exact - mean))
        engine = LatticeEngine(lambda N, size: closer, medium, 1e-13, np.inf)
        sums = np.cumsum(terms_of(engine, 2, probabilities, infinite=False)[:3], axis=0)
        return np.abs(sums - enumerated_mean(engine, 2, cell.dofmap.dimension, probabilities)).max(axis=(1, 2))

    np.testing.assert_allclose(np.log2(remainders(0.4) / remainders(0.2)), [4, 6, 8], atol=0.8)


@pytest.mark.parametrize("sweeps", [coherent.SWEEPS, 1])
def test_three_cells_in_a_row_are_exact_with_triples(sweeps, monkeypatch):
    monkeypatch.setattr(coherent, "SWEEPS", sweeps)
    rod = composite([box([0], [0.7])], [], [box([0], [0.3])], dimension=1, matrix=1, filler=50)
    engine, probabilities = engine_of(rod, "lattice"), [0.5, 0.2, 0.3]
    terms = terms_of(engine, 3, probabilities, infinite=False)
    assert_close(terms.value, enumerated_mean(engine, 3, 1, probabilities), 1e-11)
    filled = np.dot(probabilities, [0.7, 0, 0.3])
    assert_close(terms_of(engine, 8, probabilities).value, 1 / (1 - filled + filled / 50), 1e-11)


def test_equal_shear_moduli_give_hills_modulus_and_expansion():
    nus, alphas, probabilities = np.array([0.3, 0.1, 0.45, 0.2]), np.array([5, 1, 2, 9]), np.array([0.2, 0.5, 0.3])
    matrix, *others = (solid(2 * (1 + nu), nu, alpha) for nu, alpha in zip(nus, alphas, strict=True))
    engine = engine_of(discs(*others, matrix=matrix, physics="elasticity"), "lattice", FINE, 1e-6)
    found = terms_of(engine, 8, probabilities).value
    shares, bulk = np.r_[1 - 0.16 * np.pi, 0.16 * np.pi * probabilities], 2 * (1 + nus) / (3 - 6 * nus)
    modulus = 1 / (shares @ (1 / (bulk + 4 / 3)))
    assert_close(found[:6, :6], np.diag([2, 2, 2, 1, 1, 1]) + (modulus - 2) * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2), 1e-5)
    strain_unit = 64  # the power of two that is at least four times the largest alpha
    assert_close(-strain_unit * found[:3, 6], modulus * shares @ (3 * bulk * alphas / (bulk + 4 / 3)), 1e-5)


def test_pores_that_touch_each_other_do_not_slow_the_convergence_in_size():
    engine = engine_of(composite([], [box([0, 0], [1, 1])], filler=0), "lattice", dh.Mesh(resolution=6), 1e-6)
    assert_close(*(terms_of(engine, N, [0.95, 0.05]).value for N in (8, 12)), 3e-6)


@pytest.mark.parametrize("filler", [0, 2e7])
def test_rare_extreme_defects_across_the_boundary_agree_with_the_series_in_eta(filler):
    material, mesh, eta = composite([ball([0, 0.1])], [], filler=filler), dh.Mesh(resolution=4), 0.005
    expected = dh.run(BareStudy(**dict(material), mesh=mesh, expansion={"N": [4, 6, 9]})).predict(eta)
    engine = COST_MODELS["lattice"](medium_of(material, mesh), dh.Solver(ports=False, tolerance=1e-7)).engine(
        "periodic", None, 4e9
    )
    terms = terms_of(engine, 8, [1 - eta, eta])
    assert_close(terms.value, expected, 1e-6)
    assert np.abs(terms.pairs).max() > 5e-6 * expected.max()


def test_dual_materials_have_reciprocal_conductivities():
    both = (discs(*np.power([30, 0.05, 2], sign)) for sign in (1.0, -1.0))
    one, dual = (terms_of(engine_of(material, "lattice", FINE, 1e-6), 12, [0.5, 0.2, 0.3]) for material in both)
    assert_close(one.value @ dual.value, np.eye(2), 1e-5)


def test_forty_states_stand_for_a_uniform_law_of_conductivity():
    nodes, weights = np.polynomial.legendre.leggauss(40)
    engine = engine_of(discs(*(5.05 + 4.95 * nodes)), "lattice", dh.Mesh(resolution=4, degree=4), 1e-6)
    terms = terms_of(engine, 12, weights / 2)
    assert_close(terms.value, 1.76606 * np.eye(2), 1.5e-5)
    assert terms.error.max() < 1e-5


def test_the_cubature_over_states_is_within_its_stated_error(monkeypatch):
    rng = np.random.default_rng(0)
    shapes = [[box([0, 0], upper, f"p{n}")] for n, upper in enumerate(rng.choice([0.25, 0.5, 0.75], (14, 2)))]
    phases = {"matrix": 1} | {f"p{n}": k for n, k in enumerate(10 ** rng.uniform(-1, 1, 14))}
    material = dh.Material(
        phases=phases, cell=dh.Cell(background="matrix", dimension=2), defects=[{"shapes": s} for s in shapes]
    )
    engine, probabilities = engine_of(material, "lattice", dh.Mesh(resolution=4), 1e-7), rng.dirichlet(np.ones(15))
    monkeypatch.setattr(coherent, "TRIPLES", {2: 8})
    monkeypatch.setattr(coherent, "MANY_STATES", 12)
    reduced = terms_of(engine, 6, probabilities)
    monkeypatch.setattr(coherent, "FEW_STATES", 15)
    full = terms_of(engine, 6, probabilities)
    assert 0 < np.abs(reduced.pairs - full.pairs).max() < reduced.error.max() < 0.5 * full.pair_sizes.max()
