"""TIFF: a page or a stack, plain or with the metadata of ImageJ, OME or tifffile.

In tifffile's terms, a *page* is one 2D picture, a *series* is a set of pages that form one array, and a *keyframe* is
the page whose tags the others share. A series is of the kind "shaped" if tifffile itself recorded its shape. OME is the
Open Microscopy Environment, whose stacks may be spread over several files.
"""

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import check_memory, truncated
from defect_homog.meshing.images.readers.pictures import BLACK_AND_WHITE, warn_if_turned
from defect_homog.meshing.images.readers.stored_image import ChannelAxis, StoredImage, without_spare_axes
from defect_homog.meshing.images.readers.streams import section

log = logging.getLogger(__name__)

#: tifffile's letters for axes of space; I and Q are pages about which the file says nothing.
_SPACE = "ZYXIQ"
_MEANINGS = {"S": "colour samples", "C": "channels", "T": "frames in time"}
#: Values of the tag PhotometricInterpretation.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_ALPHAS = (1, 2)  #: the values of the tag ExtraSamples that mean opacity
_MICROMETRES = {"pm": 1e-6, "å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400} | dict.fromkeys(
    ("um", "\u00b5m", "\u03bcm", "\\u00b5m", "micron", "microns"), 1.0
)
_MISSING_PAGES = "lacks some of the pages that its metadata declare; copy it again, with any sister files"
#: The least size of a page's directory.
_BYTES_PER_PAGE = 18
_OME_PLANE_KEYS = ("PlaneCount", "NumPlanes")


def read(path: Path, cell: Cell) -> StoredImage:
    with _opened(path) as file:
        shape, letters, pages = _stack(file)
        _check_imagej_count(file, shape, cell)
        first, series = pages[0].keyframe, file.series[0]
        if first.dtype is None:
            raise InputError("holds samples of a type that cannot be read; save it with 8, 16 or 32 bits")
        dtype = np.dtype(first.dtype)
        if len(file.series) == 1 and series.dataoffset is not None:  # ImageJ's large files list only their first page
            dtype = dtype.newbyteorder(file.byteorder)
            chunks: Any = section(path, series.dataoffset, math.prod(shape) * dtype.itemsize)
        else:
            _check_pages_complete(pages)
            chunks = _pages(path)
        if series.kind != "shaped" and any(part.keyframe.photometric == _WHITE_IS_ZERO for part in file.series):
            log.warning("the image shows 0 as white; its levels are read as they are stored, not as they are shown")
        warn_if_turned(first.tags.valueof("Orientation", 1))
        shape, letters, channels = _classified_axes(shape, letters, first, series.kind, cell)
        spacing = _spacing(file, first, letters, cell)
        return StoredImage(shape, dtype, chunks, spacing=spacing, channels=channels, palette=_palette(first))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a TIFF, and raise the errors that tifffile only logs. It would return the slices before a broken page."""
    import tifffile

    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    tifffile.logger().addFilter(note)
    try:
        with tifffile.TiffFile(path) as file:
            _check_ome_count(file, path)
            if not file.series or errors:
                raise InputError(f"is truncated or damaged ({''.join(errors[:1]) or 'no pages'}); copy it again")
            yield file
    finally:
        tifffile.logger().removeFilter(note)
    if errors:
        raise OSError(errors[0])


def _check_ome_count(file: Any, path: Path) -> None:
    """Refuse more planes than the files have room for. tifffile would first make a list of them all."""
    try:
        root = ElementTree.fromstring(file.ome_metadata or "")
    except ElementTree.ParseError:
        return
    linked_files = {path.parent / link.get("FileName", path.name) for link in root.iterfind(".//{*}UUID")}
    max_planes = sum(one.stat().st_size for one in {path, *linked_files} if one.is_file()) // _BYTES_PER_PAGE
    for pixels in root.iterfind(".//{*}Pixels[{*}TiffData]"):
        planes = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZTC") // file.pages.first.samplesperpixel
        listed = (int(data.get(key, 0)) for data in pixels.iterfind("{*}TiffData") for key in _OME_PLANE_KEYS)
        if max(planes, *listed) > max_planes:
            raise InputError(_MISSING_PAGES)


def _check_imagej_count(file: Any, shape: tuple[int, ...], cell: Cell) -> None:
    """Check that the file holds as many images as ImageJ's description declares, which tifffile does not."""
    metadata, found = file.imagej_metadata or {}, math.prod(shape) // file.pages.first.size
    declared = max(metadata.get("images", 1), metadata.get("slices", 1) * metadata.get("frames", 1))
    if not metadata or found * (file.pages.first.samplesperpixel if file.series[0].kind == "imagej" else 1) >= declared:
        return
    if found > 1:  # the chain of pages is whole, so another program has kept the description of a larger stack
        log.warning("the image's description declares %d images; the %d that it holds are read", declared, found)
    elif cell.known_dimension != 2:
        raise InputError(
            f"is truncated: it declares {declared} images, and does not hold them all; copy it again, or if it is "
            "one slice of that stack, set cell.dimension = 2"
        )


def _stack(file: Any) -> tuple[tuple[int, ...], str, list[Any]]:
    """The shape, tifffile's letter for each axis, and the pages.

    tifffile groups pages by their tags, so slices that were written one by one may come as several series.
    """
    parts = [part for part in file.series if not part.keyframe.is_reduced] or file.series
    largest = max(parts, key=lambda part: part.keyframe.size).keyframe
    parts = [part for part in file.series if part in parts or part.keyframe.shape == largest.shape]
    pages = [page for part in parts for page in part]
    if any(page is None for page in pages):
        raise InputError(_MISSING_PAGES)
    if len(parts) == 1:
        return parts[0].shape, parts[0].axes, pages
    alike = {(part.keyframe.shape, part.dtype) for part in parts}
    if len(alike) > 1 or any(part.kind != "generic" and part.size != largest.size for part in parts):
        raise InputError(f"holds {len(parts)} images that are not the slices of one stack; save the wanted one alone")
    return (len(pages), *largest.shape), "I" + largest.axes, sorted(pages, key=lambda page: page.index)


