"""A folder of numbered slices, stacked along z."""

import fnmatch
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError, about
from defect_homog.material.cell import Cell
from defect_homog.meshing.decoding.limits import refusing_damage
from defect_homog.meshing.images.readers.stored_image import Chunk, StoredImage

log = logging.getLogger(__name__)

_SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg", ".npy", ".raw")


def read(folder: Path, cell: Cell, read_file: Callable[[Path, Cell], StoredImage]) -> StoredImage:
    paths = _slices(folder, cell.dataset)
    as_2d = cell.model_copy(update={"dimension": 2, "axes": None, "dataset": None})
    with about(paths[0].name), refusing_damage():
        first = read_file(paths[0], as_2d)
        if len(first.space_shape) != 2:
            raise InputError(f"should be one slice, and has the shape {first.shape}")
        if first.column_major:
            raise InputError("is stored column by column; stack the slices into one array")

    def chunks() -> Iterator[Chunk]:
        for path in paths:
            with about(path.name), refusing_damage():
                stored = read_file(path, as_2d)
                if _layout(stored) != _layout(first):
                    raise InputError(f"is {_layout(stored)}, and {paths[0].name} is {_layout(first)}")
                if not np.array_equal(stored.palette, first.palette):  # type: ignore[arg-type]
                    raise InputError(f"has another palette than {paths[0].name}; save the slices in grey levels")
                yield from stored.slabs()

    return StoredImage(
        (len(paths), *first.shape),
        first.dtype,
        chunks(),
        spacing=first.spacing and (math.nan, *first.spacing),
        channels=first.channels and replace(first.channels, axis=first.channels.axis + 1, advice=""),
        palette=first.palette,
    )


def _layout(stored: StoredImage) -> str:
    return f"{stored.dtype} of shape {stored.shape}" + " in Fortran's order" * stored.column_major


def _slices(folder: Path, pattern: str | None) -> list[Path]:
    """The slices' files, in the order of the one number in which their names differ."""
    names = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    names = fnmatch.filter(names, pattern) if pattern else [name for name in names if name.lower().endswith(_SUFFIXES)]
    parts = {name: re.split(r"(\d+)", Path(name).stem) for name in names}
    by_pattern: dict[str, list[str]] = {}
    for name in names:
        if len(parts[name]) > 1:
            by_pattern.setdefault(("*".join(parts[name][::2]) + Path(name).suffix).lower(), []).append(name)
    if not by_pattern:
        raise InputError(f"is a folder with no numbered slices ({pattern or ', '.join(_SUFFIXES)})")
    # Scanners leave a preview beside the slices.
    stacks = [stack for stack in by_pattern.values() if len(stack) > 1] or list(by_pattern.values())
    stack = stacks[0]
    varying = [i for i in range(1, len(parts[stack[0]]), 2) if len({parts[name][i] for name in stack}) > 1] or [1]
    if len(stacks) > 1 or len(varying) > 1:
        raise InputError(
            f"holds several series of slices, from {stack[0]} to {stacks[-1][-1]}; "
            'choose one with a pattern, as in dataset = "slice_*.tif"'
        )
    if others := sorted(set(names) - set(stack)):
        log.warning("left out of the stack of slices, since named otherwise: %s", ", ".join(others[:5]))

    numbered = sorted((int(parts[name][varying[0]]), name) for name in stack)
    steps = [(after - before, one, other) for (before, one), (after, other) in itertools.pairwise(numbered)]
    least_step = min((step for step, *_ in steps), default=1)
    for step, one, other in steps:
        if step == 0 or step != least_step:
            raise InputError(f"has {'a gap between' if step else 'the same number in'} {one} and {other}")
    if least_step > 1:
        log.warning("the slices are numbered in steps of %d; set cell.spacing if some were left out", least_step)
    return [folder / name for _, name in numbered]
