"""Every format gives the voxels that were saved, with the axes and the spacing that it declares."""

import bz2
import gzip
import lzma
import re
import shutil
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
from image_writers import DATA, WRITERS, dream3d, hdf5, imagej, labels_of, mesh_of, nrrd_file, pictures, raw, tiff
from materials import assert_close
from numpy.testing import assert_array_equal
from PIL import Image
from vtk_reference import VTK_FORMS, write_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData

import defect_homog as dh
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.images.readers import stored_image, streams

VOLUME = (np.arange(24).reshape(2, 3, 4) ** 2 % 7).T.astype(np.uint8)
PICTURE = np.random.default_rng(0).integers(0, 2, (6, 5), dtype=np.uint8)  # rows and columns


@pytest.mark.parametrize("form", WRITERS)
def test_a_random_image_comes_back_through_every_format(form, monkeypatch):
    for seed, dtype in enumerate(["u1", "i2", "u2", "i4", "i8", "f4", "f8", "u1"]):
        random = np.random.default_rng(seed)
        image = random.integers(0, 7, random.integers(2, 8, 2 + seed % 2)).astype(dtype)
        monkeypatch.setattr(stored_image, "CHUNK_BYTES", int(random.integers(1, 200)))
        monkeypatch.setattr(streams, "CHUNK_BYTES", int(random.integers(1, 200)))
        cell = WRITERS[form](image)
        mesh = mesh_of(cell)
        assert_array_equal(mesh.labels, image[None].astype(np.uint8), strict=True)
        assert_close(mesh.lattice / mesh.lattice[0, 0], np.diag(image.shape) / len(image), 1e-12)

        spans = [sorted(random.choice(n + 1, 2, replace=False)) for n in image.shape]
        cropped = labels_of(cell | {"crop": dict(zip("xyz", spans, strict=False))})
        assert_array_equal(cropped, image[tuple(slice(*span) for span in spans)])


@pytest.mark.parametrize("case", sorted(path.parent.name for path in DATA.glob("*/EXPECTED.txt")))
def test_each_case_gives_what_it_expects(case):
    expected = re.match(r"diag\((.*?)\)", (DATA / case / "EXPECTED.txt").read_text())[1].split(",")
    study = dh.read_study(DATA / case / "study.toml")
    if case == "image-256-cubed":  # two layers, which bins keep as they are
        labels = build_mesh(study, study.mesh).labels[0]
        assert labels.shape == (256, 256, 256)
        assert (labels == labels[:, :1, :1]).all()
        study = dh.read_study(DATA / case / "study.toml", {"cell.crop": {"y": [0, 64], "z": [0, 64]}, "cell.bin": 32})
    assert_close(dh.homogenize(study), np.diag(np.array(expected, float)), 1e-6)


@pytest.mark.parametrize("name", sorted(p.name for p in DATA.glob("written/*") if p.suffix not in (".txt", ".raw")))
def test_files_of_vtk_and_itk_give_their_voxels_and_geometry(name):
    mesh = mesh_of({"image": DATA / "written" / name})
    assert_array_equal(mesh.labels[0], VOLUME)
    assert_close(mesh.lattice, [[0, 2, 0], [-3, 0, 0], [0, 0, 4]] if "turned" in name else np.diag([2, 3, 4]), 1e-12)


def test_a_mirrored_axis_changes_the_sign_of_its_couplings():
    image = (np.add(*np.indices((4, 4))) % 4 < 2).astype(np.uint8)

    def tensor(cell):
        return dh.homogenize(dh.Material(phases={0: 1, 1: 10}, cell=cell))

    mirrored = tensor(nrrd_file(image, "raw", **{"space directions": [[-1, 0], [0, 1]]}))
    assert mirrored[0, 1] > 1
    assert_close(mirrored, tensor({"image": image[::-1].T}), 1e-8)


def ome(image):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 1, "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
    return tiff(image, ome=True, metadata={"axes": "ZYX", **sizes})


