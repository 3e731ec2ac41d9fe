"""Cracks and partial debonds, against closed forms and between the engines."""

import json

import numpy as np
import pytest
from commands import python
from materials import assert_close, ball, bonded, exact, study_of

import defect_homog as dh

GRADED = dh.Mesh(resolution=6, degree=4, grading=1000)
SOLID = {"E": 2.0, "nu": 0.3}


def rows_of_slits(matrix, physics="conduction"):
    cell = dh.Cell(lattice=[[1, 0], [0, 3]], background="matrix", cracks=[dh.Slit([0.2, 1.5], [0.8, 1.5])])
    return dh.Material({"matrix": matrix}, cell, physics=physics)


KOITER = -np.log(np.cos(0.3 * np.pi)) / (3 * np.pi)


def test_rows_of_slits_meet_koiters_conductivity_without_any_setting():
    (answer,) = dh.run(study_of(rows_of_slits(2.0), accuracy=1e-4)).summary["answers"]
    assert answer["met"]
    assert np.abs(answer["tensor"] - np.diag([2, 2 / (1 + 2 * KOITER)])).max() <= answer["error"]


@pytest.mark.parametrize("physics", ["plane stress", "elasticity"])
def test_rows_of_slits_meet_koiters_compliances(physics):
    (answer,) = dh.run(study_of(rows_of_slits(SOLID, physics), accuracy=1e-4)).summary["answers"]
    uncracked = dh.Material({"matrix": SOLID}, dh.Cell(2, background="matrix"), physics=physics)
    if physics == "plane stress":
        added = np.array([0, 4, 4]) * KOITER / 2
    else:
        added = KOITER * np.array([0, 4 * 0.91 / 2, 0, 2 * 1.3, 0, 4 * 0.91 / 2])
    truth = np.linalg.inv(np.linalg.inv(dh.homogenize(uncracked)) + np.diag(added))
    assert answer["met"]
    assert np.abs(answer["tensor"] - truth).max() <= answer["error"]


def first_coefficient(material, mesh, sizes):
    return dh.run(study_of(material, mesh=mesh.model_copy(update={"estimate_error": False}), expansion={"N": sizes}))


def test_one_slit_lowers_the_conductivity_across_it_by_pi_a_squared():
    normal = np.array([-0.6, 0.8])
    slit = dh.Slit(0.5 - 0.3 * np.array([0.8, 0.6]), 0.5 + 0.3 * np.array([0.8, 0.6]))
    material = bonded([], dh.Defect(cracks=[slit]), matrix=2.0, dimension=2)
    A1 = first_coefficient(material, GRADED, [6, 9, 14]).limit.coefficients[1]
    assert_close(A1, -np.pi * 0.09 * 2 * np.outer(normal, normal), 2e-3)


@pytest.mark.parametrize(("k", "angle"), [(10, 60), (0.2, 135), (1, 20), (10, 180), (10, 0)])
def test_one_partly_debonded_disc_has_its_closed_form(k, angle):
    debonded = dh.Defect(shapes=[ball()], cracks=[dh.Cap([0.5, 0.5], 0.3, [0, 2], angle)])
    A1 = first_coefficient(bonded([], debonded, filler=k, dimension=2), GRADED, [6, 9, 14]).limit.coefficients[1]
    b, t = (k - 1) / (k + 1), np.radians(angle)
    q = (1 - np.cos(t)) ** 2 + np.array([0, 2 * np.sin(t) ** 2])
    assert_close(A1, np.diag(np.pi * 0.09 * (2 * b - (1 + b) * q / 2)), 1e-3, scale=np.pi * 0.09)


def test_a_penny_crack_lowers_the_conductivity_by_eight_thirds_of_its_cube():
    material = dh.Material({"matrix": 1}, dh.Cell(background="matrix", cracks=[dh.Penny([0.5] * 3, 0.15, [1, 2, 2])]))
    change = dh.homogenize(material, mesh=dh.Mesh(2, 3, 30)) - np.eye(3)
    assert_close(change, -8 / 3 * 0.15**3 * np.outer([1, 2, 2], [1, 2, 2]) / 9, 0.025)


