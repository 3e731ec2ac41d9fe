"""The voxel engine against the fem engine, closed forms and invariants."""

import logging
from itertools import count

import numpy as np
import pytest
import scipy.ndimage
from commands import ROOT, python
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import assert_close, layered
from mpi4py import MPI

import defect_homog as dh
from defect_homog.engines.catalogue import COST_MODELS
from defect_homog.engines.medium import Medium
from defect_homog.engines.voxel import conjugate_gradients, kernels
from defect_homog.engines.voxel import engine as voxel_engine
from defect_homog.engines.voxel.plane_fft import PlaneTransform
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.clusters import cluster_count, list_clusters

SOFT, STIFF = {"E": 1.0, "nu": 0.35}, {"E": 10.0, "nu": 0.2}


def medium_of(labels, phases, physics="conduction", lattice=None, split=1):
    """`labels` is (states, *shape)."""
    labels, names = np.array(labels, dtype=np.uint8), tuple(map(str, range(len(phases))))
    cell = dh.Cell(dimension=labels.ndim - 1, background="0")
    material = dh.Material(physics=physics, phases=dict(zip(names, phases, strict=True)), cell=cell)
    lattice = np.diag(labels.shape[1:]) if lattice is None else lattice
    return Medium.of(material, VoxelMesh(labels, np.array(lattice, dtype=float), names, split=split))


def engine_of(medium, name="voxel", tolerance=1e-9):
    return COST_MODELS[name](medium, dh.Solver(tolerance=tolerance)).engine("periodic", MPI.COMM_SELF, 4e9)


def tensor_of(medium, name="voxel", tolerance=1e-9, states=None):
    states = np.zeros((1,) * medium.mesh.dimension, dtype=int) if states is None else states
    engine = engine_of(medium, name, tolerance)
    tensor = engine.tensors(states[None], np.ones(len(medium.rows)))[0]
    engine.release()
    return tensor


def noise(shape, share, seed=0):
    """Smoothed noise, of which this share is 1."""
    field = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1, mode="wrap")
    return (field < np.quantile(field, share)).astype(np.uint8)


def random_phase(rng, physics, d):
    size = {"conduction": d, "elasticity": 6, "plane stress": 3}[physics]
    root = rng.normal(size=(size, size))
    matrix = (root @ root.T + np.eye(size)) * rng.uniform(1, 5)
    return matrix.tolist() if physics == "conduction" else {"C": matrix.tolist(), "alpha": rng.uniform(1e-6, 5e-5)}


@settings(max_examples=40)
@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from([np.float32, np.float64]))
def test_the_transform_of_planes_is_numpys_for_any_shape(ny, nz, precision):
    transform, planes = PlaneTransform(ny, nz, precision), np.random.default_rng(0).normal(size=(2, 2, ny, nz))
    spectra = np.zeros((2, 2, len(transform.order) + 1), np.result_type(precision, 1j))
    transform.forward(planes.astype(precision), spectra)
    y, z = (np.rint(f * n).astype(int) for f, n in ((transform.along_y, ny), (transform.along_z, nz)))
    expected = np.fft.fft2(planes)[..., y[:, None], z].reshape(2, 2, -1)[..., transform.order]
    rounding = 100 * np.finfo(precision).eps
    assert np.abs(spectra[..., :-1] - expected).max() < rounding * np.abs(expected).max()
    assert (transform.copies * np.abs(expected) ** 2).sum() == pytest.approx(ny * nz * (planes**2).sum())
    assert np.abs(transform.inverse(spectra) - planes).max() < rounding


SHAPES = [(7,), (6, 9), (70, 2), (1, 5), (4, 4, 4), (5, 3, 7), (2, 9, 8), (3, 1, 4)]
CASES = [(physics, shape) for physics in ("conduction", "elasticity") for shape in SHAPES] + [("plane stress", (5, 8))]


@pytest.mark.parametrize(("physics", "shape"), CASES, ids=str)
def test_anisotropic_phases_on_a_skew_lattice_agree_with_fem(physics, shape):
    rng, d = np.random.default_rng(shape), len(shape)
    phases = [random_phase(rng, physics, d) for _ in range(11 if shape[0] % 2 else 3)]
    lattice = (np.eye(d) + 0.3 * rng.normal(size=(d, d))) * rng.choice([-1, 1], d)
    medium = medium_of(rng.integers(len(phases), size=(1, *shape)), phases, physics, lattice)
    assert_close(tensor_of(medium), tensor_of(medium, "fem", 1e-13), 1e-9)


@pytest.mark.parametrize(("physics", "phases"), [("conduction", [1.0, 10.0]), ("elasticity", [SOFT, STIFF])])
@pytest.mark.parametrize(("shape", "N", "split"), [((3, 4), 3, 2), ((2, 3, 2), 2, 1), ((5,), 4, 3)])
def test_supercells_of_split_voxels_agree_with_fem(physics, phases, shape, N, split):
    rng = np.random.default_rng(N)
    medium = medium_of(rng.integers(2, size=(3, *shape)), phases, physics, split=split)
    states = rng.integers(3, size=(N,) * len(shape))
    assert_close(tensor_of(medium, states=states), tensor_of(medium, "fem", 1e-13, states), 1e-9)