def nrrd_with(image, fields):
    path = Path(nrrd_file(image, "raw")["image"])
    path.write_bytes(path.read_bytes().replace(b"encoding:", fields + b"encoding:"))
    return {"image": path}


def dream3d_with_spacing(image, version):
    cell = dream3d(image)
    with h5py.File(cell["image"], "r+") as file:
        if version == 7:
            file["Volume/_SIMPL_GEOMETRY/SPACING"] = np.float32([0.5, 1, 2])
        else:
            file["Volume"].attrs["_SPACING"] = np.float32([0.5, 1, 2])
    return cell


@pytest.mark.parametrize(
    "write",
    [
        lambda image: imagej(image, (2, 1), spacing=2, unit="um"),
        lambda image: imagej(image, (2, 1), spacing=2000, unit="micron", zunit="nm"),
        lambda image: tiff(image, resolution=(2, 1), metadata={"spacing": 2}),
        ome,
        lambda image: dream3d_with_spacing(image, 7),
        lambda image: dream3d_with_spacing(image, 8),
        lambda image: hdf5(image.T, element_size_um=[2, 1, 0.5]),
        lambda image: nrrd_file(image, "raw", spacings=[0.5, 1, 2]),
        lambda image: nrrd_file(image, "raw", **{"axis mins": [1, 0, -2], "axis maxs": [3, 3, 2]}),
        lambda image: nrrd_with(image, b"axis mins: 0 0 0\naxis maxs: 1.5 3 2\ncenters: node ??? node\n"),
        lambda image: nrrd_file(
            image,
            "raw",
            axismins=[0] * 3,
            axismaxs=[1.5, 3, 9],
            centerings=["node", "cell", "cell"],
            spacings=[np.nan, np.nan, 2],
        ),
        lambda image: WRITERS["metaimage raw"](image, extra="ElementSize = 0.5 1 2\n"),
    ],
)
def test_declared_spacing_counts_unless_the_study_overrides_it(write):
    cell = write(VOLUME)
    assert_close(mesh_of(cell).lattice, np.diag([2, 3, 4]), 1e-12)
    assert_close(mesh_of(cell | {"axes": "xyz", "dimension": 3}).lattice, np.diag([4, 3, 2]), 1e-12)
    assert_close(mesh_of(cell | {"spacing": 2}).lattice, np.diag([8, 6, 4]), 1e-12)
    assert_close(mesh_of(cell | {"spacing": [1, 1, 5]}).lattice, np.diag([4, 3, 10]), 1e-12)
    assert_close(mesh_of(cell | {"lattice": np.eye(3)}).lattice, np.eye(3), 1e-12)


def test_dots_per_inch_tell_only_the_shape_of_a_pixel(caplog):
    assert_array_equal(mesh_of(imagej(VOLUME, (100, 100), unit="inch")).lattice, np.diag([1, 0.75, 0.5]))
    Image.fromarray(PICTURE).save("cell.png", dpi=(254, 127))
    lattice = mesh_of({"image": "cell.png"}).lattice
    assert_close(lattice / lattice[0, 0], np.diag([1, 12 / 5]), 1e-12)
    assert not caplog.text


def test_a_missing_distance_between_slices_is_not_guessed_in_silence(caplog):
    assert_close(mesh_of(tiff(VOLUME, resolution=(2, 2), metadata={"unit": "um"})).lattice, np.diag([2, 1.5, 1]), 1e-12)
    assert "0.5 x 0.5 x ?, so its voxels are taken as cubes" in caplog.text
    with pytest.raises(dh.InputError, match=r"0.5 x 1 x \?; set cell.spacing"):
        mesh_of(tiff(VOLUME, resolution=(2, 1), metadata={"unit": "um"}))


def test_imagej_leaves_out_a_distance_between_slices_of_one(caplog):
    assert_close(mesh_of(imagej(VOLUME, (1, 1), unit="um")).lattice, np.diag([4, 3, 2]), 1e-12)
    assert not caplog.text
    assert_close(mesh_of(imagej(VOLUME, (4, 2), unit="um")).lattice, np.diag([1, 1.5, 2]), 1e-12)
    assert "0.25 x 0.5 x 1, by ImageJ's default" in caplog.text


