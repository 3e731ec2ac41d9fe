"""The phases of a picture, whose pixels have several channels or index a palette.

`choice` is the study's `cell.channel`, and `levels` maps grey levels to phases. A phase is named by a grey level, or by
a colour such as "#ff0000".
"""

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.base.model import match_name
from defect_homog.meshing.images.levels import LevelPhases
from defect_homog.meshing.images.readers.stored_image import ChannelAxis
from defect_homog.meshing.voxel_mesh import pieces


def phases_of_pixels(pixels: np.ndarray, channels: ChannelAxis, choice: int | str | None, levels: LevelPhases) -> Ints:
    """The phase of each of `pixels` (..., channels). A channel that varies is ignored only if `choice` says so."""
    count = pixels.shape[-1]
    if isinstance(choice, int) or choice == "alpha":
        if not (choice < count if isinstance(choice, int) else channels.alpha):
            raise InputError(f"has no channel {choice}; it has {count}, which cell.channel counts from 0")
        return levels(pixels[..., choice if isinstance(choice, int) else -1])

    colours = pixels[..., :-1] if channels.alpha else pixels
    if channels.alpha and choice is None and _varies(pixels[..., -1:]):
        if not _varies(colours):
            return levels(pixels[..., -1])
        if not _is_packable(pixels) or len(_distinct_colours(pixels)) > len(_distinct_colours(colours)):
            raise InputError(
                "varies in both colour and transparency, so either could mark the phases; "
                'set cell.channel to "colour" or "alpha"'
            )
    grey = all((colours[..., i] == colours[..., 0]).all() for i in range(1, colours.shape[-1]))
    has_hex_names = channels.colour and _is_packable(colours)
    if grey and not (has_hex_names and _keyed_by_colour(levels)):
        return levels(colours[..., 0])
    if not has_hex_names:
        raise InputError(f"has {count} channels that differ; choose one with cell.channel, from 0{channels.advice}")
    distinct = _distinct_colours(colours)
    samples = distinct.view(colours.dtype.name).reshape(-1, 4)[:, :3]
    table = np.array([_phase_of(colour, channels, levels) for colour in samples], levels.dtype)
    return np.concatenate([table[distinct.searchsorted(codes)] for codes in pieces(_packed(colours))]).reshape(
        colours.shape[:-1]
    )


def phases_of_indices(indices: np.ndarray, palette: np.ndarray, choice: int | str | None, levels: LevelPhases) -> Ints:
    """The phase of each index into `palette` (entries, RGBA).

    The indices themselves count as grey levels, unless the study asks for the palette's colours or greys.
    """
    indices = indices.view(np.uint8) if indices.dtype == bool else indices
    used = _distinct_values(indices)
    if used.max() >= len(palette) or (choice is None and levels.names_each(used)):
        return levels(indices)
    used_colours = palette[used]
    if choice is None and not _keyed_by_colour(levels) and (used_colours[:, :3] != used_colours[:, :1]).any():
        return levels(indices)  # the palette only displays measured levels in false colours
    table = np.zeros(len(palette), levels.dtype)
    table[used] = phases_of_pixels(used_colours, ChannelAxis(axis=1, colour=True, alpha=True), choice, levels)
    return np.concatenate([table[piece] for piece in pieces(indices)]).reshape(indices.shape)


def _keyed_by_colour(levels: LevelPhases) -> bool:
    return any(key.startswith("#") for key in levels.material.phases)


def _phase_of(colour: np.ndarray, channels: ChannelAxis, levels: LevelPhases) -> int:
    """The phase of one colour. Its key is "#rrggbb", or for a grey also its level.

    A 16-bit value is 257 times its 8-bit equivalent. If it has none, the key has four digits for each channel.
    """
    wide = colour.itemsize == 2
    exact = wide and (colour % 257 != 0).any()
    name = "#" + "".join(f"{value:04x}" if exact else f"{value // 257 if wide else value:02x}" for value in colour)
    keys = list(levels.material.phases)
    if key := match_name(name, keys):
        return keys.index(key)
    if (colour == colour[0]).all():
        return int(levels(colour[:1])[0])
    raise InputError(
        f"is a colour picture, and the label '{name}' has no phase; add it to [phases], "
        f"or choose one channel with cell.channel{channels.advice}"
    )


def _varies(pixels: np.ndarray) -> bool:
    return any(pixels[..., i].min() != pixels[..., i].max() for i in range(pixels.shape[-1]))


def _is_packable(pixels: np.ndarray) -> bool:
    return pixels.dtype.name in ("uint8", "uint16") and pixels.shape[-1] <= 4


def _packed(pixels: np.ndarray) -> Ints:
    """One integer for each pixel, whose bytes are its channels."""
    padded = np.zeros((*pixels.shape[:-1], 4), pixels.dtype.name)
    padded[..., : pixels.shape[-1]] = pixels
    return padded.view(f"u{4 * padded.itemsize}")[..., 0]


def _distinct_colours(pixels: np.ndarray) -> Ints:
    return _distinct_values(_packed(pixels))


def _distinct_values(values: Ints) -> Ints:
    return np.unique(np.concatenate([np.unique(piece) for piece in pieces(values)]))
