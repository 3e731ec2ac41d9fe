"""Save an image, indexed [x, y, z], in every format that is read. Each writer returns the keys of [cell]."""

import base64
import struct
import warnings
import zlib
from functools import partial
from pathlib import Path

import h5py
import nrrd
import numpy as np
import scipy.io
import tifffile
from PIL import Image

import defect_homog as dh
from defect_homog.meshing.build import build_mesh

DATA = Path(__file__).parent / "data" / "images"


def mesh_of(cell, phases=None, **material):
    """By default each level from 0 to 6 is the phase of that index."""
    phases = dict.fromkeys(phases or range(7), 1.0)
    return build_mesh(dh.Material(phases=phases, cell=cell, **material), dh.Mesh())


def labels_of(cell, phases=None):
    return mesh_of(cell, phases).labels[0]


def words(numbers):
    return " ".join(map(str, numbers))


def array(image):
    return {"image": image.T}


def npy(image, order="C"):
    np.save("cell.npy", np.array(image.T, order=order))
    return {"image": "cell.npy"}


def npy_xyz(image, order="C"):
    return npy(image.T, order) | {"axes": "XYZ"[: image.ndim]}


def npz(image):
    np.savez_compressed("cell.npz", size=[1.0, 2.0], labels=image.T)
    return {"image": "cell.npz"}


def tiff(image, **options):
    tifffile.imwrite("cell.tif", image.T, photometric="minisblack", **options)
    return {"image": "cell.tif"}


def imagej(image, resolution=None, truncate=False, **metadata):
    metadata["axes"] = "ZYX"[-image.ndim :]
    tifffile.imwrite(
        "cell.tif", image.T.astype("u2"), imagej=True, resolution=resolution, truncate=truncate, metadata=metadata
    )
    return {"image": "cell.tif"}


def _pictures(image):
    return [Image.fromarray(page) for page in image.T.astype("u1").reshape(-1, *image.shape[1::-1])]


def tiff_pages(image, **options):
    first, *rest = _pictures(image)
    first.save("cell.tiff", save_all=True, append_images=rest, **options)
    return {"image": "cell.tiff"}


def tiff_appended(image):
    with tifffile.TiffWriter("cell.tif") as file:
        for page in _pictures(image):
            file.write(np.asarray(page))
    return {"image": "cell.tif"}


def pictures(image, suffix, mode="L"):
    """One file in 2D. In 3D a folder, numbered so that the alphabet would put it out of order."""
    if image.ndim == 2:
        _pictures(image)[0].convert(mode).save(f"cell{suffix}")
        return {"image": f"cell{suffix}"}
    folder = Path(f"slices-{suffix[1:]}-{mode}-{image.shape[2]}")
    folder.mkdir(exist_ok=True)
    for z, picture in enumerate(_pictures(image)):
        picture.convert(mode).save(folder / f"scan2_{z + 9}{suffix}")
    return {"image": folder}


def hdf5(values, name="micro/structure", **attributes):
    with h5py.File("cell.h5", "w") as file:
        file.create_dataset(name, data=values, compression="gzip", fletcher32=True).attrs.update(attributes)
    return {"image": "cell.h5"}


def fans(image):
    return hdf5(np.atleast_3d(image).T) | {"dimension": image.ndim}


def fans_xyz(image):
    cell = hdf5(np.atleast_3d(image), permute_order=np.bytes_("xyz"))
    return cell | {"dimension": image.ndim, "dataset": "/micro/structure"}


def dream3d(image):
    return hdf5(np.atleast_3d(image).T[..., None], "Volume/CellData/Phases") | {"dimension": image.ndim}


def matlab(image, compressed=True):
    scipy.io.savemat("cell.mat", {"A": image, "h": 0.5, "note": "text"}, do_compression=compressed)
    return {"image": "cell.mat"}


