from pathlib import Path

import numpy as np
import pytest
from commands import summary_of
from image_writers import fans, hdf5, npy
from in_process import json_of
from materials import ENGINES, assert_close, exact
from PIL import Image

import defect_homog as dh

PHASES = {0: 1, 1: 10}
ACROSS, ALONG = 1 / (0.5 + 0.05), 5.5


def layers(axis, d):
    """An image indexed [x, y, z], not a cube, in two equal layers across one axis."""
    shape = (4, 6, 2)[:d]
    return (np.indices(shape)[axis] >= shape[axis] // 2).astype(np.uint8)


def tensor(cell, phases=PHASES, **settings):
    return dh.homogenize(dh.Material(phases=phases, cell=cell), **settings)


@pytest.mark.parametrize("d", [2, 3])
def test_layers_give_the_harmonic_mean_across_and_the_arithmetic_along(d):
    for axis in range(d):
        assert_close(tensor(npy(layers(axis, d))), np.diag(np.where(np.arange(d) == axis, ACROSS, ALONG)), 1e-9)


def test_voxels_are_cubes_unless_a_lattice_is_given():
    image = np.zeros((3, 6), dtype=int)
    image[1, [0, 3]] = 1  # two square cells side by side
    assert_close(tensor(npy(image)), tensor(npy(image[:, :3])), 1e-9)
    # Voxels twice as tall act as cubes whose conductivity along y is a quarter.
    stretched = tensor(npy(image) | {"lattice": [[3, 0], [0, 12]]})
    assert_close(stretched, tensor(npy(image), {0: [1, 0.25], 1: [10, 2.5]}) * [1, 4], 1e-9)


def test_a_square_of_voxels_tends_to_obnosovs_value():
    image = np.zeros((4, 4), dtype=int)
    image[1:3, 1:3] = 1
    assert_close(tensor(npy(image), mesh=dh.Mesh(resolution=32, degree=2)), np.sqrt(31 / 13) * np.eye(2), 4e-4)


def test_colours_are_labels():
    Image.fromarray(np.array([[255, 0, 0], [0, 0, 255]], dtype=np.uint8)[layers(0, 2).T]).save("cell.png")
    assert_close(tensor({"image": "cell.png"}, {"#FF0000": 1, "#0000ff": 10}), np.diag([ACROSS, ALONG]), 1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_a_defect_is_a_replaced_label_or_a_second_image_on_both_engines(d):
    image = np.random.default_rng(d).integers(0, 3, (3, 4, 2)[:d])
    np.save("cell.npy", image)
    np.save("flawed.npy", np.where(image == 2, 0, image))
    first, *others = (
        dh.expand(
            dh.Material(phases={0: 1, 1: 4, 2: 9}, cell={"image": "cell.npy"}, defects=defect), 3, solver=exact(engine)
        )
        for defect in ({"replace": {2: 0}}, {"image": "flawed.npy"})
        for engine in ENGINES
    )
    assert np.abs(first.A1).max() > 0.1
    assert_close([other.coefficients for other in others], [first.coefficients] * 3, 1e-10)


def test_a_large_image_is_solved_on_two_ranks_together():
    fans(np.broadcast_to((np.arange(36) % 4 < 2)[None, :, None], (36, 36, 36)).astype(np.uint8))
    Path("study.toml").write_text(
        '[phases]\n0 = 1\n1 = 10\n[cell]\nimage = "cell.h5"\n[mesh]\nestimate_error = false\n'
    )
    assert json_of("check", "study.toml", "--ranks", 2)["series"][0]["ranks_per_solve"] == 2
    assert_close(summary_of("run", "study.toml", ranks=2)["periodic"], np.diag([ALONG, ACROSS, ALONG]), 1e-9)


@pytest.mark.parametrize(
    ("array", "cell", "message"),
    [
        (np.array([[0, 7]]), {}, "label '7' has no phase"),
        (np.array([[0, 0.5]]), {}, "segment"),
        (np.array([[0, np.nan]]), {}, "segment"),
        (np.zeros((2, 2, 2, 2), int), {}, "1 to 3 axes"),
        (np.zeros((2, 2, 2), int), {"dimension": 2}, "the cell is 2D"),
        (np.zeros((2, 2, 2), int), {"axes": "xy"}, "has 3 axes"),
    ],
)
def test_a_wrong_image_is_explained(array, cell, message):
    np.save("cell.npy", array)
    with pytest.raises(dh.InputError, match=message):
        tensor({"image": "cell.npy"} | cell)


def test_a_missing_dataset_is_answered_with_the_files_own():
    with pytest.raises(dh.InputError, match="micro/structure"):
        tensor(hdf5(layers(0, 3)) | {"dataset": "ms"})


def test_a_pickle_is_never_loaded():
    class Touch:
        def __reduce__(self):
            return Path.touch, (Path("proof").absolute(),)

    np.save("cell.npy", np.array([Touch()]), allow_pickle=True)
    with pytest.raises(dh.InputError, match="no plain array"):
        tensor({"image": "cell.npy"})
    assert not Path("proof").exists()