def test_a_files_unit_changes_neither_results_of_format_1_nor_functions_of_position():
    cell, plain = imagej(VOLUME, (4, 4), spacing=0.25 * (1 + 1e-7), unit="um"), np.diag([1, 0.75, 0.5])
    assert_array_equal(mesh_of(cell | {"crop": {"x": [0, 3]}}).lattice, np.diag([0.75, 0.75, 0.5]))
    assert_array_equal(mesh_of(cell | {"crop": {"x": [0, 3]}}).nodal().lattice, np.diag([1, 1, 2 / 3]))
    graded = dh.Material(phases={"0-6": lambda x: 1 + x[..., 0]}, cell=imagej(VOLUME, (1, 1), spacing=1, unit="um"))
    assert_array_equal(build_mesh(graded, dh.Mesh()).lattice, plain)


@pytest.mark.parametrize("compression", ["group3", "group4", "packbits"])
@pytest.mark.parametrize("keys", [(0, 1), (0, 255), ("0-127", "128-255")])
def test_black_and_white_goes_by_its_bits_or_its_greys(compression, keys):
    Image.fromarray(PICTURE > 0).save("cell.tif", compression=compression)
    Image.fromarray(PICTURE > 0).save("cell.png")
    for name in ("cell.tif", "cell.png"):
        assert_array_equal(labels_of({"image": name}, keys), PICTURE.T)


def test_pages_keep_their_order_when_their_tags_alternate_and_previews_are_left_out(caplog):
    with tifffile.TiffWriter("cell.tif") as file:
        for x, page in enumerate(VOLUME):
            file.write(page, photometric=x % 2, metadata=None)
        file.write(VOLUME[0, :2], subfiletype=1, metadata=None)
    assert_array_equal(labels_of({"image": "cell.tif", "axes": "xyz"}), VOLUME)
    assert "shows 0 as white" in caplog.text