def _check_pages_complete(pages: list[Any]) -> None:
    for page in pages:
        check_memory(2 * page.keyframe.nbytes, "its pages")
        if len(page.dataoffsets) < math.prod(page.keyframe.chunked) or 0 in (*page.dataoffsets, *page.databytecounts):
            raise InputError("is damaged: a page lacks some of its strips or tiles; save it again")
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        if end > page.parent.filehandle.size:
            raise truncated(end - page.parent.filehandle.size)


def _pages(path: Path) -> Iterator[np.ndarray]:
    with _opened(path) as file:
        for page in _stack(file)[2]:
            yield page.asarray(maxworkers=1)


def _classified_axes(
    shape: tuple[int, ...], letters: str, page: Any, kind: str, cell: Cell
) -> tuple[tuple[int, ...], str, ChannelAxis | None]:
    """The shape without the non-spatial axes of length 1, the letters of its spatial axes, and its channels."""
    kept = [(n, letter) for n, letter in zip(shape, letters, strict=True) if n > 1 or letter in _SPACE]
    shape, letters = tuple(n for n, _ in kept), "".join(letter for _, letter in kept)
    others = [letter for letter in letters if letter not in _SPACE]
    if not others:
        shape = without_spare_axes(shape)
        return shape, letters[: len(shape)] if letters.endswith("Q") else letters[-len(shape) :], None

    # Asked to save a plain volume, tifffile and ImageJ often label its third axis as channels or as time.
    letter, axis = others[0], letters.index(others[0])
    may_be_space = len(shape) == 3 and len(others) == 1 and (letter != "S" or kind == "shaped")
    if may_be_space and (cell.known_dimension or len(cell.axes or "")) == 3:
        return shape, letters.replace(letter, "Z"), None
    advice = "; if they are the slices of a volume, set cell.dimension = 3" if may_be_space else ""
    if len(others) > 1 or letter not in "SC":
        found = " and ".join(f"{shape[letters.index(name)]} {_MEANINGS.get(name, 'images')}" for name in others)
        raise InputError(f"declares {found}; save one of them alone{advice}")
    alpha = letter == "S" and any(extra in _ALPHAS for extra in page.extrasamples[-1:])
    colour = letter == "S" and page.photometric in (_RGB, _YCBCR) and shape[axis] - alpha == 3
    return shape, letters.replace(letter, ""), ChannelAxis(axis, colour, alpha, advice)


def _palette(page: Any) -> np.ndarray | None:
    if page.photometric == _PALETTE and page.colormap is not None and page.dtype.kind in "bu":
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return np.column_stack([colours, np.full(len(colours), 255)]).astype(np.uint8)
    return BLACK_AND_WHITE if page.bitspersample == 1 and page.photometric == _BLACK_IS_ZERO else None


def _spacing(file: Any, page: Any, letters: str, cell: Cell) -> list[float] | None:
    """The spacing along each axis in `letters`, in the unit of x, or None if the file gives none."""
    steps = (_ome_steps(file.ome_metadata) if file.is_ome else None) or _resolution_steps(file, page, letters, cell)
    return [steps.get(letter if letter in "XY" else "Z", math.nan) for letter in letters] if steps else None


def _ome_steps(text: str) -> dict[str, float]:
    pixels = ElementTree.fromstring(text).find(".//{*}Pixels")
    sizes = {} if pixels is None else {key.removeprefix("PhysicalSize"): value for key, value in pixels.items()}
    unit = sizes.get("XUnit", "um")
    return {axis: _converted(sizes[axis], sizes.get(f"{axis}Unit", "um"), unit) for axis in "XYZ" if axis in sizes}


def _resolution_steps(file: Any, page: Any, letters: str, cell: Cell) -> dict[str, float]:
    """The spacing by axis, from the resolution tags and the description. It is empty for uncalibrated square pixels."""
    metadata = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    unit = str(metadata.get("unit", "")).strip()
    ratios = [page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY"]
    x, y = (length / count if count and length else 1.0 for count, length in ratios)
    if x == y and "spacing" not in metadata and "yunit" not in metadata and unit in ("", "inch", "pixel", "pixels"):
        return {}
    if not isinstance(metadata.get("spacing", 0), int | float):  # a list, say, whose order no convention fixes
        return dict.fromkeys("XYZ", math.nan)
    depth = metadata.get("spacing", 1 if file.is_imagej else math.nan)  # ImageJ leaves out a distance of exactly 1
    z = abs(_converted(depth, metadata.get("zunit", unit), unit))
    if (
        file.is_imagej
        and "spacing" not in metadata
        and len(letters) == 3
        and z != x
        and not (cell.spacing or cell.lattice)
    ):
        log.warning(
            "the image's voxels are %g x %g x %g, by ImageJ's default distance between slices; set cell.spacing if "
            "that was never calibrated",
            x,
            y,
            z,
        )
    return {"X": x, "Y": _converted(y, metadata.get("yunit", unit), unit), "Z": z}


def _converted(length: float | str, unit: str, wanted: str) -> float:
    """Convert a length from `unit` to `wanted`. The result is NaN if they differ and either is unknown."""
    given, target = (_MICROMETRES.get(name.lower(), math.nan) for name in (unit, wanted))
    return float(length) * (1 if unit == wanted else given / target)
