"""The effective tensor of a random packing, against references and exact relations."""

import numpy as np
import pytest
from materials import assert_close
from packed import DISCS, DISCS_LIMIT, GLASS_PLY, hill_misfits, with_packing

import defect_homog as dh
from defect_homog.meshing import packed
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.symmetry import symmetry_projector
from defect_homog.physics.voigt import orthotropic_compliance

SMALL = {"count": 9, "samples": 5}


def answer(study, **packing):
    (found,) = dh.run(with_packing(study, **packing)).answers
    return np.array(found["tensor"]), found["error"]


def test_discs_at_one_half_give_the_value_by_multipoles():
    result = dh.run(with_packing(DISCS | {"accuracy": 5e-3}, count=16))
    (found,) = result.answers
    assert found["met"]
    assert abs(found["tensor"][0][0] - DISCS_LIMIT) <= found["error"] <= 5e-3 * DISCS_LIMIT
    assert_close(result.predict(0), found["tensor"][0][0] * np.eye(2), 1e-11)
    assert set(found["errors"]) == {"discretization", "supercell", "sampling", "solver"}
    assert not result.warnings


def test_a_ply_is_transversely_isotropic_and_obeys_the_relations_of_hill_and_levin():
    result = dh.run(with_packing(GLASS_PLY, count=6, samples=5))
    C, constants = result.predict(0), result.constants()
    assert constants["G12"] == pytest.approx(constants["E1"] / (2 * (1 + constants["nu12"])), rel=1e-9)
    assert constants["G13"] == pytest.approx(constants["G23"], rel=1e-9)
    assert np.abs(hill_misfits(GLASS_PLY, C, result.cte())).max() < 2e-4
    assert "*EXPANSION" in result.card()


def test_a_resistance_that_makes_particles_neutral_leaves_the_background():
    interface = {"between": ["fibre", "resin"], "resistance": 3 * (1 - 1 / 10)}  # radius (1 / k0 - 1 / k1)
    tensor, error = answer(DISCS | {"cell": DISCS["cell"] | {"interfaces": [interface]}}, radius=3, **SMALL)
    assert np.abs(tensor - np.eye(2)).max() <= error < 3e-3


def test_debonded_particles_act_as_pores_and_missing_ones_as_the_background():
    def at_one_third(defect):
        phases = DISCS["phases"] | {"air": 0, "same": 1}
        return answer(DISCS | {"phases": phases, "eta": 1 / 3, "defects": [defect]}, count=9, samples=2)[0]

    pores = at_one_third({"replace": {"fibre": "air"}})
    assert_close(at_one_third({"interfaces": [{"between": ["fibre", "resin"], "resistance": np.inf}]}), pores, 1e-6)
    missing = at_one_third({"shapes": []})
    assert_close(at_one_third({"replace": {"fibre": "same"}}), missing, 1e-6)
    assert pores[0, 0] < 1.5 < missing[0, 0] < 2


def test_equal_shares_of_reciprocal_particles_have_the_conductivity_of_the_background():
    """By Keller's duality, which exchanges the two kinds."""
    study = DISCS | {"phases": {"resin": 1, "fibre": 5, "poor": 0.2}, "eta": 0.5}
    tensor, error = answer(study | {"defects": [{"replace": {"fibre": "poor"}}]}, count=16, samples=8)
    assert abs(tensor[0, 0] - 1) <= error < 0.03


def test_anisotropic_particles_keep_their_anisotropy():
    tensor, error = answer(DISCS | {"phases": {"resin": 1, "fibre": [10, 1]}}, **SMALL)
    assert abs(tensor[1, 1] - 1) <= error  # that load meets no contrast
    assert tensor[0, 0] > 2.2
    assert tensor[0, 1] == 0


@pytest.mark.parametrize(
    ("d", "E", "constants"), [(3, (1, 1, 1), 2), (2, (1, 1, 1), 5), (3, (5, 1, 1), 5), (2, (5, 1, 1), 9)]
)
def test_the_mean_over_symmetries_leaves_as_many_constants_as_the_class_has(d, E, constants):
    moduli = np.linalg.inv(orthotropic_compliance(np.array(E, float), np.full(3, 0.4), np.full(3, 0.25)))
    projector = symmetry_projector(Kinematics(PHYSICS["elasticity"].strain(d)), moduli[None])
    assert np.linalg.matrix_rank((projector + projector.mT).reshape(36, 36), 1e-6) == constants
    assert_close(np.tensordot(projector, moduli), moduli, 1e-10)


def test_a_realization_that_cannot_be_meshed_is_moved_and_otherwise_ends_the_run(monkeypatch):
    from defect_homog.meshing import build

    study, mesh_shapes = with_packing(DISCS, count=6, samples=2), build.mesh_shapes
    expected, second = dh.run(study), packed.particles(dh.Packing(**study["packing"]), 2, 6, 1).centres

    def failing(is_hard):
        def mesh(material, settings):
            if is_hard(np.array([one.center for one in material.cell.shapes])):
                raise dh.InputError("cell.shapes: could not be meshed (no reason); change it")
            return mesh_shapes(material, settings)

        monkeypatch.setattr(build, "mesh_shapes", mesh)

    failing(lambda centres: np.allclose(centres, second))
    assert_close(dh.run(study).predict(0), expected.predict(0), 1e-3)
    failing(lambda centres: _is_shift(centres, second, expected.particles()["side"]))
    with pytest.raises(dh.ComputationError, match=r"realization 1 could not be meshed .* would bias the mean"):
        dh.run(study)


def _is_shift(centres, others, side):
    turns = np.exp(2j * np.pi * (centres - others) / side)
    return np.allclose(turns, turns[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"packing": {"phase": "fibre", "fraction": 0.8}}, r"packing.fraction.*limit in 2D is 0\.74"),
        ({"packing": {"phase": "fibre", "fraction": 55}}, "such as 0.55"),
        ({"packing": {"phase": "fiber", "fraction": 0.5}}, "did you mean 'fibre'"),
        ({"packing": {"phase": "resin", "fraction": 0.5}}, "is the background too"),
        ({"cell": {"background": "resin", "lattice": "hexagonal"}}, "cell.lattice: cannot be used with"),
        ({"cell": {"background": "resin", "dimension": 1}}, "cell.dimension: should be 2"),
        ({"phases": {"resin": 0, "fibre": 1}}, "is a pore"),
        ({"phases": {"resin": 1, "fibre": lambda x: 1 + x[0]}}, "function of position"),
        ({"defects": [{"replace": {"resin": "fibre"}}]}, "can only replace 'fibre'"),
        ({"defects": [{"shapes": [dh.Ball([0, 0], 1, "fibre")]}]}, "what happens to one particle"),
        ({"monte_carlo": {"N": 4}}, "see packing.samples"),
        ({"scatter": [{"key": "phases.fibre", "law": "normal", "std": 1}]}, "see packing.radius"),
    ],
)
def test_what_does_not_suit_a_packing_is_refused(change, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run(DISCS | change)


def test_a_function_of_one_lattice_refuses_a_packing():
    with pytest.raises(dh.InputError, match="pass the material to `run`"):
        dh.homogenize(dh.Study(**DISCS))
