"""An image that is a window on a larger sample: the warning of its seam, and `edges = "mirror"`."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
from commands import ROOT, python
from in_process import invoke
from materials import assert_close, medium_of
from mpi4py import MPI
from vtk_reference import read_vtk

import defect_homog as dh
from defect_homog.engines.voxel import mirror
from defect_homog.engines.voxel.cost_model import VoxelCostModel
from defect_homog.meshing.build import build_mesh

#: The two axes of each entry in Voigt's order.
VOIGT = np.array([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
SOLID = {"E": 10.0, "nu": 0.2}


def random_phase(rng, physics, d):
    size = 6 if physics == "elasticity" else d
    root = rng.normal(size=(size, size))
    matrix = (root @ root.T + np.eye(size)) * rng.uniform(1, 5)
    if physics == "elasticity":
        return {"C": matrix, "alpha": rng.uniform(1e-6, 5e-5, 3)}
    return matrix + (physics == "hall") * (root - root.T)


def reflected_phase(phase, signs):
    """Reversing an axis reverses each entry that has it an odd number of times among its indices."""
    if isinstance(phase, np.ndarray):
        return phase * np.outer(signs, signs)
    if isinstance(phase, dict) and "C" in phase:
        voigt = np.r_[signs, 1, 1][VOIGT].prod(axis=1)
        return phase | {"C": phase["C"] * np.outer(voigt, voigt)}
    return phase


def pair_of(window, phases, physics="conduction", sides=None, defects=()):
    """The mirrored material, and the same written out: each reflection of the window has phases of its own."""
    d, shape = window.ndim, np.array(window.shape)
    whole, all_phases = np.empty(2 * shape, int), []
    for copy in product((0, 1), repeat=d):
        place = tuple(slice(i * n, (i + 1) * n) for i, n in zip(copy, shape, strict=True))
        whole[place] = np.flip(window, np.flatnonzero(copy)) + len(all_phases)
        all_phases += [reflected_phase(phase, 1 - 2 * np.array(copy)) for phase in phases]
    lattice = np.diag(shape if sides is None else sides)

    def material(listed, **cell):
        swaps = [{i + old: str(i + new) for i in range(0, len(listed), len(phases))} for old, new in defects]
        return dh.Material(
            physics="conduction" if physics == "hall" else physics,
            phases=dict(enumerate(listed)),
            cell={"axes": "xyz"[:d], **cell},
            defects=[{"replace": swap} for swap in swaps],
        )

    return material(phases, image=window, lattice=lattice, edges="mirror"), material(
        all_phases, image=whole, lattice=2 * lattice
    )


def random_pair(physics, shape, **options):
    rng = np.random.default_rng(shape)
    phases = [random_phase(rng, physics, len(shape)) for _ in range(3)]
    return pair_of(rng.integers(3, size=shape), phases, physics, rng.uniform(1, 2, len(shape)), **options)


def solution_of(material, comm=MPI.COMM_SELF, resolution=None):
    """The voxel engine's, whose tensor has the thermal load too."""
    medium = medium_of(material, dh.Mesh(resolution=resolution))
    engine = VoxelCostModel(medium, dh.Solver()).engine("periodic", comm, 1e9)
    return engine.solve(np.zeros([1] * medium.mesh.dimension, int))


@pytest.mark.parametrize("physics", ["conduction", "hall", "elasticity"])
@pytest.mark.parametrize("shape", [(5,), (4, 7), (6, 1), (3, 5, 4), (1, 1, 1), (4, 1, 2)], ids=str)
def test_the_window_alone_gives_the_tensor_of_the_reflected_image(physics, shape, monkeypatch):
    monkeypatch.setattr(mirror, "VALUES_PER_GROUP", 100)
    resolution = 20 if len(shape) == 2 else None
    mirrored, explicit = (solution_of(one, resolution=resolution) for one in random_pair(physics, shape))
    assert_close(mirrored.tensor, explicit.tensor, 2e-9)
    assert max(mirrored.slab.shape) == max(explicit.slab.shape) // 2 + 1


@pytest.mark.parametrize(("physics", "solid"), [("conduction", 1.0), ("elasticity", SOLID), ("plane stress", SOLID)])
@pytest.mark.parametrize("cut", [False, True])
def test_a_porous_window_percolates_where_its_solid_joins_opposite_faces(physics, solid, cut, caplog):
    window = np.ones((7, 6, 5)[: 2 if physics == "plane stress" else 3], int)
    window[:4, :2], window[3:5, : 4 if cut else 6], window[4:, 2:4], window[0, -1] = 0, 0, 0, 0
    mirrored, explicit = pair_of(window, [solid, 0], physics)
    tensor = solution_of(mirrored).tensor
    assert ("does not percolate" in caplog.text) == cut == (tensor[1, 1] == 0)
    assert tensor[0, 0] > 0
    assert_close(tensor, solution_of(explicit).tensor, 2e-9)


@pytest.mark.parametrize("engine", ["voxel", "lattice", "fem"])
def test_every_engine_solves_supercells_of_the_reflected_image_with_defects(engine):
    solver = dh.Solver(engine=engine)
    mirrored, explicit = random_pair("conduction", (3, 2), defects=[(1, 2)])
    assert_close(medium_of(mirrored, dh.Mesh()).means, medium_of(explicit, dh.Mesh()).means, 1e-14)
    for N, defects in ((1, []), (1, [[0, 0]]), (2, [[0, 1]])):
        assert_close(dh.homogenize(mirrored, N, defects, solver=solver), dh.homogenize(explicit, N, defects), 1e-8)


