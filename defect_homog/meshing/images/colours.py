"""The phases of a picture, whose pixels have several channels or index a palette."""

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.base.errors import InputError
from defect_homog.base.model import match_name
from defect_homog.meshing.images.levels import LevelPhases
from defect_homog.meshing.images.readers.stored_image import ChannelAxis
from defect_homog.meshing.voxel_mesh import pieces


def phases_of_pixels(pixels: np.ndarray, channels: ChannelAxis, choice: int | str | None, levels: LevelPhases) -> Ints:
    """`pixels` is (..., channels), and `choice` is cell.channel. Only that can drop a channel that varies."""
    count = pixels.shape[-1]
    if isinstance(choice, int) or choice == "alpha":
        if not (choice < count if isinstance(choice, int) else channels.alpha):
            raise InputError(f"has no channel {choice}; it has {count}, which cell.channel counts from 0")
        return levels(pixels[..., choice if isinstance(choice, int) else -1])

    colours = pixels[..., :-1] if channels.alpha else pixels
    if channels.alpha and choice is None and _varies(pixels[..., -1:]):
        if not _varies(colours):
            return levels(pixels[..., -1])
        if not _is_packable(pixels) or len(_distinct(pixels)) > len(_distinct(colours)):
            raise InputError(
                "varies in both colour and transparency, so either could mark the phases; "
                'set cell.channel to "colour" or "alpha"'
            )
    grey = all((colours[..., i] == colours[..., 0]).all() for i in range(1, colours.shape[-1]))
    nameable = channels.colour and _is_packable(colours)
    if grey and not (nameable and _keyed_by_colour(levels)):
        return levels(colours[..., 0])
    if not nameable:
        raise InputError(f"has {count} channels that differ; choose one with cell.channel, from 0{channels.advice}")
    distinct = _distinct(colours)
    samples = distinct.view(colours.dtype.name).reshape(-1, 4)[:, :3]
    table = np.array([_phase_of(colour, channels, levels) for colour in samples], levels.dtype)
    return np.concatenate([table[distinct.searchsorted(codes)] for codes in pieces(_packed(colours))]).reshape(
        colours.shape[:-1]
    )


def phases_of_indices(indices: np.ndarray, palette: np.ndarray, choice: int | str | None, levels: LevelPhases) -> Ints:
    """Indices are the levels, unless the study asks for the colours or greys of `palette` (entries, RGBA)."""
    indices = indices.view(np.uint8) if indices.dtype == bool else indices
    used = _distinct_values(indices)
    if used.max() >= len(palette) or (choice is None and levels.names_each(used)):
        return levels(indices)
    shown = palette[used]
    if choice is None and not _keyed_by_colour(levels) and (shown[:, :3] != shown[:, :1]).any():
        return levels(indices)  # false colours over measured levels
    table = np.zeros(len(palette), levels.dtype)
    table[used] = phases_of_pixels(shown, ChannelAxis(axis=1, colour=True, alpha=True), choice, levels)
    return np.concatenate([table[piece] for piece in pieces(indices)]).reshape(indices.shape)


def _keyed_by_colour(levels: LevelPhases) -> bool:
    return any(key.startswith("#") for key in levels.material.phases)


def _phase_of(colour: np.ndarray, channels: ChannelAxis, levels: LevelPhases) -> int:
    """A colour's key is "#rrggbb", with four digits a channel if two are not exact. A grey's may be its level."""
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


def _distinct(pixels: np.ndarray) -> Ints:
    return _distinct_values(_packed(pixels))


def _distinct_values(values: Ints) -> Ints:
    return np.unique(np.concatenate([np.unique(piece) for piece in pieces(values)]))
