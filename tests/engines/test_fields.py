from functools import partial
from math import factorial

import numpy as np
import pytest
from materials import COARSE, assert_close, ball, box, composite, inclusions, laminate
from vtk_reference import read_vtk
from vtkmodules.util.numpy_support import vtk_to_numpy

import defect_homog as dh
from defect_homog.meshing.elements import SIMPLEX, reference_nodes


def test_a_layered_cell_has_a_sawtooth_corrector_and_a_constant_flux():
    material = composite([box([0, 0], [1, 2])], lattice=2 * np.eye(2))
    fields = dh.solve_fields(material, mesh=COARSE)
    slope = 240 / 7 / 120 - 1
    assert_close(fields.correctors[:, 0], slope * (0.5 - np.abs(fields.points[:, 0] - 1)), 1e-10)
    assert_close(fields.fluxes[:, 0, 0], 240 / 7, 1e-10)
    assert_close(fields.fluxes[:, 1, 1], fields.conductivity[:, 1, 1], 1e-10)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_mean_gradient_and_mean_flux_give_the_tensor(boundary):
    material, mesh = inclusions(filler=[[120, 30], [-10, 60]]), dh.Mesh(resolution=5, degree=2)
    fields = dh.solve_fields(material, [[0, 1], [0, 0]], boundary=boundary, mesh=mesh)
    assert_close(np.average(fields.gradients, 0, fields.volumes), np.eye(2), 1e-10)
    expected = dh.homogenize(material, 2, [[0, 1]], boundary=boundary, mesh=mesh)
    assert_close(np.average(fields.fluxes, 0, fields.volumes), expected, 2e-9)


def written(fields):
    """The file's arrays as VTK reads them, and its cells' signed volumes, by VTK's order of vertices."""
    fields.write("cell.vtu")
    (grid, points, arrays), d = read_vtk("cell.vtu"), fields.points.shape[1]
    cell = grid.GetCell(0)
    assert cell.GetCellDimension() == d
    corners = points[vtk_to_numpy(grid.GetCells().GetConnectivityArray()), :d].reshape(grid.GetNumberOfCells(), -1, d)
    if cell.GetClassName() in ("vtkQuad", "vtkHexahedron"):  # parallelepipeds, here
        return arrays, np.linalg.det(corners[:, [1, 3, 4][:d]] - corners[:, :1])
    return arrays, np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(d)


def cell_of(kind, d):
    if kind == "image":
        np.save("cell.npy", np.arange(2**d).reshape((2,) * d) % 3 // 2)
        return dh.Material(phases={"0": 1.0, "1": 9.0}, cell=dh.Cell(image="cell.npy", lattice=np.eye(d)))
    lattice = np.eye(d)[::-1] if kind == "left-handed" else None
    return composite([ball([0.5] * d)], dimension=d, lattice=lattice)


@pytest.mark.parametrize(
    ("kind", "d", "degree"),
    [("ball", 1, 3), ("ball", 2, 1), ("left-handed", 2, 2), ("ball", 2, 5), ("ball", 3, 2), ("left-handed", 3, 3)]
    + [("image", d, degree) for d, degree in ((2, 1), (2, 3), (3, 2))],
)
def test_the_paraview_file_fills_the_cell_and_its_flux_integrates_to_the_tensor(kind, d, degree):
    mesh = dh.Mesh(degree=degree) if kind == "image" else dh.Mesh(resolution=2, degree=degree)
    fields = dh.solve_fields(cell_of(kind, d), mesh=mesh)
    arrays, volumes = written(fields)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1, abs=1e-12)
    assert_close(arrays["corrector_x"], fields.correctors[:, 0], 1e-14)
    for name, means in (("flux", fields.tensor), ("gradient", np.eye(d))):
        assert_close([volumes @ arrays[f"{name}_{axis}"][:, :d] for axis in "xyz"[:d]], means.T, 1e-8)
    assert_close(arrays["flux_x"][:: degree**d, :d], fields.fluxes[..., 0], 0.03)


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "tetrahedron", "quadrilateral", "hexahedron"])
@pytest.mark.parametrize("degree", range(1, 7))
def test_no_piece_is_inverted_whichever_way_its_element_turns(cell_type, degree):
    nodes = reference_nodes(cell_type, degree)
    d, elements = nodes.shape[1], np.arange(2 * len(nodes)).reshape(2, -1)
    volume, ones = 1 / factorial(d) if cell_type in SIMPLEX.values() else 1, np.ones((2, d, d))
    points = np.vstack([nodes, nodes * np.r_[-1, np.ones(d - 1)]])
    arrays = (points, elements, np.full(2, volume), np.zeros(2, dtype=int), ones, points, ones, ones)
    assert_close(written(dh.Fields(np.eye(d), cell_type, degree, *arrays))[1], volume / degree**d, 1e-12)