@pytest.mark.parametrize("shape", [(13, 16), (6, 5, 7)], ids=str)
@pytest.mark.parametrize(("hall", "contrast"), [(0.3, 100.0), (5.0, 1.0)])
def test_phases_that_are_not_symmetric_agree_with_fem(shape, hall, contrast):
    turn = hall * (np.tri(len(shape)) - np.tri(len(shape)).T)
    phases = [(np.eye(len(shape)) + turn).tolist(), (contrast * (np.eye(len(shape)) - turn)).tolist()]
    medium = medium_of([noise(shape, 0.4)], phases)
    assert_close(tensor_of(medium), tensor_of(medium, "fem", 1e-13), 1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"mesh": dh.Mesh(degree=2)},
        {"boundary": "dirichlet"},
        {"phases": {"0": 1.0, "1": lambda x: 2 + x[0]}},
        {"phases": {"0": 0, "1": [[1, 1], [-1, 1]]}},
    ],
    ids=["degree", "boundary", "function", "pores in a Hall conductor"],
)
def test_what_it_cannot_solve_is_refused_by_name_and_solved_under_auto(changes):
    settings = {"phases": {"0": 1.0, "1": 5.0}} | changes
    material = dh.Material(phases=settings.pop("phases"), cell=dh.Cell(image=1 - np.eye(3, dtype=int)))
    with pytest.raises(dh.InputError, match="voxel cannot solve"):
        dh.homogenize(material, solver=dh.Solver(engine="voxel"), **settings)
    assert_close(
        dh.homogenize(material, **settings), dh.homogenize(material, solver=dh.Solver(engine="fem"), **settings), 1e-8
    )


def test_clusters_agree_with_fem_and_swap_with_the_states():
    labels = np.random.default_rng(1).integers(2, size=(2, 4, 3))
    pairs = list_clusters(3, 2, 2, 1, np.arange(cluster_count(3, 2, 2, 1)))
    expected = engine_of(medium_of(labels[::-1], [1.0, 10.0]), "fem", 1e-13).interactions(3, pairs)
    assert_close(engine_of(medium_of(labels, [1.0, 10.0])).swapped().interactions(3, pairs), expected, 1e-9, scale=1)


HARD = {
    "pores": ("conduction", [1.0, 0]),
    "pores and contrast": ("conduction", [1e4, 0, 1.0]),
    "conductors": ("conduction", [1.0, 1e6]),
    "voids": ("elasticity", [STIFF, 0]),
    "rigid grains": ("elasticity", [SOFT, {"E": 1e6, "nu": 0.2}]),
    "rubber": ("elasticity", [{"E": 1.0, "nu": 0.4999}, STIFF]),
}


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("shape", [(24, 21), (8, 7, 9)], ids=str)
def test_pores_and_high_contrast_agree_with_fem(case, shape):
    physics, phases = HARD[case]
    labels = noise(shape, 0.25)
    labels[:2] = len(phases) - 1 if len(phases) > 2 else labels[:2]
    medium = medium_of([labels], phases, physics)
    assert_close(tensor_of(medium), tensor_of(medium, "fem", 1e-12), 1e-6 if 0 in phases else 2e-9)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize(("phases", "share"), [([1.0, 10.0], 0.35), ([1.0, 1e6], 0.2), ([1.0, 0], 0.8)], ids=str)
def test_the_tolerance_holds(phases, share, tolerance):
    medium = medium_of([noise((20, 21, 22), share)], phases)
    assert_close(tensor_of(medium, tolerance=tolerance), tensor_of(medium, tolerance=1e-13), tolerance)


def test_layers_have_their_closed_form_at_any_contrast():
    phases = [[[2.0, 0.5], [0.5, 1.0]], [[3e10, -1e10], [-1e10, 2e10]]]
    tensor = tensor_of(medium_of([[[0] * 3, [1] * 3, [1] * 3, [0] * 3, [1] * 3]], phases))
    expected = layered(phases, [0.4, 0.6])
    sizes = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_close(tensor / sizes, expected / sizes, 1e-9)


def test_a_large_image_of_equal_shear_moduli_has_hills_bulk_modulus():
    """Hill's solution is irrotational, which a grid can only be for layers; these lie across the FFT's axes."""
    labels = np.broadcast_to(np.random.default_rng(0).integers(2, size=33), (40, 36, 33))
    C = tensor_of(medium_of([labels], [{"K": 1.0, "G": 3.0}, {"K": 50.0, "G": 3.0}], "elasticity"))
    assert C[:3, :3].mean() + 4 == pytest.approx(1 / np.mean(1 / (np.array([1.0, 50.0])[labels] + 4)), rel=1e-9)


