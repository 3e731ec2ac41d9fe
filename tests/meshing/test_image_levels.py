"""Ranges of levels, bins, and arrays from Python."""

import numpy as np
import pytest
from image_writers import imagej, labels_of, mesh_of, npy
from materials import assert_close
from numpy.testing import assert_array_equal

import defect_homog as dh


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i2", ">i4", "u8", "f2", "f4", ">f8"])
def test_ranges_hold_both_their_ends(dtype):
    low = 0 if "u" in dtype else -100
    image = np.random.default_rng(0).integers(low, 128, (40, 50))
    keys = ["100-inf", "-1e3 - 4", "5", "6\u201399"]
    expected = np.array([1, 2, 3, 0])[np.digitize(image, [5, 6, 100])]
    assert_array_equal(labels_of(npy(image.astype(dtype)), keys), expected)


def test_large_labels_are_told_apart():
    assert_array_equal(labels_of({"image": np.array([2**60 + 1, 2**60])}, [2**60, 2**60 + 1]), [1, 0])


def test_more_phases_than_a_byte_holds():
    image = np.random.default_rng(0).permutation(300)
    mesh = mesh_of({"image": image}, range(300))
    assert_array_equal(mesh.labels[0], image)
    assert_close(mesh.phase_volumes, np.full((1, 300), 1 / 300), 1e-12)


def test_ranges_of_fractions_may_share_an_end(caplog):
    keys = ["0-0.1", "0.1-0.3"]
    assert_array_equal(labels_of({"image": np.float32([0, 0.09, 0.11, 0.3])}, keys), [0, 0, 1, 1])
    assert not caplog.text
    assert_array_equal(labels_of({"image": np.float32([0, 0.1])}, keys), [0, 1])
    assert "its voxels count as '0.1-0.3'" in caplog.text


def test_names_and_truth_values_are_labels():
    assert_array_equal(labels_of(npy(np.array(["Glass", "1-2", "Glass"])), ["1-2", "glass"]), [1, 0, 1])
    assert_array_equal(labels_of({"image": np.array([True, False])}), [1, 0])


@pytest.mark.parametrize(
    ("levels", "keys", "message"),
    [
        ([0, 200], ["0-128", "128-255"], "'0-128' and '128-255' of .phases. overlap at 128"),
        ([0, 200], ["0-255", 7], "'0-255' and '7' of .phases. overlap"),
        ([0.5, 200], ["0-130", "128-255"], "overlap at 128"),
        ([0, 128], ["0-127", "129-255"], "'128' has no phase: it lies in the gap between '0-127' and '129-255'"),
        ([0, 127.5], ["0-127", "128-255"], "'127.5' has no phase.*may share an end"),
        ([3, 300], ["0-127", "128-255"], "'300' has no phase.*Levels from 3 to 300"),
        ([0, 1], ["127-0"], "put its lower end first"),
        ([0, np.nan], ["-inf-inf"], "NaN"),
    ],
)
def test_overlaps_and_gaps_are_named(levels, keys, message):
    with pytest.raises(dh.InputError, match=message):
        labels_of({"image": np.array(levels)}, keys)


def test_a_defect_may_replace_a_range():
    mesh = mesh_of({"image": np.array([3, 200])}, ["0-127", "128-255"], defects={"replace": {"128-255": "0-127"}})
    assert_array_equal(mesh.labels, [[0, 1], [0, 0]])