def elastic(d=2, physics="elasticity", **phases):
    solids = {"matrix": {"E": 3.0, "nu": 0.35, "alpha": 6e-5}, "filler": {"E": 70.0, "nu": 0.2, "alpha": 5e-6}}
    cell = dh.Cell(dimension=d, background="matrix", shapes=[ball([0.4] * d)])
    return dh.Material(physics=physics, phases=solids | phases, cell=cell)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_mean_strain_and_stress_give_the_stiffness_and_the_thermal_stress(boundary):
    mesh = dh.Mesh(resolution=4, degree=2)
    fields = dh.solve_fields(elastic(), boundary=boundary, mesh=mesh)
    assert_close(np.average(fields.gradients, 0, fields.volumes), np.eye(6, 7), 1e-10)
    stresses = np.average(fields.fluxes, 0, fields.volumes)
    assert_close(stresses[:, :6], fields.tensor, 1e-8)
    # Reciprocity: the mean thermal stress is the work of each unit strain's stress on the phases' expansion.
    alpha = np.where(fields.conductivity[:, 0, 0] > 50, 5e-6, 6e-5)
    assert_close(stresses[:, 6], -(fields.volumes * alpha) @ fields.fluxes[:, :3, :6].sum(axis=1), 1e-8)


@pytest.mark.parametrize(("physics", "clamped"), [("elasticity", 1 / (1 - 2 * 0.35)), ("plane stress", 1 / (1 - 0.35))])
def test_a_uniform_solid_is_written_with_hookes_stresses_and_no_rigid_motion(physics, clamped):
    material = elastic(physics=physics, filler={"E": 3.0, "nu": 0.35, "alpha": 6e-5})
    arrays, _ = written(dh.solve_fields(material, boundary="neumann", mesh=dh.Mesh(resolution=4, degree=2)))
    first, G = {name: values[0] for name, values in arrays.items()}, 3 / 2.7
    assert_close(arrays["displacement_xy"], (read_vtk("cell.vtu")[1][:, [1, 0, 2]] - [0.5, 0.5, 0]) / 2, 1e-10)
    assert_close(first["strain_xy"], [0, 0, 0, 0.5, 0, 0], 1e-10)
    assert_close(first["stress_xy"], [0, 0, 0, G, 0, 0], 1e-10)
    assert_close(first["von_mises_xy"], np.sqrt(3) * G, 1e-10)
    assert_close(first["stress_thermal"][:2], -3 * 6e-5 * clamped, 1e-10)
    if physics == "elasticity":
        assert_close([first["von_mises_zz"], first["stress_yz"][4]], [2 * G, G], 1e-10)


def test_a_hole_is_written_without_elements_and_the_rest_integrates_to_the_stiffness():
    fields = dh.solve_fields(elastic(filler=0), mesh=dh.Mesh(resolution=4, degree=2))
    arrays, volumes = written(fields)
    assert arrays["C11"].min() > 0
    assert 1 - volumes.sum() == pytest.approx(np.pi * 0.09, rel=0.03)
    assert_close(volumes @ arrays["stress_xx"], fields.tensor[[0, 1, 2, 5, 3, 4], 0], 1e-8)


@pytest.mark.parametrize(("material", "cause"), [(elastic(), "not a stiffness"), (inclusions(filler=0), "pore")])
def test_the_two_scale_problem_refuses_what_it_cannot_pose(material, cause):
    with pytest.raises(dh.InputError, match=cause):
        dh.solve_two_scale(material, 2, mesh=COARSE)


@pytest.mark.parametrize("states", [[0, 1], [[0, 1]], [[2]], [[0.5]]])
def test_a_wrong_arrangement_is_refused(states):
    with pytest.raises(dh.InputError, match="states"):
        dh.solve_fields(laminate(), states, mesh=COARSE)


def test_the_homogenized_solution_solves_its_equation():
    """On a box of side 2, -div(A* grad u) = f has the solution sin(pi x / 2) sin(pi y / 2) for this f."""

    def bump(x):
        return np.sin(np.pi * x[0] / 2) * np.sin(np.pi * x[1] / 2)

    material = composite([box([0, 0], [1, 2])], lattice=2 * np.eye(2))
    found = dh.solve_two_scale(
        material, 4, lambda x: (240 / 7 + 70) * np.pi**2 / 4 * bump(x), mesh=dh.Mesh(resolution=4, degree=2)
    )
    assert_close(found.homogenized, bump(found.points.T), 1e-4)


def test_two_scale_errors_fall_in_a_random_material_too():
    coarse, fine = (dh.solve_two_scale(inclusions(), N, eta=0.3, mesh=COARSE) for N in (4, 16))
    assert fine.l2_error_homogenized < 0.6 * coarse.l2_error_homogenized
    assert fine.h1_error_rebuilt < 0.6 * coarse.h1_error_rebuilt


@pytest.mark.parametrize("solve", [dh.solve_fields, partial(dh.solve_two_scale, N=2)])
@pytest.mark.parametrize("defects", [[], [dh.Defect()]])
def test_a_likely_mistake_is_logged_once_and_a_sound_material_logs_nothing(solve, defects, caplog):
    material = dh.Material(**dict(inclusions(1)) | {"defects": defects})
    solve(material, mesh=COARSE)
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert ["changes nothing" in warning for warning in warnings] == [True] * len(defects)