def test_a_sample_that_a_crack_cuts_conducts_nothing_across_it(caplog):
    labels = noise((9, 10, 8), 0.2)
    labels[:, 4] = 1
    tensor = tensor_of(medium_of([labels], [[[2, 1, 0], [1, 3, 1], [0, 1, 4]], 0]))
    assert not tensor[1].any()
    assert not tensor[:, 1].any()
    assert np.linalg.eigvalsh(tensor[::2, ::2]).min() > 0.5
    assert "does not percolate" in caplog.text
    assert "row and column 2" in caplog.text


def test_a_diagonal_channel_conducts_along_itself_alone(caplog):
    medium = medium_of([np.indices((8, 8)).sum(axis=0) % 8 > 2], [1.0, 0], lattice=[[2, 0], [0, 1]])
    tensor = tensor_of(medium)
    assert np.abs(tensor @ [1, 2]).max() < 1e-15
    assert_close(tensor, tensor_of(medium, "fem", 1e-12), 1e-6)
    assert "oblique" in caplog.text


@pytest.mark.parametrize("shape", [(8, 9), (8, 9, 3)], ids=str)
def test_loose_fibres_have_only_their_axial_stiffness_and_expansion(shape):
    labels = np.ones(shape)
    labels[1:4, 1:3] = labels[5:7, 4:8] = 0
    medium = medium_of([labels], [STIFF | {"alpha": 1e-5}, 0], "elasticity")
    expected = np.zeros((6, 7))
    expected[2, [2, 6]] = STIFF["E"] * np.mean(labels == 0) * np.array([1, -1e-5 / medium.strain_unit])
    np.testing.assert_allclose(tensor_of(medium)[:6], expected, rtol=1e-9, atol=0)


def test_a_floating_grain_adds_no_stiffness():
    labels = np.zeros((9, 9, 9))
    labels[1:8, 1:8, 1:8] = 1
    hollow = tensor_of(medium_of([labels], [STIFF, 0], "elasticity"))
    labels[3:6, 3:5, 2:6] = 0
    assert_close(tensor_of(medium_of([labels], [STIFF, 0], "elasticity")), hollow, 2e-9)


def test_squares_hinged_at_their_corners_give_way_without_going_negative():
    C = tensor_of(medium_of([[[0, 1], [1, 0]]], [STIFF, 0], "plane stress", split=3))
    expected = tensor_of(medium_of([[[0, 1], [1, 0]]], [STIFF, 0], "plane stress", split=3), "fem", 1e-12)
    assert_close(C, expected, 1e-6)
    assert np.linalg.eigvalsh(C).min() > -1e-15


def test_a_slack_chain_of_hinged_squares_bears_nothing(caplog):
    labels = np.ones((4, 6))
    labels[range(4), [0, 1, 2, 1]] = 0
    labels = labels.repeat(2, axis=0)  # the links touch at corners, and are not in line
    assert not tensor_of(medium_of([labels], [STIFF, 0], "plane stress")).any()
    assert "row and column 1, 2, 6" in caplog.text


def test_an_arrangement_of_nothing_but_pores_gives_zero():
    medium = medium_of([np.zeros((3, 3)), np.ones((3, 3))], [STIFF, 0], "elasticity")
    assert not tensor_of(medium, states=np.ones((2, 2), dtype=int)).any()


def test_ranks_share_a_solve_and_agree():
    script = """
import sys; sys.path[:0] = sys.argv[1:]
from test_voxel import *
world = MPI.COMM_WORLD
for comm, shape, physics, phases in [
    (world, (7, 4), "plane stress", [SOFT, SOFT | {"E": 2.0}]),
    (world.Split(world.rank // 2), (3, 5, 4), "conduction", [1.0, 0]),
    (world, (2, 2), "conduction", [1.0, 5.0]),
]:
    medium = medium_of([noise(shape, 0.2)], phases, physics, np.tri(len(shape)))
    engine = COST_MODELS["voxel"](medium, dh.Solver()).engine("periodic", comm, 1e9)
    solution = engine.solve(np.zeros([1] * len(shape), int))
    assert_close(solution.tensor, tensor_of(medium), 1e-9)
    assert max(shape) < comm.size or len(solution.slab.own) <= -(-max(shape) // comm.size)
"""
    python("-m", "mpi4py", "-c", script, ROOT / "tests", ROOT / "tests" / "engines", ranks=3)


def test_a_long_solve_reports_its_progress(caplog, monkeypatch):
    monkeypatch.setattr(voxel_engine.time, "monotonic", count(step=2).__next__)
    with caplog.at_level(logging.INFO, "defect_homog"):
        tensor_of(medium_of([noise((12, 12), 0.4)], [1.0, 10.0]))
    assert "load 2 of 2, step" in caplog.text
    assert 3 <= len(caplog.records) <= 6


def test_a_solve_that_does_not_converge_fails(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "MAX_STEPS", 3)
    with pytest.raises(dh.ComputationError, match="did not converge"):
        tensor_of(medium_of([noise((12, 12), 0.4)], [1.0, 10.0]))


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(dh.ComputationError, match="C compiler"):
        kernels.kernels.__wrapped__(np.float32)