@pytest.mark.parametrize("shape", [(13,), (9, 7), (7, 6, 8), (6, 7, 1)])
@pytest.mark.parametrize("size", [2, 3])
def test_a_bin_takes_its_commonest_phase(shape, size, caplog):
    image = np.random.default_rng(size).integers(0, 3, shape)
    mesh = mesh_of({"image": image.T, "bin": size, "spacing": 0.5})
    sizes = np.minimum(shape, size)
    assert mesh.shape == tuple(shape // sizes)
    assert_close(mesh.lattice, np.diag(0.5 * sizes * mesh.shape), 1e-12)
    for place in np.ndindex(mesh.shape):
        block = image[tuple(map(slice, place * sizes, place * sizes + sizes))]
        counts = np.bincount(block.ravel())
        assert counts[mesh.labels[0][place]] == counts.max()
    assert "last voxels are left out" in caplog.text


def test_bins_favour_no_phase_and_do_not_depend_on_the_files_axes():
    image = np.random.default_rng(0).integers(0, 2, (200, 200))
    mesh = mesh_of({"image": image.T, "bin": 2})
    assert abs(mesh.phase_volumes[0, 0] - 0.5) < 0.02
    volume = np.random.default_rng(1).integers(0, 4, (8, 8, 8))
    assert_array_equal(labels_of({"image": volume.T, "bin": 2}), labels_of({"image": volume, "bin": 2, "axes": "xyz"}))


def test_bins_that_lose_a_thin_phase_say_so(caplog):
    assert_array_equal(labels_of({"image": np.array([0, 0, 2, 0, 1, 1, 1, 1]), "bin": 4}), [0, 1])
    assert "changes the share of phase '0' from 37.5% to 50.0%" in caplog.text


def test_a_defects_image_is_cut_like_the_cells_and_must_match_it():
    image = np.random.default_rng(0).integers(0, 3, (4, 4, 6))
    cell = {"image": image.T, "crop": {"z": [1, 3]}}
    assert_array_equal(mesh_of(cell, defects={"image": 2 - image.T}).labels, [image[..., 1:3], 2 - image[..., 1:3]])
    with pytest.raises(dh.InputError, match=r"defects\[0\].image.*has \(4, 4, 5\) voxels"):
        mesh_of(cell, defects={"image": image.T[1:]})
    with pytest.raises(dh.InputError, match="voxels of another shape"):
        mesh_of(cell, defects=imagej(image, spacing=3))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"crop": {"x": [0, 5]}}, "has 4 voxels along x, and cell.crop.x ends at 5"),
        ({"crop": {"z": [0, 2]}}, "along z"),
        ({"crop": {"x": [2, 2]}}, "start < stop"),
        ({"spacing": [1, 2, 3]}, "is 2D, and cell.spacing has 3"),
        ({"spacing": [1, 1e-300]}, "cell.spacing"),
        ({"spacing": 1, "lattice": np.eye(2)}, "not both"),
        ({"channel": 1}, "only one channel"),
        ({"raw": {"x": 1, "dtype": "float"}}, "float32"),
        ({"image": [[0, 1]]}, "NumPy array"),
        ({"image": np.ma.masked_equal([0, 1], 0)}, "masked"),
        ({"image": np.zeros((2, 0))}, "1 to 3 axes"),
        ({"image": np.zeros(2, complex)}, "should hold labels"),
        ({"image": None, "background": 0, "dimension": 2, "bin": 2}, "only to an image"),
    ],
)
def test_a_wrong_key_is_explained(keys, message):
    with pytest.raises(ValueError, match=message):
        labels_of({"image": np.zeros((3, 4), int)} | keys)


def test_a_cell_keeps_its_array_as_it_was_given():
    array = np.arange(6).reshape(2, 3)
    cell, same = dh.Cell(image=array), dh.Cell(image=array.copy())
    array[0, 0] = 1
    assert cell == same == dh.Cell(**cell.model_dump())
    assert hash(cell) == hash(same)
    assert cell not in (dh.Cell(image=array), dh.Cell(image="cell.npy"))
    assert cell.file is None


def test_a_run_on_an_array_is_stored_and_resumed_by_its_labels():
    image = np.random.default_rng(0).integers(0, 2, (3, 4))

    def study(array):
        return dh.Study(phases={0: 1, 1: 10}, cell=dh.Cell(image=array), defects=dh.Defect(image=0 * array))

    first = dh.run(study(image), "result.h5")
    stored = dh.load("result.h5").study
    assert stored.model_dump(mode="json")["cell"]["image"] == "<NumPy array>"
    assert_array_equal(dh.run(study(image.copy()), "result.h5").periodic, first.periodic)
    with pytest.raises(dh.InputError, match=r"contents of cell\.image"):
        dh.run(study(1 - image), "result.h5")
    with pytest.raises(dh.InputError, match="pass the study itself"):
        dh.run(stored)