def matlab_hdf5(image):
    """A picture's rows and columns, in version 7.3."""
    with h5py.File("cell.mat", "w", userblock_size=512) as file:
        file["A"] = image.swapaxes(0, 1).T
    with Path("cell.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return {"image": "cell.mat", "axes": "yxz"[: image.ndim]}


def raw(image):
    Path("cell.raw").write_bytes(b"header" + image.T.astype(">u2").tobytes())
    layout = dict(zip("xyz", image.shape, strict=False), dtype="uint16", big_endian=True, offset=6)
    return {"image": "cell.raw", "raw": layout}


def nrrd_file(image, encoding, name="cell.nrrd", **header):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # pynrrd's use of utcnow
        nrrd.write(name, image, header | {"encoding": encoding})
    return {"image": name}


def metaimage(image, form, extra=""):
    values = image.T.astype(">i2")
    data = {"raw": values.tobytes(), "zlib": zlib.compress(values.tobytes()), "text": words(values.flat).encode()}
    header = (
        f"ObjectType = Image\nNDims = {image.ndim}\nDimSize = {words(image.shape)}\nElementType = MET_SHORT\n{extra}"
        f"BinaryData = {form != 'text'}\nElementByteOrderMSB = True\nCompressedData = {form == 'zlib'}\n"
        "ElementDataFile = LOCAL\n"
    )
    Path("cell.mha").write_bytes(header.encode() + data[form])
    return {"image": "cell.mha"}


def _points(image):
    return [*(n + 1 for n in image.shape), 1][:3]


def vti(image):
    values, extent = image.T.astype("<i4").tobytes(), words(bound for n in _points(image) for bound in (0, n - 1))
    packed = zlib.compress(values)
    text = base64.b64encode(struct.pack("<4I", 1, len(values), 0, len(packed))) + base64.b64encode(packed)
    Path("cell.vti").write_text(
        '<VTKFile type="ImageData" byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n'
        f'<ImageData WholeExtent="{extent}" Spacing="1 1 1"><Piece Extent="{extent}"><CellData>\n'
        f'<DataArray type="Int32" Name="material" format="binary">{text.decode()}</DataArray>\n'
        "</CellData></Piece></ImageData></VTKFile>\n"
    )
    return {"image": "cell.vti"}


def vtk(image, binary):
    header = (
        f"# vtk DataFile Version 3.0\ntitle\n{'BINARY' if binary else 'ASCII'}\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {words(_points(image))}\nCELL_DATA {image.size}\nSCALARS phase short\nLOOKUP_TABLE default\n"
    )
    values = image.T.astype(">i2")
    Path("cell.vtk").write_bytes(header.encode() + (values.tobytes() if binary else words(values.flat).encode()))
    return {"image": "cell.vtk"}


WRITERS = {
    "array": array,
    "npy": npy,
    "npy fortran": partial(npy, order="F"),
    "npy xyz": npy_xyz,
    "npy xyz fortran": partial(npy_xyz, order="F"),
    "npz": npz,
    "tiff": tiff,
    "tiff big-endian": partial(tiff, byteorder=">", bigtiff=True),
    "tiff zstd tiles": partial(tiff, compression="zstd", tile=(16, 16)),
    "tiff pages": tiff_pages,
    "tiff pages lzw": partial(tiff_pages, compression="tiff_lzw"),
    "tiff appended": tiff_appended,
    "tiff one directory": partial(tiff, truncate=True),
    "imagej": imagej,
    "imagej one directory": partial(imagej, truncate=True),
    "png": partial(pictures, suffix=".png"),
    "png rgba": partial(pictures, suffix=".png", mode="RGBA"),
    "png palette": partial(pictures, suffix=".png", mode="P"),
    "bmp": partial(pictures, suffix=".bmp"),
    "tiff slices rgb": partial(pictures, suffix=".tif", mode="RGB"),
    "fans": fans,
    "fans xyz": fans_xyz,
    "dream3d": dream3d,
    "matlab": matlab,
    "matlab 6": partial(matlab, compressed=False),
    "matlab 7.3": matlab_hdf5,
    "raw": raw,
    **{f"nrrd {encoding}": partial(nrrd_file, encoding=encoding) for encoding in ("raw", "gzip", "bzip2", "ascii")},
    "nrrd detached": partial(nrrd_file, encoding="raw", name="cell.nhdr"),
    **{f"metaimage {form}": partial(metaimage, form=form) for form in ("raw", "zlib", "text")},
    "vti": vti,
    "vtk text": partial(vtk, binary=False),
    "vtk binary": partial(vtk, binary=True),
}
