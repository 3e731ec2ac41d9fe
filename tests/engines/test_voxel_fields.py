"""An image's fields, their .vti file, and the commands that reach the voxel engine."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from commands import command, python
from in_process import invoke
from materials import assert_close, medium_of
from mpi4py import MPI
from vtk_reference import read_vtk

import defect_homog as dh
from defect_homog.engines.voxel import image_fields
from defect_homog.methods.task_sets import Arrangement
from defect_homog.running.world import resources_of
from defect_homog.study.allocation import allocate

SOLIDS = {"0": {"E": 1.0, "nu": 0.35, "alpha": 6e-5}, "1": {"E": 10.0, "nu": 0.2, "alpha": 1e-5}}
STUDY = """
eta = [0.3]
phases = { 0 = 1.0, 1 = 10.0 }
cell = { image = "scan.npy" }
defects = [{ replace = { 1 = "0" } }]
mesh = { estimate_error = false }
supercells = [{ N = 2, defects = [[0, 0, 1]] }]
"""


def image_material(shape, physics="conduction", phases=None):
    rng, d = np.random.default_rng(shape), len(shape)
    cell = dh.Cell(image=rng.permutation(np.prod(shape)).reshape(shape) % 2, lattice=(np.tri(d) + np.eye(d)).tolist())
    phases = phases or ({"0": 1.0, "1": 10.0} if physics == "conduction" else SOLIDS)
    return dh.Material(physics=physics, phases=phases, cell=cell, defects=[dh.Defect(replace={"1": "0"})])


def read_vti(path):
    """The position of every node, and the arrays (rows, components) by name, as VTK reads them."""
    _, points, arrays = read_vtk(path)
    return points, {name: values.reshape(len(values), -1) for name, values in arrays.items()}


@pytest.mark.parametrize(
    ("shape", "physics"), [((5,), "conduction"), ((3, 4), "elasticity"), ((3, 4, 2), "conduction")], ids=str
)
def test_both_engines_give_the_same_fields_and_the_same_file(shape, physics, monkeypatch):
    monkeypatch.setattr(image_fields, "VOXELS_PER_BATCH", 40)
    states = np.arange(2 ** len(shape)).reshape((2,) * len(shape)) == 1
    settings = {"mesh": dh.Mesh(resolution=2 * max(shape) if len(shape) < 3 else None)}
    voxel, fem = (
        dh.solve_fields(image_material(shape, physics), states, solver=dh.Solver(engine=engine), **settings)
        for engine in ("voxel", "fem")
    )
    voxel.write("voxel.vti")
    assert "elements" not in vars(voxel.grid.mesh)
    for name in ("tensor", "points", "elements", "volumes", "states", "conductivity"):
        assert_close(getattr(voxel, name), getattr(fem, name), 1e-12)
    for name in ("correctors", "gradients", "fluxes"):
        for load in range(len(fem.loads)):
            assert_close(getattr(voxel, name)[..., load], getattr(fem, name)[..., load], 1e-6)

    fem.write("fem.vti")
    (points, arrays), (_, expected) = read_vti("voxel.vti"), read_vti("fem.vti")
    assert arrays.keys() == expected.keys() == {"phase", *fem.point_data, *fem.cell_data}
    for name, values in expected.items():
        assert_close(arrays[name], values, 1e-6)
    nearest = np.linalg.norm(points[:, None, : len(shape)] - fem.points, axis=2).argmin(axis=1)
    for name, values in fem.point_data.items():
        assert_close(arrays[name], values[nearest].reshape(len(points), -1), 1e-6)


def test_other_boundaries_and_degrees_are_written_on_the_grid_too():
    fields = dh.solve_fields(image_material((4, 3)), boundary="dirichlet", mesh=dh.Mesh(degree=2))
    fields.write("cell.vti")
    points, arrays = read_vti("cell.vti")
    assert len(points) == len(arrays["corrector_x"]) == 20
    assert np.count_nonzero(np.abs(arrays["corrector_x"]) > 1e-12) == 6
    assert_close(arrays["flux_y"].mean(axis=0)[:2], fields.tensor[:, 1], 1e-7)
    assert_close(arrays["conductivity"][:, 0], 1 + 9 * arrays["phase"][:, 0], 1e-14)


def test_no_flux_crosses_a_sample_that_does_not_percolate():
    image = np.ones((6, 5), dtype=int)
    image[2], image[4, 1:3] = 0, 0
    material = dh.Material(phases={"0": 0, "1": 3.0}, cell=dh.Cell(image=image, axes="xy"))
    fields = dh.solve_fields(material, solver=dh.Solver(engine="voxel"))
    assert np.abs(fields.fluxes[..., 0]).max() < 1e-5
    assert_close(fields.gradients.mean(axis=0), np.eye(2), 1e-12)
    assert_close(fields.fluxes.mean(axis=0), fields.tensor, 1e-6)


def test_the_commands_solve_an_image_without_dolfinx_and_draw_its_fields_from_the_result():
    np.save("scan.npy", np.random.default_rng(0).integers(2, size=(12, 11, 10)))
    Path("scan.toml").write_text(STUDY)
    done = python("-X", "importtime", "-m", "defect_homog", "run", "scan.toml", "-o", "scan.h5", "--json")
    assert not re.search(r"dolfinx|petsc", done.stderr)
    Path("scan.npy").unlink()
    command("fields", "scan.h5", "--supercell", 0, ranks=2)
    assert "choose from x, y, z" in invoke("fields", "scan.h5", "--load", "xy", "-o", "scan.png", status=2).stderr
    arrays = read_vti("scan.vti")[1]
    mean_flux = np.stack([arrays[f"flux_{axis}"].mean(axis=0) for axis in "xyz"], axis=1)
    assert_close(mean_flux, json.loads(done.stdout)["supercells"][0]["tensor"], 1e-7)
    assert arrays["state"].mean() == 1 / 8


def test_auto_gives_a_large_image_to_the_voxel_engine_without_building_its_mesh():
    labels = np.broadcast_to(np.arange(200, dtype=np.uint8) % 2, (200, 200, 200))
    medium = medium_of(dh.Material(phases={"0": 1.0, "1": 10.0}, cell=dh.Cell(image=labels)), dh.Mesh())
    series = [Arrangement(N=1, d=3, weights=())]
    (allocation,) = allocate(series, {"reference": medium}, dh.Solver(), resources_of(MPI.COMM_SELF))
    assert allocation.cost.engine == "voxel"
    assert not {"fractional", "elements"} & vars(medium.mesh).keys()


def test_an_images_fields_still_make_a_vtu_file():
    fields = dh.solve_fields(image_material((3, 4, 2)), solver=dh.Solver(engine="voxel"))
    fields.write("cell.vtu")
    assert_close(read_vtk("cell.vtu")[2]["flux_z"].mean(axis=0), fields.tensor[:, 2], 1e-7)
    with pytest.raises(dh.InputError, match=r"\.vti or \.vtu"):
        fields.write("cell.vtk")
