"""A file that is cut short, damaged or too large gets a message, and never a crash or another image."""

import contextlib
import gzip
import os
import struct
import subprocess
import sys
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from image_writers import DATA, WRITERS, labels_of, mesh_of

import defect_homog as dh

IMAGE = np.random.default_rng(0).integers(0, 7, (6, 5, 4), dtype=np.uint8)
FORMS = [form for form in WRITERS if form != "array"]
OWN_PARSERS = sorted(path.name for path in DATA.glob("written/*") if path.suffix not in (".txt", ".raw", ".mhd"))


def saved(form):
    """The keys of [cell], and the file that holds the last voxel."""
    cell = WRITERS[form](IMAGE)
    path = Path("cell.raw" if form == "nrrd detached" else cell["image"])
    return cell, max(path.iterdir()) if path.is_dir() else path


@pytest.mark.parametrize("form", FORMS)
def test_a_truncated_file_is_refused_unless_it_lost_nothing(form):
    cell, path = saved(form)
    data = path.read_bytes()
    for length in np.linspace(0, len(data) - 1, 25).astype(int):
        path.write_bytes(data[:length])
        try:
            labels = labels_of(cell)
        except dh.InputError as error:
            assert Path(cell["image"]).name in str(error)  # noqa: PT017
        else:
            assert np.array_equal(labels, IMAGE), length


def mutated(data, random):
    """Bytes changed, dropped or repeated, or an awkward word put in."""
    words = [b"-1", b"0", b"99999999999999999999", b"1e308", b"nan", b"inf", b" ", b"\n", b"", b"\xff\xff\xff\xff"]
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(data))
        stop = start + random.choice([0, 1, 1, 2, 8])
        options = [random.bytes(stop - start), 2 * data[start:stop], words[random.integers(len(words))]]
        data = data[:start] + options[random.integers(3)] + data[stop:]
    return data


def fuzz(cell, path, rounds):
    data, random = path.read_bytes(), np.random.default_rng(zlib.crc32(path.name.encode()))
    for _ in range(rounds):
        path.write_bytes(mutated(data, random))
        with contextlib.suppress(dh.InputError):
            mesh = mesh_of(cell)
            assert mesh.labels.max() < len(mesh.phase_names)
            assert 0 < mesh.length < np.inf


ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 60))


@pytest.mark.parametrize("name", OWN_PARSERS)
def test_a_mutated_file_of_vtk_or_itk_gives_a_mesh_or_a_message(name):
    Path(name).write_bytes((DATA / "written" / name).read_bytes())
    fuzz({"image": name}, Path(name), ROUNDS)


