"""Meshes that are not plainly periodic: unmatched faces, few digits, holes and ragged outlines."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from commands import ROOT
from gmsh_cells import draw_fibre, from_file, gmsh_session, saved
from materials import assert_close, study_of

import defect_homog as dh
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.export import write_msh

DATA = ROOT / "tests/data/meshes"
PHASES = {1: 1, 2: 10}


def grid(move=lambda x, y: (x, y), keep=lambda i, j: True, n=4):
    """The material of n x n quadrangles on the unit square, in two layers."""
    x, y = np.indices((n + 1, n + 1)).reshape(2, -1) / n
    kept = [(i, j) for i in range(n) for j in range(n) if keep(i, j)]
    cells = [i * (n + 1) + j + np.array([0, n + 1, n + 2, 1]) for i, j in kept]
    regions = [np.array([1 + (2 * i >= n) for i, _ in kept])]
    meshio.write("cell.vtu", meshio.Mesh(np.c_[*move(x, y), 0 * x], [("quad", cells)], cell_data={"region": regions}))
    return "cell.vtu"


def test_unmatched_faces_leave_the_dirichlet_tensor():
    """Every node is on the boundary, so it is the arithmetic mean."""
    material = from_file(DATA / "unmatched-dirichlet.msh", PHASES)
    result = dh.run(study_of(material, supercells=[{"N": 1, "defects": [], "boundary": "dirichlet"}]))
    assert_close(result.summary["supercells"][0]["tensor"], 5.5 * np.eye(2), 1e-12)
    with pytest.raises(dh.InputError, match=r"node at \(1, 0.4\) has no periodic image.*Dirichlet and Neumann"):
        dh.homogenize(material)


@pytest.mark.parametrize(("kind", "skew"), [("triangles", 0.3), ("tetrahedra", 0)])
def test_unmatched_faces_bracket_the_periodic_tensor(kind, skew):
    for name, periodic in (("matched.msh", True), ("unmatched.msh", False)):
        with gmsh_session():
            draw_fibre(kind, 2, skew=skew, periodic=periodic)
            saved(name)
    matched, unmatched = from_file("matched.msh"), from_file("unmatched.msh")
    cubic = dh.Mesh(degree=3)  # so that the two meshes agree
    assert build_mesh(unmatched, dh.Mesh()).mismatch
    lower, upper = (dh.homogenize(unmatched, boundary=boundary, mesh=cubic) for boundary in ("neumann", "dirichlet"))
    middle = dh.homogenize(matched, mesh=cubic)
    assert min(np.linalg.eigvalsh([middle - lower, upper - middle])[:, -1]) > 0
    assert np.linalg.eigvalsh([middle - lower, upper - middle]).min() > -1e-3 * middle.max()
    assert_close(upper, dh.homogenize(matched, boundary="dirichlet", mesh=cubic), 3e-3)


def test_an_unmatched_cell_is_written_alone_and_never_repeated():
    mesh = build_mesh(from_file(DATA / "unmatched-dirichlet.msh", PHASES), dh.Mesh())
    write_msh(Path("again.msh").absolute(), mesh, 1, 0)
    assert_close(dh.homogenize(from_file("again.msh", PHASES), boundary="dirichlet"), 5.5 * np.eye(2), 1e-12)
    with pytest.raises(dh.InputError, match="cannot be repeated"):
        write_msh(Path("four.msh").absolute(), mesh, 2, 0)


def test_a_turned_cell_is_found_from_its_outline():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    tensor = dh.homogenize(from_file(grid(lambda x, y: turn @ [x, 2 * y]), PHASES))
    assert_close(tensor, turn @ np.diag([20 / 11, 5.5]) @ turn.T, 1e-10)


def test_a_mesh_of_few_digits_is_fitted_to_its_faces_with_a_warning(caplog):
    noise = np.random.default_rng(0).uniform(-1e-5, 1e-5, (2, 25))
    material = from_file(grid(lambda x, y: np.array([x, y]) + noise), PHASES)
    assert build_mesh(material, dh.Mesh()).mismatch is None
    assert "nodes were moved by up to" in caplog.text
    assert_close(dh.homogenize(material), np.diag([20 / 11, 5.5]), 1e-4)


def wavy(x, y):
    return x + 0.1 * np.sin(2 * np.pi * y), y


def staircase(i, j):
    return (i < 2 and j < 3) or (i >= 2 and j > 0)


@pytest.mark.parametrize(
    ("shape", "lattice", "message"),
    [
        ({"move": wavy}, np.eye(2), "periodic but ragged, and not a parallelepiped"),
        ({"move": wavy}, None, "not a parallelepiped.*periodic but ragged"),
        ({"keep": staircase}, np.diag([1, 0.75]), "periodic but ragged, and not a parallelepiped"),
        ({"keep": staircase}, None, "not a parallelepiped.*periodic but ragged"),
        ({"keep": lambda i, j: (i, j) != (1, 2)}, None, r"holes, as at .* 6.[23]% of the cell.*`pore = 0`"),
        ({"keep": lambda i, j: i % 3 or j % 3}, np.eye(2), r"holes, as at .* 25.0% of the cell.*`pore = 0`"),
        ({"keep": lambda i, j: (i, j) != (0, 0)}, None, "if it has holes.*`pore = 0`"),
        ({}, 2 * np.eye(2), r"spans \(0.5, 0.5\) times the lattice vectors"),
        ({}, 0.5 * np.eye(2), r"spans \(2, 2\) times the lattice vectors"),
    ],
)
def test_a_mesh_that_does_not_fill_its_cell_is_told_why(shape, lattice, message):
    with pytest.raises(dh.InputError, match=message):
        dh.homogenize(from_file(grid(**shape), PHASES, lattice=lattice), boundary="dirichlet")


@pytest.mark.parametrize(
    ("name", "lattice", "message"),
    [("ragged-outline.msh", np.eye(2), "periodic but ragged, and not"), ("unmeshed-pore.msh", None, "has holes")],
)
def test_a_ragged_and_a_holed_file_are_told_why(name, lattice, message):
    with pytest.raises(dh.InputError, match=message):
        dh.homogenize(from_file(DATA / name, PHASES, lattice=lattice))


def test_a_hole_that_is_meshed_as_a_pore_conducts_nothing():
    assert_close(dh.homogenize(from_file(grid(), {1: 1, 2: 0})), np.diag([0, 0.5]), 1e-7)


def test_a_hanging_node_is_a_gap():
    points = [[0, 0, 0], [0.5, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, 1, 0], [1, 1, 0], [0.5, 0.5, 0]]
    cells = [("triangle", [[0, 1, 4], [0, 4, 3], [1, 2, 6], [2, 5, 6], [6, 5, 4]])]
    meshio.write("cell.vtu", meshio.Mesh(points, cells, cell_data={"region": [np.array([1, 1, 2, 2, 2])]}))
    with pytest.raises(dh.InputError, match=r"gap or an overlap at \(0.5, .*join the regions"):
        dh.homogenize(from_file("cell.vtu", PHASES))


@pytest.mark.parametrize("degree", [2, 6])
def test_another_degree_keeps_the_elements(degree):
    material = from_file(DATA / "mixed-elements.msh", {"a": 1, "b": 10})
    own, other = (build_mesh(material, dh.Mesh().model_copy(update={"degree": p})) for p in (None, degree))
    assert other.degree == degree
    assert np.array_equal(other.phases, own.phases)
    assert_close(other.fractional[other.elements[:, :3]], own.fractional[own.elements], 1e-12)
