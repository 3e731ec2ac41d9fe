import meshio
import numpy as np
import pytest
from materials import COARSE, assert_close, box, composite, inclusions, laminate

import defect_homog as dh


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


@pytest.mark.parametrize(("d", "degree"), [(1, 3), (2, 3), (3, 2)])
def test_the_paraview_file_fills_the_cell(d, degree):
    fields = dh.solve_fields(inclusions(dimension=d), mesh=dh.Mesh(resolution=2, degree=degree))
    fields.write("cell.vtu")
    grid = meshio.read("cell.vtu")
    corners = grid.points[grid.cells[0].data][..., :d]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / [1, 2, 6][d - 1]
    assert volumes.sum() == pytest.approx(1)
    assert_close(grid.point_data["corrector_x"], fields.correctors[:, 0], 1e-14)
    assert grid.cell_data["flux_x"][0][:, 0] @ volumes == pytest.approx(fields.tensor[0, 0], rel=0.03)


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