@pytest.mark.parametrize("form", ["npy", "npz", "imagej", "tiff pages lzw", "png palette", "nrrd ascii"])
def test_a_mutated_file_of_another_format_gives_a_mesh_or_a_message(form):
    fuzz(*saved(form), ROUNDS // 3)


@pytest.mark.parametrize("form", ["matlab", "matlab 6"])
def test_a_mutated_matlab_file_gives_a_mesh_or_a_message(form):
    fuzz(*saved(form), 3 * ROUNDS)


def declaring(form, n):
    """A small file whose header declares n^3 voxels."""
    match form:
        case "nrrd":
            header = f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: {n} {n} {n}\nencoding: gzip\n\n"
            Path("huge").write_bytes(header.encode() + gzip.compress(bytes(100)))
        case "hdf5":
            with h5py.File("huge", "w") as file:
                file.create_dataset("labels", (n, n, n), "u1", chunks=(8, 64, 64))
        case "png":
            data = bytearray(Path(WRITERS["png"](IMAGE[..., 0])["image"]).read_bytes())
            data[16:24] = struct.pack(">2I", *[int(n**1.5)] * 2)
            data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
            Path("huge").write_bytes(data)
        case "tiff":
            side = int(n**1.5)
            strips = iter([zlib.compress(bytes(100))])
            tifffile.imwrite("huge", strips, shape=(side, side), dtype="u1", compression="zlib", rowsperstrip=side)
        case "vti":
            text = Path(WRITERS["vti"](IMAGE)["image"]).read_text()
            Path("huge").write_text(text.replace("0 6 0 5 0 4", f"0 {n} " * 3))
    return Path("huge").rename(f"huge.{form}").name


HUGE = ["nrrd", "hdf5", "png", "tiff", "vti"]


@pytest.mark.parametrize("form", HUGE)
def test_a_header_beyond_the_limit_is_refused(form):
    with pytest.raises(dh.InputError, match=r"exceed the limit|of memory"):
        labels_of({"image": declaring(form, 1500)})


def test_a_header_beyond_a_memory_cap_is_refused_and_a_crop_of_it_is_read():
    script = f"""
import resource, psutil, defect_homog as dh
from defect_homog.meshing.build import build_mesh
dh.Material
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 500 * 2**20,) * 2)
cells = [{{"image": name}} for name in {[declaring(form, 1000) for form in HUGE]}]
for cell in [*cells, {{"image": "huge.hdf5", "crop": dict.fromkeys("xyz", (0, 9))}}]:
    try:
        print(build_mesh(dh.Material(phases={{0: 1}}, cell=cell), dh.Mesh()).shape)
    except dh.InputError as error:
        print(error)
"""
    *refusals, shape = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert ["GB of memory, and the limit" in line for line in refusals] == [True] * len(HUGE)
    assert shape == "(9, 9, 9)"


@pytest.mark.parametrize(
    ("old", "new"), [('SizeZ="4"', 'SizeZ="99999999"'), ('PlaneCount="4"', 'PlaneCount="99999999"')]
)
def test_an_ome_file_that_declares_more_planes_than_it_has_room_for_is_refused_unlisted(old, new):
    tifffile.imwrite("cell.tif", IMAGE.T, ome=True, photometric="minisblack", metadata={"axes": "ZYX"})
    assert np.array_equal(labels_of({"image": "cell.tif"}), IMAGE)
    tifffile.tiffcomment("cell.tif", tifffile.tiffcomment("cell.tif").replace(old, new))

    def read():
        with pytest.raises(dh.InputError, match="lacks some of the pages"):
            labels_of({"image": "cell.tif"})

    assert peak_of(read) < 2**23


@pytest.mark.parametrize("fault", ["file", "dataset", "small", "external"])
def test_hdf5_never_fills_in_for_values_that_other_files_lack(fault):
    Path("scan").mkdir()
    layout = h5py.VirtualLayout(IMAGE.shape, "u1")
    layout[:3], layout[3:] = (h5py.VirtualSource(f"{i}.h5", "d", (6, 5, 4))[3 * i : 3 * i + 3] for i in (0, 1))
    with h5py.File("scan/cell.h5", "w") as whole, h5py.File("scan/0.h5", "w") as a, h5py.File("scan/1.h5", "w") as b:
        whole.create_virtual_dataset("labels", layout)
        a.create_dataset("d", data=IMAGE, external=[("values.raw", 0, h5py.h5f.UNLIMITED)])
        b["d"] = IMAGE
    cell = {"image": "scan/cell.h5", "axes": "xyz"}
    assert np.array_equal(labels_of(cell), IMAGE)
    if fault == "file":
        Path("scan/1.h5").unlink()
    elif fault == "external":
        os.truncate("values.raw", 50)
    else:
        with h5py.File("scan/1.h5", "w") as file:
            file["e" if fault == "dataset" else "d"] = IMAGE[:5]
    with pytest.raises(dh.InputError, match="values.raw, which" if fault == "external" else "'d' in 1.h5, which"):
        labels_of(cell)


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("form", "pack"), [("nrrd gzip", gzip.compress), ("metaimage zlib", zlib.compress)])
def test_data_that_unpack_to_more_than_declared_are_not_unpacked(form, pack):
    cell, path = saved(form)
    end = b"\n\n" if "nrrd" in form else b"LOCAL\n"
    path.write_bytes(path.read_bytes().split(end)[0] + end + pack(bytes(2**25), 1))

    def read():
        with pytest.raises(dh.InputError, match="more values than its header declares"):
            labels_of(cell)

    assert peak_of(read) < 2**23


@pytest.mark.parametrize("form", ["npy", "tiff", "fans", "matlab 6"])
def test_only_the_phases_are_held_whole(form):
    image = np.zeros((160, 160, 160), np.int64)
    cell = WRITERS[form](image)
    assert peak_of(lambda: mesh_of(cell).phase_volumes) < image.nbytes / 2


def test_a_pipe_is_not_waited_for():
    os.mkfifo("cell.tif")
    with pytest.raises(dh.InputError, match="not a plain file"):
        labels_of({"image": "cell.tif"})