def test_an_elastic_penny_crack_adds_its_normal_compliance():
    cell = dh.Cell(background="matrix", cracks=[dh.Penny([0.5] * 3, 0.15, [0, 0, 1])])
    C = dh.homogenize(dh.Material({"matrix": SOLID}, cell, physics="elasticity"), mesh=dh.Mesh(2, 3, 15))
    assert np.linalg.inv(C)[2, 2] - 0.5 == pytest.approx(16 * 0.91 * 0.15**3 / 6, rel=0.04)


def test_a_crack_with_a_law_is_an_interface_and_caps_add_up_to_a_whole_one():
    whole, mesh = bonded([ball([0.5] * 3)], filler=9, resistance=0.1), dh.Mesh(2, 3)
    caps = [dh.Cap([0.5] * 3, 0.3, way, angle, resistance=0.1) for way, angle in (([1, 1, 0], 70), ([-1, -1, 0], 110))]
    capped = bonded([ball([0.5] * 3)], filler=9, cracks=caps)
    assert_close(dh.homogenize(capped, mesh=mesh), dh.homogenize(whole, mesh=mesh), 2e-4)


def test_a_slit_from_face_to_face_cuts_the_material_through(caplog):
    material = bonded([], dimension=2, cracks=[dh.Slit([0, 0.4], [1, 0.4])])
    assert dh.homogenize(material, mesh=dh.Mesh(4, 2), solver=exact("fem")) == pytest.approx(np.diag([1, 0]))
    assert "does not percolate" in caplog.text


SUPERCELLS = """
import json
import defect_homog as dh

fibre, both = dh.Ball([0.5, 0.5], 0.3, "glass"), ["resin", "glass"]
defects = [
    dh.Defect(cracks=[dh.Slit([0.05, 0.1], [0.6, 0.45])]),
    dh.Defect(cracks=[dh.Cap([0.5, 0.5], 0.3, [1, 1], 50)]),
    dh.Defect(interfaces=[dh.Interface(both, compliance=float("inf"))]),
]
cell = dh.Cell(background="resin", shapes=[fibre], interfaces=[dh.Interface(both, compliance=[0, 0.05])])
phases = {"resin": {"E": 3, "nu": 0.35, "alpha": 6e-5}, "glass": {"E": 70, "nu": 0.2, "alpha": 5e-6}}
material, sites = dh.Material(phases, cell, defects, physics="elasticity"), {(0, 0): 1, (0, 1): 2, (1, 1): 3}
solvers = [dh.Solver("lattice", 1e-11), dh.Solver("fem", 1e-11, ranks_per_solve=3)]
tensors = [dh.homogenize(material, 2, sites, mesh=dh.Mesh(4, 2, 5), solver=one).tolist() for one in solvers]
if __name__ == "__main__" and __import__("mpi4py").MPI.COMM_WORLD.rank == 0:
    print(json.dumps(tensors))
"""


def test_the_engines_agree_on_a_cracked_and_debonded_supercell_on_one_rank_and_on_three():
    alone = {}
    exec(SUPERCELLS, alone)
    shared = json.loads(python("-c", SUPERCELLS, ranks=3).stdout)
    for tensor in (alone["tensors"][1], *shared):
        assert_close(tensor, alone["tensors"][0], 1e-10)


def test_ports_and_monte_carlo_serve_cracks():
    material = bonded([ball()], dh.Defect(cracks=[dh.Cap([0.5, 0.5], 0.3, [1, 0], 70)]), filler=20, resistance=0.01)
    settings = {"material": material, "N": 6, "eta": 0.4, "samples": 3, "mesh": dh.Mesh(16, 3, 10)}
    with_ports = dh.sample(**settings, solver=dh.Solver("lattice", 1e-6))
    assert_close(with_ports.tensors, dh.sample(**settings, solver=exact("lattice", ports=False)).tensors, 1e-6)


def test_pictures_and_fields_show_a_crack():
    material = bonded([ball()], dh.Defect(cracks=[dh.Slit([0.1, 0.1], [0.9, 0.1])]), resistance=1)
    assert {"imperfect bond", "open crack"} <= {text.get_text() for text in material.plot().legends[0].get_texts()}
    fields = dh.solve_fields(material, [[1]], mesh=dh.Mesh(4, 2))
    middle = np.flatnonzero(np.abs(fields.points - [0.5, 0.1]).max(axis=1) < 1e-9)
    assert len(middle) == 2
    assert np.ptp(fields.correctors[middle, 1]) > 0.3
    assert_close(fields.volumes @ fields.fluxes.reshape(-1, 4), fields.tensor.ravel(), 1e-8)
