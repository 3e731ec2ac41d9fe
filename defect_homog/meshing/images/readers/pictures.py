"""PNG, BMP and JPEG. Pillow's classes are called directly, since `Image.open` has a size limit of its own."""

import contextlib
import logging
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import check_memory
from defect_homog.meshing.images.readers.stored_image import ChannelAxis, StoredImage

log = logging.getLogger(__name__)

BLACK_AND_WHITE = np.array([[0, 0, 0, 255], [255, 255, 255, 255]], np.uint8)
_PNG_DEPTH_AT = 24  #: the offset of the byte with the bit depth, which the colour type follows
_PNG_CHANNELS = {2: 3, 4: 2, 6: 4}  #: the number of channels, by colour type
#: The memory that decoding takes, over the picture's size: Pillow's own pixels, their bytes and NumPy's array.
_COPIES = 4
_ORIENTATION_TAG = 274


def read_png(path: Path, cell: Cell) -> StoredImage:
    from PIL.PngImagePlugin import PngImageFile

    with PngImageFile(path) as image:
        image.verify()
    with path.open("rb") as file:
        depth, colour_type = file.read(_PNG_DEPTH_AT + 2)[_PNG_DEPTH_AT:]
    with PngImageFile(path) as image:
        if image.n_frames > 1:
            raise InputError(f"is an animation of {image.n_frames} frames; save them as a TIFF stack, or one to a file")
        _check_exif(image)
        if depth < 16 or colour_type not in _PNG_CHANNELS:
            return _stored_image(path, image)
        count = _PNG_CHANNELS[colour_type]
        shape, channels = (image.height, image.width, count), ChannelAxis(2, colour=count > 2, alpha=count != 3)
        return StoredImage(
            shape, np.dtype("uint16"), _pixels_of_16_bits(path, shape), spacing=_spacing(image), channels=channels
        )


def read_bmp(path: Path, cell: Cell) -> StoredImage:
    from PIL.BmpImagePlugin import BmpImageFile

    with BmpImageFile(path) as image:
        return _stored_image(path, image)


def read_jpeg(path: Path, cell: Cell) -> StoredImage:
    from PIL.JpegImagePlugin import JpegImageFile

    with JpegImageFile(path) as image:
        _check_exif(image)
        return _stored_image(path, image)


def warn_if_turned(orientation: int) -> None:
    """Warn if the Orientation tag of TIFF or EXIF is from 2 to 8, which makes a viewer turn or mirror the picture."""
    if orientation in range(2, 9):
        log.warning(
            "the image is read in its stored rows and columns, though viewers show it turned or mirrored (its "
            "Orientation is %d); set cell.axes to exchange x and y",
            orientation,
        )


def _check_exif(image: Any) -> None:
    from PIL.Image import Exif

    with contextlib.suppress(SyntaxError, struct.error):  # viewers ignore damaged EXIF data too
        (exif := Exif()).load(image.info.get("exif", b""))
        warn_if_turned(exif.get(_ORIENTATION_TAG, 1))


def _stored_image(path: Path, image: Any) -> StoredImage:
    from PIL import ImageMode

    mode = ImageMode.getmode(image.mode)
    shape: tuple[int, ...] = (image.height, image.width)
    dtype, channels = np.dtype(mode.typestr), None
    if len(mode.bands) > 1:
        shape = (*shape, len(mode.bands))
        channels = ChannelAxis(2, colour=image.mode in ("RGB", "RGBA"), alpha=mode.bands[-1] == "A")
    pixels = _pixels(path, type(image), math.prod(shape) * dtype.itemsize)
    return StoredImage(shape, dtype, pixels, spacing=_spacing(image), channels=channels, palette=_palette(image))


def _palette(image: Any) -> np.ndarray | None:
    if image.mode != "P":
        return BLACK_AND_WHITE if image.mode == "1" else None
    layout, data = image.palette.getdata()
    entries = np.frombuffer(data, np.uint8).reshape(-1, len(layout))
    palette = np.full((len(entries), 4), 255, np.uint8)
    palette[:, :3] = entries[:, [layout.index(band) for band in "RGB"]]
    transparency = image.info.get("transparency", b"")
    opacities = list(transparency) if isinstance(transparency, bytes) else [255] * transparency + [0]
    palette[: len(opacities), 3] = opacities[: len(palette)]
    return palette


def _spacing(image: Any) -> tuple[float, float] | None:
    """The pixels' height and width, or None if they are square, since dots per inch tell only a size in print."""
    across, down = map(float, image.info.get("dpi") or image.info.get("aspect") or (1, 1))
    return (1 / down, 1 / across) if across > 0 and down > 0 and across != down else None


def _pixels(path: Path, image_class: Any, size: int) -> Iterator[np.ndarray]:
    check_memory(_COPIES * size, "its pixels")
    with image_class(path) as image:
        pixels = np.asarray(image)
    yield pixels.view(np.uint8) != 0 if pixels.dtype == bool else pixels  # Pillow's true is the byte 255


def _pixels_of_16_bits(path: Path, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """Decode a PNG with 16-bit channels, of which Pillow would keep only the high bytes."""
    from imagecodecs import png_decode

    check_memory(_COPIES * 2 * math.prod(shape), "its pixels")
    yield np.ascontiguousarray(png_decode(path.read_bytes())[..., : shape[-1]])
