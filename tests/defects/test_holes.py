"""Pores as holes without elements, and zeros that follow from connectivity alone."""

from math import inf

import numpy as np
import pytest
from materials import ENGINES, assert_close, ball, bonded, box, exact, study_of

import defect_homog as dh

CUBIC = dh.Mesh(resolution=4, degree=3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("center", [(0.5, 0.5), (0.1, 0), (0, 0)])
def test_pores_and_perfect_conductors_are_dual_wherever_the_pore_lies(engine, center):
    def conductivity(filler, center, engine):
        return dh.homogenize(bonded([ball(center)], filler=filler), mesh=dh.Mesh(4, 4), solver=dh.Solver(engine))

    assert_close(conductivity(0, center, engine) @ conductivity(1e7, (0.5, 0.5), "fem"), np.eye(2), 5e-6)


def test_a_pore_has_no_elements_even_if_a_defect_opens_it():
    material = bonded([ball((0.1, 0.5))], dh.Defect(replace={"filler": "air"}), filler=9, air=0)
    fields = dh.solve_fields(material, [[0, 1], [0, 0]], mesh=CUBIC)
    assert fields.volumes.sum() == pytest.approx(4 - np.pi * 0.09, rel=1e-4)
    assert fields.conductivity[:, 0, 0].min() == pytest.approx(1)
    assert_close(dh.homogenize(material, 2, [(0, 1)], mesh=CUBIC, solver=dh.Solver("lattice")), fields.tensor, 1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_island_and_a_debonded_fibre_bear_only_the_load_along_them(engine):
    solids = {"matrix": {"E": 3, "nu": 0.3}, "filler": {"E": 70, "nu": 0.2}}
    pore, island, debonded = (
        dh.homogenize(material, mesh=dh.Mesh(4, 4), solver=dh.Solver(engine))
        for material in (
            bonded([ball(phase="air")], air=0, **solids),
            bonded([ball(phase="air"), ball(radius=0.1)], air=0, **solids),
            bonded([ball()], compliance=inf, **solids),
        )
    )
    for tensor, radius in ((island, 0.1), (debonded, 0.3)):
        assert_close(tensor - pore, np.diag([0, 0, 70 * np.pi * radius**2, 0, 0, 0]), 1e-4, scale=pore)


@pytest.mark.parametrize("engine", ENGINES)
def test_only_an_arrangement_that_is_cut_through_has_a_zero(engine, caplog):
    material = bonded([], dh.Defect(shapes=[box([0, 0.2], [1, 0.5])]), filler=0, dimension=2)
    assert dh.homogenize(material, 2, [(0, 0), (1, 1)], solver=dh.Solver(engine))[1, 1] > 0.1
    assert "percolate" not in caplog.text
    cut = dh.homogenize(material, 2, [(0, 0), (1, 0)], solver=dh.Solver(engine))
    assert cut[0, 0] == pytest.approx(0.85)
    assert not cut[1].any()
    assert "does not percolate" in caplog.text


def test_a_weak_phase_beside_a_strong_one_and_a_pore_is_not_taken_for_nothing():
    material = bonded([box([0.2, 0], [0.6, 1]), ball((0.4, 0.5), 0.1, "air")], filler=1e11, air=0)
    result = dh.run(study_of(material, mesh=CUBIC, solver=exact()))
    assert result.periodic[0, 0] == pytest.approx(1 / 0.6, rel=1e-4)
    assert not any("percolate" in warning for warning in result.warnings)


def test_a_rod_that_defects_cut_conducts_nothing():
    material = bonded([box([0.3], [0.7])], dh.Defect(replace={"filler": "air"}), filler=5, air=0)
    result = dh.run(study_of(material, eta=[0.1], accuracy=1e-3))
    assert result.periodic[0, 0] == pytest.approx(1 / 0.68)
    assert result.predict(0.1)[0, 0] == pytest.approx(0, abs=1e-20)


def test_a_thin_honeycomb_has_the_shear_modulus_of_its_bending_walls():
    """Gibson and Ashby's beams give G = E (t / l)^3 / sqrt(3), to within about t / l."""
    corners = np.exp(1j * np.pi * (1 / 6 + np.arange(6) / 3)) * (1 - 0.01 / 3**0.5) + 1.299038105677 + 0.75j
    hole = dh.Polygon(np.column_stack([corners.real, corners.imag]), "air")
    cell = dh.Cell(lattice=[[3**0.5, 0], [3**0.5 / 2, 1.5]], background="foil", shapes=[hole])
    phases = {"foil": {"E": 70e3, "nu": 0.3, "alpha": 23e-6}, "air": 0}
    result = dh.run(dh.Study(phases, cell, physics="plane stress", accuracy=1e-3, accuracy_of=["G12"]))
    (answer,) = result.summary["answers"]
    assert answer["met"]
    assert not result.warnings
    assert answer["constants"]["G12"] == pytest.approx(70e3 * 1e-6 / 3**0.5, rel=0.01)
    assert abs(answer["constants"]["G12"] - 0.0405508) <= answer["constants_error"]["G12"]  # at degree 5
    assert answer["cte"][:2] == pytest.approx([23e-6] * 2, rel=1e-4)
    (rough,) = dh.run(dh.Study(phases, cell, physics="plane stress", accuracy=1e-2)).summary["answers"]
    assert abs(rough["constants"]["E1"] - 0.1616) < rough["constants_error"]["E1"] < 0.02
