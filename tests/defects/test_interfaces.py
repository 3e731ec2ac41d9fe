"""Imperfect interfaces, against multipole values, closed forms and invariants."""

from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import ENGINES, assert_close, ball, bonded, box, exact, medium_of, study_of

import defect_homog as dh
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.export import write_msh

QUARTIC = dh.Mesh(resolution=4, degree=4)
EPOXY, GLASS = {"E": 3.5, "nu": 0.35, "alpha": 60e-6}, {"E": 72, "nu": 0.22, "alpha": 5e-6}


def assert_met(material, truth):
    (answer,) = dh.run(study_of(material, accuracy=1e-4)).summary["answers"]
    assert answer["met"]
    assert np.abs(np.array(answer["tensor"]) - truth).max() <= answer["error"]


@pytest.mark.parametrize(("k", "truth"), [(2, 1.3047717), (50, 2.8947803)])
def test_a_dense_square_array_meets_its_multipole_value(k, truth):
    a = np.sqrt(0.75 / np.pi)
    assert_met(bonded([ball(radius=a)], filler=k, resistance=a / 5), truth * np.eye(2))


@pytest.mark.parametrize("engine", ENGINES)
def test_debonding_a_disc_wholly_gives_the_multipole_expansion(engine):
    debond = dh.Defect(interfaces=[dh.Interface(["matrix", "filler"], conductance=0)])
    material = bonded([ball(radius=0.4)], debond, filler=50, resistance=0.02)
    found = dh.expand(material, 3, mesh=QUARTIC, solver=exact(engine)).coefficients
    assert_close(found, np.multiply.outer([2.5857257, -4.0409271, 1.6435396], np.eye(2)), 5e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("center", [(0.1, 0.2), (0, 0), (0.5, 0.95)])
def test_an_interface_may_cross_the_boundary_of_the_cell(engine, center):
    material = bonded([ball(center, 0.4)], filler=50, resistance=0.02)
    assert_close(dh.homogenize(material, mesh=QUARTIC, solver=exact(engine)), 2.5857257 * np.eye(2), 5e-6)


def test_a_small_disc_acts_as_a_bonded_one_of_less_conductivity():
    a, k, R = 0.1, 8.0, 0.03
    equivalent = bonded([ball(radius=a)], filler=k / (1 + k * R / a))  # higher multipoles matter only at a^16
    assert_met(bonded([ball(radius=a)], filler=k, resistance=R), dh.homogenize(equivalent, mesh=dh.Mesh(8, 5)))


@pytest.mark.parametrize("d", [2, 3])
def test_neutral_inclusions_leave_the_matrix_as_it_is(d):
    assert_met(bonded([ball([0.5] * d, 0.3)], filler=10, resistance=0.3 * (1 - 1 / 10)), np.eye(d))


def test_neutral_elastic_spheres_keep_the_bulk_modulus_of_the_matrix():
    s = 0.3 * (1 / 4 - 1 / 40) / 3
    material = bonded([ball([0.5] * 3)], matrix={"K": 4, "G": 1}, filler={"K": 40, "G": 30}, compliance=[s, 0.2])
    assert dh.homogenize(material, mesh=dh.Mesh(2, 3))[:3, :3].mean() == pytest.approx(4, rel=1e-4)


@settings(max_examples=12)
@given(
    d=st.sampled_from([1, 2, 3]),
    start=st.sampled_from([0.0, 0.2, 0.7]),
    normal=st.sampled_from([0, 1e-9, 1e-3, 0.1, 50]),
    shear=st.sampled_from([1e-9, 0.02, 1e3]),
    engine=st.sampled_from(ENGINES),
)
def test_each_interface_of_a_laminate_adds_its_compliance(d, start, normal, shear, engine):
    """The period is 2. At `start` = 0 an interface lies on the cell's face, and at 0.7 too."""
    layer, lattice = box([2 * start, 0, 0][:d], [2 * start + 0.6, 1, 1][:d]), np.diag([2, 1, 1][:d])
    phases = {"matrix": {"K": 4, "G": 1.5}, "filler": {"K": 40, "G": 30}}
    material = bonded([layer], lattice=lattice, compliance=[normal, shear], **phases)
    C = dh.homogenize(material, mesh=dh.Mesh(2, 1), solver=dh.Solver(engine, 1e-10))
    across, along = 0.7 / 6 + 0.3 / 80 + normal, 0.7 / 1.5 + 0.3 / 30 + shear
    np.testing.assert_allclose(1 / np.diag(C)[[0, 4, 5]], [across, along, along], rtol=1e-7)


def test_a_rod_with_resistances_and_defects_has_its_exact_value_at_any_rate():
    worse = dh.Defect(interfaces=[dh.Interface(["matrix", "filler"], resistance=2)])
    for layer in (box([0], [0.4]), box([0.3], [0.7])):
        result = dh.run(study_of(bonded([layer], worse, filler=5, resistance=0.1), eta=[0.3], accuracy=1e-6))
        assert result.predict(0.3) == pytest.approx(1 / (0.6 + 0.08 + 2 * (0.7 * 0.1 + 0.3 * 2)), rel=1e-8)


def test_a_layer_that_a_defect_removes_takes_its_interface_on_the_face_with_it():
    material = bonded([box([0], [0.4])], dh.Defect(shapes=[]), filler=5, resistance=0.1)
    assert dh.homogenize(material, 4, [(1,)]) == pytest.approx(4 / (3 * 0.88 + 1), rel=1e-8)


def test_in_antiplane_shear_the_shear_compliance_acts_as_a_resistance():
    elastic = bonded([ball(radius=0.4)], matrix={"K": 3, "G": 1}, filler={"K": 9, "G": 50}, compliance=[7, 0.02])
    assert_close(np.diag(dh.homogenize(elastic, mesh=QUARTIC))[3:5], [2.5857257] * 2, 5e-6)


def test_a_fibre_that_slides_does_not_lock_and_the_stiffest_bond_is_the_perfect_one():
    def tensor(degree, center=(0.5, 0.5), **law):
        return dh.homogenize(bonded([ball(center, 0.4)], matrix=EPOXY, filler=GLASS, **law), mesh=dh.Mesh(4, degree))

    assert_close(tensor(3, compliance=[0, inf])[5, 5], tensor(5, compliance=[1e-6, 1e6])[5, 5], 2e-3)
    assert_close(tensor(4, (0.1, 0.2), stiffness=1e12), tensor(4, (0.1, 0.2)), 1e-7)


def test_phases_that_expand_alike_do_so_freely_whatever_their_bond():
    material = bonded([ball((0.1, 0.2), 0.4)], matrix=EPOXY, filler=GLASS | {"alpha": 60e-6}, compliance=[1e-4, 0.3])
    cte = dh.run(study_of(material, mesh=dh.Mesh(4, 2))).summary["periodic_cte"]
    assert_close(cte, [60e-6] * 3 + [0] * 3, 1e-7)


def test_transposing_the_phases_transposes_the_tensor():
    matrix, filler = np.array([[1, 0.5], [-0.3, 2]]), np.array([[5, -2], [1, 4]])
    one, other = (
        dh.homogenize(bonded([ball((0.2, 0.1))], matrix=a, filler=b, resistance=1e-4), mesh=dh.Mesh(4, 2))
        for a, b in ((matrix, filler), (matrix.T, filler.T))
    )
    assert_close(one, other.T, 1e-8)


@pytest.mark.parametrize("resistance", [1e-3, 0.5, 1e3])
def test_the_bounds_count_the_interface(resistance):
    material = bonded([ball((0.1, 0.2), 0.4)], filler=50, resistance=resistance)
    mesh = dh.Mesh(4, 3)
    reuss = 1 / medium_of(material, mesh).means[0, 1, 0, 0]
    assert 1 / reuss == pytest.approx(1 - 0.16 * np.pi * 0.98 + np.pi * 0.4 * resistance, rel=1e-4)
    tensors = [dh.homogenize(material, 2, boundary=b, mesh=mesh)[0, 0] for b in ("neumann", "periodic", "dirichlet")]
    assert [reuss, *tensors] == sorted([reuss, *tensors])
    assert "classical" not in dh.run(study_of(material, mesh=mesh)).summary


def test_a_mesh_file_takes_interfaces_as_its_shapes_do(tmp_path):
    drawn = bonded([ball((0.1, 0.2), 0.4)], filler=50, resistance=0.02)
    write_msh(tmp_path / "cell.msh", build_mesh(drawn, dh.Mesh(4, 3)), 1, 0)
    read = dh.Material(drawn.phases, dh.Cell(mesh="cell.msh", interfaces=drawn.cell.interfaces))
    assert_close(dh.homogenize(read), dh.homogenize(drawn, mesh=dh.Mesh(4, 3)), 1e-8)


def test_a_sweep_over_the_resistance_is_stored_with_its_infinite_value():
    study = study_of(bonded([ball(radius=0.4)], filler=50, resistance=1), mesh=dh.Mesh(4, 3))
    dh.sweep(study, {"cell.interfaces.0.resistance": [0.02, inf]}, "sweep.h5")
    good, none = dh.load("sweep.h5")
    assert none.study.cell.interfaces[0].resistance == inf
    pore = dh.homogenize(bonded([ball(radius=0.4)], filler=0), mesh=dh.Mesh(4, 3))
    assert_close([good.periodic[0, 0], none.periodic[0, 0]], [2.5857257, pore[0, 0]], 1e-4)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (
            {"interfaces": [{"between": ["a", "b"], "resistance": -1}]},
            r"interfaces\[0\].resistance: should be 0 or more",
        ),
        ({"interfaces": [{"between": ["a", "b"], "resistance": np.nan}]}, "should be 0 or more"),
        ({"interfaces": [{"between": ["a", "c"], "resistance": 1}]}, "'a' and 'c' never touch"),
        ({"interfaces": [{"between": ["a", "d"], "resistance": 1}]}, "phase 'd' is not in"),
        ({"interfaces": [{"between": ["a", "A"], "resistance": 1}]}, "one phase twice"),
        ({"interfaces": [{"between": ["a", "air"], "resistance": 1}]}, "names a pore"),
        ({"interfaces": [{"between": ["a", "b"]}]}, "has no law; in conduction, give `resistance`"),
        ({"interfaces": [{"between": ["a", "b"], "compliance": 1}]}, "another physics"),
        ({"interfaces": [{"between": ["a", "b"], "resistance": 1, "conductance": 1}]}, "keep one"),
        ({"interfaces": [{"between": ["a", "b"], "resistance": 1}] * 2}, "repeats the phases"),
        ({"cracks": [{"type": "slit", "start": [0.5, 0.1], "end": [1.2, 0.1]}]}, "leaves the cell, by 20 %"),
        ({"cracks": [{"type": "slit", "start": [0.2, 0], "end": [0.7, 0]}]}, "lies on a face"),
        ({"cracks": [{"type": "slit", "start": [0.2, inf], "end": [0.7, 0]}]}, "should be finite"),
        ({"cracks": [{"type": "cap", "center": [0.9, 0.5], "radius": 0.2, "direction": [1, 0], "angle": 9}]}, "leaves"),
        ({"cracks": [{"type": "penny", "center": [0.5] * 3, "radius": 0.2, "normal": [0, 0, 1]}]}, "3D in a 2D cell"),
        ({"cracks": [{"type": "slt"}]}, "did you mean 'slit'"),
        ({"lattice": "hex"}, "a lattice's name"),
        ({"lattice": "fcc"}, "2D in a 3D cell"),
        ({"pitch": 2}, "only to a named lattice"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cell, message):
    drawn = {"background": "a", "shapes": [ball(phase="b"), ball(radius=0.1, phase="c")]}
    with pytest.raises(dh.InputError, match=message):
        dh.run({"phases": {"a": 1, "b": 2, "c": 3, "air": 0}, "cell": drawn | cell})


def test_an_image_has_no_interfaces():
    cell = {"image": np.eye(4, dtype=int), "interfaces": [{"between": [0, 1], "resistance": 1}]}
    with pytest.raises(dh.InputError, match="staircase"):
        dh.run({"phases": {0: 1, 1: 2}, "cell": cell})


def test_an_interface_that_would_belong_to_neither_cell_is_refused():
    material = bonded([], dh.Defect(background="filler"), dimension=2, resistance=1)
    with pytest.raises(dh.InputError, match="belong to neither cell"):
        dh.homogenize(material)