def test_a_turned_window_is_reflected_in_its_own_faces():
    rng, turn = np.random.default_rng(0), np.array([[0.8, -0.6], [0.6, 0.8]])
    window, phases = rng.integers(2, size=(4, 3)), [random_phase(rng, "conduction", 2) for _ in range(2)]
    upright = dh.homogenize(pair_of(window, phases)[1])
    for Q in (turn, np.array([[0, 1], [-1, 0]])):
        cell = {"image": window, "axes": "xy", "lattice": np.diag([4, 3]) @ Q.T, "edges": "mirror"}
        turned = dh.Material(phases={i: Q @ phase @ Q.T for i, phase in enumerate(phases)}, cell=cell)
        assert_close(dh.homogenize(turned, solver=dh.Solver(engine="voxel")), Q @ upright @ Q.T, 1e-8)


def test_a_phase_that_varies_with_position_is_reflected_too():
    """Layers of conductivity 1 + x on [0, 1] have the harmonic mean 1 / log 2, and the arithmetic mean 3 / 2."""
    cell = {"image": np.zeros((8, 8), int), "edges": "mirror"}
    material = dh.Material(phases={0: lambda x: 1 + x[0]}, cell=cell)
    assert_close(dh.homogenize(material, mesh=dh.Mesh(degree=2)), np.diag([1 / np.log(2), 1.5]), 1e-6)


def test_ranks_share_a_mirrored_solve():
    script = """
import sys; sys.path[:0] = sys.argv[1:]
from test_mirror import *
mirror.VALUES_PER_GROUP = 100
for physics, shape in [("elasticity", (3, 5, 4)), ("hall", (4, 2)), ("conduction", (5,))]:
    mirrored, explicit = random_pair(physics, shape)
    assert_close(solution_of(mirrored, MPI.COMM_WORLD).tensor, solution_of(explicit).tensor, 2e-9)
"""
    python("-m", "mpi4py", "-c", script, ROOT / "tests", ROOT / "tests" / "engines", ranks=2)


def test_a_saved_result_stays_mirrored_and_its_fields_cover_the_whole_cell():
    window = np.random.default_rng(0).integers(2, size=(4, 3))
    np.save("scan.npy", window)
    Path("scan.toml").write_text(
        'phases = { 0 = [[2, 1], [1, 3]], 1 = 9 }\ncell = { image = "scan.npy", axes = "xy", edges = "mirror" }\n'
        'solver.engine = "voxel"\n'
    )
    explicit = pair_of(window, [np.array([[2, 1], [1, 3]]), 9])[1]
    assert "Mirrored image of 4 x 3 cubic voxels" in invoke("run", "scan.toml", "-o", "scan.h5").stdout
    assert_close(dh.load("scan.h5").periodic, dh.homogenize(explicit), 1e-8)
    Path("scan.npy").unlink()
    invoke("fields", "scan.h5")
    dh.solve_fields(explicit).write("explicit.vti")
    assert_close(read_vtk("scan.vti")[2]["flux_x"], read_vtk("explicit.vti")[2]["flux_x"], 1e-6)


def test_only_an_image_with_right_angles_can_be_mirrored():
    with pytest.raises(ValueError, match="applies only to an image"):
        dh.Cell(background="0", dimension=2, edges="mirror")
    skew = dh.Cell(image=np.zeros((2, 2), int), lattice=[[1, 0], [0.5, 1]], edges="mirror")
    with pytest.raises(dh.InputError, match="at right angles"):
        dh.homogenize(dh.Material(phases={0: 1}, cell=skew))


def has_seam(image, caplog, **cell):
    caplog.clear()
    build_mesh(dh.Material(phases={"0": 0, "1": 1}, cell={"image": image.astype(int), **cell}), dh.Mesh())
    return "does not look periodic" in caplog.text


def test_a_window_on_a_larger_sample_has_a_seam_and_a_periodic_image_has_none(caplog):
    for seed, shape in product(range(10), [(200, 180), (40, 36, 44)]):
        noise = np.random.default_rng(seed).normal(size=shape)
        sample = scipy.ndimage.gaussian_filter(noise, 3, mode="wrap") > 0
        window = sample[: shape[0] // 2]
        assert not has_seam(sample, caplog)
        assert not has_seam(window, caplog, edges="mirror")
        assert has_seam(window, caplog, axes="xyz"[: len(shape)])
        assert "along x)" in caplog.text


def test_designed_cells_have_no_seam(caplog):
    x, y = np.indices((64, 64)) + 0.5
    boxes = (x < 8 + 8 * (y // 16)) & (y % 16 < 8)  # all start at one face, and each ends elsewhere
    discs = [np.hypot(x - r - shift, y % 32 - 16) < r for r in (3, 7.3, 15) for shift in np.linspace(-1, 1, 9)]
    random = [np.random.default_rng(n).random((n % 9 + 1, n // 9 + 1)) < 0.3 for n in range(200)]
    for image in (x < 32, x < 1, (x < 32) == (y < 32), (x + y) % 2, (x + y) % 64 < 20, boxes, *discs, *random):
        assert not has_seam(image, caplog)