def test_an_imagej_stack_that_lists_only_its_first_page_is_read_whole():
    tifffile.imwrite("cell.tif", VOLUME.T, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    assert_array_equal(labels_of({"image": "cell.tif"}), VOLUME)


def test_slices_may_keep_the_description_of_the_imagej_stack_that_they_came_from(caplog):
    stale = {"description": "ImageJ=1.53t\nimages=90\nslices=90\n", "metadata": None}
    assert_array_equal(labels_of(tiff(VOLUME, **stale)), VOLUME)
    assert "declares 90 images; the 2 that it holds" in caplog.text
    assert_array_equal(labels_of(tiff(PICTURE, **stale) | {"dimension": 2}), PICTURE)
    with pytest.raises(dh.InputError, match=r"truncated: it declares 90 images.*dimension = 2"):
        labels_of({"image": "cell.tif"})


@pytest.mark.parametrize("name", ["cell.jpg", "cell.png", "cell.tif"])
@pytest.mark.parametrize("orientation", [1, 2, 6])
def test_a_picture_that_viewers_turn_is_read_as_stored_with_a_warning(name, orientation, caplog):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(255 * PICTURE).save(name, exif=exif, **({"quality": 95} if name == "cell.jpg" else {}))
    assert_array_equal(labels_of({"image": name}, ["0-127", "128-255"]), PICTURE.T)
    assert ("turned or mirrored" in caplog.text) == (orientation != 1)


@pytest.mark.parametrize("form", [form for form in VTK_FORMS if "4.2" not in form])
def test_an_image_from_vtk_is_read_among_arrays_of_every_kind(form):
    image = vtkImageData()
    image.SetExtent(1, 5, 0, 3, -2, 0)
    image.SetSpacing(0.5, 1, 2)
    mesh = mesh_of({"image": write_vtk(image, VOLUME.ravel("F"), form)})
    assert_array_equal(mesh.labels[0], VOLUME)
    assert_close(mesh.lattice, np.diag([2, 3, 4]), 1e-12)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_bare_voxels_may_be_compressed(module):
    cell = raw(VOLUME)
    Path("cell.raw").write_bytes(module.compress(Path("cell.raw").read_bytes()))
    assert_array_equal(labels_of(cell), VOLUME)
    for z, message in ((1, "more bytes, and cell.raw describes 30"), (3, "54 bytes, and cell.raw describes 78")):
        with pytest.raises(dh.InputError, match=f"unpacks to {message}"):
            labels_of(cell | {"raw": cell["raw"] | {"z": z}, "crop": {"z": [0, 1]}})
    with pytest.raises(dh.InputError, match="is compressed; unpack it"):
        labels_of({"image": "cell.raw"})


RED_AND_BLUE = np.uint8([[255, 0, 0], [0, 0, 255]])[PICTURE]


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_colour_is_never_an_axis_of_space(planar, compression):
    def saved(pixels):
        layout = {"planarconfig": "separate" if planar else "contig", "compression": compression}
        tifffile.imwrite("cell.tif", np.moveaxis(pixels, -1, -3) if planar else pixels, photometric="rgb", **layout)
        return {"image": "cell.tif"}

    assert_array_equal(labels_of(saved(RED_AND_BLUE), ["#FF0000", "#0000ff"]), PICTURE.T)
    assert_array_equal(labels_of(saved(RED_AND_BLUE) | {"channel": 2}, [0, 255]), PICTURE.T)
    assert_array_equal(labels_of(saved(np.stack([VOLUME.T] * 3, -1))), VOLUME)
    with pytest.raises(dh.InputError, match=r"colour picture.*'#ff0000' has no phase.*dimension = 3"):
        labels_of(saved(RED_AND_BLUE), ["0-255"])


@pytest.mark.parametrize(("letter", "meaning"), [("C", "2 channels that differ"), ("T", "2 frames in time")])
def test_channels_and_frames_are_slices_only_if_the_study_says_so(letter, meaning):
    tifffile.imwrite("cell.tif", VOLUME.T, imagej=True, metadata={"axes": f"{letter}YX"})
    with pytest.raises(dh.InputError, match=f"{meaning}.*dimension = 3"):
        labels_of({"image": "cell.tif"})
    assert_array_equal(labels_of({"image": "cell.tif", "dimension": 3}), VOLUME)
    assert_array_equal(labels_of({"image": "cell.tif", "axes": "zyx"}), VOLUME)


def test_one_channel_of_a_stack_can_be_chosen():
    tifffile.imwrite("cell.tif", np.stack([0 * VOLUME.T, VOLUME.T], 1), imagej=True, metadata={"axes": "ZCYX"})
    assert_array_equal(labels_of({"image": "cell.tif", "channel": 1}), VOLUME)
    with pytest.raises(dh.InputError, match="no channel 2"):
        labels_of({"image": "cell.tif", "channel": 2})
    cell = nrrd_file(np.stack([0 * VOLUME, VOLUME]), "raw", kinds=["list", "domain", "domain", "domain"])
    assert_array_equal(labels_of(cell | {"channel": 1}), VOLUME)


def png(pixels):
    Path("cell.png").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    return {"image": "cell.png"}


@pytest.mark.parametrize(
    ("colours", "keys"),
    [
        ([[256], [257]], [256, 257]),
        ([[256, 65535], [257, 65535]], [256, 257]),
        ([[256] * 3, [257] * 3], [256, 257]),
        ([[9, 0], [9, 1]], [0, 1]),
        ([[65535, 0, 0, 9], [65535, 0, 1, 9]], ["#ff0000", "#ffff00000001"]),
    ],
)
def test_sixteen_bits_keep_their_low_byte(colours, keys):
    assert_array_equal(labels_of(png(np.uint16(colours)[PICTURE].squeeze()), keys), PICTURE.T)


def test_transparency_is_the_label_if_nothing_else_varies_and_is_never_dropped_unasked():
    assert_array_equal(labels_of(png(np.uint8([[5, 6, 7, 0], [5, 6, 7, 255]])[PICTURE]), [0, 255]), PICTURE.T)
    red_on_nothing = png(np.uint8([[0, 0, 0, 0], [255, 0, 0, 255]])[PICTURE])
    assert_array_equal(labels_of(red_on_nothing, [0, "#ff0000"]), PICTURE.T)

    both = png(np.stack([PICTURE, PICTURE[::-1]], -1))
    with pytest.raises(dh.InputError, match="both colour and transparency"):
        labels_of(both)
    assert_array_equal(labels_of(both | {"channel": "colour"}), PICTURE.T)
    assert_array_equal(labels_of(both | {"channel": "alpha"}), PICTURE[::-1].T)


@pytest.mark.parametrize(
    ("palette", "keys", "options"),
    [
        ([200] * 3 + [10] * 3, [0, 1], {}),
        ([200] * 3 + [10] * 3, ["128-255", "0-127"], {}),
        ([255, 0, 0, 0, 0, 255], ["#ff0000", "#0000ff"], {}),
        ([255, 0, 0, 0, 0, 255], [0, "1-255"], {}),
        ([0] * 6, [255, 0], {"transparency": 1}),
    ],
)
def test_a_palette_goes_by_its_indices_or_by_what_it_shows(palette, keys, options):
    picture = Image.fromarray(PICTURE)
    picture.putpalette(palette)
    for name in ["cell.png"] if options else ["cell.png", "cell.tif", "cell.bmp"]:
        picture.save(name, **options)
        assert_array_equal(labels_of({"image": name}, keys), PICTURE.T)


def test_a_jpeg_is_cut_by_ranges():
    Image.fromarray(255 * PICTURE).save("cell.jpg", quality=95)
    assert_array_equal(labels_of({"image": "cell.jpg"}, ["0-127", "128-255"]), PICTURE.T)


def test_a_folder_is_one_unbroken_series_of_like_slices(caplog):
    cell = pictures(VOLUME.T, ".png")
    folder = cell["image"]
    for stray in ("scan2_preview.png", "._scan2_9.png", "scan2.log"):
        (folder / stray).write_text("not a slice")
    assert_array_equal(labels_of(cell), VOLUME.T)
    assert "named otherwise: scan2_preview.png" in caplog.text

    for z in (9, 10):
        shutil.copy(folder / "scan2_9.png", folder / f"mask_{z}.png")
    with pytest.raises(dh.InputError, match="several series"):
        labels_of(cell)
    cell["dataset"] = "scan2_[0-9]*"
    Image.fromarray(PICTURE).save(folder / "scan2_11.png")
    with pytest.raises(dh.InputError, match=r"scan2_11.png: is uint8 of shape \(6, 5\), and scan2_9.png"):
        labels_of(cell)
    (folder / "scan2_11.png").unlink()
    with pytest.raises(dh.InputError, match=r"gap between scan2_10\.png and scan2_12\.png"):
        labels_of(cell)


def test_bare_voxels_need_a_layout_that_fits():
    cell = raw(VOLUME)
    with pytest.raises(dh.InputError, match=r"cell\.raw = "):
        labels_of({"image": "cell.raw"})
    with pytest.raises(dh.InputError, match=r"has 54 bytes, and cell\.raw describes 30"):
        labels_of(cell | {"raw": cell["raw"] | {"dtype": np.uint8}})
    assert_array_equal(labels_of(raw(VOLUME.T) | {"raw": cell["raw"], "axes": "xyz"}), VOLUME)


@pytest.mark.parametrize("form", ["vtk text", "vti", "nrrd ascii", "metaimage text"])
def test_text_may_come_from_windows(form):
    cell = WRITERS[form](VOLUME)
    path = Path(cell["image"])
    path.write_bytes(path.read_text().replace("\n", " \r\n").encode("utf-8-sig"))
    assert_array_equal(labels_of(cell), VOLUME)
